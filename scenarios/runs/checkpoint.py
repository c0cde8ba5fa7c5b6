"""Checkpoints: every agent and the observer, all as of one iteration, in one file with a checksum."""

import hashlib
import json
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from netsim import InputError
from netsim.wire import Encoder, unpack
from scenarios.observing.moment import Moment
from scenarios.observing.observer import Observer
from scenarios.runs.folder import write_atomically
from scenarios.setup.prepare import Setup

CHECKPOINT_FORMAT = 1
_MARK = b"netsim checkpoint\n"
_PATHS = ("data", "test", "topology")
_LEAST_PAUSE = 0.25  # seconds between two writes
_PAUSE_PER_WRITE = 20  # and this many times as long as the last one took


def write_sealed(path: Path, content: dict[str, Any]) -> None:
    body = Encoder().pack({"format": CHECKPOINT_FORMAT, **content})
    write_atomically(path, _MARK + hashlib.sha256(body).digest() + body)


def read_sealed(path: Path) -> dict[str, Any]:
    try:
        data = path.read_bytes().removeprefix(_MARK)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if hashlib.sha256(data[32:]).digest() != data[:32]:
        raise InputError(f"{path} is damaged; remove it to run again from the start")
    content: dict[str, Any] = unpack(data[32:])
    if content["format"] > CHECKPOINT_FORMAT:
        raise InputError(f"{path} has format {content['format']}, from a newer netsim")
    return content


def fixed_tables(scenario: dict[str, Any]) -> dict[str, Any]:
    """What of a resolved scenario must not change in the middle of a run. Its files may move."""
    tables = {
        f"[{name}] table": {key: value for key, value in scenario.get(name, {}).items() if key not in _PATHS}
        for name in ("problem", "network", "compute", "method")
    }
    return {"seed": scenario["seed"], **tables}


def identity(setup: Setup) -> dict[str, str]:
    parts = {"graph": setup.network.edges, "data": setup.dataset and setup.dataset.fingerprint}
    return {
        name: hashlib.sha256(json.dumps(part, sort_keys=True, default=str).encode()).hexdigest()
        for name, part in (fixed_tables(setup.resolved()) | parts).items()
    }


class Checkpoints:
    def __init__(self, folder: Path, setup: Setup) -> None:
        self._path, self._setup = folder / "checkpoint.bin", setup
        self._identity = identity(setup)
        self._next_write = 0.0
        self.iteration: int | None = None  # of the checkpoint on disk
        self.on_commit: Callable[[int], None] | None = None

    def keep(self, observer: Observer, moment: Moment) -> None:
        began = time.monotonic()
        if began < self._next_write:
            return
        saved = [snapshot.checkpoint for snapshot in moment.snapshots if snapshot.checkpoint]
        obstacles = [str(agent) for _, agent in saved if isinstance(agent, str)]
        in_flight = sum(unanswered for unanswered, _ in saved)
        if in_flight and self._setup.method.in_step:
            obstacles.append("the protocol leaves messages in flight between iterations")
        if obstacles:
            self._skip(obstacles[0])
            return
        agents = [agent for _, agent in saved]
        content = {"iteration": moment.iteration, "identity": self._identity, "observer": observer.save()}
        try:
            write_sealed(self._path, content | {"agents": agents})
        except InputError as error:  # a full disk need not end the run
            self._skip(str(error))
            return
        self.iteration = moment.iteration
        if self.on_commit:
            self.on_commit(moment.iteration)
        self._next_write = began + max(_LEAST_PAUSE, _PAUSE_PER_WRITE * (time.monotonic() - began))

    def _skip(self, reason: str) -> None:
        if (note := f"a checkpoint was skipped: {reason}") not in self._setup.notes:
            self._setup.notes.append(note)

    def restore(self, observer: Observer) -> list[bytes] | None:
        """Bring the observer back and return the saved agents, or None if no checkpoint was written yet."""
        if not self._path.exists():
            return None
        content = read_sealed(self._path)
        if changed := [name for name, digest in self._identity.items() if content["identity"].get(name) != digest]:
            raise InputError(f"cannot continue from {self._path}: the {changed[0]} has changed since it was written")
        limit = self._setup.scenario.stop.max_iterations
        if limit is not None and limit <= content["iteration"]:
            raise InputError(f"the checkpoint is at iteration {content['iteration']}: stop.max_iterations must be more")
        observer.restore(content["observer"])
        self.iteration = content["iteration"]
        agents: list[bytes] = content["agents"]
        return agents
