"""Gathers snapshots, keeps the trace, and decides how a run ends. Nothing here reaches an agent."""

import math
import time
from collections import defaultdict
from collections.abc import Callable
from functools import cached_property
from typing import Any, Literal

from agents.runtime.snapshot import Duty, Snapshot, is_landmark
from netsim.routing.clock import Span
from scenarios.observing.moment import Moment, Row
from scenarios.observing.trace import Trace
from scenarios.setup.prepare import Setup

Status = Literal["converged", "limit", "diverged", "failed"]
Progress = Callable[[int, Row], None]  # gets the iteration and the latest row of the trace

MOST_ITERATIONS = 100_000  # unless stop.max_iterations is set
_PATIENCE = 1000  # a run has stalled after this many iterations, and as many as it took, without a gain of 1%
_RUNAWAY = 1e50  # times the first objective: diverged, at once
_LOST = 100.0  # likewise, if the run ends there
_ROUND_OFF = 1e-12  # in F, relative
_PROGRESS_EVERY = 64  # iterations, between those that are gathered whole


class Observer:
    def __init__(
        self, setup: Setup, progress: Progress | None = None, keep: Callable[[Moment], None] | None = None
    ) -> None:
        """`keep` is called with each iteration at which the agents saved themselves."""
        self._setup, self._progress, self._keep = setup, progress, keep
        self._stop, self._every = setup.scenario.stop, setup.scenario.observe.every
        self._agents = setup.network.agents
        self.trace = Trace(setup)
        self.verdict: tuple[Status, str] | None = None
        self.latest: Moment | None = None
        self.milestones: list[Row] = []  # the first row within each accuracy
        self.timeline: list[list[Span]] = [[] for _ in range(self._agents)]
        self._measure, self._goal = self._stop.observed
        asked = {*setup.scenario.observe.accuracies, *([] if self._goal is None else [self._goal])}
        measurable = setup.optimum is not None or self._measure != "gap"
        self._accuracies = sorted(asked) if measurable else []  # those still to be reached
        self._pending: defaultdict[int, dict[int, Any]] = defaultdict(dict)
        self._ruled_out: set[int] = set()
        self._skims = (
            self._measure == "gap" and (self._every, self._stop.max_rounds, setup.problem.columns) == (None,) * 3
        )
        self._began: float | None = None
        self._earlier_time = 0.0  # before the checkpoint that this run continues
        self._best = math.inf, 0
        repairs = [fault.until for fault in setup.network.faults if fault.until < math.inf]
        self._last_repair = max(repairs, default=0.0)  # a run that waits for one has not stalled

    def duty(self, save_every: int) -> Duty:
        stop = self._stop
        watchful = stop.max_rounds is not None or (self._every is None and bool(self._accuracies))
        limit = max(MOST_ITERATIONS, stop.max_rounds or 0) if stop.max_iterations is None else stop.max_iterations
        return Duty(limit, stop.tolerance, stop.check_every, 1 if watchful else self._every, save_every)

    @cached_property
    def _last_iteration(self) -> int:
        return self.duty(0).max_iterations

    def __call__(self, agent: int, shown: Any) -> bool:
        """Take one agent's snapshot, and say whether the run is over."""
        iteration = shown[0]
        if iteration in self._ruled_out:
            return False
        if iteration not in self._pending and self._can_pass_over(Snapshot._make(shown)):
            self._ruled_out.add(iteration)
            return False
        gathered = self._pending[iteration]
        gathered[agent] = shown
        if len(gathered) < self._agents:
            return False
        del self._pending[iteration]
        if self._ruled_out:
            self._ruled_out = {later for later in self._ruled_out if later > iteration}
        now = time.perf_counter()
        self._began = self._began or now
        self._consider(Moment(gathered, self._setup.problem, self._earlier_time + now - self._began))
        return self.verdict is not None

    def _can_pass_over(self, first: Snapshot) -> bool:
        """Whether an iteration is of no interest, by its first snapshot: one agent far from the optimum is enough."""
        if not self._skims or first.x is None or not self._accuracies or self.latest is None:
            return False
        if is_landmark(first.iteration) or first.checkpoint or first.agreed or first.iteration >= self._last_iteration:
            return False
        assert self.trace.gauge is not None
        if self._progress and first.iteration % _PROGRESS_EVERY == 0:
            self._progress(first.iteration, self.trace.rows[-1])
        return self.trace.gauge.rules_out(first.x, self._accuracies[-1])

    def end(self, status: Status, reason: str) -> None:
        """Close the trace at the latest iteration that every agent has shown."""
        if self.latest is not None:
            row, network = self.trace.record(self.latest), self._setup.network
            broken = any(fault.until == math.inf and fault.at <= (row["sim_time"] or 0) for fault in network.faults)
            if status == "limit" and broken and self._stop.asks_for_accuracy:
                status, reason = "failed", f"{network.lasting_damage()}; {reason}"
            elif status == "limit" and self._growth(row) > _LOST:
                status, reason = "diverged", "the objective ended far above where it began"
            elif status == "limit" and self._growth(row) > 0:
                reason += ", with the objective above where it began"
        self.verdict = status, reason

    def _consider(self, moment: Moment) -> None:
        stop = self._stop
        if stop.max_rounds is not None and moment.traffic.rounds > stop.max_rounds and self.latest is not None:
            return self._end_at_limit(f"stop.max_rounds = {stop.max_rounds} was reached")
        resumed = self.latest is None and moment.iteration > 0
        self.latest = moment
        for agent, (start, spans) in moment.spans():
            self.timeline[agent][start:] = spans
        first = moment.snapshot(0)
        if first.x is not None and not math.isfinite(first.x.dot(first.x)):  # others' NaNs show in the trace
            return self.end("diverged", "the iterates are no longer finite")
        on_grid = self._every is None or (self._every > 0 and moment.iteration % self._every == 0)
        if on_grid and self._reaches_goal(moment):
            return None
        if first.agreed:
            return self._end_by_agreement(moment)
        if moment.iteration >= self._last_iteration:
            return self._end_at_limit(f"the limit of {self._last_iteration:,} iterations was reached")
        if not resumed and self.trace.is_due(moment):
            self._assess(self.trace.record(moment), moment.iteration)
        if self._keep and self.verdict is None and first.checkpoint:
            self._keep(moment)
        if self._progress:
            self._progress(moment.iteration, self.trace.rows[-1])
        return None

    def _end_by_agreement(self, moment: Moment) -> None:
        reason = f"the agents agreed that the residual is within {self._stop.tolerance:g}"
        gap, first = self.trace.measure(moment)["gap"], self.trace.rows[0]["gap"]
        if gap and first and gap > max(0.01 * first, self._stop.tolerance or 0.0):
            reason += f", yet the gap is {gap:.2g}: F is very flat, so lower stop.tolerance or standardize the features"
        self.end("converged", reason)

    def _end_at_limit(self, reason: str) -> None:
        assert self.latest is not None
        if not self._reaches_goal(self.latest):
            self.end("limit", reason)

    def _reaches_goal(self, moment: Moment) -> bool:
        """Note each accuracy that this iteration is the first to meet, and end the run at the goal."""
        gauge, pending = self.trace.gauge, self._accuracies
        if gauge is None or not pending:
            return False
        if self._measure == "gap" and gauge.rules_out(moment.point(gauge.suspect), pending[-1]):
            return False
        error = self.trace.measure(moment)[self._measure]
        assert error is not None
        if error < -max(pending[0], _ROUND_OFF * (1 + abs(self._setup.optimum or 0))):
            self.end("failed", f"the optimum, {self._setup.optimum}, is wrong: every agent is {-error:.2g} below it")
            return True
        while pending and error <= pending[-1]:
            self.milestones.append({"accuracy": pending.pop(), **self.trace.record(moment)})
        if self._goal is not None and error <= self._goal:
            self.end("converged", f"the {self._measure.replace('_', ' ')} is within {self._goal:g}")
        return self.verdict is not None

    def _assess(self, row: Row, iteration: int) -> None:
        error = row["residual"] if row[self._measure] is None else row[self._measure]
        awaits_repair = 0 < (row["sim_time"] or 0) < self._last_repair
        open_ended = self._stop.max_iterations is None and self._stop.max_rounds is None
        if self._growth(row) > _RUNAWAY:
            self.end("diverged", "the objective grew without bound")
        elif error is not None and (0 < error < 0.99 * self._best[0] or awaits_repair):
            self._best = error, iteration
        elif error is not None and open_ended and iteration > 2 * self._best[1] + _PATIENCE:
            self.end("limit", f"stalled: no progress since iteration {self._best[1]:,}")

    def _growth(self, row: Row) -> float:
        first, now = self.trace.rows[0]["objective"], row["objective"]
        if not math.isfinite(row["consensus_error"] or 0.0):
            return math.inf
        if first is None or now is None:
            return 0.0
        return (now - first) / (1 + abs(first)) if math.isfinite(now) else math.inf

    def save(self) -> list[Any]:
        assert self.latest is not None
        return [self.trace.rows, self.trace.operations, self.milestones, self._best, self.latest.loop_time]

    def restore(self, saved: list[Any]) -> None:
        self.trace.rows, self.trace.operations, self.milestones, self._best, self._earlier_time = saved
        reached = {milestone["accuracy"] for milestone in self.milestones} - {self._goal}
        self._accuracies = [accuracy for accuracy in self._accuracies if accuracy not in reached]
