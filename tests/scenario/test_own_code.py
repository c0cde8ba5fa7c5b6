"""The mistakes that a newcomer makes in Python."""

from dataclasses import dataclass
from types import SimpleNamespace

import networkx as nx
import numpy as np
import pytest

from agents import Method, Objective, parameter
from netsim import Crash, InputError, Link, Machine, Network
from scenarios import run

SHORT = {"problem.data": "synthetic", "network.agents": 2, "stop.max_iterations": 3}


def objective(value, gradient):
    members = {"dimension": 2, "value": staticmethod(value), "gradient": staticmethod(gradient)}
    return type("Mine", (Objective,), members)()


@dataclass
class Returns(Method):
    state: object = None
    extra: object = 0
    step: float = parameter(1.0, "unused", gt=0)

    async def start(self, node, f, x):
        return SimpleNamespace(x=x)

    async def advance(self, node, f, s):
        return self.state

    def figures(self, s):
        return {"extra": self.extra}


@pytest.mark.parametrize(
    ("method", "words"),
    [
        (Returns(None), "attribute x, and not a NoneType"),
        (Returns({"x": np.zeros(20)}), "attribute x, and not a dict"),
        (Returns(SimpleNamespace(x=np.zeros((20, 1)))), "shape (20,), and not (20, 1)"),
        (Returns(SimpleNamespace(x=1.0)), "shape (20,), and not ()"),
        (Returns(extra=np.zeros(2)), "'extra' must be one number"),
    ],
)
def test_a_wrong_state_ends_the_run_and_names_the_agent(method, words):
    result = run("quickstart", SHORT, method=method)
    assert result.exit_code == 4 and result.reason.startswith("agent 0 raised") and words in result.reason


class Undecorated(Returns):
    rate: float = parameter(1.0, "unused")


class Synchronous(Returns):
    def start(self, node, f, x):
        return None


@pytest.mark.parametrize(
    ("method", "words"), [(Undecorated, "@dataclass"), (Synchronous, "async def"), (Returns(step=-1), "above 0")]
)
def test_a_wrong_class_is_refused(method, words):
    with pytest.raises(InputError, match=words):
        run("quickstart", SHORT, method=method)


@pytest.mark.parametrize(
    ("value", "gradient", "words"),
    [
        (lambda x: x**2, lambda x: 2 * x, r"shapes are \(2,\) and \(2,\)"),
        (lambda x: x @ x, lambda x: 2 * x[:, None], r"\(2, 1\)"),
        (lambda x: x @ x, lambda x: -2 * x, "does not match its value"),
        (lambda x: (x - 1) @ (x - 1) + 0.01 * x @ x, lambda x: 2 * (x - 1), "does not match its value"),
        (lambda x: np.sum((x**2 - 1) ** 2), lambda x: 4 * x * (x**2 - 1), "convex = False"),
    ],
)
def test_a_wrong_objective_gives_no_optimum(value, gradient, words):
    with pytest.raises(InputError, match=words):
        run({"stop": {"gap": 1e-8}}, objectives=[objective(value, gradient)])


@pytest.mark.parametrize(
    "condition",
    [lambda: Link("20ms"), lambda: Link(compression="float16"), lambda: Crash(5, at="1s"), lambda: Machine(speed="1G")],
)
def test_conditions_take_numbers_and_objects(condition):
    with pytest.raises(InputError, match="rom Python"):
        condition()


def test_keys_that_a_python_object_replaces_are_named():
    assert "replaces [network]" in run("quickstart", graph=Network(nx.path_graph(2))).notes[-1]
    bowl = objective(lambda x: x @ x, lambda x: 2 * x)
    assert run({"problem": {"l2": 10}}, objectives=[bowl]).notes[-1].endswith("unused: l2")


def test_a_table_among_the_overrides_changes_only_its_keys():
    result = run("quickstart", {"network": {"agents": 4}})
    assert result.agents == 4 and result.sim_time == pytest.approx(0.02 * result.rounds)


def test_the_users_own_scenario_file_is_never_replaced(tmp_path):
    (tmp_path / "scenario.toml").write_text('[problem]\ndata = "synthetic"  # mine\n')
    with pytest.raises(InputError, match="that no run wrote"):
        run(tmp_path / "scenario.toml", out=tmp_path, overwrite=True)
