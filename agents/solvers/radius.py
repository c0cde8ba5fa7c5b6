"""A cubic step from shifted quadratic steps, for models that no eigendecomposition solves."""

import math
from collections.abc import Callable

from netsim import Vector

_TOLERANCE = 1e-11
_MAX_ITERATIONS = 50


def step_by_radius(shifted_step: Callable[[float], Vector], norm: Callable[[Vector], float], H: float) -> Vector:
    """The minimizer of a convex model + (H/6) norm(y)^3. `shifted_step(t)` minimizes the model + (t/2) norm(y)^2.

    The answer has t = Hr/2 with r = norm(y). Against log r, log(r / norm(y)) rises with a slope between
    1 and 2, so secant steps need no bracket.
    """
    y = shifted_step(0.0)
    radius, miss, move = norm(y), math.inf, 0.0
    for _ in range(_MAX_ITERATIONS):
        if not 0 < H * radius < math.inf:
            break
        y = shifted_step(H * radius / 2)
        if not (ratio := norm(y) / radius) > 0:
            break
        before, miss = miss, math.log(ratio)
        if not _TOLERANCE < abs(miss) < abs(before):  # solved, or down to round-off
            break
        slope = (before - miss) / move if move else 2 - ratio
        move = miss / min(max(slope, 1.0), 2.0)
        radius *= math.exp(move)
    return y
