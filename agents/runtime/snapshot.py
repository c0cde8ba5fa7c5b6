"""What an agent shows the observer, and when."""

from dataclasses import dataclass
from typing import NamedTuple

from netsim import Vector
from netsim.routing.clock import Span
from netsim.routing.traffic import Ledger


class Snapshot(NamedTuple):
    """An agent reports these as a plain tuple, which is quicker to make."""

    iteration: int
    x: Vector | None  # None at an agent that holds no model
    ledger: Ledger
    calls: dict[str, float]
    figures: dict[str, float]
    spans: tuple[int, list[Span]] | None  # the timeline from this place on, if it has grown since the last landmark
    residual: float | None  # of the agents' latest stopping test
    agreed: bool  # that test has just passed
    checkpoint: tuple[int, bytes | str] | None  # messages sent less taken, and the saved agent or why it is not


def is_landmark(iteration: int) -> bool:
    """Every iteration up to 16, and then eight in each doubling."""
    return iteration % (1 << max(0, iteration.bit_length() - 4)) == 0


@dataclass(frozen=True)
class Duty:
    """An agent's standing orders."""

    max_iterations: int
    tolerance: float | None = None
    check_every: int | None = None  # iterations between stopping tests; None lets the root decide
    show_every: int | None = None  # iterations between snapshots; 0 for the ends alone, None for landmarks
    save_every: int = 0  # iterations between checkpoints; 0 for none

    def shows(self, iteration: int) -> bool:
        if self.show_every is None:
            return is_landmark(iteration)
        return iteration % (self.show_every or self.max_iterations or 1) == 0

    def saves(self, iteration: int) -> bool:
        """Also at 1, 2, 4, ... before the first regular one, since some methods take few and long iterations."""
        if not self.save_every or not iteration:
            return False
        return iteration % self.save_every == 0 or (iteration < self.save_every and iteration.bit_count() == 1)
