"""Curvature learnt from steps s and the changes y of the gradient along them."""

from collections.abc import Sequence

import numpy as np

from agents.objectives.base import Matrix
from netsim import Vector


def curves_upward(s: Vector, y: Vector) -> bool:
    """Whether s'y is positive beyond round-off, in a way that does not depend on the coordinates' units."""
    return bool(np.inf > s @ y > 1e-10 * (np.abs(s) @ np.abs(y)) + 1e-200)


def bfgs_update(hessian: Matrix, s: Vector, y: Vector) -> Matrix:
    """The BFGS matrix that maps s to y, or the same matrix if that would not be positive semidefinite."""
    image = hessian @ s
    if not (curves_upward(s, y) and curves_upward(s, image)):
        return hessian
    updated: Matrix = hessian + np.outer(y, y / (s @ y)) - np.outer(image, image / (s @ image))
    return updated


def lbfgs_solve(pairs: Sequence[tuple[Vector, Vector]], diagonal: Vector, g: Vector) -> Vector:
    """B^-1 g, where B is diag(diagonal) after a BFGS update by each pair (s, y), oldest first."""
    weights = []
    for s, y in reversed(pairs):
        weights.append(s @ g / (s @ y))
        g = g - weights[-1] * y
    h = g / diagonal
    for s, y in pairs:
        h += (weights.pop() - y @ h / (s @ y)) * s
    return h
