"""The constants behind the default step sizes."""

from agents.given import Given
from netsim import Network
from netsim.topology.place import Spectrum

MARGIN = 0.9  # of the longest stable step


def curvature(given: Given) -> float:
    """L, doubled where it is an estimate and not a bound."""
    bounded = given.ridge_only and given.loss in ("logistic", "least-squares", "multinomial")
    return given.smoothness * (1 if bounded else 2)


def descent_step(given: Given) -> float:
    """The best step for plain gradient descent, kept clear of the limit 2/L."""
    smoothness = curvature(given)
    return min(2 / (smoothness + given.strong_convexity), MARGIN * 2 / smoothness)


def spectrum(network: Network) -> Spectrum:
    return network.places[0].spectrum
