"""What InSPAG, SPAG and DANE share: the parameters, the start, and the roles of the root and of the others."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from agents.given import Given
from agents.method import Method, parameter
from agents.methods.preconditioned import sigma
from agents.methods.preconditioned.preconditioner import Preconditioner
from agents.methods.preconditioned.requests import Probe, Requests
from agents.methods.preconditioned.subproblem import FORMS_HESSIAN, Subproblem, Subsolver
from agents.needs import USUAL_NEEDS, Need, too_wide, wrong_loss
from agents.objectives.losses import LOSSES
from agents.runtime.oracle import Oracle
from agents.solvers.hyperfast import EXACT_UP_TO, Restarts
from netsim import Network, Node, Vector, reduce

_MATRICES = 5  # a Hessian, its eigenvectors and LAPACK's workspace
_RIDGE_RANGE = 1e-12, 1e12  # times the first one


class Centre(NamedTuple):
    """The part of the state that only the root has."""

    gradient: Vector  # of F at the state's x
    own: Any  # the method's sequences
    units: Vector  # the features' squared sizes
    first_ridge: Vector
    factor: float = 1.0  # on the first ridge
    lipschitz: float = 1.0  # Hyperfast's estimate


class State(NamedTuple):
    x: Vector  # at the root: the point whose gradient the next step starts from
    probes: list[Probe]
    centre: Centre | None = None


class Root:
    """What the root can do in one iteration."""

    def __init__(self, method: "Preconditioned", node: Node, f: Oracle, requests: Requests, centre: Centre) -> None:
        self.phi = Preconditioner(f, method.rows, centre.factor * centre.first_ridge)
        self.ask, self.centre = requests.ask, centre
        self._method, self._node = method, node

    def solve(self, start: Vector, slope: Vector) -> Vector:
        """The minimizer of slope'x + D_phi(x, start)."""
        method, centre = self._method, self.centre
        problem = Subproblem(self.phi, start, slope, centre.units)
        x, lipschitz = problem.solve(method.subsolver, method.restarts, centre.lipschitz, self._node.rng)
        self.centre = centre._replace(lipschitz=lipschitz)
        return x

    def observe(self, x: Vector, y: Vector, of_F: float) -> None:
        """Let the next iteration's sigma learn from D_F(x, y)."""
        if self._method.adapts:
            factor = self.centre.factor * sigma.growth(self.phi, x, y, of_F)
            self.centre = self.centre._replace(factor=float(np.clip(factor, *_RIDGE_RANGE)))


@dataclass(frozen=True)
class Preconditioned(Method):
    """The root steps in the geometry of phi. An iteration is one request and its replies."""

    needs = USUAL_NEEDS - {Need.UNDIRECTED} | {Need.CONVEX}
    model = "root"

    sigma: Literal["auto"] | float = parameter("auto", "the ridge added to the preconditioner; a number fixes it")
    rows: int = parameter(0, "the most rows of the root's that the preconditioner uses; 0 is all", ge=0)
    subsolver: Subsolver = parameter(None, "default: Hyperfast, Hessian-free on wide data")
    restarts: Restarts = parameter("distance", "what each of Hyperfast's stages halves")

    def __post_init__(self) -> None:
        if not self.adapts and not 0 <= float(self.sigma) < math.inf:
            raise ValueError(f'sigma = {self.sigma} should be "auto" or a finite number, 0 or more')

    @property
    def adapts(self) -> bool:
        return self.sigma == "auto"

    @abstractmethod
    def begin(self, x: Vector) -> Any:
        """The root's first sequences."""

    @abstractmethod
    async def lead(self, root: Root, y: Probe, s: Any) -> tuple[Probe, Any]:
        """The root's next point and sequences. It calls `root.ask` exactly once."""

    def defaults(self, given: Given, network: Network) -> dict[str, Any]:
        return {"subsolver": "hyperfast" if given.features <= EXACT_UP_TO else "hyperfast-hessian-free"}

    def objection(self, given: Given, network: Network) -> str | None:
        if self.sigma == 0 and given.strong_convexity <= 0:
            return 'needs sigma above 0, or "auto", where l2 = 0: its subproblem may have no minimum'
        if self.rows and given.loss is None:
            return "cannot choose rows of your own objectives: leave method.rows at 0"
        if self.subsolver in FORMS_HESSIAN and (problem := too_wide(given, _MATRICES)):
            return f'with subsolver = "{self.subsolver}" {problem}; subsolver = "hyperfast-hessian-free" forms none'
        if self.subsolver == "sdca":
            problem = wrong_loss(given, *LOSSES) or (None if given.ridge_only else "handles no regularizer but l2")
            return problem and f'with subsolver = "sdca" {problem}'
        return None

    async def start(self, node: Node, f: Oracle, x: Vector) -> State:
        probe = Probe(x, f.gradient(x))
        total = await reduce(node, (probe.gradient, sigma.census(f) if self.adapts else None))
        if total is None:
            return State(x, [probe])
        gradient, counted = total
        units = sigma.units_of(f, counted if self.adapts else sigma.census(f))
        ridge = sigma.first_ridge(f, self.rows, counted) if self.adapts else np.full_like(x, self.sigma)
        return State(x, [probe], Centre(gradient / node.agents, self.begin(x), units, ridge))

    async def advance(self, node: Node, f: Oracle, s: State) -> State:
        requests = Requests(node, f, s.probes)
        if s.centre is None:
            await requests.answer()
            return State(s.x, requests.probes)
        root = Root(self, node, f, requests, s.centre)
        y, own = await self.lead(root, Probe(s.x, s.centre.gradient), s.centre.own)
        return State(y.point, requests.probes, root.centre._replace(gradient=y.gradient, own=own))

    def figures(self, s: State) -> dict[str, float]:
        return {"sigma": s.centre.factor * float(s.centre.first_ridge.mean()) if s.centre else 0.0}

    async def residual(self, node: Node, f: Oracle, s: State) -> float | None:
        """The root already has F's gradient at its x, so nothing is sent."""
        return float(np.linalg.norm(s.centre.gradient)) if s.centre else None
