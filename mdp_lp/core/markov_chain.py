"""The Markov chain of a policy, and its evaluation by linear solves."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from mdp_lp.arrays import Bools, Floats, Ints, sum_by
from mdp_lp.core.linear import JumpSystem
from mdp_lp.core.reachability import reached, reaching, trap
from mdp_lp.core.table import START, Table, scale_rows

MOST_JUMPS = 1e11
"""The largest expected number of changes of state for which a linear solve is trusted.

A linear solve loses about 1e-16 for each expected change of state, so past this many it proves nothing.
"""
_LEAST_TOLERANCE = 1e-9
"""The relative tolerance of a total in the shortest run. It is far below the digits that are printed."""
_TOLERANCE_PER_JUMP = 1e-13
"""The relative tolerance added for each change of state: a few hundred times the rounding errors that are seen."""


class MarkovChain:
    """The Markov chain of a policy that takes each row of `table` with the given probability.

    A state that has no row ends the run.

    Only changes of state count as jumps, so a long wait at small p costs no precision.
    """

    def __init__(self, table: Table, probability: Floats | None = None) -> None:
        self.table = table
        self.probability = np.ones(len(table)) if probability is None else probability
        self.leave = self.per_state(table.leave)
        self.repeats = np.divide(1.0, self.leave, out=np.zeros(table.states), where=self.leave > 0)
        self.jumps = self.gather(table.moves, self.repeats[table.owner])

    def per_state(self, per_action: Floats) -> Floats:
        """The mean of a quantity over each state's choices."""
        return sum_by(self.table.owner, self.probability * per_action, self.table.states)

    def gather(self, moves: sparse.csr_array, weight: Floats) -> sparse.csr_array:
        """The state-to-state matrix that sums each state's rows of `moves`, times their probability and `weight`."""
        owner, count = self.table.owner, self.table.states
        weighted = scale_rows(moves, self.probability * weight)
        if np.all(np.diff(owner) >= 0):
            indptr = weighted.indptr[np.searchsorted(owner, np.arange(count + 1))]
            return sparse.csr_array((weighted.data, weighted.indices, indptr), shape=(count, count))
        rows = np.repeat(owner, np.diff(weighted.indptr))
        return sparse.csr_array((weighted.data, (rows, weighted.indices)), shape=(count, count))

    @cached_property
    def visited(self) -> Bools:
        """The states that a run from the start can enter."""
        return reached(self.jumps, np.array([START]))

    @cached_property
    def stuck(self) -> Bools:
        """The states from which the run can never end."""
        no_row = np.bincount(self.table.owner, minlength=self.table.states) == 0
        return ~reaching(self.jumps, no_row | (self.per_state(self.table.deliver) > 0))

    def deadlock(self) -> Ints | None:
        """A closed set of states in which a run from the start can be caught for ever, if there is one."""
        caught = self.stuck & self.visited
        return trap(self.jumps, caught) if caught.any() else None

    @cached_property
    def _visited_system(self) -> JumpSystem:
        """The linear system on the states that a run from the start can enter."""
        return JumpSystem(self.jumps if self.visited.all() else self.jumps[self.visited][:, self.visited])

    def visited_values(self, cost: Floats, guess: Floats | None = None) -> Floats:
        """The expected total of a per-action cost from each visited state; zero for the others."""
        values = np.zeros(self.table.states)
        rhs = (self.per_state(cost) * self.repeats)[self.visited]
        values[self.visited] = self._visited_system.solve(rhs, None if guess is None else guess[self.visited])
        return values

    def values(self, cost: Floats, guess: Floats | None = None) -> Floats:
        """The expected total of a per-action cost from every state. No state may be stuck.

        Runs circle among the visited states for long, and only pass through the others, so solving the two sets in
        turn keeps the large system well conditioned.
        """
        values = self.visited_values(cost, guess)
        others = ~self.visited
        if others.any() and np.isfinite(values).all():
            jumps = self.jumps[others]
            rhs = (self.per_state(cost) * self.repeats)[others] + jumps @ values
            values[others] = JumpSystem(jumps[:, others]).solve(rhs, None if guess is None else guess[others])
        return values

    @cached_property
    def arrivals(self) -> Floats:
        """The expected number of times that a run from the start enters each state. The chain must have no deadlock."""
        start = np.zeros(np.count_nonzero(self.visited))
        start[START] = 1
        arrivals = np.zeros(self.table.states)
        arrivals[self.visited] = self._visited_system.solve(start, transposed=True)
        return arrivals

    @cached_property
    def occupancy(self) -> Floats:
        """The occupancy measure: the expected number of times that a run from the start takes each row's action."""
        return (np.maximum(self.arrivals, 0) * self.repeats)[self.table.owner] * self.probability

    def total(self, quantity: str) -> float:
        """The expected total of a named quantity over a run."""
        return float(self.occupancy @ self.table.quantities[quantity])

    def per_delivery(self, quantity: str) -> float:
        """The mean of a named quantity for each delivery, which is the unit of budgets."""
        return self.total(quantity)

    @property
    def jump_count(self) -> float:
        """How many changes of state the linear solves span, which sets their rounding error."""
        return float(np.abs(self.arrivals).sum())

    @property
    def computable(self) -> bool:
        """Whether the run ends soon enough for double precision to tell when."""
        return bool(self.jump_count < MOST_JUMPS and self.arrivals[START] > 0.5)

    @property
    def tolerance(self) -> float:
        """The relative difference to allow between two correct computations of one total."""
        return _LEAST_TOLERANCE + _TOLERANCE_PER_JUMP * self.jump_count
