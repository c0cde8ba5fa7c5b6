"""The job with one MPI rank for each agent: by DISROPT, or written by hand."""

import sys
import time
from types import SimpleNamespace

import job
import numpy as np
from mpi4py import MPI

world = MPI.COMM_WORLD
left, right = (world.rank - 1) % world.size, (world.rank + 1) % world.size
gradient = job.gradients(world.size)[world.rank]


def by_disropt():
    from disropt.agents import Agent
    from disropt.algorithms import GradientTracking

    agent = Agent([left, right], [left, right], in_weights={left: 1 / 3, right: 1 / 3})
    agent.problem = SimpleNamespace(objective_function=SimpleNamespace(subgradient=gradient))
    algorithm = GradientTracking(agent, np.zeros(job.FEATURES))

    def run():
        algorithm.run(job.ITERATIONS, job.STEP)
        return algorithm.get_result()

    return run


def by_hand():
    def run():
        x, heard = np.zeros(job.FEATURES), np.empty((2, 2 * job.FEATURES))
        y = g = gradient(x)
        for _ in range(job.ITERATIONS):
            own = np.concatenate([x, y])
            requests = [world.Irecv(heard[0], left), world.Irecv(heard[1], right)]
            MPI.Request.Waitall([*requests, world.Isend(own, left), world.Isend(own, right)])
            mixed = (own + heard[0] + heard[1]) / 3
            x, previous = mixed[: job.FEATURES] - job.STEP * y, g
            g = gradient(x)
            y = mixed[job.FEATURES :] + g - previous
        return x

    return run


run = {"disropt": by_disropt, "by-hand": by_hand}[sys.argv[1]]()
world.Barrier()
began = time.perf_counter()
x = run()
world.Barrier()
seconds = time.perf_counter() - began
iterates = world.gather(x)
if world.rank == 0:
    job.announce(seconds, iterates)
