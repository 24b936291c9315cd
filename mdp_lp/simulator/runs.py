"""What the statistics need of a policy's runs, whether one controller decides or each node does."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

from mdp_lp.arrays import Floats
from mdp_lp.errors import Deadlock
from mdp_lp.physics.discretisation import digits_to_tell
from mdp_lp.problem.kinds import fidelity_text
from mdp_lp.problem.problem import Problem
from mdp_lp.simulator.layout import Hardware, Record


class PausedRun(NamedTuple):
    """The state of one long run while others have their turns."""

    state: Record
    arrays: Sequence[Record]


class Runs(ABC):
    """The state of the run in progress, and the outcomes of those that are over."""

    problem: Problem
    hardware: Hardware
    run: Record
    """Its counts so far, with the runs that have `ended`, the `events`, and their count at the `last_delivery`."""
    is_multiplexed: bool

    @abstractmethod
    def begin(self, count: int, horizon: float = math.inf, *, tracing: bool = False) -> None:
        """Start so many runs afresh, each of which ends at its first delivery.

        With a `horizon`, start one long run instead, and record it in so many batches of about that length.
        """

    @abstractmethod
    def advance(self) -> bool:
        """Go on for some milliseconds, or when tracing for one event. Returns whether any run is left."""

    @abstractmethod
    def paused(self) -> PausedRun:
        """A copy of the long run's state between two batches."""

    @abstractmethod
    def resume(self, paused: PausedRun, batches: int) -> None:
        """Go on with a long run for so many more batches. The random numbers go on from where they are."""

    @property
    @abstractmethod
    def _rows(self) -> Floats:
        """The rows that the compiled loop is to fill with outcomes."""

    @abstractmethod
    def _record_in(self, rows: Floats) -> None:
        """Give the compiled loop these rows to fill."""

    @property
    def outcomes(self) -> Floats:
        """A row of `COUNTS` for each run, or batch of a long run, that is over."""
        return self._rows[: self.run.ended]

    def end_with_this_run(self) -> None:
        """Begin no further run after the one in progress."""
        self._record_in(self._rows[: self.run.ended + 1])

    def skip_lone_pairs(self) -> None:  # noqa: B027 (it only saves time)
        """From now on skip the spells in which a link's pair waits alone and is dropped, where that can be done."""


def deadlock(fidelities: Floats, remark: str = "") -> Deadlock:
    """The error for a run that has stuck with pairs of these fidelities."""
    pairs = tuple(sorted(fidelities.tolist(), reverse=True))
    digits = digits_to_tell([round(fidelity, 12) for fidelity in pairs])
    listed = ", ".join(fidelity_text(fidelity, digits) for fidelity in pairs) or "empty"
    error = Deadlock(f"The policy deadlocks: it sticks in [{listed}]{remark}. Choose another policy.")
    error.pairs = pairs
    return error
