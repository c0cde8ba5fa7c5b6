"""A worker's share of a checkpoint. An agent's state may reflect its rows, so it stays where they are."""

from pathlib import Path
from typing import Any

from agents.runtime.snapshot import Snapshot
from netsim import InputError
from scenarios.runs.checkpoint import read_sealed, write_sealed


class Vault:
    def __init__(self, folder: Path, agents: range, data_hash: str) -> None:
        self._folder, self._agents, self._data_hash = folder, agents, data_hash
        self._gathering: dict[int, dict[int, bytes]] = {}

    def intercept(self, agent: int, shown: Any) -> Snapshot:
        """Keep the saved agent, and let the rest of its snapshot go on.

        The file is written before the last snapshot leaves, so worker 0 can only commit what is on every disk.
        """
        snapshot = Snapshot._make(shown)
        unanswered, saved = snapshot.checkpoint or (0, None)
        if not isinstance(saved, bytes):
            return snapshot
        gathered = self._gathering.setdefault(snapshot.iteration, {})
        gathered[agent] = saved
        if len(gathered) == len(self._agents):
            content = {"data": self._data_hash, "agents": self._gathering.pop(snapshot.iteration)}
            try:
                write_sealed(self._folder / f"checkpoint-{snapshot.iteration}.bin", content)
            except InputError as error:  # a full disk need not end the run
                return snapshot._replace(checkpoint=(unanswered, str(error)))
        return snapshot._replace(checkpoint=(unanswered, b""))

    def forget_before(self, iteration: int) -> None:
        for path in self._folder.glob("checkpoint-*.bin"):
            if (number := path.stem.partition("-")[2]).isdecimal() and int(number) < iteration:
                path.unlink(missing_ok=True)

    def load(self, iteration: int) -> dict[int, bytes]:
        path = self._folder / f"checkpoint-{iteration}.bin"
        content = read_sealed(path)
        if content["data"] != self._data_hash or set(content["agents"]) != set(self._agents):
            raise InputError(f"cannot continue from {path}: this worker's data or agents have changed")
        saved: dict[int, bytes] = content["agents"]
        return saved
