"""Everything that is settled before the first message."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

from threadpoolctl import threadpool_limits

from agents.catalogue import catalogue, ready
from agents.choice import choose
from agents.method import Method, name_of, parameters_of
from agents.objectives.base import Objective
from netsim import InputError, Network
from scenarios.data import Dataset, load_dataset, seat_sites, site_count
from scenarios.observing.reference import NoOptimumError, optimal_value
from scenarios.settings.load import FROM_PYTHON, load_scenario
from scenarios.settings.scenario import Scenario, StopSettings
from scenarios.setup.method import build_method
from scenarios.setup.network import build_network, labels_of
from scenarios.setup.problem import Problem, from_objectives, split_columns, split_rows

DEFAULT_GAP = 1e-8
DEFAULT_TOLERANCE = 1e-6
_ROUND_OFF = 1e-15  # in F, relative


@dataclass(frozen=True, eq=False)
class Supplied:
    """Python objects that stand in for parts of a scenario."""

    data: Any = None
    graph: Any = None
    objectives: Sequence[Objective] | None = None
    method: Any = None


@dataclass(frozen=True, eq=False)
class Setup:
    scenario: Scenario
    supplied: Supplied
    dataset: Dataset | None
    network: Network
    problem: Problem
    method: Method
    choice: str | None  # why `auto` chose the method
    optimum: float | None
    notes: list[str] = field(default_factory=list)
    tuning: dict[str, Any] | None = None  # the outcome and the cost of step = "tune"
    frugal_trace: bool = True  # skip rows that would slow the run; a study, which draws them, does not

    def changed(self, overrides: dict[str, Any]) -> Self:
        """The same problem, network and method under other [stop], [observe] or [runtime] keys."""
        return replace(self, scenario=load_scenario(self.scenario, overrides))

    def resolved(self) -> dict[str, Any]:
        """The scenario with every choice made, so that it reruns the same."""
        scenario, supplied, name = self.scenario, self.supplied, name_of(self.method)
        is_builtin = type(self.method) is catalogue().get(name)
        own_name = scenario.method.name if supplied.method is None else FROM_PYTHON
        parameters = parameters_of(self.method) if is_builtin else scenario.method.parameters
        changes: dict[str, Any] = {
            "format": scenario.format,
            "seed": scenario.seed,
            "study": None,
            "network.agents": self.network.agents,
            "method": {"name": name if is_builtin else own_name, **parameters},
            "method.ignore": [str(need) for need in scenario.method.ignore] or None,
        }
        if supplied.data is not None or supplied.objectives is not None:
            changes["problem.data"] = FROM_PYTHON
        if supplied.graph is not None:
            changes["network.topology"] = FROM_PYTHON
        return load_scenario(scenario, changes).written


def prepare(scenario: Scenario, supplied: Supplied | None = None) -> Setup:
    with threadpool_limits(limits=1):  # the same bits on any number of cores
        return _prepare(scenario, supplied or Supplied())


def _prepare(scenario: Scenario, supplied: Supplied) -> Setup:
    _check_supplied(scenario, supplied)
    settings, seed = scenario.problem, scenario.seed
    method = requested_method(scenario, supplied)
    splits_columns = method is not None and method.model == "slices"
    if supplied.objectives is None:
        dataset = load_dataset(settings, settings.loss, seed, supplied.data)
        network, notes = build_network(scenario, supplied.graph, site_count(dataset))
        dataset = seat_sites(dataset, labels_of(network.graph))
        problem = (split_columns if splits_columns else split_rows)(settings, dataset, network.agents, seed)
        notes = [*dataset.notes, *notes]
    else:
        dataset, problem = None, from_objectives(settings, supplied.objectives)
        network, notes = build_network(scenario, supplied.graph, len(problem.parts))
        if network.agents != len(problem.parts):
            raise InputError(f"there are {len(problem.parts)} objectives for {network.agents} agents")
        if unused := sorted(settings.model_fields_set - {"data", "l1", "lower", "upper"}):
            notes.append(f"your own objectives leave these [problem] keys unused: {', '.join(unused)}")
        if splits_columns:
            raise InputError(f"{name_of(method)} splits the columns of a data set, so it cannot take objectives")
    return complete(scenario, supplied, dataset, network, problem, method, notes)


def requested_method(scenario: Scenario, supplied: Supplied) -> Method | None:
    """With step = "tune", the method at its default step, from which the search starts."""
    parameters, kind = scenario.method.parameters, supplied.method or scenario.method.name
    if parameters.get("step") == "tune":
        build_method(kind, parameters | {"step": 1.0})  # refuses a method that has no step
        del parameters["step"]
    return build_method(kind, parameters)


def complete(
    scenario: Scenario,
    supplied: Supplied,
    dataset: Dataset | None,
    network: Network,
    problem: Problem,
    method: Method | None,
    notes: list[str],
) -> Setup:
    """Settle the method, the optimum and when to stop."""
    choice = None
    if method is None:
        method, choice = choose(problem.given, network)
    method = ready(method, problem.given, network, scenario.method.ignore)
    optimum = _optimum(scenario, problem, notes)
    floor = _ROUND_OFF * abs(optimum or 0.0)
    if scenario.stop == StopSettings(check_every=scenario.stop.check_every):
        gap = max(DEFAULT_GAP, float(f"{100 * floor:.0e}"))
        scenario = load_scenario(
            scenario, {"stop.tolerance": DEFAULT_TOLERANCE} if optimum is None else {"stop.gap": gap}
        )
    elif scenario.stop.gap and scenario.stop.gap < floor:
        notes.append(f"stop.gap is below the round-off in F, which is about {floor:.0e}")
    return Setup(scenario, supplied, dataset, network, problem, method, choice, optimum, notes)


def _optimum(scenario: Scenario, problem: Problem, notes: list[str]) -> float | None:
    stated = scenario.observe.optimum
    try:
        if problem.whole is None:
            raise NoOptimumError("no one holds all the data")
        if stated == "unknown":
            raise NoOptimumError('observe.optimum is "unknown"')
        return optimal_value(problem.whole, problem.given.nonsmooth, notes) if stated == "compute" else stated
    except NoOptimumError as error:
        if scenario.stop.gap is not None and scenario.stop.tolerance is None:
            advice = "stop by the agents' own test instead: --set stop.tolerance=1e-6"
            raise InputError(f"stop.gap needs the optimum, but {error}. To go on without it, {advice}") from None
        notes.append(f"the gap is not known, because {error}")
        return None


def _check_supplied(scenario: Scenario, supplied: Supplied) -> None:
    data = supplied.objectives if supplied.data is None else supplied.data
    for key, written, value in (
        ("problem.data", scenario.problem.data, data),
        ("network.topology", scenario.network.topology, supplied.graph),
        ("method.name", scenario.method.name, supplied.method),
    ):
        if written == FROM_PYTHON and value is None:
            raise InputError(f"{key} was a Python object in the run that wrote this scenario: pass it again, or set it")
