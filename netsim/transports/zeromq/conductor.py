"""Starts a run, feeds its observer, finds deadlocks and collects results. No agent's frame passes here."""

from typing import Any, NamedTuple

from netsim.errors import PeerError
from netsim.routing.traffic import Ledger, Traffic
from netsim.transports.host import Observer, Outcome, deadlock
from netsim.transports.zeromq.mesh import Mesh
from netsim.transports.zeromq.roster import Roster
from netsim.wire import unpack


class _Rest(NamedTuple):
    """A worker in which nothing can happen until a frame comes. It has finished if `received` is None."""

    waits: dict[int, list[int]]
    finished: list[int]
    sent: dict[int, int]
    received: dict[int, int] | None


class Conductor:
    def __init__(self, mesh: Mesh, roster: Roster, observer: Observer | None, damage: str) -> None:
        self._mesh, self._roster, self._observer, self._damage = mesh, roster, observer, damage
        self._ready: set[int] = set()
        self._resting: dict[int, _Rest] = {}
        self._results: dict[int, Any] = {}
        self._ledgers: dict[int, Ledger] = {}
        self._stopping = False
        mesh.on_note |= {"ready": self._on_ready, "reports": self._on_reports, "idle": self._on_idle}
        mesh.on_note["done"] = self._on_done

    @property
    def finished(self) -> bool:
        return len(self._ledgers) == self._roster.agents

    def outcome(self) -> Outcome:
        agents = range(self._roster.agents)
        return Outcome([self._results.get(i) for i in agents], Traffic([self._ledgers[i] for i in agents]))

    def tell_all(self, *note: Any) -> None:
        for rank in range(self._roster.workers):
            self._mesh.tell(rank, *note)

    def _on_ready(self, rank: int) -> None:
        self._ready.add(rank)
        if len(self._ready) == self._roster.workers:
            self.tell_all("go")

    def _on_reports(self, rank: int, reports: list[tuple[int, bytes]]) -> None:
        for agent, packed in reports:
            if self._roster.host_of(agent) != rank:
                raise PeerError(f"refused a report from {self._mesh.cards[rank].name}: it does not host agent {agent}")
            if not self._stopping and self._observer is not None and self._observer(agent, unpack(packed)):
                self._stopping = True
                self.tell_all("stop")

    def _on_idle(self, rank: int, *rest: Any) -> None:
        self._resting[rank] = _Rest(*rest)
        self._look_for_deadlock()

    def _on_done(self, rank: int, results: dict[int, Any], ledgers: dict[int, Ledger], sent: dict[int, int]) -> None:
        hosted = self._roster.hosted_by(rank)
        for agent in hosted:
            self._results[agent], self._ledgers[agent] = results.get(agent), ledgers[agent]
        self._resting[rank] = _Rest({}, list(hosted), sent, None)
        self._look_for_deadlock()

    def _look_for_deadlock(self) -> None:
        """If every worker rests and each has had all that was sent to it, none will ever move again."""
        rests = self._resting
        if self._stopping or self.finished or len(rests) < self._roster.workers:
            return
        for rank, rest in rests.items():
            sent = {sender: other.sent[rank] for sender, other in rests.items() if rank in other.sent}
            if rest.received is not None and rest.received != sent:
                return
        waits = {agent: awaited for rest in rests.values() for agent, awaited in rest.waits.items()}
        raise deadlock(waits, [agent for rest in rests.values() for agent in rest.finished], self._damage)
