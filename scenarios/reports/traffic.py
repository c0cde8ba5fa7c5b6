"""The graph, with the bytes that crossed each edge."""

from collections import Counter
from typing import Any

import networkx as nx
import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, LogNorm

from scenarios.reports.style import Drawing, mark_axis, panels, short
from scenarios.runs.result import Result

_MOST_LABELS = 40
_MOST_LAID_OUT = 300  # agents; more stand on a circle


def draw_traffic(results: dict[str, Result], where: str) -> Drawing | None:
    """One panel for each method, all on the same graph and the same scale."""
    loads = {label: _load(result) for label, result in results.items()}
    sizes = [size for load in loads.values() for size in load.values() if size]
    if not sizes:
        return None
    agents = next(iter(results.values())).network["agents"]
    edges = sorted({edge for load in loads.values() for edge in load})
    placed = all(agent["position"] for agent in agents)
    points = np.array([agent["position"] for agent in agents]) if placed else _layout(len(agents), edges)
    scale = LogNorm(min(sizes) / 1.5, max(sizes) * 1.5)
    colours = ListedColormap(colormaps["viridis_r"](np.linspace(0.08, 1, 256)))
    side = 4.4 if placed and len(agents) > 20 else 3.3
    figure, axes = panels(list(results), width=side, height=0.9 * side)
    if where:
        figure.suptitle(short(where.strip()[1:-1], 80))
    for ax, load in zip(axes, loads.values(), strict=True):
        used = sorted((edge for edge in load if load[edge]), key=load.__getitem__)
        idle = [points[list(edge)] for edge in edges if not load[edge]]
        thin, many = min(1.0, 4.5 / len(edges) ** 0.5), len(edges) > 2000
        ax.add_collection(
            LineCollection(idle, colors="#999999", linewidths=0.7 * thin, linestyles=":", rasterized=many)
        )
        amounts = np.array([load[edge] for edge in used], dtype=float)
        widths = thin * (1.2 + 1.8 * np.asarray(scale(amounts))) if used else 1
        lines = LineCollection([points[list(edge)] for edge in used], linewidths=widths, rasterized=many)
        lines.set(array=amounts, cmap=colours, norm=scale)
        ax.add_collection(lines)
        size = min(22, 500 / len(agents))
        ax.scatter(
            points[:, 0],
            points[:, 1],
            s=size,
            color="white",
            edgecolors="#222222",
            linewidths=0.7,
            zorder=3,
            rasterized=many,
        )
        for agent, point in zip(agents, points, strict=True) if len(agents) <= _MOST_LABELS else ():
            text = ax.annotate(short(agent["label"], 14), point, (3, 3), textcoords="offset points", fontsize=5.5)
            text.set(in_layout=False, bbox={"color": "white", "alpha": 0.7, "pad": 0.3, "linewidth": 0})
        ax.margins(0.07)
        ax.set_axis_off()
        ax.set_aspect("auto" if placed else "equal")
    bar = figure.colorbar(lines, ax=axes, shrink=0.7, aspect=30, fraction=0.04)
    mark_axis(bar.ax.yaxis, "bytes")
    caption = "Bytes in both directions, over the whole run. A dotted edge carried nothing."
    return Drawing(
        "traffic", f"Traffic on each edge{where}", caption + " Agents stand at their coordinates." * placed, figure
    )


def _load(result: Result) -> Counter[tuple[int, int]]:
    load: Counter[tuple[int, int]] = Counter()
    for edge in result.network["edges"]:
        a, b = sorted((edge["sender"], edge["receiver"]))
        load[a, b] += edge["bytes"]
    return load


def _layout(agents: int, edges: list[tuple[int, int]]) -> Any:
    graph = nx.empty_graph(agents)
    graph.add_edges_from(edges)
    regular = len({degree for _, degree in graph.degree}) == 1
    positions = (nx.circular_layout if regular or agents > _MOST_LAID_OUT else nx.kamada_kawai_layout)(graph)
    return np.array([positions[agent] for agent in range(agents)])
