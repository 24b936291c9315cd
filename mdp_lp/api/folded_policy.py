"""A table in a few sentences: what it does in each folded state, and at what ages it drops pairs."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mdp_lp.api.cutoffs import Cutoff, cutoffs, pairs_age
from mdp_lp.api.folding import FoldedStates
from mdp_lp.api.policy import Policy, network_policy_of
from mdp_lp.api.table_rows import TableRow
from mdp_lp.arrays import Bools, Floats, Ints, sum_by
from mdp_lp.chain.move import Pair, span
from mdp_lp.network.wording import counted, duration_words
from mdp_lp.problem.kinds import fidelity_text, percent
from mdp_lp.problem.problem import decays

_MOST_READ = 300
"""Of more rows than this, an even sample by weight is put into words."""
_MOST_ACTIONS, _MOST_SWAPS = 4, 2
_RARE = 0.02
"""An action is not usual if it is rarer than this share of the moves out of its state."""
_SELDOM = 1e-3
"""Visits for each delivered pair."""
_TAIL = 0.05
"""A range of ages leaves out this share at each end."""


@dataclass(frozen=True)
class FoldedAction:
    """An action of a folded state, and how often for each delivered pair."""

    words: str
    count: float
    drops: bool = False


class FoldedPolicy(FoldedStates):
    """The folded states of a table, with their actions in words."""

    def __init__(self, policy: Policy, occupancy: Floats | None = None) -> None:
        mdp_policy = network_policy_of(policy).mdp_policy
        assert mdp_policy is not None
        super().__init__(mdp_policy, occupancy)
        self._cutoffs = cutoffs(policy)

    def pairs(self, state: int) -> tuple[list[Pair], list[str]]:
        """The pairs that are stored in a state, and the names of their kinds."""
        first = int(np.argmax(self._state == state))
        row = next(self._read(self._starts[[first]], np.ones(1)))[0]
        return [pair._replace(age=0) for pair in row.pairs], self._names(row)

    def state_words(self, state: int) -> str:
        """A state in words."""
        pairs, names = self.pairs(state)
        return self.rows.state_words(pairs, names)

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
        notes = ["at all ages"] * pairs_age(self.problem) + ["with their mirror images"] * self.rows.mirror
        title = "Most visited states" + f" ({', and '.join(notes)})" * bool(notes)
        return title, ["visits", "time", "stored", "action"], cells

    def worth_showing(self) -> Bools:
        """Whether to show each state. With ages, a model has some that its rounding alone leads to, and seldom."""
        return self.visits() >= _SELDOM * pairs_age(self.problem)

    def cutoff(self, state: int) -> Cutoff | None:
        """The cut-off of a state's pair, if it has only one."""
        pairs, names = self.pairs(state)
        for cutoff in self._cutoffs if len(pairs) == 1 else []:
            alike = (cutoff.kind, cutoff.span) == (names[0], span(pairs[0]))
            if alike and pairs[0].left in cutoff.left_nodes and cutoff.time is not None:
                return cutoff
        return None

    def actions(self, state: int) -> list[FoldedAction]:
        """What is done at the start of a step in this state, the most frequent first."""
        rows, amounts = self._starts[self._state == state], self.table.quantities
        acts = (amounts["drops"] + amounts["delivered"] + amounts["distillations"])[rows] > 0
        groups: dict[tuple[str, str], list[tuple[TableRow, float]]] = {}
        for part in (rows[acts], rows[~acts]):
            for row, count in self._read(part, self._acted[part]):
                groups.setdefault(self._action_words(row), []).append((row, count))
        found, cutoff = [], self.cutoff(state)
        lone = ""
        if cutoff and cutoff.time and cutoff.then == "drop":
            lone = f" at age {duration_words(self.problem, cutoff.time)}"
        for (dropped, rest), members in groups.items():
            words = "; ".join(filter(None, [dropped and dropped + (lone or self._age_words(members)), rest]))
            found.append(FoldedAction(words, sum(count for _, count in members), bool(dropped)))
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
        for row, count in self._read(after.indices[made], after.data[made]):
            names = self._names(row)
            couples = sorted(" with ".join(sorted((names[a], names[b]))) for a, b in row.action.swap)
            counts[f"swap {counted(couples, True)}"] += count
        return sorted((FoldedAction(*each) for each in counts.items()), key=lambda action: -action.count)

    def _read(self, rows: Ints, counts: Floats) -> Iterator[tuple[TableRow, float]]:
        """Some rows, each turned as its folded state is and with its count; or a sample that stands for many."""
        if len(rows) > _MOST_READ:
            marks = (np.arange(_MOST_READ) + 0.5) / _MOST_READ * counts.sum()
            picked, times = np.unique(np.searchsorted(np.cumsum(counts), marks), return_counts=True)
            rows, counts = rows[picked], times * counts.sum() / _MOST_READ
        flipped = np.isin(rows, self._starts[self._flipped])
        for row, flip, count in zip(self.rows.read(rows), flipped.tolist(), counts.tolist(), strict=True):
            turned = row.mirrored(self.problem.nodes) if flip else row
            if pairs_age(self.problem):  # the model's order is by fidelity, which changes with age
                places = [(*pair[:2], name) for pair, name in zip(turned.pairs, self._names(turned), strict=True)]
                turned = turned.in_order(sorted(range(len(places)), key=places.__getitem__))
            yield turned, count

    def _names(self, row: TableRow) -> list[str]:
        return [self.kinds.names[self.kinds.of_level[level]] for level in row.levels]

    def _action_words(self, row: TableRow) -> tuple[str, str]:
        """The words for the pairs that a row drops, and for the rest of its action."""
        pairs, names, rest = (
            [pair._replace(age=0) for pair in row.pairs],
            self._names(row),
            replace(row.action, drop=()),
        )
        dropped = counted(sorted(self.rows.pair_words(pairs[at], names[at]) for at in row.action.drop))
        only_drops = dropped and not (rest.use or rest.distil or any(rest.generate))
        return dropped and f"drop {dropped}", "" if only_drops else self.rows.action_words(rest, pairs, names)

    def _age_words(self, members: list[tuple[TableRow, float]]) -> str:
        """The usual ages of the pairs that these rows drop; or their fidelities, if they have no ages."""
        if not pairs_age(self.problem):
            return ""
        dropped = [(row.levels[at], row.pairs[at].age, count) for row, count in members for at in row.action.drop]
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
