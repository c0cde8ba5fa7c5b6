"""A process that hosts some of the agents.

Latency, jitter and bandwidth are injected at the sender, which holds each frame back by its own clock, so
hosts need no common time. Frames also carry their simulated arrival, so every count is the simulator's.
"""

import asyncio
import heapq
import itertools
import math
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

from netsim.errors import EncodeError, PeerError, RunError
from netsim.routing.mailbox import Letter, wake
from netsim.routing.router import LANES, Port
from netsim.routing.wiring import Wiring
from netsim.transports.host import Host, Program
from netsim.transports.zeromq.mesh import Mesh
from netsim.transports.zeromq.roster import Roster
from netsim.transports.zeromq.stream import Record

MAX_UNREAD_BYTES = 2**30  # of frames that have reached a worker and that no agent has taken
_LETTER_BYTES = 128  # the memory that a frame takes beyond its own length
_REPORT_PAUSE = 0.01  # seconds for which reports gather, to go out together
_REPORT_BYTES = 2**20  # or until there is this much
_BUSY_PAUSE = 0.002  # seconds between looks at the inbox while agents keep running
_IDLE_PAUSE = 0.25  # seconds of waiting after which the conductor is told, so that it can find a deadlock


class Worker(Host):
    def __init__(
        self, mesh: Mesh, roster: Roster, wirings: Iterable[Wiring], screen: Callable[[int, Any], Any] | None = None
    ) -> None:
        """`screen` sees each agent's report first, and returns what may leave this process."""
        super().__init__(wirings)
        self._mesh, self._roster, self._screen = mesh, roster, screen
        self._timers: list[tuple[float, int, Callable[[], object]]] = []
        self._tickets = itertools.count()
        self._busy_until = dict.fromkeys(self.ports, 0.0)  # real time, by modelled computing
        self._last_due: dict[tuple[int, int], float] = {}
        self._reports: list[tuple[int, bytes]] = []
        self._next_report = self._next_look = self._idle_since = 0.0
        self._sent: dict[int, int] = defaultdict(int)
        self._received: dict[int, int] = defaultdict(int)
        self._unaudited = self._report_bytes = 0
        self._going = self._woken = self._told_idle = self._recalled = False
        mesh.on_frame = self._accept
        mesh.on_note |= {"go": self._go, "stop": self._recall}

    def serve(self, programs: Mapping[int, Program]) -> None:
        """Connect, run when the conductor says so, and hand it the results."""
        mesh, roster = self._mesh, self._roster
        around = {j for port in self.ports.values() for j in (*port.channels, *port.wiring.place.sources)}
        for rank in {roster.conductor, *map(roster.host_of, around)} - {mesh.rank}:
            mesh.peer(rank)
        while not mesh.connected:
            mesh.pump(0.005)
        mesh.tell(roster.conductor, "ready")
        mesh.wait_until(lambda: self._going)
        self.run(programs)
        while self._timers and not self._recalled:  # the last frames are still on their links
            self._attend(None)
        self._send_reports()
        ledgers = {agent: port.ledger() for agent, port in self.ports.items()}
        try:
            mesh.tell(roster.conductor, "done", self.results, ledgers, self._sent)
        except EncodeError as error:
            raise RunError(f"a program's result cannot leave its process: {error}") from None

    def deliver(self, port: Port, receiver: int, lane: int, letter: Letter) -> None:
        delay, busy_until = letter[0] - port.clock.now, self._busy_until[port.index]
        if not (delay or busy_until or self._timers):
            self._hand_over(port.index, receiver, lane, letter)
            return
        edge = port.index, receiver
        due = self._last_due[edge] = max(self._last_due.get(edge, 0.0), max(time.monotonic(), busy_until) + delay)
        self._at(due, partial(self._hand_over, *edge, lane, letter))

    def occupy(self, port: Port, seconds: float) -> None:
        self._busy_until[port.index] = max(time.monotonic(), self._busy_until[port.index]) + seconds

    async def sleep(self, port: Port, seconds: float) -> float:
        future = asyncio.get_running_loop().create_future()
        due = max(time.monotonic(), self._busy_until[port.index]) + seconds
        self._at(due, partial(wake, future))
        await future
        return math.inf  # whatever has really come

    def report(self, agent: int, value: Any) -> None:
        packed = self._mesh.pack(self._screen(agent, value) if self._screen else value)  # before it can change
        self._reports.append((agent, packed))
        self._report_bytes += len(packed)
        if self._report_bytes > _REPORT_BYTES:
            self._send_reports()

    def attend(self, patience: float | None) -> None:
        try:
            self._attend(patience)
        except (RunError, ValueError) as error:
            self.stop(error)

    def _attend(self, patience: float | None) -> None:
        mesh, timers, now = self._mesh, self._timers, time.monotonic()
        while timers and timers[0][0] <= now:
            heapq.heappop(timers)[2]()
            patience = 0
        if self._reports and now >= self._next_report:
            self._send_reports()
        if patience == 0:
            self._told_idle, self._idle_since = False, now
            mesh.flush()
            if now >= self._next_look:
                for _ in range(64):
                    if not mesh.pump(0):
                        break
                self._next_look = now + _BUSY_PAUSE
        else:
            if patience is None and not timers and now - self._idle_since > _IDLE_PAUSE and not self._told_idle:
                self._told_idle = True
                mesh.tell(self._roster.conductor, "idle", self.waits(), list(self.results), self._sent, self._received)
            if patience or timers or self._reports:
                next_timer = timers[0][0] - now if timers else math.inf
                mesh.pump(min(patience or math.inf, next_timer, _REPORT_PAUSE if self._reports else math.inf))
            else:
                self._woken = False
                while mesh.pump() and not (self._woken or self.stopped):
                    pass
            self._next_look = time.monotonic() + _BUSY_PAUSE
        while mesh.congested and not self.stopped:
            mesh.pump()

    def _at(self, due: float, action: Callable[[], object]) -> None:
        heapq.heappush(self._timers, (due, next(self._tickets), action))

    def _hand_over(self, sender: int, receiver: int, lane: int, letter: Letter) -> None:
        if receiver in self.ports:
            self.ports[receiver].mailboxes[lane].put(sender, letter)
        else:
            rank = self._roster.host_of(receiver)
            self._sent[rank] += 1
            self._mesh.outlet(rank).write(lane, sender, receiver, *letter)

    def _accept(self, rank: int, record: Record) -> None:
        lane, sender, receiver, arrival, frame = record
        port = self.ports.get(receiver)
        if self._roster.host_of(sender) != rank:
            raise self._refusal(rank, f"it does not host agent {sender}")
        if port is None or lane not in LANES or sender not in port.mailboxes[lane].queues:
            raise self._refusal(rank, f"agent {sender} has no link to an agent {receiver} here")
        if not 0 <= arrival < math.inf:
            raise self._refusal(rank, f"its time of arrival is {arrival}")
        self._woken |= port.mailboxes[lane].put(sender, (arrival, frame))
        self._received[rank] += 1
        self._told_idle = False
        self._unaudited += len(frame) + _LETTER_BYTES
        if self._unaudited > MAX_UNREAD_BYTES // 16:
            self._audit(rank)

    def _audit(self, rank: int) -> None:
        self._unaudited = 0
        queues = (queue for port in self.ports.values() for box in port.mailboxes for queue in box.queues.values())
        if sum(len(frame) + _LETTER_BYTES for queue in queues for _, frame in queue) > MAX_UNREAD_BYTES:
            raise self._refusal(rank, f"over {MAX_UNREAD_BYTES:,} bytes already wait here, unread")

    def _refusal(self, rank: int, reason: str) -> PeerError:
        return PeerError(f"refused a frame from {self._mesh.cards[rank].name}: {reason}")

    def _send_reports(self) -> None:
        self._mesh.tell(self._roster.conductor, "reports", self._reports)
        self._reports, self._report_bytes = [], 0
        self._next_report = time.monotonic() + _REPORT_PAUSE

    def _go(self, rank: int) -> None:
        self._going |= rank == self._roster.conductor

    def _recall(self, rank: int) -> None:
        if rank == self._roster.conductor:
            self._recalled = True
            self.stop()
