"""The constants of the problem that every agent is told."""

from dataclasses import dataclass, field

from agents.objectives.penalties import Nonsmooth


@dataclass(frozen=True)
class Given:
    rows: int | None  # over all agents; None for objectives that are not made of data
    features: int  # the length of the whole model
    loss: str | None  # None for the user's own objectives
    smoothness: float  # the largest of the agents' constants
    hessian_lipschitz: float  # likewise; infinite if unknown
    strong_convexity: float
    convex: bool
    ridge_only: bool = True  # the smooth regularizer is l2 alone
    nonsmooth: Nonsmooth = field(default_factory=Nonsmooth)
