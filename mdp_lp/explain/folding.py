"""A table's states with their ages folded together, and each choice of swaps joined to the step that it ends.

A model follows a pair that waits through hundreds of ages. A reader wants one state, and the age at which it is left.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mdp_lp.api.policy import Policy, network_policy_of
from mdp_lp.arrays import Bools, Floats, Ints, precedes, sum_by
from mdp_lp.core.table import START
from mdp_lp.explain.cutoffs import Cutoff, cutoffs
from mdp_lp.explain.kinds import pair_kinds, pairs_age
from mdp_lp.physics.circuit_names import goes_by_name
from mdp_lp.physics.circuits import FLIPPED, rotated_words
from mdp_lp.physics.discretisation import NOWHERE
from mdp_lp.policy.table import TablePolicy
from mdp_lp.problem.kinds import fidelity_text, percent
from mdp_lp.problem.problem import decays
from mdp_lp.step.action import Action, Operation, action_of, attempts_of, operations_of, renumbered, rotations_for_swaps
from mdp_lp.step.observation import Pair
from mdp_lp.step.words import StateWords, counted, duration_words

_MOST_READ = 300
"""Of more rows than this, an even sample by weight is put into words."""
_MOST_ACTIONS, _MOST_SWAPS = 4, 2
_RARE = 0.02
"""An action is not usual if it is rarer than this share of the moves out of its state."""
_SELDOM = 1e-3
"""Visits for each delivered pair."""
_TRANSIENT = 1e-12
"""The weight, beside the busiest row's, of a row that a long run passes only at its start."""
_TAIL = 0.05
"""A range of ages leaves out this share at each end."""


@dataclass(frozen=True)
class FoldedAction:
    """An action of a folded state, and how often for each delivered pair."""

    words: str
    count: float
    drops: bool = False


class _FoldedRow(NamedTuple):
    """One row of a table, and how often it is taken."""

    pairs: list[Pair]
    action: Action
    taken: float


class FoldedStates:
    """The folded states of a table, which are numbered from the empty one. Counts are for each delivered pair."""

    def __init__(self, table: TablePolicy, occupancy: Floats | None = None) -> None:
        policy, chain = table.mdp_policy, table.mdp_policy.markov_chain
        self.model, self._actions, self.table = table.model, policy.actions, chain.table
        self.problem, self.levels = table.problem, table.levels
        self.kinds = pair_kinds(self.problem, self.levels)
        occupancy = chain.occupancy if occupancy is None else occupancy
        least = _TRANSIENT * occupancy.max() * chain.visited[self.table.owner] * policy.probability
        self._taken = np.where(occupancy > 0, occupancy, least) / (occupancy @ self.table.quantities["delivered"])
        self._lefts, self._swapping = self.model.places(policy.actions)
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
        nodes, stored = self.problem.nodes, self.model.stored(self._actions[self._starts])
        left, held = self._lefts[self._starts], stored != NOWHERE
        kind, spans = (np.append(each, 0)[stored] for each in (self.kinds.of_level, self.levels.spans))
        codes, image = (np.sort((1 + kind * nodes + at) * held, axis=1) for at in (left, nodes - 1 - spans - left))
        flipped = precedes(image, codes) if self.model.mirror else np.zeros(len(codes), dtype=bool)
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
        entered[START] += not self.model.criterion.long_run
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


class FoldedPolicy(FoldedStates):
    """The folded states of a table, with their actions in words."""

    def __init__(self, policy: Policy, occupancy: Floats | None = None) -> None:
        table = network_policy_of(policy)
        assert isinstance(table, TablePolicy)
        super().__init__(table, occupancy)
        self._cutoffs = cutoffs(policy)

    def _pairs(self, state: int) -> list[Pair]:
        """The pairs that are stored in a state, at one of their ages."""
        return next(self._read(self._starts[[int(np.argmax(self._state == state))]], np.ones(1))).pairs

    def state_words(self, state: int) -> str:
        """A state in words."""
        return self._words(self._pairs(state)).state()

    def busiest_table(self, most: int = 8) -> tuple[str, list[str], list[list[str]]]:
        """The title, headings and rows of a table of the states that are entered most."""
        time, visits = self.total("elapsed"), self.visits()
        cells = [
            [
                f"{visits[state]:.4g}",
                percent(time[state] / time.sum(), decimals=1),
                self.state_words(state),
                "\n".join(self.in_phrases(state)),
            ]
            for state in np.argsort(-visits, kind="stable")[: min(most, self.worth_showing().sum())].tolist()
        ]
        notes = ["at all ages"] * pairs_age(self.problem) + ["with their mirror images"] * self.model.mirror
        title = "Most visited states" + f" ({', and '.join(notes)})" * bool(notes)
        return title, ["visits", "time", "stored", "action"], cells

    def worth_showing(self) -> Bools:
        """Whether to show each state. With ages, a model has some that its rounding alone leads to, and seldom."""
        return self.visits() >= _SELDOM * pairs_age(self.problem)

    def cutoff(self, state: int) -> Cutoff | None:
        """The cut-off of a state's pair, if it has only one."""
        pairs = self._pairs(state)
        for cutoff in self._cutoffs if len(pairs) == 1 else []:
            alike = (cutoff.kind, cutoff.span) == (self._name(pairs[0]), pairs[0].span)
            if alike and pairs[0].left in cutoff.left_nodes and cutoff.time is not None:
                return cutoff
        return None

    def actions(self, state: int) -> list[FoldedAction]:
        """What is done at the start of a step in this state, the most frequent first."""
        rows, amounts = self._starts[self._state == state], self.table.quantities
        acts = (amounts["drops"] + amounts["delivered"] + amounts["distillations"])[rows] > 0
        groups: dict[tuple[str, str], list[_FoldedRow]] = {}
        for part in (rows[acts], rows[~acts]):
            for row in self._read(part, self._acted[part]):
                groups.setdefault(self._action_words(row), []).append(row)
        found, cutoff = [], self.cutoff(state)
        lone = ""
        if cutoff and cutoff.time and cutoff.then == "drop":
            lone = f" at age {duration_words(self.problem, cutoff.time)}"
        for (dropped, rest), members in groups.items():
            words = "; ".join(filter(None, [dropped and dropped + (lone or self._age_words(members)), rest]))
            found.append(FoldedAction(words, sum(row.taken for row in members), bool(dropped)))
        return sorted(found, key=lambda action: -action.count)

    def in_phrases(self, state: int, *, with_drops: bool = True) -> list[str]:
        """The usual actions of a state and the swaps that follow them, as phrases that read in order."""
        actions, swaps = self.actions(state), self.swaps(state)
        least = _RARE * self._departures[state]
        if pairs_age(self.problem):
            usual = [action for action in actions if action.count >= least][:_MOST_ACTIONS]
            if all(action.drops for action in usual):  # the wait that the drops end, however seldom it succeeds
                usual += [action for action in actions if not action.drops][:1]
            steps = ["or " * bool(at) + each.words for at, each in enumerate(each for each in usual if not each.drops)]
            drops = ["or " * bool(at or steps) + each.words for at, each in enumerate(a for a in usual if a.drops)]
        else:
            total, drops = sum(action.count for action in actions), []
            steps = [f"{percent(each.count / total, 4)}: " * (len(actions) > 1) + each.words for each in actions]
        ends = [swap.words for swap in swaps[:_MOST_SWAPS] if swap.count >= least]
        return [*steps, *(f"{'or' if at else 'then'} {words}" for at, words in enumerate(ends)), *drops * with_drops]

    @cached_property
    def _departures(self) -> Floats:
        return self.moves().sum(axis=1)

    def swaps(self, state: int) -> list[FoldedAction]:
        """The swaps that end the steps of this state, the most frequent first. They are named by their pairs' kinds."""
        after, counts = self._swaps_after(self._by_state()[[state]]), defaultdict[str, float](float)
        made = (self.table.quantities["swaps"][after.indices] > 0) & (after.data > 0)
        for pairs, action, count in self._read(after.indices[made], after.data[made]):
            names = {at: rotated_words(self._name(pairs[at]), own) for at, own in rotations_for_swaps(action).items()}
            couples = sorted(" with ".join(sorted(names[at] for at in couple)) for couple in action.swap)
            counts[f"swap {counted(couples, True)}"] += count
        return sorted((FoldedAction(*each) for each in counts.items()), key=lambda action: -action.count)

    def _read(self, rows: Ints, counts: Floats) -> Iterator[_FoldedRow]:
        """Some rows, each turned as its folded state is and with its count; or a sample that stands for many."""
        if len(rows) > _MOST_READ:
            marks = (np.arange(_MOST_READ) + 0.5) / _MOST_READ * counts.sum()
            picked, times = np.unique(np.searchsorted(np.cumsum(counts), marks), return_counts=True)
            rows, counts = rows[picked], times * counts.sum() / _MOST_READ
        flipped, last = np.isin(rows, self._starts[self._flipped]).tolist(), self.problem.nodes - 1
        for (seen, action), flip, count in zip(self.model.decisions(self._actions[rows]), flipped, counts, strict=True):
            pairs = [
                pair._replace(left=last - pair.right, right=last - pair.left) if flip else pair for pair in seen.pairs
            ]
            order = list(range(len(pairs)))
            if pairs_age(self.problem):  # the model's order is by fidelity, which changes with age
                order.sort(key=[(pair.left, pair.right, self._name(pair)) for pair in pairs].__getitem__)
            action = renumbered(action, np.argsort(order).tolist(), mirrored=flip)
            yield _FoldedRow([pairs[at] for at in order], action, float(count))

    def _name(self, pair: Pair) -> str:
        return self.kinds.names[self.kinds.of_level[pair.level]]

    def _words(self, pairs: list[Pair]) -> StateWords:
        return StateWords(self.problem, [pair._replace(age=0) for pair in pairs], list(map(self._name, pairs)))

    def _action_words(self, row: _FoldedRow) -> tuple[str, str]:
        """The words for the pairs that a row drops, and for the rest of its action. Alike actions read alike."""
        words, action, distillations = self._words(row.pairs), row.action, operations_of(row.action)
        in_order = (
            each
            if goes_by_name(each.circuit) or each.pairs[0] < each.pairs[1]
            else Operation(each.pairs[::-1], FLIPPED[each.circuit])
            for each in distillations
        )
        rest = action_of(sorted(in_order), action.generate, use=sorted(action.use))
        dropped = counted(sorted(map(words.pair, action.drop)))
        only_drops = dropped and not (rest.used or attempts_of(rest))
        return dropped and f"drop {dropped}", "" if only_drops else words.step(rest)

    def _age_words(self, members: list[_FoldedRow]) -> str:
        """The usual ages of the pairs that these rows drop; or their fidelities, if they have no ages."""
        if not pairs_age(self.problem):
            return ""
        dropped = [(pairs[at].level, pairs[at].age, count) for pairs, action, count in members for at in action.drop]
        levels, counted_ages, counts = map(np.array, zip(*dropped, strict=True))
        step = self.problem.t_gen * self.levels.block_steps
        ages = self.kinds.ages[levels] if decays(self.problem) else np.maximum(counted_ages - 1, 0) * step
        if np.isnan(ages).any():
            ends = [fidelity_text(fidelity, 3) for fidelity in _usual(self.levels.array[levels], counts)]
            return " at fidelity " + " to ".join(dict.fromkeys(ends))
        ends = [duration_words(self.problem, float(f"{age:.3g}")) for age in _usual(ages, counts)]
        return " at age " + " to ".join(dict.fromkeys(ends)).replace(" l/c to", " to")


def _usual(values: Floats, counts: Floats) -> list[float]:
    """The ends of the range in which most of these values lie."""
    distinct, which = np.unique(values, return_inverse=True)
    below = np.cumsum(sum_by(which, counts, len(distinct))) / counts.sum()
    return distinct[np.searchsorted(below, [_TAIL, 1 - _TAIL])].tolist()


def _off_diagonal(matrix: sparse.csr_array) -> sparse.csr_array:
    between = sparse.csr_array(sparse.triu(matrix, 1) + sparse.tril(matrix, -1))
    between.eliminate_zeros()
    return between
