"""Local runs: workers as child processes, on free loopback ports, with keys made for this run alone."""

import os
import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from typing import Any

import cloudpickle

from netsim.errors import InputError, PeerError
from netsim.network import Network
from netsim.transports.host import Observer, Outcome, Program, one_each
from netsim.transports.zeromq.conductor import Conductor
from netsim.transports.zeromq.gate import Keys
from netsim.transports.zeromq.mesh import Mesh
from netsim.transports.zeromq.peer import Card
from netsim.transports.zeromq.roster import Roster

MAX_LOCAL_WORKERS = 256
ONE_BLAS_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"), "1")


def run_processes(
    network: Network,
    programs: Program | Sequence[Program],
    observer: Observer | None = None,
    *,
    workers: int | None = None,
    deadline: float = 10.0,
) -> Outcome:
    """Like `simulate`, but in real time, in `workers` processes (by default, one for each core).

    A worker that dies or falls silent ends the run within `deadline` seconds.
    """
    by_agent = one_each(programs, network.agents)
    workers = min(network.agents, workers or os.cpu_count() or 1)
    if workers > MAX_LOCAL_WORKERS:
        raise InputError(f"{workers} workers are too many for one machine: the limit is {MAX_LOCAL_WORKERS}")
    roster, keys = Roster(network.agents, workers, conductor=workers), Keys.new()
    deadlines = deadline, deadline + 30 + 2 * workers
    _allow_open_files(16 * workers + 256)
    with Mesh(workers, keys, "127.0.0.1:*", *deadlines) as mesh, ExitStack() as stack:
        children = [stack.enter_context(_Child(rank, roster.hosted_by(rank))) for rank in range(workers)]
        for rank, child in enumerate(children):
            hosted = roster.hosted_by(rank)
            child.give((rank, roster, deadlines, [network.wiring(i) for i in hosted], {i: by_agent[i] for i in hosted}))
        cards = [*(child.card() for child in children), Card(f"127.0.0.1:{mesh.port}", keys.public, "the launcher")]
        mesh.introduce(cards)
        for rank, child in enumerate(children):
            child.give(cards)
            mesh.peer(rank)
        conductor = Conductor(mesh, roster, observer, network.lasting_damage())
        next_check = 0.0
        while not conductor.finished:
            mesh.pump()
            if time.monotonic() > next_check:
                _check_alive(children, mesh)
                next_check = time.monotonic() + 0.1
        return conductor.outcome()


def _check_alive(children: list["_Child"], mesh: Mesh) -> None:
    if ended := [child for child in children if child.process.poll() is not None]:
        give_up_at = time.monotonic() + 0.2
        while time.monotonic() < give_up_at:
            mesh.pump()  # its last words, if it had any, say more than its exit code
        raise min(ended, key=lambda child: child.process.returncode == 4).death()


class _Child:
    """Its job goes down a private pipe, as with multiprocessing; nothing from a socket is ever unpickled."""

    def __init__(self, rank: int, agents: range) -> None:
        self._name = (
            f"worker {rank} ({f'agents {agents[0]}-{agents[-1]}' if len(agents) > 1 else f'agent {agents[0]}'})"
        )
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "netsim.transports.zeromq.child"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | ONE_BLAS_THREAD | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            start_new_session=True,  # Ctrl-C is for the launcher, which ends its workers itself
        )

    def __enter__(self) -> "_Child":
        return self

    def __exit__(self, *error: object) -> None:
        self.process.kill()
        with suppress(BrokenPipeError), self.process:
            pass
        self.process.wait()

    def give(self, value: Any) -> None:
        assert self.process.stdin is not None
        try:
            cloudpickle.dump(value, self.process.stdin)
            self.process.stdin.flush()
        except BrokenPipeError:
            raise self.death() from None
        except Exception as error:
            raise InputError(f"this program or objective cannot be handed to another process: {error}") from error

    def card(self) -> Card:
        assert self.process.stdout is not None
        words = self.process.stdout.readline().decode().split()
        if not words:
            raise self.death()
        return Card(f"127.0.0.1:{words[0]}", words[1], self._name)

    def death(self) -> PeerError:
        code = self.process.wait()
        return PeerError(
            f"{self._name} " + (f"was killed by signal {-code}" if code < 0 else f"exited with code {code}")
        )


def _allow_open_files(count: int) -> None:
    with suppress(ImportError, ValueError, OSError):
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        if 0 <= soft < count:
            resource.setrlimit(resource.RLIMIT_NOFILE, (count if hard < 0 else min(count, hard), hard))
