"""A link's actions as arrays, the rules that say which are allowed, and the enumeration of them all."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from mdp_lp.arrays import Ints, expand
from mdp_lp.core import table
from mdp_lp.link.states import NO_PAIR, States
from mdp_lp.physics.circuits import UNNAMED, chooses_circuits
from mdp_lp.physics.discretisation import RAW
from mdp_lp.physics.objectives import objective_for
from mdp_lp.physics.pairs import pair_model
from mdp_lp.physics.route import route_of
from mdp_lp.problem.problem import Problem, decays


@dataclass(frozen=True)
class ActionSet:
    """The rules for which states and actions a model holds. The proofs of the reductions are in docs/proofs.md."""

    slots: int
    """The most pairs that a state holds: m, or fewer in a capped model."""
    spare: int
    """The number of memories beyond `slots`, which only generate."""
    overflow_ends: bool
    """Whether passing the cap ends the run, which gives a lower bound. Otherwise the extra pairs are lost."""
    max_distill: int
    max_generate: int
    drops: Literal["never", "apart", "within"]
    """Whether dropping or using up a pair is an action of its own, which takes no time, or a part of every action."""
    fill: bool
    """Reduction: generation is tried on as many memories as are allowed, never on fewer."""
    gainful: bool
    """Reduction: no couple is distilled whose output is no better than its better pair."""
    likeliest: bool = False
    """Reduction: of the circuits that deliver from one couple, only the likeliest to succeed is offered."""

    @classmethod
    def of(
        cls,
        problem: Problem,
        slots: int | None = None,
        *,
        reduce: bool = True,
        overflow_ends: bool = False,
        drops: bool = False,
    ) -> ActionSet:
        """The action set within the problem's per-step limits.

        With `reduce`, each reduction that provably loses nothing on the problem is applied.
        """
        slots, drops = min(slots or problem.m, problem.m), drops or may_drop(problem)
        ends, plain = not objective_for(problem).long_run, problem.min_fidelity is None and not problem.repeat_attempts
        return cls(
            slots=slots,
            spare=problem.m - slots,
            overflow_ends=overflow_ends and slots < problem.m,
            max_distill=min(problem.step_limits.get("max_distill", slots), slots // 2),
            max_generate=int(route_of(problem).most_attempts[0]),
            drops="never" if not drops else "apart" if reduce else "within",
            fill=reduce and problem.t_gen <= problem.t_distill and not problem.budgets,
            gainful=reduce and pair_model(problem).ordered and plain and (ends or drops),
            likeliest=reduce and chooses_circuits(problem),
        )

    def attempts(self, free: Any, distils: Any) -> tuple[Ints, Ints, Ints]:
        """The allowed numbers of generation attempts with `free` slots empty, as (the fewest, how many, their spacing).

        A capped model tries on all memories or on none.
        """
        most = np.minimum(free + self.spare, self.max_generate)
        least = np.where(self.fill | (~distils & (self.spare > 0)), most, 0)
        least = np.where(distils, least, np.maximum(least, 1))
        stride = np.maximum(most, 1) if self.spare else np.ones_like(most)
        pointless = ~distils & (free == 0) & (not self.overflow_ends)
        return least, np.where(pointless | (least > most), 0, (most - least) // stride + 1), stride


def may_drop(problem: Problem) -> bool:
    """Whether letting go of a pair can help, if the only limits are the problem's own.

    With Werner pairs in perfect memories and a target it cannot, unless the mean fidelity has a limit: a stored pair
    may then be one whose outputs are delivered too soon.
    """
    unordered = not pair_model(problem).ordered
    return decays(problem) or not objective_for(problem).has_target or unordered or problem.min_fidelity is not None


@dataclass(frozen=True)
class LinkActions(table.Actions):
    """A link's actions as arrays, with a row for each.

    Stored pairs that are neither idle nor in a couple are let go.
    """

    idle: Ints
    """The pairs that are kept and not distilled, as the number of a state."""
    couples: Ints
    """As [action, couple, 3]: the two levels distilled, the higher index first, and the circuit. Padded at the end."""
    generate: Ints
    """How many memories attempt generation."""

    @property
    def distillations(self) -> Ints:
        """How many couples each action distils."""
        return np.count_nonzero(self.couples[:, :, 0] != NO_PAIR, axis=1)

    def identity(self) -> Ints:
        couples = np.sort(self.couples.astype(np.int64) @ [2**36, 2**8, 1], axis=1)
        return np.column_stack([self.state, self.idle, self.generate, couples])


def list_actions(states: States, rules: ActionSet, types: Ints) -> LinkActions:
    """Every action of every state, in order of state. `types` holds the couples that may be distilled."""
    idle, couples = _matchings(states, rules, types)
    members = np.concatenate([states.pairs[idle], couples[:, :, :2].reshape(len(idle), -1)], axis=1)
    free = states.m - np.count_nonzero(members != NO_PAIR, axis=1)
    if rules.drops == "within":
        row, members = _with_drops(states, members)
        idle, couples, free = idle[row], couples[row], free[row]
    least, choices, stride = rules.attempts(free, (couples[:, :, 0] != NO_PAIR).any(axis=1))
    row, choice = expand(choices)
    actions = LinkActions(states.index(members)[row], idle[row], couples[row], least[row] + choice * stride[row])
    if rules.drops == "apart":
        actions = actions.then(releases(states))
    return actions[np.argsort(actions.state, kind="stable")]


def releases(states: States) -> LinkActions:
    """The actions that let go of one stored pair: one for each state and each level that it holds."""
    state, position = np.nonzero((states.pairs != NO_PAIR) & (np.diff(states.pairs, axis=1, prepend=-2) != 0))
    left = states.pairs[state]
    left[np.arange(len(state)), position] = NO_PAIR
    no_couples = np.full((len(state), states.m // 2, 3), NO_PAIR, dtype=np.int16)
    return LinkActions(state, states.index(left), no_couples, np.zeros(len(state), dtype=np.int64))


def _matchings(states: States, rules: ActionSet, types: Ints) -> tuple[Ints, Ints]:
    """Every (idle pairs, couples) that fits the memories; if it fills them, it must hold a raw pair."""
    with_raw = np.count_nonzero(types[:, 1] == RAW)
    chosen = np.zeros((1, 0), dtype=np.int64)
    idles, couples = [], []
    for depth in range(rules.max_distill + 1 if states.levels else 1):
        room = states.m - 2 * depth
        if depth:
            # Couples are taken in falling order of type, so that the last one is raw if any is.
            options = chosen[:, -1] + 1 if depth > 1 else np.array([len(types)])
            row, last = expand(options if room else np.minimum(options, with_raw))
            chosen = np.column_stack([chosen[row], last])
        has_raw = chosen[:, -1] < with_raw if depth else np.array([False])
        without_raw = states.start[room] + (states.start[room] - states.start[room - 1] if room else 0)
        row, idle = expand(np.where(has_raw, states.start[room + 1], min(without_raw, len(states))))
        block = np.full((len(row), states.m // 2, 3), NO_PAIR, dtype=np.int16)
        block[:, :depth] = types[chosen[row]]
        idles.append(idle)
        couples.append(block)
    return np.concatenate(idles), np.concatenate(couples)


def _with_drops(states: States, members: Ints) -> tuple[Ints, Ints]:
    """Extend each matching by every multiset of pairs to let go. Returns each one's matching and its state's levels."""
    row, highest = np.arange(len(members)), np.full(len(members), states.levels - 1)
    members = -np.sort(-members, axis=1)[:, : states.m]
    found: list[tuple[Ints, Ints]] = []
    while len(row):
        found.append((row, members))
        held = np.count_nonzero(members != NO_PAIR, axis=1)
        # Levels are added in falling order. The last memory can take only a raw pair, unless the state holds one.
        raw_only = (held == states.m - 1) & ~(members == RAW).any(axis=1)
        parent, highest = expand(np.minimum(highest + 1, np.where(raw_only, 1, states.levels)) * (held < states.m))
        row, members = row[parent], members[parent]
        members[np.arange(len(row)), held[parent]] = highest
    rows, levels = zip(*found, strict=True)
    return np.concatenate(rows), np.concatenate(levels)


def distil_all(states: States, rules: ActionSet) -> LinkActions:
    """One allowed action for each state: couple neighbouring levels from the top, and generate all that may."""
    count = np.minimum(states.stored // 2, rules.max_distill)
    taken = np.arange(states.m) < 2 * count[:, None]
    couples = np.where(taken, states.pairs, NO_PAIR)[:, : states.m // 2 * 2].reshape(len(states), -1, 2)
    couples = np.dstack([couples, np.where(couples[:, :, 0] == NO_PAIR, NO_PAIR, UNNAMED).astype(couples.dtype)])
    idle = states.index(np.where(taken, NO_PAIR, states.pairs))
    attempts = np.minimum(states.m + rules.spare - states.stored, rules.max_generate)
    return LinkActions(np.arange(len(states)), idle, couples, attempts)
