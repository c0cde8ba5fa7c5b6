"""A worker's set-up when each site holds its own rows, and only summaries of them leave it."""

from pathlib import Path

import numpy as np

from agents.method import name_of
from netsim import InputError
from netsim.transports.zeromq.roster import Roster
from scenarios.cluster.agreement import Council
from scenarios.data import load_site
from scenarios.settings.scenario import Scenario
from scenarios.setup.network import build_network
from scenarios.setup.prepare import Setup, Supplied, complete, requested_method
from scenarios.setup.problem import Problem, Recipe, bounds_of, count_entries


def roster_for(agents: int, council: Council) -> Roster:
    if agents < council.size:
        raise InputError(f"there are {council.size} workers for only {agents} agents")
    return Roster(agents, council.size, conductor=0)


def prepare_site(scenario: Scenario, paths: list[Path], council: Council) -> Setup:
    """`paths` has a file for each agent hosted here, or one file whose rows are dealt to them in turn."""
    settings, method = scenario.problem, requested_method(scenario, Supplied())
    if method is not None and method.model == "slices":
        raise InputError(f"{name_of(method)} splits the columns, so it cannot run on sites that hold rows")
    if scenario.method.parameters.get("step") == "tune":
        raise InputError('step = "tune" needs all the data on one machine: give a number')
    if scenario.stop.gradient_norm is not None:
        raise InputError("stop.gradient_norm needs all the data on one machine: use stop.tolerance")
    network, notes = build_network(scenario, agents=sum(council.gather(len(paths))))
    hosted = roster_for(network.agents, council).hosted_by(council.rank)
    if len(paths) not in (1, len(hosted)):
        raise InputError(f"worker {council.rank} hosts {len(hosted)} agents: give it that many files, or one")
    try:
        datasets = load_site(settings, settings.loss, scenario.seed, paths, council.gather)
    except InputError:
        council.excuse("cannot use its data, and says why on its own machine")  # the message may quote a row
        raise
    share = len(hosted) // len(datasets)
    shards = [(d.features[k::share], d.labels[k::share]) for d in datasets for k in range(share)]
    if not all(len(labels) for _, labels in shards):
        raise InputError(f"worker {council.rank} has fewer rows than its {len(hosted)} agents")
    rows = sum(council.gather(sum(len(labels) for _, labels in shards)))
    filled = None
    if settings.l2_sparse is not None:
        filled = np.sum(council.gather(sum(count_entries(dataset) for dataset in datasets)), axis=0) / rows
    recipe = Recipe(settings, datasets[0], scenario.seed, filled)
    parts = [recipe.on(features, labels, network.agents / rows) for features, labels in shards]
    bounds = [one for site in council.gather([bounds_of(f) for f in parts]) for one in site]
    problem = Problem(dict(zip(hosted, parts, strict=True)), None, recipe.given(rows, parts[0].dimension, bounds))
    return complete(scenario, Supplied(), datasets[0], network, problem, method, [*datasets[0].notes, *notes])
