"""One agent's life: start, then advance, test, save and report until told to stop."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from agents.given import Given
from agents.method import Method
from agents.objectives.base import Objective
from agents.runtime.oracle import Oracle
from agents.runtime.snapshot import Duty, is_landmark
from agents.runtime.state import flatten, rebuild
from agents.runtime.stopping import StoppingTest
from netsim import Node, Vector
from netsim.console import Console
from netsim.errors import EncodeError
from netsim.wire import FLOAT64, Encoder, unpack


@dataclass(frozen=True)
class Agent:
    """The program for one node. It holds its own objective and nobody else's."""

    method: Method
    objective: Objective
    given: Given
    duty: Duty
    checkpoint: bytes | None = None  # to continue from

    async def __call__(self, node: Node) -> None:
        with np.errstate(all="ignore"):  # a diverging run is the observer's to report
            await self._live(node, Console(node), Oracle(self.objective, self.given, node))

    async def _live(self, node: Node, console: Console, f: Oracle) -> None:
        method, duty = self.method, self.duty
        holds_model = method.model != "root" or node.index == node.tree.root
        test, passed, model, iteration = StoppingTest(), False, None, 0
        if self.checkpoint is None:
            state = await method.start(node, f, self.given.nonsmooth.project(np.zeros(f.dimension)))
        else:
            saved_node, saved = unpack(self.checkpoint)
            console.restore(saved_node)
            iteration, state, test, f.calls = rebuild(saved)
        first, spans_shown, timeline = iteration, 0, console.timeline
        always_shows, ever_saves = duty.show_every == 1, duty.save_every > 0
        while True:
            last = passed or iteration >= duty.max_iterations
            saves = ever_saves and duty.saves(iteration) and not last and iteration > first
            if always_shows or last or saves or iteration == first or duty.shows(iteration):
                x = _model_in(state, f.dimension) if holds_model else model
                spans = (spans_shown, timeline[spans_shown:]) if len(timeline) > spans_shown else None
                if spans and is_landmark(iteration):  # the observer may pass over other iterations
                    spans_shown = len(timeline)
                checkpoint = _save(console, (iteration, state, test, f.calls)) if saves else None
                ledger, calls, figures = console.ledger(), f.calls.copy(), method.figures(state)
                figures = figures and {name: _number(name, figure) for name, figure in figures.items()}
                await node.report((iteration, x, ledger, calls, figures, spans, test.residual, passed, checkpoint))
            if last:
                return
            state = await method.advance(node, f, state)
            iteration += 1
            if duty.tolerance is not None and iteration in (test.due, duty.max_iterations):
                passed, model = await test.run(console, method, f, state, iteration, duty)


def _model_in(state: Any, size: int) -> Vector:
    """A copy, since a protocol may change its x in place."""
    try:
        x = np.array(state.x, FLOAT64)
    except AttributeError:
        kind = type(state).__name__
        raise TypeError(f"start and advance must return a state with an attribute x, and not a {kind}") from None
    if x.shape != (size,):
        raise TypeError(f"the state's x must have the shape ({size},), and not {x.shape}")
    return x


def _number(name: str, figure: Any) -> float:
    if np.ndim(figure):
        raise TypeError(f"the figure {name!r} must be one number")
    return figure if type(figure) is int else float(figure)


def _save(console: Console, progress: Any) -> tuple[int, bytes | str]:
    try:
        return console.unanswered, Encoder().pack((console.save(), flatten(progress)))
    except EncodeError as error:  # a user's state of another kind: the run goes on, and its result says so
        return 0, str(error)
