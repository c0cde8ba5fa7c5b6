"""dec-acc-gradient and central-gradient."""

import numpy as np
import pytest
from scipy.optimize import brentq

from netsim import InputError
from tests.methods.test_lc3rqn import (
    L2,
    SMALL,
    breast_cancer,
    check_long_past_convergence,
    check_own_objectives,
    gradient,
    headline_graphs,
    headline_splits,
    problems,
    solve,
)

both = pytest.mark.parametrize("name", ["dec-acc-gradient", "central-gradient"])


def test_exact_averages_give_nesterovs_estimate_sequence():
    result = solve("dec-acc-gradient", topology="complete", stop={"max_iterations": 15})
    L = gamma = result.given["smoothness"]
    x = v = np.zeros(4)
    for _ in range(15):
        alpha = brentq(lambda a, gamma=gamma: L * a**2 - (1 - a) * gamma - a * L2, 0, 1, xtol=1e-15)
        new_gamma = L * alpha**2
        z = (alpha * gamma * v + new_gamma * x) / (gamma + alpha * L2)
        x = z - gradient(z) / L
        v, gamma = ((1 - alpha) * gamma * v + alpha * (L2 * z - gradient(z))) / new_gamma, new_gamma
    np.testing.assert_allclose(result.iterates, [x] * 4, atol=1e-12)
    assert result.rounds == 15


def test_central_gradient_is_gradient_descent_relayed_along_the_tree():
    result = solve("central-gradient", topology="path", agents=5, stop={"max_iterations": 10}, step=0.7)
    x = np.zeros(4)
    for _ in range(10):
        x = x - 0.7 * gradient(x)
    np.testing.assert_allclose(result.iterates, [x] * 5, atol=1e-13)
    assert (result.rounds, result.messages) == (10 * 4, 10 * 8)


@both
@problems
def test_solves_every_loss(name, problem):
    assert solve(name, SMALL | problem, topology="path").status == "converged"


@both
@pytest.mark.parametrize("agents", [1, 2])
def test_smallest_networks(name, agents):
    assert solve(name, agents=agents).status == "converged"


@both
def test_own_objectives(name):
    check_own_objectives(name)


def test_stays_at_the_optimum():
    check_long_past_convergence("dec-acc-gradient", 600)


def test_acceleration_refuses_a_nonconvex_problem():
    with pytest.raises(InputError, match=r"needs a convex problem.*lc3rqn"):
        solve("dec-acc-gradient", SMALL | {"nonconvex": 0.1})


@pytest.mark.slow
@headline_graphs
@headline_splits
def test_breast_cancer(topology, partition):
    assert breast_cancer("dec-acc-gradient", topology, partition).iterations <= 700
