"""Asynchronous gradient tracking with running sums, after ASY-SONATA and R-FAST."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from agents.given import Given
from agents.method import Method, parameter
from agents.methods.first_order.pace import default_pause, update_time
from agents.methods.first_order.steps import stable_pushing, tracking_step
from agents.needs import USUAL_NEEDS, Need
from agents.objectives.base import Matrix
from agents.runtime.oracle import Oracle
from netsim import Network, Node, Vector

_UPDATES_PER_PERIOD = 10  # of a typical agent, by default


@dataclass
class State:
    x: Vector
    latest: Matrix  # v and then the running sum, side by side: the agent's own, and the last from each source
    end: float = 0.0  # when the last iteration was due to end
    left: float = 0.0  # and when it did
    updates: int = 0


@dataclass(frozen=True)
class AsyncTracking(Method):
    """Gradient tracking that waits for nobody, and whose next message makes up for a lost one.

    Each agent repeats, with the latest v and running sum s that it has from each of its sources:
    x = Wv,  y = grad f(x) + (the sum of the sources' s) - neighbours * s,
    v = x - step y,  s += y / (1 + neighbours),  send (v, s),  pause.
    One iteration is one period of simulated time.
    """

    name = "async-tracking"
    needs = USUAL_NEEDS - {Need.UNDIRECTED, Need.RELIABLE}
    in_step = False

    step: float = parameter(None, "step size; default: a stable one for L and the graph", gt=0)
    pause: float = parameter(None, "seconds between an agent's updates; default: the median link's delay", gt=0)
    period: float = parameter(None, "seconds in one iteration; default: ten updates of the median agent", gt=0)

    def defaults(self, given: Given, network: Network) -> dict[str, Any]:
        pause = self.pause or default_pause(given, network)
        return {
            "step": tracking_step(given, network, stable_pushing(network, divides_by_mass=False)),
            "pause": pause,
            "period": _UPDATES_PER_PERIOD * (pause + update_time(given, network)),
        }

    def figures(self, s: State) -> dict[str, float]:
        return {"updates": s.updates}

    async def start(self, node: Node, f: Oracle, x: Vector) -> State:
        s = State(x, np.tile(np.concatenate([x, np.zeros_like(x)]), (1 + len(node.sources), 1)))
        await _listen(node, s, 0.0)  # an agent that is down from the start comes back here
        s.left = node.now
        return s

    async def advance(self, node: Node, f: Oracle, s: State) -> State:
        held_up = (node.now - s.left) // self.period  # by a stopping test, which must not use up the method's time
        s.end += (1 + held_up) * self.period
        while node.now < s.end - self.pause / 1000:  # rounding must not add an update
            self._update(node, f, s)
            for neighbour in node.neighbours:
                await node.send(neighbour, s.latest[0])
            await _listen(node, s, self.pause)
        s.left = node.now
        return s

    def _update(self, node: Node, f: Oracle, s: State) -> None:
        v, sums, neighbours = s.latest[:, : f.dimension], s.latest[:, f.dimension :], len(node.neighbours)
        s.x = node.weights.dot(v)
        y = f.gradient(s.x) + sums[1:].sum(axis=0) - neighbours * sums[0]
        v[0] = s.x - self.step * y
        sums[0] += y / (1 + neighbours)
        s.updates += 1


async def _listen(node: Node, s: State, wait: float) -> None:
    for source, message in await node.poll(wait):
        s.latest[1 + node.sources.index(source)] = message
