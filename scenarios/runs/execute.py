"""One run, from a prepared set-up to its result."""

import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from agents.runtime.agent import Agent
from netsim import RunError, run_processes, simulate
from scenarios.observing.observer import Observer, Progress
from scenarios.runs.checkpoint import Checkpoints
from scenarios.runs.conclusion import conclude
from scenarios.runs.folder import remove_checkpoints, reopen, write_result
from scenarios.runs.result import INTERRUPTED, Result
from scenarios.setup.prepare import Setup


class Run:
    """The observer's side of a run. With a `folder`, it keeps checkpoints and the result there."""

    def __init__(self, setup: Setup, folder: Path | None = None, progress: Progress | None = None) -> None:
        self.setup, self.folder = setup, folder
        self.checkpoints = checkpoints = Checkpoints(folder, setup) if folder else None
        keep = (lambda moment: checkpoints.keep(self.observer, moment)) if checkpoints else None
        self.observer: Observer = Observer(setup, progress, keep)
        self.duty = self.observer.duty(setup.scenario.runtime.checkpoint_every if folder else 0)

    def go_back(self) -> list[bytes] | None:
        """Return to the checkpoint, if there is one yet, and give its saved agents."""
        assert self.folder is not None and self.checkpoints is not None
        saved = self.checkpoints.restore(self.observer)
        reopen(self.folder, self.setup.resolved())
        return saved

    def watch(self, launch: Callable[[], object], began: float) -> Result:
        """However `launch` ends, the trace so far is kept."""
        with threadpool_limits(limits=1), np.errstate(all="ignore"):  # a diverging run is reported by its status
            try:
                launch()
                failure = "the agents ended before the run did"
            except RunError as error:
                failure = str(error)
            except KeyboardInterrupt:
                failure = INTERRUPTED
            if self.observer.verdict is None:
                self.observer.end("failed", failure)
            result = conclude(self.setup, self.observer, time.perf_counter() - began)
        if self.folder:
            write_result(self.folder, result)
            if result.status == "converged":
                remove_checkpoints(self.folder)
        return result


def execute(
    setup: Setup,
    folder: Path | None = None,
    progress: Progress | None = None,
    began: float | None = None,
    resume: bool = False,
) -> Result:
    """Run on this machine. A failure or Ctrl-C gives a result with the status "failed"."""
    began = began or time.perf_counter()
    run = Run(setup, folder, progress)
    saved = run.go_back() if resume else None
    network, runtime = setup.network, setup.scenario.runtime
    agents = [
        Agent(setup.method, part, setup.problem.given, run.duty, saved[index] if saved else None)
        for index, part in setup.problem.parts.items()
    ]
    if runtime.transport == "sim":
        return run.watch(lambda: simulate(network, agents, run.observer), began)
    return run.watch(
        lambda: run_processes(network, agents, run.observer, workers=runtime.workers, deadline=runtime.deadline), began
    )
