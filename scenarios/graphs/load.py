"""Choose the graph's source, and return one connected part of it."""

from __future__ import annotations

import unicodedata
from dataclasses import dataclass
from typing import TYPE_CHECKING

from netsim.errors import InputError, suggest
from scenarios.graphs.notes import counted
from scenarios.graphs.settings import FAMILIES, GraphSettings

if TYPE_CHECKING:
    import networkx as nx


@dataclass(frozen=True)
class LoadedGraph:
    """A simple, (strongly) connected graph on the nodes 0..m-1, and what was read and repaired.

    Nodes may have a `label` and a `position`, which is (longitude, latitude) if `graph.graph["geographic"]`.
    Edges may have a `latency` in seconds and a `bandwidth` in bytes per second. Where an undirected edge's
    directions differ, `latency` is from the lower number to the higher, and `latency_back` the other way.
    """

    graph: nx.Graph
    notes: list[str]


def load_graph(settings: GraphSettings, seed: int, supplied: nx.Graph | None = None) -> LoadedGraph:
    """The graph that the settings name or, in its place, any networkx graph, which is left unchanged."""
    # Imported here, so that reading settings does not load networkx.
    from scenarios.graphs.families import generate
    from scenarios.graphs.parts import one_part

    notes: list[str] = []
    if supplied is None and (family := _as_word(settings.topology)) in FAMILIES:
        if settings.latency_from in ("coordinates", "length"):
            raise InputError(
                f'network.latency_from = "{settings.latency_from}" needs a real network, and {family} is '
                "generated; set network.latency instead"
            )
        graph = generate(family, settings, seed, notes)
        denser = ", or raise network." + {"geometric": "radius", "random-regular": "degree"}.get(family, "p")
        graph = one_part(graph, settings.largest_part, notes, "" if family == "small-world" else denser)
    else:
        graph = _read(settings, supplied, notes)
        if settings.agents not in (None, len(graph)):
            notes.append(f"network.agents = {settings.agents} gives way to the graph's {len(graph):,} nodes")
    return LoadedGraph(graph, notes)


def _as_word(topology: str) -> str:
    """So that "Erdős–Rényi" and "erdos_renyi" name the same family."""
    letters = "".join(c for c in unicodedata.normalize("NFKD", topology) if not unicodedata.combining(c))
    return "-".join(letters.lower().replace("_", " ").replace("–", " ").split())


def _read(settings: GraphSettings, supplied: nx.Graph | None, notes: list[str]) -> nx.Graph:
    import networkx as nx

    from scenarios.graphs.parts import one_part
    from scenarios.graphs.raw import from_networkx
    from scenarios.graphs.repair import repair

    if supplied is None:
        raise InputError(f"unknown topology {settings.topology!r}; {suggest(settings.topology, FAMILIES)}")
    if not isinstance(supplied, nx.Graph):
        raise InputError(f"the graph must be a networkx graph, not {type(supplied).__name__}")
    # In Python, as in a scenario, a bare number is in the base unit.
    units = {"latency_unit": settings.latency_unit or "s", "bandwidth_unit": settings.bandwidth_unit or "B/s"}
    raw = from_networkx(supplied)
    notes.append(f"read {counted(len(raw.nodes), 'node')} and {counted(len(raw.links), 'edge')}")
    return one_part(repair(raw, settings.model_copy(update=units), notes), settings.largest_part, notes)
