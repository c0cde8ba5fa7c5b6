"""A scenario that runs in milliseconds, and protocols that misbehave."""

import os
from dataclasses import dataclass
from typing import NamedTuple

SMALL = {
    "problem": {"data": "synthetic", "rows": 40, "features": 3, "l2": 0.3, "partition": "random"},
    "network": {"topology": "ring", "agents": 4, "latency": "10ms"},
    "stop": {"gap": 1e-6, "max_iterations": 400},
}
TIMES = ["loop_time", "search_wall_time"]
HOSTILE = ["<script>alert(1)</script>", "=1+1", "a_b$", "$\\frac{$", "_[red]x\x1b[2J", "[1] 100% & #~^"]


def counted(study):
    """The table without the columns that a real clock decides."""
    return study.table.drop(columns=TIMES)


class State(NamedTuple):
    x: object


@dataclass(frozen=True)
class Descent:
    step: float = 0.1

    async def start(self, node, f, x):
        return State(x)

    async def advance(self, node, f, s):
        return State(await node.mix(s.x) - self.step * f.gradient(s.x))


class Raises(Descent):
    async def advance(self, node, f, s):
        raise ZeroDivisionError("on purpose")


class Exits(Descent):
    async def advance(self, node, f, s):
        print("noise on standard output", flush=True)
        os._exit(7)
