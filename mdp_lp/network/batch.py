"""What every simulator keeps for a batch of runs: their clocks and counts, and when each is over."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from mdp_lp.arrays import Bools, Floats
from mdp_lp.errors import NoSolution
from mdp_lp.network.outcomes import any_success
from mdp_lp.physics.objectives import objective_for
from mdp_lp.problem.problem import Problem

COUNTS = ("elapsed", "paper", "fidelity", "distillations", "attempts", "swaps", "delivered", "reward")
"""The columns of a finished run."""
_WARM_UP = 0.1
"""The share of a long run that is not counted, since it starts from empty memories."""


class Deadlock(NoSolution):
    """A run came to a state in which the policy does nothing."""

    pairs: tuple[float, ...]


class Batch(ABC):
    """Runs in progress, a row each. One for the first pair ends on delivery, and a long one at a horizon."""

    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        self.problem, self.rng = problem, rng
        self.begin(0)

    def __len__(self) -> int:
        return len(self.clock)

    def begin(self, count: int, horizon: float = math.inf, trace: list[Any] | None = None) -> None:
        """Start afresh with so many runs. If `trace` is given, the steps of the first run are added to it."""
        self.clock, self.horizon, self.trace = np.zeros(count), horizon, trace
        self.counts = {name: np.zeros(count) for name in COUNTS}
        self._counted_from = np.zeros(count)
        self._clear(count)

    @property
    @abstractmethod
    def cells(self) -> int:
        """About how many numbers one run holds."""

    @abstractmethod
    def advance(self) -> Floats:
        """Take each run to its next event. Returns a row of `COUNTS` for each that ends."""

    @abstractmethod
    def _clear(self, count: int) -> None:
        """Empty the memories of so many runs."""

    @abstractmethod
    def _keep(self, going: Bools) -> None:
        """Forget the memories of the runs that are over."""

    def _deliver(self, fidelities: Floats, rewards: Floats) -> None:
        """Count pairs, [run, memory], that earn something. A run for the first pair takes the best alone."""
        earns = rewards > 0
        if not objective_for(self.problem).long_run:
            self.counts["fidelity"] += (fidelities * earns).max(axis=1)
            self.counts["delivered"] += earns.any(axis=1)
        else:
            self.counts["fidelity"] += (fidelities * earns).sum(axis=1)
            self.counts["delivered"] += earns.sum(axis=1)
            self.counts["reward"] += rewards.sum(axis=1)

    def _finish(self, last_start: Floats) -> Floats:
        if not objective_for(self.problem).long_run:
            done = self.counts["delivered"] > 0
        else:
            done = (self.clock >= self.horizon) & (self._counted_from > 0)
            warm = (self._counted_from == 0) & (self.clock >= _WARM_UP * self.horizon)
            self._counted_from[warm] = self.clock[warm]
            for count in self.counts.values():
                count[warm] = 0
        self.counts["elapsed"], self.counts["paper"] = self.clock - self._counted_from, last_start - self._counted_from
        ended = np.column_stack([self.counts[name][done] for name in COUNTS])
        if done.any():
            self.trace = None if done[0] else self.trace
            self.clock, self._counted_from = self.clock[~done], self._counted_from[~done]
            self.counts = {name: count[~done] for name, count in self.counts.items()}
            self._keep(~done)
        return ended


def successes(rng: np.random.Generator, p: float, attempts: Any, certain: Bools) -> Any:
    """How many attempts succeed; where an arrival is `certain`, given that at least one does."""
    first = np.zeros(len(attempts), dtype=np.int64)
    first[certain] = first_success(rng, p, attempts[certain])
    return certain + rng.binomial(attempts - first, p)


def first_success(rng: np.random.Generator, p: float, attempts: Any) -> Any:
    """Which of so many attempts is the first to succeed, counting from 1, given that one does."""
    if p >= 1:
        return np.ones(len(attempts), dtype=np.int64)
    draw = rng.random(len(attempts)) * any_success(p, attempts)
    return np.minimum(np.floor(np.log1p(-draw) / np.log1p(-p)) + 1, attempts).astype(np.int64)
