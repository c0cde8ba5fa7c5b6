"""The constants behind the default step sizes."""

import math

import numpy as np

from agents.given import Given
from agents.objectives.base import Matrix
from netsim import Network
from netsim.topology.place import Spectrum

MARGIN = 0.9  # of the longest stable step
_EXAMINED_UP_TO = 200  # agents; the matrices of larger graphs take too long


def curvature(given: Given) -> float:
    """L, doubled where it is an estimate and not a bound."""
    bounded = given.ridge_only and given.loss in ("logistic", "least-squares", "multinomial")
    return given.smoothness * (1 if bounded else 2)


def convexity(given: Given) -> float:
    """The strong convexity or, where none is known, a guess."""
    return given.strong_convexity or 1e-4 * given.smoothness


def descent_step(given: Given) -> float:
    """The best step for plain gradient descent, kept clear of the limit 2/L."""
    smoothness = curvature(given)
    return min(2 / (smoothness + given.strong_convexity), MARGIN * 2 / smoothness)


def spectrum(network: Network) -> Spectrum:
    return network.places[0].spectrum


def lowest_eigenvalue(network: Network) -> float:
    """Of the mixing matrix. The pairwise averages of a changing graph have none below zero."""
    return 0.0 if network.varying else min(0.0, spectrum(network).mixing_min)


def tracking_step(given: Given, network: Network, stable: float, damping: float = 1.0) -> float:
    """`stable` / L, or less on a graph that mixes slowly.

    A tracking method's mean gains step * l2 in an iteration, but its disagreement loses only gap^2 / (step L).
    """
    smoothness, gap = curvature(given), damping * (1 - spectrum(network).mixing_max)
    return min(stable / smoothness, 2 * gap / math.sqrt(convexity(given) * smoothness))


def pushing_matrix(network: Network) -> Matrix:
    """C, by which each agent shares a value equally among itself and its neighbours."""
    pushing = np.zeros((network.agents, network.agents))
    for place in network.places:
        pushing[[place.index, *place.neighbours], place.index] = 1 / (1 + len(place.neighbours))
    return pushing


def stable_pushing(network: Network, divides_by_mass: bool) -> float:
    """A safe step * L for x+ = R(x - step y), y+ = Cy + L(x+ - x), which has no formula on a directed graph.

    R holds the agents' mixing weights or, if they divide x and y by their mass, the weights that C then implies.
    """
    agents = network.agents
    if agents > _EXAMINED_UP_TO:
        if network.directed:
            return float((1 - spectrum(network).mixing_max) ** 1.5 / 20)
        degrees = [1 + len(place.neighbours) for place in network.places]
        return (1 + lowest_eigenvalue(network)) * min(degrees) * agents / (2 * sum(degrees))
    pushing, identity = pushing_matrix(network), np.eye(agents)
    if divides_by_mass:
        mass = np.linalg.solve(identity - pushing + 1 / agents, np.ones(agents))
        pulling = pushing * mass / mass[:, None]
        moving = pulling / mass
    else:
        moving = pulling = np.zeros((agents, agents))
        for place in network.places:
            pulling[place.index, [place.index, *place.sources]] = place.weights

    def is_stable(step: float) -> bool:
        recurrence = np.block([[pulling, -step * moving], [pulling - identity, pushing - step * moving]])
        return bool(np.abs(np.linalg.eigvals(recurrence)).max() < 1 + 1e-9)

    stable, unstable = 1e-9, 2.0
    while unstable > 1.1 * stable:
        middle = math.sqrt(stable * unstable)
        stable, unstable = (middle, unstable) if is_stable(middle) else (stable, middle)
    return stable / 2
