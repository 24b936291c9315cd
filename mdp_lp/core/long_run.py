"""The Markov chain of a policy in a run that never ends, and its long-run averages by linear solves.

A closed class is a set of states that all lead to each other and that no path leaves. One state of each is chosen as
its anchor (a regeneration state). The cycles between visits to the anchor are independent, so a long-run rate is the
ratio of two totals over one cycle. Nothing is iterated, so a periodic chain is no trouble.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from mdp_lp.arrays import Bools, Floats, Ints, first_least, sum_by
from mdp_lp.core.linear import JumpSystem
from mdp_lp.core.markov_chain import MOST_JUMPS, MarkovChain
from mdp_lp.core.reachability import closed_classes, trap
from mdp_lp.core.table import DELIVERED, REWARD, START, TIME

_MIXING_STEPS = 40
"""The number of steps of the lazy chain taken to guess a frequently visited state.

A poor guess costs only a second solve.
"""
_SOLVER_ERROR = 1e-10
"""The feasibility tolerance of HiGHS."""

RARE = 1e4
"""The number of changes of state per reward above which rewards count as rare."""

_MOST_FACTORISED = 30_000
"""The largest number of states to factorise; with more, the factors may not fit in time or memory."""

_RARE_ANCHOR = 100.0
"""The number of entries to another state, per cycle, at which the anchor is moved. Rounding error grows with it."""


class LongRunChain(MarkovChain):
    """The Markov chain of a policy that runs for ever, whose totals are averages per unit of time.

    They are those of a run from the start, averaged over the closed classes that it may end up in.
    """

    @cached_property
    def classes(self) -> Ints:
        """The number of each state's closed class, or -1 for a state that a run leaves for good."""
        return closed_classes(self.jumps)

    def class_totals(self, per_action: Floats) -> Floats:
        """The expected total of a quantity over one cycle, for each closed class."""
        recurrent = self.classes >= 0
        amounts = self._cycle[1] * self.per_state(per_action) * self.repeats
        return sum_by(self.classes[recurrent], amounts[recurrent])

    def bias(self, cost: Floats, guess: Floats | None = None) -> Floats:
        """The expected total of a cost from each state until an anchor is next entered."""
        guess = None if guess is None else guess - guess[self._cycle[0]][0]
        return self._until_anchor.solve(self.per_state(cost) * self.repeats, guess)

    @cached_property
    def _until_anchor(self) -> JumpSystem:
        """The linear system of the chain that stops on entering an anchor."""
        return JumpSystem(_cut(self.jumps, self._cycle[0]), direct=self.is_factorised)

    @cached_property
    def rarity(self) -> float:
        """How many changes of state there are for each reward of the largest size; infinite if nothing is earned."""
        return self._rarity(self.arrivals)

    def _rarity(self, arrivals: Floats) -> float:
        """The value of `rarity` if the states are entered at these relative frequencies."""
        rewards = np.abs(self.table.quantities[REWARD])
        earned = float(np.maximum(arrivals, 0) @ (self.per_state(rewards) * self.repeats)) / (rewards.max() or 1.0)
        return float(arrivals.sum()) / earned if earned > 0 else np.inf

    @property
    def is_factorised(self) -> bool:
        """Whether rewards are so rare that the linear systems are factorised, and not iterated.

        Iteration is accurate beside the largest entry of a solution. Factorisation is accurate in every entry.
        """
        return self.rarity > RARE and self.table.states <= _MOST_FACTORISED

    @cached_property
    def arrivals(self) -> Floats:
        """How often each state is entered, per unit of time."""
        lengths = self.class_totals(self.table.quantities[TIME])
        weights = np.divide(self._absorption, lengths, out=np.zeros(len(lengths)), where=lengths > 0)
        return self._cycle[1] * np.append(weights, 0.0)[self.classes]

    def deadlock(self) -> Ints | None:
        """A closed class that a run can end up in, and that earns nothing, if there is one."""
        earns_nothing = (
            np.append(self.class_totals(self.table.quantities[REWARD]) == 0, False)[self.classes] & self.visited
        )
        return trap(self.jumps, earns_nothing) if earns_nothing.any() else None

    def per_delivery(self, quantity: str) -> float:
        """The mean of a named quantity for each delivery, which is the unit of budgets."""
        delivered = self.total(DELIVERED)
        return self.total(quantity) / delivered if delivered > 0 else np.inf

    @property
    def jump_count(self) -> float:
        """How many changes of state the linear solves span, which sets their rounding error."""
        return float(np.abs(self._cycle[1]).sum())

    @property
    def computable(self) -> bool:
        """Whether a cycle is short enough for double precision."""
        return self.jump_count < MOST_JUMPS

    @property
    def tolerance(self) -> float:
        """The relative difference to allow between two correct computations of one rate.

        A solver's error is a share of the whole flow, and so a larger share of a rate whose rewards are rare.
        """
        return max(super().tolerance, _SOLVER_ERROR * min(self.rarity, RARE) if self.rarity < np.inf else 0.0)

    @cached_property
    def _cycle(self) -> tuple[Bools, Floats]:
        """The anchors, and the expected number of entries to each state in one cycle from its anchor to its anchor."""
        recurrent = self.classes >= 0
        label, jumps = self.classes[recurrent], self.jumps[recurrent][:, recurrent]
        entered, arrivals = np.ones(len(label)), jumps.T
        for _ in range(_MIXING_STEPS):
            entered = (entered + arrivals @ entered) / 2
        for _ in range(3):
            anchors = np.zeros(len(label), dtype=bool)
            anchors[first_least(-np.nan_to_num(np.abs(entered)), label, label.max() + 1)[1]] = True
            entered = JumpSystem(_cut(jumps, anchors)).solve(anchors.astype(float), transposed=True)
            if np.abs(entered).max() < _RARE_ANCHOR:
                break
        every_anchor, every_entered = np.zeros(len(recurrent), dtype=bool), np.zeros(len(recurrent))
        every_anchor[recurrent], every_entered[recurrent] = anchors, entered
        if RARE < self._rarity(every_entered) < np.inf and len(label) <= _MOST_FACTORISED:
            exact = JumpSystem(_cut(jumps, anchors), direct=True)
            every_entered[recurrent] = exact.solve(anchors.astype(float), transposed=True)
        return every_anchor, every_entered

    @cached_property
    def _absorption(self) -> Floats:
        """The probability that a run from the start ends up in each closed class."""
        recurrent = self.classes >= 0
        met = np.bincount(self.classes[recurrent & self.visited], minlength=self.classes.max() + 1) > 0
        if np.count_nonzero(met) == 1:
            return met.astype(float)
        passing = self.visited & ~recurrent
        leaving = self.jumps[passing]
        start = (np.flatnonzero(passing) == START).astype(float)
        entered = JumpSystem(leaving[:, passing]).solve(start, transposed=True) @ leaving
        return sum_by(self.classes[recurrent], entered[recurrent], len(met))


def _cut(jumps: sparse.csr_array, anchors: Bools) -> sparse.csr_array:
    """The jump matrix with every jump into an anchor removed."""
    return sparse.csr_array((jumps.data * ~anchors[jumps.indices], jumps.indices, jumps.indptr), shape=jumps.shape)
