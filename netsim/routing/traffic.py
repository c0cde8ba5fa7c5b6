"""What a run has cost."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from netsim.routing.channel import ACK_BYTES

# One agent's account at one moment: its round, its clock, its seconds of computing, and for each of its links
# (receiver, messages, bytes, payload bytes, acknowledgements, repeats, losses).
# Plain tuples, since one is made for every agent and iteration.
Ledger = tuple[int, float, float, list[tuple[int, int, int, int, int, int, int]]]


class Volume(NamedTuple):
    messages: int
    bytes: int


@dataclass(frozen=True)
class Traffic:
    """Totals, and the same by sender and by directed edge. Repeats and acknowledgements are included."""

    ledgers: Sequence[Ledger]

    def _total(self, column: int) -> int:
        return sum(link[column] for ledger in self.ledgers for link in ledger[3])

    @property
    def rounds(self) -> int:
        return max(ledger[0] for ledger in self.ledgers)

    @property
    def sim_time(self) -> float:
        return max(ledger[1] for ledger in self.ledgers)

    @property
    def messages(self) -> int:
        return self._total(1) + self._total(4)

    @property
    def bytes(self) -> int:
        return self._total(2) + ACK_BYTES * self._total(4)

    @property
    def payload_bytes(self) -> int:
        return self._total(3)

    @property
    def retransmissions(self) -> int:
        return self._total(5)

    @property
    def lost(self) -> int:
        return self._total(6)

    @property
    def by_edge(self) -> dict[tuple[int, int], Volume]:
        messages: Counter[tuple[int, int]] = Counter()
        size: Counter[tuple[int, int]] = Counter()
        for sender, ledger in enumerate(self.ledgers):
            for receiver, sent, sent_bytes, _, acks, _, _ in ledger[3]:
                messages[sender, receiver] += sent
                size[sender, receiver] += sent_bytes
                if acks:
                    messages[receiver, sender] += acks
                    size[receiver, sender] += ACK_BYTES * acks
        return {edge: Volume(messages[edge], size[edge]) for edge in sorted(messages)}

    @property
    def by_agent(self) -> list[Volume]:
        volumes = [Volume(0, 0)] * len(self.ledgers)
        for (sender, _), (messages, size) in self.by_edge.items():
            volumes[sender] = Volume(volumes[sender].messages + messages, volumes[sender].bytes + size)
        return volumes
