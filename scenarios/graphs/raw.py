"""A graph as its source states it, before any repair. Every reader returns one."""

import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import networkx as nx

from scenarios.graphs.limits import check_size

Fields = Mapping[Any, Any]


class RawLink(NamedTuple):
    source: Hashable
    target: Hashable
    fields: Fields
    line: int | None = None


@dataclass(frozen=True)
class RawGraph:
    nodes: Mapping[Hashable, Fields]
    links: list[RawLink]
    directed: bool | None
    """None where the format does not say, as in an edge list."""


def from_networkx(graph: nx.Graph) -> RawGraph:
    check_size(len(graph), graph.number_of_edges())
    links = [RawLink(*edge) for edge in graph.edges(data=True)]
    return RawGraph(dict(graph.nodes(data=True)), links, graph.is_directed())


@lru_cache(maxsize=1024)
def plain(name: object) -> str:
    """A field's name without case, spacing or punctuation."""
    return re.sub(r"[\W_]+", "", str(name)).casefold()
