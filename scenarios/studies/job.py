"""One run of a study, in whichever process it lands."""

import math
import sys
import time
from contextlib import redirect_stdout
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from agents.runtime.snapshot import is_landmark
from netsim import InputError, RunError
from scenarios.observing.moment import Row
from scenarios.runs.execute import execute
from scenarios.runs.result import INTERRUPTED, Result
from scenarios.settings.load import load_scenario
from scenarios.settings.scenario import Scenario
from scenarios.setup.prepare import Setup, Supplied, prepare
from scenarios.studies.identity import file_hash
from scenarios.studies.tuning import tune

_PATIENCE = 1000


@dataclass(frozen=True)
class Job:
    scenario: Scenario
    protocol: Any
    accuracies: list[float]  # the loosest first
    goal: float | None  # where to stop; None leaves that to the scenario
    files: dict[str, str] = field(default_factory=dict)  # the hash that each had when the study was planned


class Outcome(NamedTuple):
    status: str
    reason: str
    result: Result | None = None


def perform(job: Job, supplied: Supplied) -> Outcome:
    """Whatever goes wrong is this run's outcome, and not the study's. Only Ctrl-C is raised."""
    try:
        if changed := [path for path, digest in job.files.items() if file_hash(path) != digest]:
            return Outcome("failed", f"{changed[0]} is not the file that the study began with")
        with redirect_stdout(sys.stderr):
            result = _run(job, replace(supplied, method=job.protocol))
    except InputError as error:
        return Outcome("refused", str(error))
    except (Exception, SystemExit) as error:
        return Outcome("failed", f"{type(error).__name__}: {error}")
    if result.reason == INTERRUPTED:
        raise KeyboardInterrupt
    return Outcome(result.status, result.reason, result)


def _run(job: Job, supplied: Supplied) -> Result:
    began = time.perf_counter()
    if job.goal is None:
        return execute(_tuned(prepare(job.scenario, supplied)), began=began)
    no_target = {"stop.gap": None, "stop.tolerance": None}
    setup = prepare(load_scenario(job.scenario, no_target), supplied).changed(no_target)
    if setup.optimum is not None:
        setup = setup.changed({"stop.gap": job.goal, "observe.accuracies": job.accuracies})
        return execute(_tuned(setup), began=began)
    setup = _tuned(setup.changed({"stop.tolerance": job.goal})).changed(no_target)
    return _GradientJudge(setup, job).run(began)


def _tuned(setup: Setup) -> Setup:
    return tune(setup) if setup.scenario.method.parameters.get("step") == "tune" else setup


class _GradientJudge:
    """With no optimum there is no gap. The norm of F's gradient at the mean stands in, and costs no message."""

    def __init__(self, setup: Setup, job: Job) -> None:
        self._setup, self._goal, self._pending = setup, job.goal or 0.0, sorted(job.accuracies)
        self._milestones: list[dict[str, Any]] = []
        self._verdict: dict[str, Any] = {}
        self._best = math.inf, 0

    def run(self, began: float) -> Result:
        every = self._setup.scenario.observe.every
        setup = self._setup.changed({"observe.every": 1 if every is None else every})
        result = execute(setup, progress=self._watch, began=began)
        if result.status == "limit":  # the last iteration is not shown to `progress`
            self._judge(result.rows[-1])
            self._verdict = self._verdict or {"exit_code": 3}
        kept = {result.iterations, *(milestone["iteration"] for milestone in self._milestones)}
        rows = [row for row in result.rows if every or row["iteration"] in kept or is_landmark(row["iteration"])]
        ended = result.iterations if "status" in self._verdict else setup.scenario.stop.max_iterations
        scenario = load_scenario(result.scenario, {"stop.max_iterations": ended}).written
        return replace(result, **self._verdict, milestones=self._milestones, rows=rows, scenario=scenario)

    def _watch(self, iteration: int, row: Row) -> None:
        if row["iteration"] == iteration:
            self._judge(row)
        if self._verdict:
            raise RunError(self._verdict["reason"])

    def _judge(self, row: dict[str, Any]) -> None:
        norm, stop = row["gradient_norm"], self._setup.scenario.stop
        while self._pending and norm <= self._pending[-1]:
            self._milestones.append({"accuracy": self._pending.pop(), **row})
        open_ended = stop.max_iterations is None and stop.max_rounds is None
        if norm <= self._goal:
            reason = f"the gradient norm is within {self._goal:g}"
            self._verdict = {"status": "converged", "reason": reason, "exit_code": 0}
        elif norm < 0.99 * self._best[0]:
            self._best = norm, row["iteration"]
        elif open_ended and row["iteration"] > 2 * self._best[1] + _PATIENCE:
            reason = f"stalled: no progress since iteration {self._best[1]:,}"
            self._verdict = {"status": "limit", "reason": reason, "exit_code": 3}
