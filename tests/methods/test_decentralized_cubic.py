"""dec-acc-cubic, dec-cubic and dec-newton, with both inner solvers."""

import numpy as np
import pytest
from numpy.linalg import norm
from scipy.optimize import brentq
from scipy.special import expit

from netsim import InputError
from tests.methods.test_lc3rqn import (
    FEATURES,
    L2,
    SMALL,
    breast_cancer,
    check_long_past_convergence,
    check_own_objectives,
    gradient,
    headline_graphs,
    headline_splits,
    libsvm,
    problems,
    solve,
)

methods = pytest.mark.parametrize("name", ["dec-acc-cubic", "dec-cubic", "dec-newton"])
solvers = pytest.mark.parametrize("inner", ["admm", "dual"])
EXACT = {"adaptive": False, "inner_tolerance": 1e-9}


def central_step(z, M):
    p = expit(FEATURES @ z)
    H = FEATURES.T * (p * (1 - p)) @ FEATURES / len(p) + L2 * np.eye(4)

    def step(shift):
        return -np.linalg.solve(H + shift * np.eye(4), gradient(z))

    return z + step(brentq(lambda shift: M / 2 * norm(step(shift)) - shift, 0, 1e3, xtol=1e-15) if M else 0)


@solvers
@pytest.mark.parametrize("topology", ["star", "ring"])
@pytest.mark.parametrize("M", [0.0, 0.1, 10.0])
def test_inner_solvers_find_the_central_step(inner, topology, M):
    name, constant = ("dec-cubic", {"constant": M}) if M else ("dec-newton", {})
    result = solve(name, topology=topology, agents=5, stop={"max_iterations": 2}, inner=inner, **constant, **EXACT)
    np.testing.assert_allclose(result.iterates, [central_step(central_step(np.zeros(4), M), M)] * 5, atol=1e-8)


def test_the_papers_constants_give_algorithm_1():
    result = solve("dec-acc-cubic", topology="complete", stop={"max_iterations": 6}, **EXACT)
    M2 = np.sqrt(4) * result.given["hessian_lipschitz"]  # the paper's norm stacks the four agents' vectors
    x = v = c = np.zeros(4)
    lam = 1.0
    for _ in range(6):
        alpha = brentq(lambda a, lam=lam: 12 * a**3 - (1 - a) * lam, 0, 1, xtol=1e-15)
        lam *= 1 - alpha
        x = central_step(alpha * v + (1 - alpha) * x, 5 * M2)
        c = (1 - alpha) * c + alpha * gradient(x)
        v = -c * np.sqrt(2 / (lam * M2 * norm(c)))
    np.testing.assert_allclose(result.iterates, [x] * 4, atol=1e-8)


def test_algorithm_1_repairs_the_disagreement_that_gossip_leaves():
    result = solve("dec-acc-cubic", topology="path", stop={"gap": 1e-7}, adaptive=False)
    assert (result.status, result.figures["restarts"]) == ("converged", 0)


@methods
@solvers
@problems
def test_solves_every_loss(name, inner, problem):
    result = solve(name, SMALL | problem, topology="path", agents=3, inner=inner)
    assert result.status == "converged"
    assert result.iterations <= 25


@methods
def test_a_step_that_overshoots_is_shortened(name):
    counts = {"data": "builtin:diabetes", "loss": "poisson", "standardize": True, "intercept": True}
    result = solve(name, counts, stop={"gap": 1e-8})
    assert result.status == "converged"
    assert result.iterations <= 15
    assert (np.diff(result.trace["objective"]) <= 0).all()


@methods
@solvers
@pytest.mark.parametrize("agents", [1, 2])
def test_smallest_networks_stop_by_their_own_test(name, inner, agents):
    result = solve(name, agents=agents, stop={"tolerance": 1e-9}, inner=inner)
    assert result.status == "converged"
    assert norm(gradient(result.x)) < 2e-9


@methods
def test_own_objectives(name):
    check_own_objectives(name)


@methods
@solvers
def test_stays_at_the_optimum(name, inner):
    check_long_past_convergence(name, 40, inner=inner)


@methods
def test_messages_are_no_longer_than_a_vector_on_average(name):
    result = solve(name, SMALL | {"features": 30}, stop={"max_iterations": 2})
    assert result.payload_bytes <= result.messages * 30 * 8


@pytest.mark.parametrize(
    ("problem", "parameters", "message"),
    [
        ({"nonconvex": 0.1}, {}, "needs a convex problem"),
        ({"rows": 8, "features": 15_000}, {}, r"GB of memory.*lc3rqn"),
        ({"loss": "poisson"}, {"adaptive": False}, "set method.constant"),
    ],
)
def test_refusals(problem, parameters, message):
    with pytest.raises(InputError, match=message):
        solve("dec-acc-cubic", SMALL | problem, **parameters)


@pytest.mark.slow
@methods
@headline_graphs
@headline_splits
def test_breast_cancer(name, topology, partition):
    result = breast_cancer(name, topology, partition)
    assert result.iterations <= 15
    assert result.rounds <= 2000


@pytest.mark.slow
@methods
def test_breast_cancer_by_the_papers_solver(name):
    assert breast_cancer(name, "ring", "by-label", inner="dual").rounds <= 4000


@pytest.mark.slow
@methods
@pytest.mark.parametrize("file", ["australian", "a9a"])
def test_real_data(name, shared_data, file):
    assert libsvm(name, shared_data, file, "by-label", "erdos-renyi").iterations <= 25
