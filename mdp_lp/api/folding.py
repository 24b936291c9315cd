"""A table's states with their ages folded together, and each choice of swaps joined to the step that it ends.

A model follows a pair that waits through hundreds of ages. A reader wants one state, and the age at which it is left.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from mdp_lp.api.cutoffs import pairs_age
from mdp_lp.api.pair_kinds import pair_kinds
from mdp_lp.api.table_rows import rows_of
from mdp_lp.arrays import Bools, Floats, Ints, sum_by
from mdp_lp.chain.states import precedes
from mdp_lp.core.process import MdpPolicy
from mdp_lp.core.table import START
from mdp_lp.physics.discretisation import NOWHERE

_TRANSIENT = 1e-12
"""The weight, beside the busiest row's, of a row that a long run passes only at its start."""


class FoldedStates:
    """The folded states of a table, which are numbered from the empty one. Counts are for each delivered pair."""

    def __init__(self, policy: MdpPolicy, occupancy: Floats | None = None) -> None:
        chain = policy.markov_chain
        self.rows, self.table = rows_of(policy), chain.table
        self.problem, self.levels = self.rows.model.problem, self.rows.model.levels
        self.kinds = pair_kinds(self.problem, self.levels)
        occupancy = chain.occupancy if occupancy is None else occupancy
        least = _TRANSIENT * occupancy.max() * chain.visited[self.table.owner] * policy.probability
        self._taken = np.where(occupancy > 0, occupancy, least) / (occupancy @ self.table.quantities["delivered"])
        self._swapping = self.rows.swapping()
        self._starts = np.flatnonzero(~self._swapping & (self._taken > 0))
        self._state, self._flipped = self._fold()
        self.count = int(self._state.max()) + 1
        self._swap_choices = sparse.csr_array(
            (policy.probability * self._swapping, (self.table.owner, np.arange(len(self.table)))),
            shape=(self.table.states, len(self.table)),
        )
        """The probability that each state of the model takes each row that is a choice of swaps."""
        self._swap_choices.eliminate_zeros()

    def _fold(self) -> tuple[Ints, Bools]:
        """The folded state of each row that starts a step, and whether the row is its mirror image."""
        nodes, stored = self.problem.nodes, self.rows.model.stored(self.rows.policy.actions[self._starts])
        left, held = self.rows.left_nodes()[self._starts], stored != NOWHERE
        kind, spans = (np.append(each, 0)[stored] for each in (self.kinds.of_level, self.levels.spans))
        codes, image = (np.sort((1 + kind * nodes + at) * held, axis=1) for at in (left, nodes - 1 - spans - left))
        flipped = precedes(image, codes) if self.rows.mirror else np.zeros(len(codes), dtype=bool)
        state = np.unique(np.where(flipped[:, None], image, codes), axis=0, return_inverse=True)[1].ravel()
        assert self.table.owner[self._starts[0]] == START and state[0] == START
        return state, flipped

    def _by_state(self, weight: Floats | Bools | float = 1.0) -> sparse.csr_array:
        """How often each folded state takes each row that starts a step, times a weight for each row."""
        taken = (self._taken * weight)[self._starts]
        return sparse.csr_array((taken, (self._state, self._starts)), shape=(self.count, len(self.table)))

    def _swaps_after(self, taken: sparse.csr_array) -> sparse.csr_array:
        """How often each choice of swaps ends these steps."""
        return taken @ self.table.moves @ self._swap_choices

    def total(self, quantity: str) -> Floats:
        """The total of a quantity in each state, with that of the swaps which end its steps."""
        taken = self._by_state()
        return (taken + self._swaps_after(taken)) @ self.table.quantities[quantity]

    def visits(self) -> Floats:
        """How often each state is entered from another. The start of a run counts as an entry."""
        entered = self.moves().sum(axis=0)
        entered[START] += not self.rows.model.criterion.long_run
        return entered

    def moves(self, *, dropping: bool = False) -> sparse.csr_array:
        """The number of moves from each state to each other; or of only those that drop a pair."""
        return _off_diagonal(self._by_state(self.table.quantities["drops"] > 0 if dropping else 1.0) @ self._next())

    def changes(self, values: Floats) -> sparse.csr_array:
        """By how much the moves from each state to each other raise, in all, a value of the model's states."""
        before = self._by_state(values[self.table.owner]) @ self._next()
        return _off_diagonal(self._by_state() @ self._next(values) - before)

    def _next(self, weight: Floats | None = None) -> sparse.csr_array:
        """The chance that each row's step ends in each folded state, times a weight for the model's state there."""
        owners, first = np.unique(self.table.owner[self._starts], return_index=True)
        weights = np.ones(len(owners)) if weight is None else weight[owners]
        folding = sparse.csr_array((weights, (owners, self._state[first])), shape=(self.table.states, self.count))
        ends = self.table.moves @ folding
        return ends + self.table.moves @ (self._swap_choices @ ends)

    @cached_property
    def _acted(self) -> Floats:
        """How often each row is taken; but of a row that only waits, how often it ends the wait."""
        onward, amounts = self._next()[self._starts].tocoo(), self.table.quantities
        leaves = amounts["delivered"] + self.table.moves @ (self._swap_choices @ amounts["delivered"])
        leaves[self._starts] += sum_by(
            onward.row, onward.data * (onward.col != self._state[onward.row]), onward.shape[0]
        )
        acts = amounts["drops"] + amounts["distillations"] > 0
        return self._taken * np.where(acts | (not pairs_age(self.problem)), 1.0, np.minimum(leaves, 1.0))


def _off_diagonal(matrix: sparse.csr_array) -> sparse.csr_array:
    between = sparse.csr_array(sparse.triu(matrix, 1) + sparse.tril(matrix, -1))
    between.eliminate_zeros()
    return between
