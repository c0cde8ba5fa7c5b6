"""The runtime's handle on a node."""

from functools import cached_property
from typing import Any

from netsim.node import Node
from netsim.routing.router import CONTROL_LANE


class Console:
    """What a protocol does not need, but whoever hosts it does."""

    def __init__(self, node: Node) -> None:
        self._node, self._port = node, node._port
        self.ledger = node._port.ledger
        self.models_time = node._clock.modelled

    @cached_property
    def control(self) -> Node:
        """The same agent on a second lane: counted like the first, but reliable, uncompressed and unchanging."""
        return Node(self._node._router, self._port, CONTROL_LANE)

    @property
    def rounds(self) -> int:
        return self._port.round

    @property
    def unanswered(self) -> int:
        return self._port.unanswered

    @property
    def timeline(self) -> list[tuple[str, float, float]]:
        return self._port.clock.spans

    def save(self) -> list[Any]:
        replicas = self._node._replicas
        return [self._port.save(), self._node._exchanges, replicas and replicas.save()]

    def restore(self, saved: list[Any]) -> None:
        port, exchanges, replicas = saved
        self._port.restore(port)
        self._node._follow_schedule(exchanges)
        if self._node._replicas is not None:
            self._node._replicas.restore(replicas)
