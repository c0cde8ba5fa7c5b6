"""Gradient tracking."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from agents.given import Given
from agents.method import Method, parameter
from agents.runtime.oracle import Oracle
from netsim import Network, Node, Vector


class State(NamedTuple):
    x: Vector
    y: Vector  # tracks the mean gradient
    g: Vector  # the local gradient at x


@dataclass(frozen=True)
class GradientTracking(Method):
    """Gradient steps along a running estimate of the mean gradient.

    x+ = Wx - step y,  y+ = Wy + grad f(x+) - grad f(x).  One round per iteration.
    """

    name = "gradient-tracking"

    step: float = parameter(None, "step size; default: a stable one for L and the graph", gt=0)

    def defaults(self, given: Given, network: Network) -> dict[str, Any]:
        # On identical quadratics, the iteration is stable for step L < (1 + lowest eigenvalue of W)^2 / 2.
        lowest = min(0.0, network.places[0].spectrum.mixing_min)
        return {"step": 0.9 * (1 + lowest) ** 2 / (2 * given.smoothness)}

    async def start(self, node: Node, f: Oracle, x: Vector) -> State:
        g = f.gradient(x)
        return State(x, g, g)

    async def advance(self, node: Node, f: Oracle, s: State) -> State:
        mixed_x, mixed_y = await node.mix(s.x, s.y)
        x = mixed_x - self.step * s.y
        g = f.gradient(x)
        return State(x, mixed_y + g - s.g, g)
