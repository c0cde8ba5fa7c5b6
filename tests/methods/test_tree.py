"""tree-cubic and tree-lbfgs, as users run them."""

import networkx as nx
import numpy as np
import pytest
from numpy.linalg import norm
from scipy.optimize import brentq, rosen, rosen_der
from scipy.special import expit
from sklearn.datasets import load_breast_cancer
from sklearn.linear_model import LogisticRegression, PoissonRegressor

from agents import Objective
from netsim import InputError
from scenarios import run

both = pytest.mark.parametrize("name", ["tree-cubic", "tree-lbfgs"])


def solve(name, problem=None, *, agents=4, method=None, stop=None, **supplied):
    scenario = {
        "problem": problem or {},
        "network": {} if "graph" in supplied else {"topology": "ring", "agents": agents},
        "method": {"name": name, **(method or {})},
        "stop": {"max_iterations": 500, **({"tolerance": 1e-11} if stop is None else stop)},
    }
    return run(scenario, **supplied)


def logistic_rows(rows=60, width=5):
    rng = np.random.default_rng(0)
    features = rng.normal(size=(rows, width))
    return features, np.sign(features[:, 0] + rng.normal(size=rows))


class Saddle(Objective):
    """x^2/2 + y^4/4 - y^2/2, with a strict saddle at the start and minima at (0, 1) and (0, -1)."""

    dimension, convex = 2, False

    def value(self, x):
        return x[0] ** 2 / 2 + x[1] ** 4 / 4 - x[1] ** 2 / 2

    def gradient(self, x):
        return np.array([x[0], x[1] ** 3 - x[1]])


class Rosenbrock(Objective):
    dimension, convex = 3, False
    value, gradient = staticmethod(rosen), staticmethod(rosen_der)


class Huber(Objective):
    """Its Hessian is zero at the start, far from the minimum at (50, 50)."""

    dimension = 2

    def value(self, x):
        size = np.abs(x - 50)
        return float(np.where(size < 1, size**2 / 2, size - 0.5).sum())

    def gradient(self, x):
        return np.clip(x - 50, -1, 1)


@both
@pytest.mark.parametrize("topology", ["complete", "erdos-renyi", "ring"])
@pytest.mark.parametrize("partition", ["round-robin", "by-label"])
def test_defaults_solve_breast_cancer(name, topology, partition):
    overrides = {"network.topology": topology, "problem.partition": partition, "stop.max_iterations": 50}
    result = run("quickstart", overrides, method=name)
    assert result.status == "converged"
    assert abs(result.objective - 0.0598397745424223) <= 1e-8
    assert (result.iterates == result.iterates[0]).all()


@both
@pytest.mark.parametrize("agents", [1, 2, 8])
def test_unscaled_features_give_the_fit_of_scikit_learn(name, agents):
    features, labels = load_breast_cancer(return_X_y=True)
    fit = LogisticRegression(C=1 / (1e-4 * len(labels)), fit_intercept=False, solver="newton-cholesky", tol=1e-13)
    result = solve(name, {"l2": 1e-4}, agents=agents, data=(features, labels))
    assert result.status == "converged"
    assert result.x == pytest.approx(fit.fit(features, labels).coef_[0], abs=1e-6)


@both
@pytest.mark.parametrize("agents", [1, 4])
def test_large_counts_give_the_poisson_fit_of_scikit_learn(name, agents):
    rng = np.random.default_rng(1)
    features = rng.normal(size=(200, 3))
    counts = rng.poisson(np.exp(10 + features @ [1.0, -0.5, 0.2])).astype(float)
    fit = PoissonRegressor(alpha=0, solver="newton-cholesky", tol=1e-9).fit(features, counts)
    problem = {"loss": "poisson", "intercept": True, "partition": "by-label"}
    result = solve(name, problem, agents=agents, stop={"tolerance": 1e-7}, data=(features, counts))
    assert result.status == "converged"
    assert result.x == pytest.approx([*fit.coef_, fit.intercept_], abs=1e-8)


@both
def test_an_exploding_trial_is_not_taken_for_divergence(name):
    features = np.random.default_rng(0).normal(size=(40, 1))
    counts = np.round(np.exp(9 + features[:, 0]))
    result = solve(name, {"loss": "poisson"}, agents=2, stop={"gap": 1e-6}, data=(features + 5, counts))
    assert result.status == "converged"


@both
def test_singular_least_squares_in_wild_units_gives_the_best_predictions(name):
    rng = np.random.default_rng(2)
    plain, targets = rng.normal(size=(40, 3)), rng.normal(size=40)
    features = np.column_stack([plain, plain.sum(axis=1), np.zeros(40)]) * [1e-4, 1, 1e6, 1, 1]
    result = solve(name, {"loss": "least-squares"}, stop={"tolerance": 1e-9}, data=(features, targets))
    assert result.status == "converged"
    assert features @ result.x == pytest.approx(plain @ np.linalg.lstsq(plain, targets)[0], abs=1e-6)


@both
@pytest.mark.parametrize(
    "problem",
    [
        {"data": "builtin:iris", "loss": "multinomial", "l2": 1e-4},
        {"data": "synthetic", "rows": 200, "features": 8, "nonconvex": 0.1},
        {"data": "synthetic", "rows": 200, "features": 8, "rank": 3},
        {"data": "synthetic", "rows": 4, "features": 8, "l2": 1e-3},
    ],
    ids=["multinomial", "non-convex", "singular", "one row each"],
)
def test_the_gradient_falls_to_round_off_and_stays_there(name, problem):
    stopped = solve(name, problem, stop={"tolerance": 1e-12})
    assert stopped.status == "converged"
    assert stopped.gradient_norm <= 1.01e-12
    assert solve(name, problem, stop={"max_iterations": stopped.iterations + 100}).gradient_norm <= 1e-12


@pytest.mark.parametrize(
    ("name", "method"), [("tree-cubic", {}), ("tree-cubic", {"subproblem": "trust-region"}), ("tree-lbfgs", {})]
)
@pytest.mark.parametrize(("objective", "minimum"), [(Rosenbrock(), 1), (Huber(), 50)], ids=["rosenbrock", "huber"])
def test_objectives_that_mislead_newtons_method(name, method, objective, minimum):
    result = solve(name, agents=2, method=method, stop={"tolerance": 1e-9}, objectives=[objective] * 2)
    assert result.status == "converged"
    assert result.x == pytest.approx(minimum, abs=1e-7)


@pytest.mark.parametrize("agents", [1, 3])
def test_a_fixed_constant_gives_nesterov_and_polyaks_iterates(agents):
    (A, y), M, l2, x = logistic_rows(), 2.0, 1e-2, np.zeros(5)

    def step(x):
        p = expit(-y * (A @ x))
        g, H = l2 * x - A.T @ (y * p) / len(y), (A.T * p * (1 - p)) @ A / len(y) + l2 * np.eye(5)
        shift = brentq(lambda t: t - M / 2 * norm(np.linalg.solve(H + t * np.eye(5), g)), 0, 100, xtol=1e-15)
        return -np.linalg.solve(H + shift * np.eye(5), g)

    for _ in range(4):
        x = x + step(x)
    result = solve("tree-cubic", {"l2": l2}, agents=agents, method={"M": M}, stop={"max_iterations": 4}, data=(A, y))
    assert result.x == pytest.approx(x, abs=1e-12)


def test_one_agent_takes_the_hessian_in_every_iteration():
    result = solve("tree-cubic", {"l2": 1e-2}, agents=1, data=logistic_rows())
    assert result.calls["hessian"] == result.calls["value"] == result.iterations


@pytest.mark.parametrize("method", [{}, {"M": 10.0}, {"subproblem": "trust-region"}], ids=str)
@pytest.mark.parametrize("agents", [1, 3])
def test_the_tolerance_does_not_stop_tree_cubic_at_a_saddle(method, agents):
    result = solve("tree-cubic", agents=agents, method=method, objectives=[Saddle()] * agents)
    assert result.status == "converged"
    assert np.abs(result.x) == pytest.approx([0, 1], abs=1e-9)


@both
def test_a_directed_ring_gives_the_same_answer(name):
    directed = solve(name, {"l2": 1e-2}, data=logistic_rows(), graph=nx.cycle_graph(5, nx.DiGraph))
    assert directed.status == "converged"
    assert directed.rounds == 5 * directed.iterations + 3  # once round the ring each, and the last one's tail
    assert directed.x == pytest.approx(solve(name, {"l2": 1e-2}, agents=1, data=logistic_rows()).x, abs=1e-9)


@both
@pytest.mark.parametrize("tolerance", [1e-2, 1e-4, 1e-8])
def test_the_tolerance_holds_at_the_model_and_costs_no_round(name, tolerance):
    result = solve(name, {"l2": 1e-2}, agents=6, stop={"tolerance": tolerance}, data=logistic_rows())
    assert result.gradient_norm == pytest.approx(result.residual, abs=1e-15)
    assert result.residual <= tolerance
    assert result.rounds == 6 * result.iterations


def test_the_savings_cut_both_rounds_and_bytes():
    thrifty, exact = (run("quickstart", {"method.exact": exact}, method="tree-cubic") for exact in (False, True))
    assert thrifty.status == exact.status == "converged"
    assert thrifty.rounds < exact.rounds
    assert thrifty.bytes < exact.bytes / 3


def test_least_squares_takes_one_hessian():
    result = solve("tree-cubic", {"data": "builtin:diabetes", "loss": "least-squares"})
    assert result.status == "converged"
    assert result.calls["hessian"] == result.agents


def test_wide_data_is_for_tree_lbfgs_alone():
    problem = {"data": "synthetic", "rows": 40, "features": 30_000, "density": 0.002, "l2": 1e-2}
    with pytest.raises(InputError, match=r"GB of memory.*tree-lbfgs"):
        solve("tree-cubic", problem)
    result = solve("tree-lbfgs", problem, stop={"gap": 1e-8})
    assert result.status == "converged"
    assert not result.calls.get("hessian")


def test_tree_lbfgs_solves_wide_data_in_mixed_units():
    features, labels = logistic_rows(rows=40, width=400)
    data = (features + 1) * np.logspace(-2, 2, 400), labels
    assert solve("tree-lbfgs", {"l2": 1e-4}, stop={"gap": 1e-8, "max_iterations": 100}, data=data).status == "converged"


def test_a_trust_region_has_no_cubic_constant():
    with pytest.raises(InputError, match="no constant M"):
        solve("tree-cubic", method={"M": 1.0, "subproblem": "trust-region"}, data=logistic_rows())
