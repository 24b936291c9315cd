"""The finite set of fidelities that a model tells apart, and the rule for a fidelity that falls between two."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from mdp_lp.arrays import Floats, Ints
from mdp_lp.physics.ceiling import pumping_limit
from mdp_lp.physics.distillation import distil
from mdp_lp.problem.problem import Problem

Rounding = Literal["exact", "down", "up", "split"]

SAME = 1e-14
"""Fidelities this close differ by rounding error alone."""

RAW = 0
"""The index of the level f0."""


@dataclass(frozen=True)
class Levels:
    """Level 0 is f0 and the others follow in rising order. There are none if a raw pair meets the target.

    exact: every fidelity that can arise is a level.
    down:  a fidelity counts as the level below it, which gives an upper bound on the time.
    up:    it counts as the level above it, which gives a lower bound.
    split: it goes to either neighbour at random, keeping its mean, which gives an estimate.
    """

    fidelities: tuple[float, ...]
    rounding: Rounding

    @classmethod
    def of(cls, problem: Problem, fidelities: Iterable[float], rounding: Rounding) -> Levels:
        """Levels at f0 and at these fidelities, in any order and with repeats.

        Rounding up needs a level above every stored pair, so it gets one at the target, which is not yet delivered.
        """
        extra = [problem.ft] if rounding in ("up", "split") else []
        others = distinct(np.array([*fidelities, *extra]))
        return cls((problem.f0, *others[np.abs(others - problem.f0) > SAME].tolist()), rounding)

    def __len__(self) -> int:
        return len(self.fidelities)

    @cached_property
    def array(self) -> Floats:
        """The fidelities, by level."""
        return np.array(self.fidelities)

    @cached_property
    def _rising(self) -> Ints:
        return np.argsort(self.array)

    def bracket(self, fidelity: Floats) -> tuple[Ints, Ints]:
        """The levels just below and just above each fidelity; the same level twice if it is on one or past the ends."""
        rising = self.array[self._rising]
        below = np.searchsorted(rising, fidelity + SAME, side="right") - 1
        below = np.maximum(below, 0)
        above = np.minimum(below + (fidelity > rising[below] + SAME), len(self) - 1)
        return self._rising[below], self._rising[above]

    def place(self, fidelity: Floats) -> list[tuple[Ints, Floats | float]]:
        """Where each fidelity goes: one or two (levels, probabilities)."""
        below, above = self.bracket(fidelity)
        if self.rounding != "split":
            return [(above if self.rounding == "up" else below, 1.0)]
        low, high = self.array[below], self.array[above]
        width = np.where(high > low, high - low, np.inf)
        down = (high - fidelity) / width
        return [(below, down), (above, np.where(high > low, (fidelity - low) / width, 1.0))]

    def nearest(self, fidelity: Floats) -> Ints:
        """The closest level to each fidelity."""
        below, above = self.bracket(fidelity)
        return np.where(fidelity - self.array[below] <= self.array[above] - fidelity, below, above)


def distinct(fidelities: Floats) -> Floats:
    """Sorted, with fidelities that differ by rounding error alone kept once."""
    rising = np.sort(fidelities)
    return rising[np.diff(rising, prepend=-np.inf) > SAME]


def exact_levels(problem: Problem, most: int) -> Levels | None:
    """Every fidelity below the target that distillation can make; None if there are more than `most`."""
    if problem.f0 >= problem.ft:
        return Levels((), "exact")
    if problem.coherence_time is not None or problem.ft >= pumping_limit(problem, problem.f0):
        return None
    known = np.array([problem.f0])
    while len(known) <= most:
        # With two memories, one pair of every couple is raw.
        partners = known if problem.m > 2 else known[:1]
        outputs = distil(problem, known[:, None], partners[None, :])[1].ravel()
        outputs = outputs[outputs < problem.ft]
        below, above = Levels(tuple(known), "exact").bracket(outputs)
        new = distinct(outputs[(below != above) | (outputs > known[-1] + SAME)])
        if not len(new):
            return Levels.of(problem, known, "exact")
        known = np.sort(np.concatenate([known, new]))
    return None
