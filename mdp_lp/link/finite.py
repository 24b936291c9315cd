"""A link on a finite set of levels: its states, couples and size, and the transition table of any actions."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mdp_lp.arrays import Floats, Ints
from mdp_lp.core.table import Table
from mdp_lp.link.actions import ActionSet, LinkActions
from mdp_lp.link.size import LinkSize, most_levels, size_of
from mdp_lp.link.states import States, states_of
from mdp_lp.link.transitions import StorageCap, tabulate
from mdp_lp.physics.discretisation import NOWHERE, RAW, SAME, Discretisation, couple_types
from mdp_lp.problem.problem import Problem, decays


@dataclass(frozen=True)
class FiniteLink:
    """A link on a set of levels, with the rules for which actions it allows.

    Nothing large is built until it is asked for, so `size` can be checked first.
    """

    problem: Problem
    levels: Discretisation
    rules: ActionSet

    @cached_property
    def types(self) -> Ints:
        """The couples that may be distilled, as `couple_types` orders them, in rows (level, level, circuit)."""
        problem, levels = self.problem, self.levels
        every = couple_types(len(levels), only_raw=self.rules.slots <= 2)  # a full node holds a raw pair
        if not len(every) or self.rules.slots < 2:
            return np.zeros((0, 3), dtype=every.dtype)
        every = levels.with_circuits(problem, every, reduce=self.rules.likeliest)
        outputs = levels.distilled(problem, every, 0.0)
        final, level = levels.delivers(problem, outputs), outputs.places[0][0]
        offered = (final | (level != NOWHERE)) & (outputs.success > 0)
        if self.rules.gainful and levels.are_pairs:
            made = outputs.fidelity if decays(problem) or levels.rounding.splits else levels.array[level]
            offered &= final | (made > levels.array[every[:, :2]].max(axis=1) + SAME)
        return every[offered]

    @cached_property
    def size(self) -> LinkSize:
        """The model's size, found by counting alone."""
        count = len(self.levels)
        types = self.types if count <= most_levels(self.rules.slots, self.levels.rounding) else np.zeros((0, 2))
        with_raw = int(np.count_nonzero(types[:, 1] == RAW))
        return size_of(count, len(types), with_raw, self.rules, self.levels.rounding, decays(self.problem))

    @cached_property
    def states(self) -> States:
        """The set of all the model's states."""
        return states_of(len(self.levels), self.rules.slots)

    @cached_property
    def cap(self) -> StorageCap:
        """The cap on stored pairs, and what happens when more arrive."""
        return StorageCap(self.rules.slots, time_left(self.problem, self.levels) if self.rules.overflow_ends else None)

    def tabulate(self, actions: LinkActions) -> Table:
        """The transition probabilities and quantities of some actions."""
        return tabulate(self.problem, self.levels, self.states, actions, self.cap)


def rounds_needed(problem: Problem, levels: Discretisation) -> tuple[Floats, float]:
    """The fewest rounds of distillation in which each level can be made, and in which a pair can be delivered."""
    every = levels.with_circuits(problem, couple_types(len(levels)))
    outputs = levels.distilled(problem, every, 0.0)
    final, level = levels.delivers(problem, outputs), outputs.places[0][0]
    rounds = np.where(np.arange(len(levels)) == RAW, 0.0, np.inf)
    while True:
        made, before = rounds[every[:, :2]].max(axis=1) + 1, rounds.copy()
        np.minimum.at(rounds, level[~final], made[~final])
        if np.array_equal(rounds, before):
            return rounds, float(made[final].min(initial=np.inf))


def time_left(problem: Problem, levels: Discretisation) -> Floats:
    """The least time to delivery from each level, if no stored pair is further on, however many others there are."""
    rounds, needed = rounds_needed(problem, levels)
    needed = min(needed, len(levels) + 1)
    return problem.t_distill * (np.maximum(needed - np.minimum(rounds, needed), 1) - (problem.clock == "paper"))
