"""A link's transitions: the outcomes of a batch of actions, worked out with arrays.

In order: idle pairs age; each couple is distilled at its fidelities from the step's start, and its output ages and
is then held against the target; new raw pairs arrive. The quantities that each step uses are named here:

    time           on the problem's clock       steps          1, or 0 if it only lets a pair go
    elapsed        the step's duration          distillations  couples distilled
    paper          the same, unless it delivers attempts       generation attempts
    delivered      pairs delivered or used up   drops          pairs let go for nothing
    fidelity       their fidelities, summed     reward         pairs delivered, or secret bits
    infidelity     1 - fidelity, likewise       swaps          0
    tried          memories that attempt, however often each does
"""

from __future__ import annotations

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from mdp_lp.arrays import Floats, Ints, expand
from mdp_lp.core.table import Branches, Table, table_of
from mdp_lp.link.actions import LinkActions
from mdp_lp.link.states import NO_PAIR, StateSpace
from mdp_lp.network.blocks import block_of
from mdp_lp.network.outcomes import any_success, binomials, delivery, tails
from mdp_lp.physics.discretisation import RAW, Discretisation, Outputs, Placement
from mdp_lp.physics.objectives import objective_for
from mdp_lp.physics.route import route_of
from mdp_lp.problem.problem import Problem, decays, target
from mdp_lp.watch import checkpoint

_BATCH = 100_000
"""The number of actions worked out at once, which bounds the memory of their outcomes."""


def durations(problem: Problem, distils: Any, generates: Any) -> Floats:
    """The duration of each step, which is that of its slowest operation."""
    return np.maximum(np.where(distils, problem.t_distill, 0.0), np.where(generates, problem.t_gen, 0.0))


def arrival_chances(problem: Problem) -> Floats:
    """The chance that a memory which is tried gets a pair: in a step that only generates, and in one that distils."""
    return route_of(problem).arrival_chance(durations(problem, [False, True], True))[:, 0]


def arrivals(problem: Problem) -> tuple[Floats, Floats]:
    """The chances of just k new pairs and of more than k, as [whether the step distils, memories tried, k]."""
    return _arrivals(*arrival_chances(problem).tolist(), problem.m)


@lru_cache(maxsize=2)
def _arrivals(waiting: float, distilling: float, m: int) -> tuple[Floats, Floats]:
    just, more = (np.array([table(waiting, m), table(distilling, m)]) for table in (binomials, tails))
    return just, more


def couple_outcomes(problem: Problem, levels: Discretisation, actions: LinkActions) -> Outputs:
    """The output of each distillation at the step's end, as [action, couple]. Padding never succeeds."""
    couples = actions.couples[:, : actions.distillations.max(initial=0)]
    duration = durations(problem, True, actions.generate > 0)[:, None] if decays(problem) else 0.0
    real = couples[:, :, 0] != NO_PAIR
    # Padding stands in as a couple that is there anyway, so that it brings no new pair about.
    couples = np.where(real[:, :, None], couples, couples[real][:1]) if real.any() else couples
    outputs = levels.distilled(problem, couples, duration)
    return outputs._replace(success=outputs.success * real)


class StorageCap(NamedTuple):
    """The most pairs that a state holds; and if passing that ends the run, a bound on the time left by level."""

    slots: int
    time_left: Floats | None = None


def tabulate(
    problem: Problem, levels: Discretisation, states: StateSpace, actions: LinkActions, cap: StorageCap | None = None
) -> Table:
    """The transition probabilities and quantities of these actions."""
    if len(actions) > _BATCH:
        batches = (actions[first : first + _BATCH] for first in range(0, len(actions), _BATCH))
        return Table.join([tabulate(problem, levels, states, batch, cap) for batch in batches])
    checkpoint()
    count, distillations, long_run = len(actions), actions.distillations, objective_for(problem).long_run
    duration = durations(problem, distillations > 0, actions.generate > 0)
    amounts, overflow, time_left = _let_go(problem, levels, states, actions), np.zeros(count), np.zeros(count)
    waits = (distillations == 0) & (actions.generate > 0) & (levels.block_steps > 1)  # for a block, and not one step
    steps, nothing = np.ones(count), np.zeros(count)
    distils, (just, more) = (distillations > 0).astype(np.int64), arrivals(problem)
    if problem.f0 >= target(problem):
        none = just[0, actions.generate, 0]
        delivered = problem.p * actions.generate if long_run else more[0, actions.generate, 0]
        fidelity, carry_on = delivered * problem.f0, np.ones(count) if long_run else none
        branches = Branches(np.arange(count), actions.state, carry_on)
    else:
        outputs = couple_outcomes(problem, levels, actions)
        final = levels.delivers(problem, outputs)
        delivered, fidelity, carry_on = delivery(outputs.success * final, outputs.fidelity, long_run)
        branches = Branches(np.arange(count), actions.idle, carry_on)
        if decays(problem):
            branches = _age_idle(problem, levels, states, branches, duration * np.where(waits, levels.block_steps, 1))
        for column in range(final.shape[1]):
            made = outputs.at((slice(None), column))
            branches = _add_pair(states, branches, made.success * ~final[:, column], made.places, merge=column > 0)
        cap = cap or StorageCap(problem.m)
        free = cap.slots - np.count_nonzero(states.pairs[actions.idle] != NO_PAIR, axis=1) - 2 * distillations
        branches = _arrive(problem, states, branches, actions, free, keep_overflow=cap.time_left is None)
        if waits.any():
            steps[waits], nothing[waits] = block_of(any_success(problem.p, actions.generate[waits]), levels.block_steps)
            held = np.count_nonzero(states.pairs != NO_PAIR, axis=1)
            in_vain = waits[branches.action] & (held[branches.state] == held[actions.idle[branches.action]])
            chance = np.where(in_vain, nothing[branches.action], branches.chance * steps[branches.action])
            branches, duration = branches._replace(chance=chance).where(chance > 0), duration * steps
        if cap.time_left is not None:
            overflow = carry_on * more[distils, actions.generate, free]
            made_levels = np.where((outputs.success > 0) & ~final, outputs.places[0][0], RAW)
            held = np.column_stack([np.maximum(states.pairs[actions.idle], RAW), made_levels])
            time_left = overflow * cap.time_left[held].min(axis=1)

    clocks = {"elapsed": duration + time_left, "paper": duration * carry_on + time_left}
    amounts = clocks | {
        "time": clocks[problem.clock],
        "steps": (duration > 0) * steps,
        "distillations": distillations.astype(float),
        "attempts": actions.generate * steps * (arrival_chances(problem) / problem.p)[distils],
        "tried": actions.generate.astype(float),
        "swaps": np.zeros(count),
        "drops": amounts["drops"],
        "delivered": amounts["delivered"] + delivered + overflow,
        "reward": amounts["reward"] + delivered,
        "fidelity": amounts["fidelity"] + fidelity + overflow,
        "infidelity": amounts["delivered"] - amounts["fidelity"] + delivered - fidelity,
    }
    table = table_of(
        actions.state, branches, len(states), np.zeros(count) if long_run else delivered + overflow, amounts
    )
    return table.endless() if long_run else table


def _let_go(problem: Problem, levels: Discretisation, states: StateSpace, actions: LinkActions) -> dict[str, Floats]:
    """The quantities of the pairs that are neither idle nor distilled. Those that give key are used up for it."""
    held, idle, couples = (
        states.pairs[actions.state],
        states.pairs[actions.idle],
        actions.couples[:, :, :2].reshape(len(actions), 2 * actions.couples.shape[1]),
    )
    kept = np.count_nonzero(idle != NO_PAIR, axis=1) + np.count_nonzero(couples != NO_PAIR, axis=1)
    released = np.count_nonzero(held != NO_PAIR, axis=1) - kept
    amounts = {name: np.zeros(len(actions)) for name in ("delivered", "reward", "fidelity")}
    secret, rows = levels.secret(problem), np.flatnonzero(released)
    if secret.any():
        per_level = {"delivered": (secret > 0) * 1.0, "reward": secret, "fidelity": (secret > 0) * levels.array}
        for name, amount in per_level.items():
            before, after, distilled = (
                np.append(amount, 0.0)[each[rows]].sum(axis=1) for each in (held, idle, couples)
            )
            amounts[name][rows] = (before - after - distilled) * (
                amounts["delivered"][rows] > 0 if name != "delivered" else 1
            )
    return amounts | {"drops": released - amounts["delivered"]}


def _arrive(
    problem: Problem, states: StateSpace, branches: Branches, actions: LinkActions, free: Ints, *, keep_overflow: bool
) -> Branches:
    """Branch on the number of new raw pairs, up to the free slots.

    With `keep_overflow` any more are lost, and the run goes on.
    """
    attempts, (just, more) = actions.generate, arrivals(problem)
    row, new = expand(np.minimum(attempts, free)[branches.action] + 1)
    action = branches.action[row]
    at = np.minimum(actions.distillations, 1)[action], attempts[action], new
    chance = just[at]
    if keep_overflow and (attempts > free).any():
        chance = chance + (new == free[action]) * more[at]
    chance = chance * branches.chance[row]
    can = chance > 0
    return Branches(action[can], states.add_raw(branches.state[row[can]], new[can]), chance[can])


def _age_idle(
    problem: Problem, levels: Discretisation, states: StateSpace, kept: Branches, duration: Floats
) -> Branches:
    """Branch on the levels that the idle pairs decay to, by adding each aged pair to the empty state."""
    branches = Branches(kept.action, np.zeros_like(kept.state), kept.chance)
    lengths, lasts = np.unique(duration, return_inverse=True)
    ways = levels.aged_by(problem, lengths)
    if all((to == np.arange(len(levels))).all() for to, _ in ways):  # such levels hold their pairs at every age
        return kept
    for position, level in enumerate(states.pairs[kept.state].T):
        places = [(to[lasts, level], share[lasts, level]) for to, share in ways]
        branches = _add_pair(states, branches, (level != NO_PAIR).astype(float), places, merge=position > 1)
    return branches


def _add_pair(states: StateSpace, branches: Branches, chance: Floats, places: Placement, *, merge: bool) -> Branches:
    """Branch on whether each action gains a pair, which it does with its `chance` and at its levels in `places`.

    With `merge`, an action's branches that reach the same state are summed.
    """
    gain = chance[branches.action]
    gains = gain > 0
    if not gains.any():
        return branches
    parts = [Branches(branches.action, branches.state, branches.chance * (1 - gain))]
    action, state, reach = branches.action[gains], branches.state[gains], (branches.chance * gain)[gains]
    for level, share in places:
        parts.append(Branches(action, states.add(state, level[action]), reach * share[action]))
    joined = Branches(*(np.concatenate(column) for column in zip(*parts, strict=True)))
    joined = joined.where(joined.chance > 0)
    if not merge:
        return joined
    merged = joined.matrix(len(chance), len(states))
    return Branches(np.repeat(np.arange(len(chance)), np.diff(merged.indptr)), merged.indices, merged.data)
