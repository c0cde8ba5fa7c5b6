"""The interface of a smooth objective."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from netsim import Vector

Matrix = Vector

_DENSE_UP_TO = 200


class Objective(ABC):
    """A smooth function of `dimension` numbers. Only `value` and `gradient` must be written."""

    dimension: int
    convex: bool = True
    strong_convexity: float = 0.0

    @abstractmethod
    def value(self, x: Vector) -> float: ...

    @abstractmethod
    def gradient(self, x: Vector) -> Vector: ...

    def hessian_operator(self, x: Vector) -> Callable[[Vector], Vector]:
        """The function v -> hessian(x) @ v. By default, central differences of the gradient."""

        def times(v: Vector) -> Vector:
            t = 6e-6 * (1 + float(np.linalg.norm(x))) / (float(np.linalg.norm(v)) or 1.0)
            return (self.gradient(x + t * v) - self.gradient(x - t * v)) / (2 * t)

        return times

    def hessian(self, x: Vector) -> Matrix:
        times = self.hessian_operator(x)
        columns = np.array([times(unit) for unit in np.eye(self.dimension)])
        symmetric: Matrix = (columns + columns.T) / 2
        return symmetric

    def smoothness(self) -> float:
        """A Lipschitz constant of the gradient. By default, only the curvature at the start."""
        return spectral_norm(self.hessian_operator(np.zeros(self.dimension)), self.dimension) or 1.0

    def hessian_lipschitz(self) -> float:
        """A Lipschitz constant of the Hessian; infinite if none is known."""
        return math.inf

    def values(self, points: Matrix) -> Vector:
        """The value at each row."""
        return np.array([self.value(x) for x in points])

    def operations(self, call: str) -> float:
        """The floating-point operations in one oracle call, for modelled computing time."""
        return float(self.dimension ** (2 if call == "hessian" else 1))


class Mean(Objective):
    """F, the mean of the agents' objectives. Only the observer has it."""

    def __init__(self, parts: Sequence[Objective]) -> None:
        self._parts = parts
        self.dimension = parts[0].dimension
        self.convex = all(f.convex for f in parts)
        self.strong_convexity = sum(f.strong_convexity for f in parts) / len(parts)

    def value(self, x: Vector) -> float:
        return math.fsum(f.value(x) for f in self._parts) / len(self._parts)

    def gradient(self, x: Vector) -> Vector:
        return sum((f.gradient(x) for f in self._parts), np.zeros(1)) / len(self._parts)

    def hessian(self, x: Vector) -> Matrix:
        return sum((f.hessian(x) for f in self._parts), np.zeros(1)) / len(self._parts)


def spectral_norm(times: Callable[[Vector], Vector], size: int) -> float:
    """The largest absolute eigenvalue of a symmetric operator."""
    if size <= _DENSE_UP_TO:
        return float(np.abs(np.linalg.eigvalsh(np.array([times(unit) for unit in np.eye(size)]))).max())
    from scipy.sparse.linalg import LinearOperator, eigsh

    start = np.random.default_rng(0).standard_normal(size)
    if not times(start).any():
        return 0.0
    operator = LinearOperator((size, size), times, dtype=float)
    return abs(float(eigsh(operator, 1, v0=start, tol=1e-10, return_eigenvectors=False)[0]))
