"""Actions as arrays, the rules that say which are allowed, and the list of them all."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from mdp_lp.arrays import Bools, Ints, expand
from mdp_lp.link.states import NO_PAIR, States
from mdp_lp.physics.levels import RAW
from mdp_lp.problem.problem import Problem


@dataclass(frozen=True)
class Rules:
    """Which actions a model holds. The proofs of the two reductions are in docs/model.md."""

    max_distill: int
    max_generate: int
    drops: bool
    """Stored pairs may be dropped."""
    fill: bool
    """Reduction: generation is tried on as many memories as are allowed, never on fewer."""
    worst_first: bool
    """Reduction: only the worst idle pairs are dropped, and only to generate in their place."""

    @classmethod
    def of(cls, problem: Problem, *, reduce: bool = True) -> Rules:
        """The problem's per-step limits, and with `reduce` each reduction that provably loses nothing on it."""
        return cls(
            max_distill=min(problem.step_limits.get("max_distill", problem.m), problem.m // 2),
            max_generate=min(problem.step_limits.get("max_generate", problem.m), problem.m),
            drops=problem.coherence_time is not None,
            fill=reduce and problem.t_gen <= problem.t_distill and not problem.budgets,
            worst_first=reduce and problem.min_fidelity is None,
        )


@dataclass(frozen=True)
class Actions:
    """A row for each action. Pairs of its state that are neither idle nor in a couple are dropped."""

    state: Ints
    idle: Ints
    """The pairs that are kept and not distilled, as the number of a state."""
    couples: Ints
    """[action, couple, side]: the levels distilled, the higher index first, padded at the end."""
    generate: Ints
    """How many memories attempt generation."""

    def __len__(self) -> int:
        return len(self.state)

    def __getitem__(self, rows: Ints | Bools | slice) -> Actions:
        return Actions(self.state[rows], self.idle[rows], self.couples[rows], self.generate[rows])

    @staticmethod
    def join(parts: Sequence[Actions]) -> Actions:
        """One after another."""
        return Actions(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(Actions)))

    @property
    def distillations(self) -> Ints:
        """How many couples each action distils."""
        return np.count_nonzero(self.couples[:, :, 0] != NO_PAIR, axis=1)

    def find(self, wanted: Actions) -> Ints:
        """The row that holds each wanted action, or -1."""
        here = np.flatnonzero(np.isin(self.state, wanted.state))
        row_of = dict(zip(self[here]._keys(), here.tolist(), strict=True))
        return np.array([row_of.get(key, -1) for key in wanted._keys()], dtype=np.int64)

    def _keys(self) -> list[bytes]:
        couples = np.sort(self.couples[:, :, 0].astype(np.int64) * 2**32 + self.couples[:, :, 1], axis=1)
        rows = np.column_stack([self.state, self.idle, self.generate, couples]).astype(np.int64, order="C")
        return rows.view(f"V{8 * rows.shape[1]}").ravel().tolist()


def couple_types(levels: int) -> Ints:
    """Every couple of levels, the higher index first; those with a raw pair lead."""
    second, first = np.triu_indices(levels)
    return np.column_stack([first, second]).astype(np.int16)


def list_actions(states: States, rules: Rules, fidelities: Sequence[float]) -> Actions:
    """Every action of every state, in order of state."""
    idle, couples = _matchings(states, rules)
    members = np.concatenate([states.pairs[idle], couples.reshape(len(idle), -1)], axis=1)
    if rules.drops:
        row, members, dropped = _with_drops(states, rules, np.asarray(fidelities), idle, members)
        idle, couples = idle[row], couples[row]
    else:
        dropped = np.zeros(len(idle), dtype=np.int64)
    state = states.index(members)

    empty = states.m - states.stored[state]
    most = np.minimum(empty + dropped, rules.max_generate)
    least = np.where((couples[:, :, 0] != NO_PAIR).any(axis=1), 0, 1)
    if rules.fill:
        least = np.maximum(least, most)
    if rules.worst_first:
        least = np.maximum(least, np.where(dropped > 0, empty + dropped, 0))
    order = np.argsort(state, kind="stable")
    row, extra = expand(np.maximum(most - least + 1, 0)[order])
    row = order[row]
    return Actions(state[row], idle[row], couples[row], least[row] + extra)


def _matchings(states: States, rules: Rules) -> tuple[Ints, Ints]:
    """Every (idle pairs, couples) that fits the memories; if it fills them, it must hold a raw pair."""
    types = couple_types(states.levels)
    chosen = np.zeros((1, 0), dtype=np.int64)
    idles, couples = [], []
    for depth in range(rules.max_distill + 1 if states.levels else 1):
        room = states.m - 2 * depth
        if depth:
            # Couples are taken in falling order of type, so that the last one is raw if any is.
            options = chosen[:, -1] + 1 if depth > 1 else np.array([len(types)])
            row, last = expand(options if room else np.minimum(options, states.levels))
            chosen = np.column_stack([chosen[row], last])
        has_raw = chosen[:, -1] < states.levels if depth else np.array([False])
        without_raw = states.start[room] + (states.start[room] - states.start[room - 1] if room else 0)
        row, idle = expand(np.where(has_raw, states.start[room + 1], min(without_raw, len(states))))
        block = np.full((len(row), states.m // 2, 2), NO_PAIR, dtype=np.int16)
        block[:, :depth] = types[chosen[row]]
        idles.append(idle)
        couples.append(block)
    return np.concatenate(idles), np.concatenate(couples)


def _with_drops(states: States, rules: Rules, fidelities: np.ndarray, idle: Ints, members: Ints) -> tuple[Ints, ...]:
    """Extend each matching by every multiset of pairs to drop: (matching, the state's levels, how many dropped)."""
    rank = np.append(np.argsort(np.argsort(fidelities)), len(fidelities))  # padding ranks above every level
    level_of_rank = np.argsort(fidelities).astype(np.int16)
    row = np.arange(len(idle))
    highest = rank[states.pairs[idle]].min(axis=1) if rules.worst_first else np.full(len(idle), rank[-1])
    highest = np.minimum(highest, len(fidelities) - 1)
    members = -np.sort(-members, axis=1)[:, : states.m]
    found: list[tuple[Ints, Ints, Ints]] = []
    while len(row):
        found.append((row, members, np.full(len(row), len(found))))
        held = np.count_nonzero(members != NO_PAIR, axis=1)
        # The last memory can take only a raw pair, unless the state holds one already.
        raw_only = (held == states.m - 1) & ~(members == RAW).any(axis=1)
        options = np.where(raw_only, highest >= rank[RAW], highest + 1) * (held < states.m)
        parent, highest = expand(options)
        highest = np.where(raw_only[parent], rank[RAW], highest)
        row, members = row[parent], members[parent]
        members[np.arange(len(row)), held[parent]] = level_of_rank[highest]
    return tuple(np.concatenate(column) for column in zip(*found, strict=True))


def distil_all(states: States, rules: Rules) -> Actions:
    """One allowed action for each state: couple neighbouring levels from the top, and generate all that may."""
    count = np.minimum(states.stored // 2, rules.max_distill)
    taken = np.arange(states.m) < 2 * count[:, None]
    couples = np.where(taken, states.pairs, NO_PAIR)[:, : states.m // 2 * 2].reshape(len(states), -1, 2)
    idle = states.index(np.where(taken, NO_PAIR, states.pairs))
    return Actions(np.arange(len(states)), idle, couples, np.minimum(states.m - states.stored, rules.max_generate))
