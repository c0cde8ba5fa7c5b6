"""One agent's simulated time. It moves when the agent computes, sleeps or waits for a frame."""

import math
import time
from typing import Any

from netsim.randomness import Dice
from netsim.routing.wiring import Wiring

Span = tuple[str, float, float]  # "compute", "wait" or "down", from, to

_TIMELINE_SPANS = 200
_TIMELINE_AGENTS = 256


class Clock:
    def __init__(self, wiring: Wiring) -> None:
        self._machine = wiring.machine
        self._downtime = wiring.downtime
        self._dice = Dice(wiring.seed, "straggler", wiring.place.index)
        self._room = _TIMELINE_SPANS if wiring.place.agents <= _TIMELINE_AGENTS else 0
        self._measured_to = math.nan
        self.measured = wiring.machine.time == "measured"
        self.modelled = wiring.machine.time == "modelled"
        self.eventful = self.measured or bool(wiring.downtime)
        self.now = 0.0
        self.busy = 0.0
        self.spans: list[Span] = []  # the start of the agent's timeline

    def wait_until(self, moment: float) -> None:
        if self._room:
            self._record("wait", moment)
        self.now = moment

    def charge(self, operations: float) -> float:
        """Account for one modelled oracle call, and return its duration."""
        return self._compute(self._machine.call + operations / self._machine.speed)

    def leave_agent(self) -> None:
        """The agent's own code hands over to the network's: bring the time up to date."""
        if self.measured and not math.isnan(self._measured_to):
            self._compute(time.thread_time() - self._measured_to)
            self._measured_to = math.nan
        self._sit_out(0.0)

    def enter_agent(self) -> None:
        if self.measured:
            self._measured_to = time.thread_time()

    def _compute(self, seconds: float) -> float:
        machine = self._machine
        seconds *= machine.slowdown
        if machine.straggle and self._dice.rng.random() < machine.straggle:
            seconds *= machine.straggle_factor
        self._sit_out(seconds)
        self._record("compute", self.now + seconds)
        self.now += seconds
        self.busy += seconds
        return seconds

    def _sit_out(self, duration: float) -> None:
        """Skip any crash that falls within the next `duration`: work that it cuts short is done again."""
        for begin, end in self._downtime:
            if begin <= self.now + duration and self.now < end < math.inf:
                self.now = max(self.now, begin)
                self._record("down", end)
                self.now = end

    def _record(self, activity: str, end: float) -> None:
        if self._room:
            self._room -= 1
            self.spans.append((activity, self.now, end))

    def save(self) -> list[Any]:
        return [self.now, self.busy, self._room, self.spans, self._dice.save()]

    def restore(self, saved: list[Any]) -> None:
        self.now, self.busy, self._room, self.spans, dice = saved
        self._dice.restore(dice)
