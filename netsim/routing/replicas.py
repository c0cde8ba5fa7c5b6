"""Mixing over compressed links."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from netsim.conditions.compression import Compression
from netsim.randomness import Dice
from netsim.routing.wiring import Wiring
from netsim.wire import Vector


class Replicas:
    """Both ends of a link keep the same copy of what each has sent.

    An agent moves by w_ij (copy of x_j - copy of x_i), and its neighbour by the opposite, so compression
    never shifts the network's mean.
    """

    def __init__(self, wiring: Wiring) -> None:
        self._incoming = wiring.incoming
        self._dice = Dice(wiring.seed, "compression", wiring.place.index)
        self._audiences: dict[Compression | None, list[int]] = {}
        for peer, link in wiring.links.items():
            self._audiences.setdefault(link.compression, []).append(peer)
        self._copies: dict[str, Vector] = {}

    def write(self, parts: Sequence[Vector], key: str) -> tuple[list[tuple[list[int], Any]], dict[int, Vector]]:
        """The message for each group of neighbours, and what each neighbour will make of it."""
        letters, as_read = [], {}
        for compression, peers in self._audiences.items():
            name = f"{key} to {peers[0]}"
            message: Any = np.concatenate(parts)  # as from a neighbour that has no compressed link
            if compression is not None:
                message = [
                    compression.compress(part - self._copies.get(f"{name} {k}", 0.0), self._dice.rng)
                    for k, part in enumerate(parts)
                ]
            letters.append((peers, message))
            as_read.update(dict.fromkeys(peers, self._apply(compression, name, message, parts)))
        return letters, as_read

    def read(self, sender: int, message: Any, parts: Sequence[Vector], key: str) -> Vector:
        return self._apply(self._incoming.get(sender), f"{key} from {sender}", message, parts)

    def _apply(self, compression: Compression | None, name: str, message: Any, parts: Sequence[Vector]) -> Vector:
        if compression is None:
            return np.asarray(message)
        copies = []
        for k, part in enumerate(parts):
            copy = compression.expand(message[k], part.size)
            if compression.feedback:
                copy = self._copies.get(f"{name} {k}", 0.0) + compression.trust(part.size) * copy
                self._copies[f"{name} {k}"] = copy
            copies.append(copy)
        return np.concatenate(copies)

    def save(self) -> list[Any]:
        return [self._copies, self._dice.save()]

    def restore(self, saved: list[Any]) -> None:
        self._copies = saved[0]
        self._dice.restore(saved[1])
