"""The router: it encodes each message, checks the edge, counts the frame, applies the link and delivers."""

from collections.abc import Iterable
from operator import attrgetter
from typing import Any, Protocol

from netsim.errors import EdgeError
from netsim.randomness import Dice
from netsim.routing.channel import Channel, Uplink
from netsim.routing.clock import Clock
from netsim.routing.mailbox import Letter, Mailbox
from netsim.routing.traffic import Ledger
from netsim.routing.wiring import Wiring
from netsim.wire import Encoder

# Messages on one lane never overtake or stand in for those on the other. The control lane is always reliable.
MAIN_LANE, CONTROL_LANE = LANES = (0, 1)

_COUNTS = attrgetter("receiver", "messages", "bytes", "payload", "acks", "repeats", "lost")


class Port:
    """Where one agent is plugged into a router."""

    def __init__(self, wiring: Wiring) -> None:
        self.wiring = wiring
        self.index = index = wiring.place.index
        self.clock = Clock(wiring)
        self.round = 0  # the longest chain of messages that has reached this agent
        self.dice = Dice(wiring.seed, "agent", index)
        self.mailboxes = tuple(Mailbox(wiring.place.sources) for _ in LANES)
        self._uplink = Uplink(wiring.machine.uplink)
        self.channels = {
            peer: Channel(
                peer, link, wiring.outages.get(peer, []), self._uplink, Dice(wiring.seed, "link", index, peer)
            )
            for peer, link in wiring.links.items()
        }
        self.unanswered = 0  # messages sent less messages taken: over all ports, the number in flight

    def ledger(self) -> Ledger:
        return self.round, self.clock.now, self.clock.busy, [*map(_COUNTS, self.channels.values())]

    def save(self) -> list[Any]:
        channels = [channel.save() for channel in self.channels.values()]
        return [self.round, self._uplink.free_at, self.clock.save(), self.dice.save(), channels]

    def restore(self, saved: list[Any]) -> None:
        self.round, self._uplink.free_at, clock, dice, channels = saved
        self.clock.restore(clock)
        self.dice.restore(dice)
        for channel, state in zip(self.channels.values(), channels, strict=True):
            channel.restore(state)


class Carrier(Protocol):
    """What a transport does for the router: it moves frames, and it decides when time has passed."""

    def deliver(self, port: Port, receiver: int, lane: int, letter: Letter) -> None:
        """Put the letter into the receiver's mailbox, in order."""

    def occupy(self, port: Port, seconds: float) -> None:
        """Note that the agent has been charged modelled computing time."""

    async def sleep(self, port: Port, seconds: float) -> float:
        """Let time pass for an agent. Return the time of the latest arrival that it may then see."""

    def report(self, agent: int, value: Any) -> None:
        """Pass a value to the observer, uncounted."""


class Router:
    def __init__(self, wirings: Iterable[Wiring], carrier: Carrier) -> None:
        self.ports = {wiring.place.index: Port(wiring) for wiring in wirings}
        self.carrier = carrier
        self._encoder = Encoder()

    def send(self, port: Port, lane: int, receivers: Iterable[int], message: object) -> None:
        frame = self._encoder.frame(port.round + 1, message)  # once, however many receivers
        self.forward(port, lane, receivers, frame, self._encoder.payload_bytes)

    def forward(self, port: Port, lane: int, receivers: Iterable[int], frame: bytes, payload: int) -> None:
        size = len(frame)
        now = port.clock.now
        for receiver in receivers:
            channel = port.channels.get(receiver)
            if channel is None:
                raise EdgeError(f"agent {port.index} has no link to {receiver!r}")
            channel.messages += 1
            channel.bytes += size
            channel.payload += payload
            port.unanswered += 1
            if channel.ideal:
                self.carrier.deliver(port, receiver, lane, (now + channel.latency, frame))
                continue
            arrival, arrives = channel.carry(now, size, payload, port.wiring.reliable or lane == CONTROL_LANE)
            if arrives:
                self.carrier.deliver(port, receiver, lane, (arrival, frame))
            elif arrival < port.wiring.severed_at:
                self.carrier.deliver(port, receiver, lane, (arrival, b""))
