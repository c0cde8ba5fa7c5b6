"""A Result from what the observer saw."""

import platform
from dataclasses import asdict
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import numpy as np

from agents.method import name_of, parameters_of
from agents.runtime.oracle import CALLS
from scenarios.observing.moment import mean_of
from scenarios.observing.observer import Observer
from scenarios.runs.model import coefficients, scores_on_test_rows
from scenarios.runs.result import INTERRUPTED, Result
from scenarios.setup.prepare import Setup

_FIGURES = (
    "rounds",
    "messages",
    "bytes",
    "payload_bytes",
    "sim_time",
    "loop_time",
    "oracle_calls",
    "objective",
    "gap",
    "consensus_error",
    "gradient_norm",
    "residual",
)


@cache
def versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for package in ("netsim-opt", "numpy", "scipy", "networkx"):
        try:
            found[package] = version(package)
        except PackageNotFoundError:
            found[package] = "not installed"
    return found


def conclude(setup: Setup, observer: Observer, wall_time: float) -> Result:
    assert observer.verdict is not None
    status, reason = observer.verdict
    scenario, dataset, moment = setup.scenario, setup.dataset, observer.latest
    row: dict[str, Any] = (moment and moment.row) or {}
    points = moment.points if moment else np.zeros((1, setup.problem.given.features))
    loss = setup.problem.given.loss
    x = mean_of(points)
    test = scores_on_test_rows(dataset, loss, x) if dataset and loss and moment else None
    own_figures = {key for snapshot in moment.snapshots for key in snapshot.figures} if moment else set()
    return Result(
        status=status,
        reason=reason,
        method=name_of(setup.method),
        agents=setup.network.agents,
        iterations=row.get("iteration"),
        **{key: row.get(key) for key in _FIGURES},
        retransmissions=moment.traffic.retransmissions if moment else None,
        lost=moment.traffic.lost if moment else None,
        wall_time=wall_time,
        calls={call: row.get(f"{call}_calls", 0) for call in CALLS},
        optimum=setup.optimum,
        resolution=1 if scenario.observe.every is None else scenario.observe.every,
        figures={key: row[key] for key in sorted(own_figures)},
        milestones=observer.milestones,
        test=test,
        parameters=parameters_of(setup.method),
        choice=setup.choice,
        tuning=setup.tuning,
        given=_given(setup),
        transport=scenario.runtime.transport,
        notes=setup.notes,
        data_hash=dataset.fingerprint if dataset else None,
        versions=dict(versions()),
        exit_code=_exit_code(setup, status, reason),
        scenario=setup.resolved(),
        rows=observer.trace.rows,
        iterates=np.broadcast_to(points, (setup.network.agents, points.shape[1])).copy(),
        coefficients=coefficients(dataset, loss, x) if dataset and loss and moment else [],
        network=_network(setup, observer),
    )


def _exit_code(setup: Setup, status: str, reason: str) -> int:
    if status == "limit":
        return 3 if setup.scenario.stop.asks_for_accuracy else 0
    return 130 if reason == INTERRUPTED else {"converged": 0, "diverged": 3, "failed": 4}[status]


def _given(setup: Setup) -> dict[str, Any]:
    network, place = setup.network, setup.network.places[0]
    return {
        "agents": network.agents,
        **asdict(setup.problem.given),
        "weights": network.weights,
        "spectrum": asdict(place.spectrum),
        "tree": {"root": place.tree.root, "height": place.tree.height},
    }


def _network(setup: Setup, observer: Observer) -> dict[str, Any]:
    network, moment = setup.network, observer.latest
    if moment is None:
        return {"agents": [], "edges": []}
    agents = []
    for agent, (snapshot, volume) in enumerate(zip(moment.snapshots, moment.traffic.by_agent, strict=True)):
        known = network.graph.nodes[agent]
        agents.append(
            {
                "label": str(known.get("label", agent)),
                "position": [float(c) for c in known["position"]] if "position" in known else None,
                **volume._asdict(),
                "oracle_calls": sum(snapshot.calls.values()),
                "sim_time": snapshot.ledger[1],
                "computing_time": snapshot.ledger[2],
                "timeline": [list(span) for span in observer.timeline[agent]],
            }
        )
    edges = [
        {"sender": a, "receiver": b, **volume._asdict(), "latency": network.link_between(a, b).latency}
        for (a, b), volume in moment.traffic.by_edge.items()
    ]
    return {"agents": agents, "edges": edges}
