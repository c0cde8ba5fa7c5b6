"""`auto`: the method for a problem and a network."""

from agents.given import Given
from agents.method import Method
from agents.methods.first_order.gradient_tracking import GradientTracking
from netsim import Network


def choose(given: Given, network: Network) -> tuple[Method, str]:
    """The method, and the reason for it."""
    return GradientTracking(), "it is the only method"
