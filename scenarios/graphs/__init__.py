"""Where a scenario's graph comes from: a family, a file, topohub, or networkx in Python."""

from scenarios.graphs.load import LoadedGraph, load_graph
from scenarios.graphs.settings import FAMILIES, GraphSettings

__all__ = ["FAMILIES", "GraphSettings", "LoadedGraph", "load_graph"]
