"""Terms that act on each coordinate alone."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from netsim import Vector

_NONCONVEX_THIRD_BOUND = 4.67  # of x^2 / (1 + x^2), whose curvature lies in [-1/2, 2]


@dataclass(frozen=True, eq=False)
class Regularizer:
    """The sum of l2 x^2/2 + nonconvex x^2/(1 + x^2) + cubic |x|^3/6. l2 and cubic may differ by coordinate."""

    l2: float | Vector = 0.0
    nonconvex: float = 0.0
    cubic: float | Vector = 0.0

    @cached_property
    def is_ridge(self) -> bool:
        return not (self.nonconvex or np.any(self.cubic))

    @cached_property
    def _l2_array(self) -> Vector:
        return np.asarray(self.l2, dtype=float)  # numpy multiplies by an array twice as fast as by a float

    @property
    def least_curvature(self) -> float:
        return float(np.min(self.l2)) - self.nonconvex / 2

    @property
    def smoothness(self) -> float:
        """The cubic term has no bound; this covers |x| <= 1."""
        return float(np.max(self.l2 + self.cubic)) + 2 * self.nonconvex

    @property
    def hessian_lipschitz(self) -> float:
        return float(np.max(self.cubic)) + _NONCONVEX_THIRD_BOUND * self.nonconvex

    def value(self, x: Vector) -> Any:
        """Of a point, or of each row of a matrix."""
        square = x * x
        terms = self.l2 / 2 * square
        if not self.is_ridge:
            terms = terms + self.nonconvex * square / (1 + square) + self.cubic / 6 * square * np.abs(x)
        return terms.sum(axis=-1)

    def gradient(self, x: Vector) -> Vector:
        if self.is_ridge:
            return self._l2_array * x
        return x * (self.l2 + 2 * self.nonconvex / (1 + x * x) ** 2 + self.cubic / 2 * np.abs(x))

    def curvature(self, x: Vector) -> Vector:
        """The Hessian's diagonal."""
        if self.is_ridge:
            return self.l2 * np.ones_like(x)
        return self.l2 + self.nonconvex * (2 - 6 * x * x) / (1 + x * x) ** 3 + self.cubic * np.abs(x)

    def on(self, coordinates: Any) -> Self:
        """The same terms for some of the coordinates."""
        l2, cubic = (w[coordinates] if isinstance(w, np.ndarray) else w for w in (self.l2, self.cubic))
        return replace(self, l2=l2, cubic=cubic)


@dataclass(frozen=True)
class Nonsmooth:
    """l1 |x|_1, with every coordinate held within [lower, upper]. It is added to F once, and false if absent."""

    l1: float = 0.0
    lower: float = -math.inf
    upper: float = math.inf

    def __bool__(self) -> bool:
        return bool(self.l1) or self.lower > -math.inf or self.upper < math.inf

    def value(self, x: Vector) -> Any:
        """Of a point in the box, or of each row of a matrix."""
        return self.l1 * np.abs(x).sum(axis=-1) if self.l1 else 0.0

    def project(self, x: Vector) -> Vector:
        return np.clip(x, self.lower, self.upper) if self else x

    def prox(self, x: Vector, step: float | Vector) -> Vector:
        if self.l1:
            x = np.sign(x) * np.maximum(np.abs(x) - step * self.l1, 0.0)
        return self.project(x)

    def stationarity(self, x: Vector, gradient: Vector) -> Vector:
        """Zero just at a stationary point of the smooth part plus this term; the gradient if there is no term."""
        return x - self.prox(x - gradient, 1.0) if self else gradient
