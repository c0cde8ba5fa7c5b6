"""The loss of one row, as a function of its prediction t and its label y, with three derivatives in t."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar

import numpy as np
from scipy.special import expit

from netsim import Vector


class Loss(ABC):
    name: ClassVar[str]
    third_bound: ClassVar[float]  # on the absolute third derivative

    @abstractmethod
    def value(self, t: Vector, y: Vector) -> Vector: ...

    @abstractmethod
    def slope(self, t: Vector, y: Vector) -> Vector: ...

    @abstractmethod
    def curvature(self, t: Vector, y: Vector) -> Vector: ...

    @abstractmethod
    def third(self, t: Vector, y: Vector) -> Vector: ...

    @abstractmethod
    def curvature_bound(self, y: Vector) -> Vector: ...

    def weighted_slope(self, y: Vector, weight: float) -> Callable[[Vector], Vector]:
        """t -> weight * slope(t, y), which every gradient calls: a loss may prepare what does not depend on t."""
        return lambda t: weight * self.slope(t, y)


class Logistic(Loss):
    """log(1 + exp(-yt)), for y = -1 or 1."""

    name = "logistic"
    third_bound = 1 / (6 * math.sqrt(3))

    def value(self, t: Vector, y: Vector) -> Vector:
        value: Vector = np.log1p(np.exp(-np.abs(t))) - np.minimum(y * t, 0.0)
        return value

    def slope(self, t: Vector, y: Vector) -> Vector:
        return self.weighted_slope(y, 1.0)(t)

    def weighted_slope(self, y: Vector, weight: float) -> Callable[[Vector], Vector]:
        against, scale = -y, -weight * y
        return lambda t: scale * expit(against * t)

    def curvature(self, t: Vector, y: Vector) -> Vector:
        tail = np.exp(-np.abs(t))
        curvature: Vector = tail / (1 + tail) ** 2
        return curvature

    def third(self, t: Vector, y: Vector) -> Vector:
        return -self.curvature(t, y) * np.tanh(t / 2)

    def curvature_bound(self, y: Vector) -> Vector:
        return np.full_like(y, 0.25)


class LeastSquares(Loss):
    """(t - y)^2 / 2."""

    name = "least-squares"
    third_bound = 0.0

    def value(self, t: Vector, y: Vector) -> Vector:
        return (t - y) ** 2 / 2

    def slope(self, t: Vector, y: Vector) -> Vector:
        return t - y

    def curvature(self, t: Vector, y: Vector) -> Vector:
        return np.ones_like(t)

    def third(self, t: Vector, y: Vector) -> Vector:
        return np.zeros_like(t)

    def curvature_bound(self, y: Vector) -> Vector:
        return np.ones_like(y)


class Poisson(Loss):
    """exp(t) - yt. Far beyond any real count, exp goes on as its Taylor parabola, so that nothing overflows."""

    name = "poisson"
    third_bound = math.inf
    _KNEE = 100.0

    def value(self, t: Vector, y: Vector) -> Vector:
        excess = np.maximum(t - self._KNEE, 0.0)
        value: Vector = self.curvature(t, y) * (1 + excess + excess**2 / 2) - y * t
        return value

    def slope(self, t: Vector, y: Vector) -> Vector:
        slope: Vector = self.curvature(t, y) * (1 + np.maximum(t - self._KNEE, 0.0)) - y
        return slope

    def curvature(self, t: Vector, y: Vector) -> Vector:
        return np.exp(np.minimum(t, self._KNEE))

    def third(self, t: Vector, y: Vector) -> Vector:
        return self.curvature(t, y) * (t < self._KNEE)

    def curvature_bound(self, y: Vector) -> Vector:
        """No bound exists. This covers the start, where exp(t) = 1, and a good fit, where it is near y."""
        return np.maximum(y, 1.0)


LOSSES: dict[str, Loss] = {loss.name: loss for loss in (Logistic(), LeastSquares(), Poisson())}
