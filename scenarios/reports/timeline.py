"""When each agent computed, waited or was down, at the start of a run."""

from matplotlib.patches import Patch

from scenarios.reports.style import Drawing, mark_axis, panels, say, short
from scenarios.runs.result import Result

_KINDS = {"compute": ("computing", "#0072B2"), "wait": ("waiting", "#d4d4d4"), "down": ("down", "#D55E00")}
_MOST_AGENTS = 40
_MOST_SPANS = 40  # of the busiest agent, so that each can still be seen


def draw_timeline(results: dict[str, Result], where: str) -> Drawing | None:
    timelines = {label: result.network["agents"][:_MOST_AGENTS] for label, result in results.items()}
    if not any(agent["timeline"] for agents in timelines.values() for agent in agents):
        return None
    rows, seen = max(map(len, timelines.values())), set()
    figure, axes = panels(list(results), width=4.6, height=1.2 + 0.1 * rows, most_across=2)
    if where:
        figure.suptitle(short(where.strip()[1:-1], 80))
    for ax, agents in zip(axes, timelines.values(), strict=True):
        spans = [agent["timeline"] for agent in agents if agent["timeline"]]
        if not spans:
            say(ax, "no simulated time passed")
            continue
        last = max(own[-1][2] or own[-1][1] for own in spans)
        end = min((own[_MOST_SPANS][1] for own in spans if len(own) > _MOST_SPANS), default=last)
        for row, agent in enumerate(agents):
            for kind, (_, colour) in _KINDS.items():
                bars = [(a, (b or end) - a) for what, a, b in agent["timeline"] if what == kind and a < end]
                if bars:
                    seen.add(kind)
                    edge = "white" if kind == "wait" else colour  # a short computation stays visible
                    layer = 1 if kind == "wait" else 2
                    ax.broken_barh(
                        bars, (row - 0.4, 0.8), facecolor=colour, edgecolor=edge, linewidth=0.4, zorder=layer
                    )
        ax.set(xlim=(0, end), ylim=(len(agents) - 0.4, -0.6), ylabel="agent")
        ax.set_yticks(range(len(agents)), [short(agent["label"], 18) for agent in agents], fontsize=6)
        ax.tick_params(axis="y", length=0)
        mark_axis(ax.xaxis, "sim_time")
    handles = [Patch(color=colour, label=name) for kind, (name, colour) in _KINDS.items() if kind in seen]
    figure.legend(handles=handles, loc="outside lower center", ncols=3)
    caption = "The start of each run."
    if any(result.agents > _MOST_AGENTS for result in results.values()):
        caption += f" The first {_MOST_AGENTS} agents."
    if "compute" not in seen:
        caption += ' Computing takes no time here: set compute.time to "modelled" or "measured" to see it.'
    return Drawing("timeline", f"Computing and waiting{where}", caption, figure)
