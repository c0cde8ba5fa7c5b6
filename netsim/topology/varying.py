"""Graphs that use other edges at every exchange. Each agent has at most one partner each way."""

from netsim.randomness import stream

Peers = tuple[int, ...]


class OnePeerExponential:
    """At exchange t, agent i sends to i + 2^(t mod ceil(log2 m)), modulo m."""

    def __init__(self, agents: int) -> None:
        self._agents = agents
        self._hops = [2**power for power in range((agents - 1).bit_length())]

    def edges(self) -> list[tuple[int, int]]:
        return [(i, (i + hop) % self._agents) for i in range(self._agents) for hop in self._hops]

    def peers(self, agent: int, step: int) -> tuple[Peers, Peers]:
        """Whom the agent sends to, and whom it hears from."""
        if not self._hops:
            return (), ()
        hop = self._hops[step % len(self._hops)]
        return ((agent + hop) % self._agents,), ((agent - hop) % self._agents,)


class RandomMatchings:
    """At every exchange, a random maximal matching, which all agents draw from one seed."""

    _REMEMBERED = 64

    def __init__(self, edges: list[tuple[int, int]], seed: int) -> None:
        self._edges = sorted(edges)
        self._seed = seed
        self._recent: dict[int, dict[int, int]] = {}

    def peers(self, agent: int, step: int) -> tuple[Peers, Peers]:
        if step not in self._recent:
            if len(self._recent) >= self._REMEMBERED:
                del self._recent[next(iter(self._recent))]
            self._recent[step] = self._draw(step)
        partner = self._recent[step].get(agent)
        return ((), ()) if partner is None else ((partner,), (partner,))

    def _draw(self, step: int) -> dict[int, int]:
        partners: dict[int, int] = {}
        for k in stream(self._seed, "matching", step).permutation(len(self._edges)).tolist():
            a, b = self._edges[k]
            if a not in partners and b not in partners:
                partners[a], partners[b] = b, a
        return partners


Schedule = OnePeerExponential | RandomMatchings
