"""Frames that have reached an agent, and the calls that wait for them."""

from asyncio import Future
from collections import deque
from collections.abc import Iterable

# The simulated time of arrival and the frame. An empty frame marks a message that was lost.
Letter = tuple[float, bytes]


class Mailbox:
    """Waiting takes nothing out, so a cancelled receive loses nothing."""

    __slots__ = ("_waiting", "queues")

    def __init__(self, sources: Iterable[int]) -> None:
        self.queues: dict[int, deque[Letter]] = {source: deque() for source in sources}
        self._waiting: list[tuple[set[int], Future[None]]] = []

    def put(self, sender: int, letter: Letter) -> None:
        self.queues[sender].append(letter)
        for waiter in self._waiting[:]:
            missing, future = waiter
            missing.discard(sender)
            if not missing:  # one wake-up for a whole exchange
                self._waiting.remove(waiter)
                if not future.done():
                    future.set_result(None)

    def wake_when_heard(self, missing: set[int], future: Future[None]) -> None:
        if self._waiting:
            self._waiting = [waiter for waiter in self._waiting if not waiter[1].done()]
        self._waiting.append((missing, future))

    def awaited(self) -> set[int]:
        return {sender for missing, future in self._waiting if not future.done() for sender in missing}
