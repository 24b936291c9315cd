"""What a step does: the outcomes of a batch of actions, worked out with arrays.

In order: idle pairs age; each couple is distilled at its fidelities from the step's start, and its output ages and
is then held against the target; new raw pairs arrive. The quantities that each step uses are named here:

    time           on the problem's clock       steps          1
    elapsed        the step's duration          distillations  couples distilled
    paper          the same, unless it delivers attempts       generation attempts
    fidelity       delivered, times its chance  drops          pairs dropped
    infidelity     1 - delivered fidelity, times its chance
"""

from __future__ import annotations

from functools import lru_cache
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import sparse

from mdp_lp.arrays import Bools, Floats, Ints, expand, sum_by
from mdp_lp.core.table import Table
from mdp_lp.link.actions import Actions
from mdp_lp.link.states import NO_PAIR, StateSpace
from mdp_lp.physics.distillation import age, distil
from mdp_lp.problem.problem import Problem
from mdp_lp.watch import checkpoint

_BATCH = 100_000


class Scale(Protocol):
    """What transitions need of a set of levels."""

    @property
    def array(self) -> Floats:
        """The fidelity of each level."""

    def place(self, fidelity: Floats) -> list[tuple[Ints, Floats | float]]:
        """The levels that each fidelity goes to, with their probabilities."""


class _Branches(NamedTuple):
    """Partly resolved outcomes: the action, the pairs settled so far, and the probability."""

    action: Ints
    state: Ints
    chance: Floats

    def where(self, kept: Bools) -> _Branches:
        return _Branches(self.action[kept], self.state[kept], self.chance[kept])


@lru_cache(maxsize=4)
def binomials(p: float, m: int) -> Floats:
    """[g, k]: the chance of k successes in g attempts. Pascal's rule subtracts nothing, so small ones stay exact."""
    table = np.zeros((m + 1, m + 1))
    table[0, 0] = 1
    for g in range(1, m + 1):
        table[g] = (1 - p) * table[g - 1]
        table[g, 1:] += p * table[g - 1, :-1]
    return table


def durations(problem: Problem, distils: Any, generates: Any) -> Floats:
    """A step lasts as long as its slowest operation."""
    return np.maximum(np.where(distils, problem.t_distill, 0.0), np.where(generates, problem.t_gen, 0.0))


def couple_outcomes(problem: Problem, levels: Scale, actions: Actions) -> tuple[Floats, Floats]:
    """[action, couple]: the success probability (0 for padding) and the output's fidelity at the step's end."""
    counts = actions.distillations
    couples = actions.couples[:, : counts.max(initial=0)]
    success, output = distil(problem, levels.array[couples[:, :, 0]], levels.array[couples[:, :, 1]])
    output = age(problem, output, durations(problem, True, actions.generate > 0)[:, None])
    return np.where(couples[:, :, 0] != NO_PAIR, success, 0.0), output


def tabulate(problem: Problem, levels: Scale, states: StateSpace, actions: Actions) -> Table:
    """The transition probabilities and quantities of these actions."""
    if len(actions) > _BATCH:
        batches = (actions[first : first + _BATCH] for first in range(0, len(actions), _BATCH))
        return Table.join([tabulate(problem, levels, states, batch) for batch in batches])
    checkpoint()
    count, distillations = len(actions), actions.distillations
    duration = durations(problem, distillations > 0, actions.generate > 0)
    mix = binomials(problem.p, problem.m)

    if problem.f0 >= problem.ft:
        deliver, carry_on = mix[actions.generate, 1:].sum(axis=1), mix[actions.generate, 0]
        fidelity = deliver * problem.f0
        branches = _Branches(np.arange(count), actions.state, carry_on)
    else:
        success, output = couple_outcomes(problem, levels, actions)
        final = output >= problem.ft
        deliver, fidelity, carry_on = _delivery(np.where(final, success, 0.0), output)
        branches = _Branches(np.arange(count), actions.idle, carry_on)
        if problem.coherence_time is not None:
            branches = _age_idle(problem, levels, states, branches, duration)
        for column in range(success.shape[1]):
            chance = np.where(final[:, column], 0.0, success[:, column])
            branches = _add_pair(levels, states, branches, chance, output[:, column], merge=column > 0)
        row, arrivals = expand(actions.generate[branches.action] + 1)
        action = branches.action[row]
        chance = branches.chance[row] * mix[actions.generate[action], arrivals]
        can = chance > 0
        branches = _Branches(action[can], states.add_raw(branches.state[row[can]], arrivals[can]), chance[can])

    moved = branches.state != actions.state[branches.action]
    stay = sum_by(branches.action[~moved], branches.chance[~moved], count)
    moves = _matrix(branches.where(moved), count, len(states))
    held = np.count_nonzero(states.pairs[np.stack([actions.state, actions.idle])] != NO_PAIR, axis=2)
    clocks = {"elapsed": duration, "paper": duration * carry_on}
    quantities = clocks | {
        "time": clocks[problem.clock],
        "steps": np.ones(count),
        "distillations": distillations.astype(float),
        "attempts": actions.generate.astype(float),
        "drops": (held[0] - held[1] - 2 * distillations).astype(float),
        "fidelity": fidelity,
        "infidelity": deliver - fidelity,
    }
    return Table(actions.state, moves, stay, deliver, quantities)


def _delivery(success: Floats, output: Floats) -> tuple[Floats, Floats, Floats]:
    """The chance of delivery, that chance weighted by the best fidelity made, and the chance of none."""
    deliver, fidelity, none = np.zeros(len(success)), np.zeros(len(success)), np.ones(len(success))
    rows = np.arange(len(success))
    for column in np.argsort(-output, axis=1).T:
        first = none * success[rows, column]
        deliver += first
        fidelity += first * output[rows, column]
        none = none * (1 - success[rows, column])
    return deliver, fidelity, none


def _age_idle(problem: Problem, levels: Scale, states: StateSpace, kept: _Branches, duration: Floats) -> _Branches:
    """Rebuild the idle pairs from nothing, each at its aged fidelity."""
    branches = _Branches(kept.action, np.zeros_like(kept.state), kept.chance)
    for position, level in enumerate(states.pairs[kept.state].T):
        aged = age(problem, levels.array[level], duration)
        branches = _add_pair(levels, states, branches, (level != NO_PAIR).astype(float), aged, merge=position > 1)
    return branches


def _add_pair(
    levels: Scale, states: StateSpace, branches: _Branches, chance: Floats, fidelity: Floats, *, merge: bool
) -> _Branches:
    """With its own chance, each action gains a pair of its own fidelity."""
    gain = chance[branches.action]
    gains = gain > 0
    if not gains.any():
        return branches
    parts = [_Branches(branches.action, branches.state, branches.chance * (1 - gain))]
    action, state, reach = branches.action[gains], branches.state[gains], (branches.chance * gain)[gains]
    for level, share in levels.place(fidelity[action]):
        parts.append(_Branches(action, states.add(state, level), reach * share))
    joined = _Branches(*(np.concatenate(column) for column in zip(*parts, strict=True)))
    joined = joined.where(joined.chance > 0)
    if not merge:
        return joined
    merged = _matrix(joined, len(chance), len(states))
    return _Branches(np.repeat(np.arange(len(chance)), np.diff(merged.indptr)), merged.indices, merged.data)


def _matrix(branches: _Branches, actions: int, states: int) -> sparse.csr_array:
    """Branches of one action that meet in one state are summed."""
    places = (branches.action.astype(np.int32), branches.state.astype(np.int32))
    return sparse.csr_array((branches.chance, places), shape=(actions, states))
