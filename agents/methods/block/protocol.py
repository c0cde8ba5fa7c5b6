"""The protocol that the column methods share."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from agents.method import Method, parameter
from agents.methods.block.lottery import ROOT, Lottery
from agents.methods.block.restriction import Restriction
from agents.needs import USUAL_NEEDS, Need
from agents.runtime.oracle import Oracle
from netsim import Node, Vector, broadcast, reduce
from netsim.paths import carry

MAX_TRIALS = 200  # of one search; they run out only on input that is not finite


class State(NamedTuple):
    x: Vector  # this agent's slice of the model
    t: Vector | None  # the predictions Ax, at the one agent that holds them
    holder: int  # an address of that agent
    draws: int
    lottery: Lottery
    scale: float  # what this agent's last search found


@dataclass(frozen=True)
class ColumnMethod(Method):
    """The predictions travel like a token, from the agent that moved last to the one that moves next."""

    model = "slices"
    needs = USUAL_NEEDS - {Need.SMOOTH}

    block: int = parameter(256, "coordinates in a block; at most all of one agent's", ge=1)

    @abstractmethod
    def move(self, F: Restriction, scale: float) -> tuple[Vector, float]:
        """The block's step, and the scale from which this agent's next search starts."""

    async def start(self, node: Node, f: Oracle, x: Vector) -> State:
        # A box that excludes 0 moves every agent's start, so they all take the same branch.
        t = await reduce(node, f.local.features @ x) if x.any() else np.zeros(f.local.rows)
        lottery = await Lottery.open(node, f.dimension)
        return State(x, t if node.index == node.tree.root else None, ROOT, 0, lottery, 1.0)

    async def advance(self, node: Node, f: Oracle, s: State) -> State:
        x, scale, picked = s.x, s.scale, s.lottery.winner(s.draws)
        t = await carry(node, s.lottery.addresses, s.t, s.holder, picked)
        if t is not None:
            block = s.lottery.own_block(node, self.block)
            F = Restriction(f, block, x, t)
            y, scale = self.move(F, scale)
            x = x.copy()
            x[block] = F.term.project(F.x + y)
            t = t + F.columns @ (x[block] - F.x)
        return State(x, t, picked, s.draws + 1, s.lottery, scale)

    async def residual(self, node: Node, f: Oracle, s: State) -> float | None:
        """The norm of F's gradient, or of the proximal gradient step if there is an l1 or box term."""
        t = await broadcast(node, await carry(node, s.lottery.addresses, s.t, s.holder, ROOT))
        F = Restriction(f, np.arange(f.dimension), s.x, t)
        slope = F.term.stationarity(s.x, F.gradient)
        total = await reduce(node, float(slope @ slope))
        return None if total is None else float(np.sqrt(total))
