"""A chain's transitions, worked out with arrays. The quantities are those of the link, and `swaps`.

A step's first action ages the idle pairs, distils and generates. If two pairs then meet at a node, a second action
chooses the swaps, and lasts as long as the slowest. Last, pairs past `max_age` are lost or used for key, and the rest
grow older.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mdp_lp.arrays import Bools, Floats, Ints, expand, sum_by
from mdp_lp.chain.actions import ChainActions, count_pass, members, partners
from mdp_lp.chain.states import NO_PAIR, ChainStates, PairCoding
from mdp_lp.core.table import Branches, Table, table_of
from mdp_lp.network.blocks import block_of
from mdp_lp.network.outcomes import any_arrival, binomials, delivery
from mdp_lp.physics.circuits import further_cnots
from mdp_lp.physics.discretisation import NOWHERE, Outputs, Placement
from mdp_lp.physics.memory import memory_of
from mdp_lp.physics.objectives import objective_for
from mdp_lp.physics.route import route_of
from mdp_lp.problem.problem import decays, delivers_raw_pairs
from mdp_lp.step.action import DROP, IDLE, USE
from mdp_lp.watch import checkpoint


class Operations(NamedTuple):
    """The distillations, or the runs of swaps, of some actions. Each leaves its output where its first pair was."""

    move: Ints
    head: Ints
    inputs: Ints
    """The levels of each operation's inputs, as [operation, k], padded with NOWHERE."""
    circuit: Ints
    """A distillation's; or in the shape of `inputs`, that of each swap of a run."""
    age: Ints
    outputs: Outputs
    final: Bools

    @property
    def offered(self) -> Bools:
        """Whether each output is delivered or has a level in the discretisation."""
        return self.final | (self.outputs.places[0][0] != NOWHERE)


def durations(coding: PairCoding, rows: Ints, actions: ChainActions, swapping: bool) -> Floats:
    """The duration of each action, which is that of its slowest operation.

    A distillation over k equal segments takes k times t_distill, and t_gate more for each CNOT after the first.
    """
    problem = coding.problem
    if swapping:
        return _swap_times(coding, rows, actions) if problem.t_swap else np.zeros(len(rows))
    distilling = route_of(problem).distil_time(coding.levels.sections)[coding.level(rows)]
    distilling = distilling + problem.t_gate * further_cnots(actions.circuit) if problem.t_gate else distilling
    longest = np.where(actions.fate >= 0, distilling, 0.0).max(axis=1)
    waits = (actions.fate == IDLE).all(axis=1)
    return np.maximum(longest, (actions.generate.any(axis=1) | waits) * problem.t_gen)


def _swap_times(coding: PairCoding, rows: Ints, actions: ChainActions) -> Floats:
    """The time of each choice's slowest swap.

    A relaxation that swaps one by one must not pay twice for one true step. It pays only for a swap that joins the
    ends, and only if some segment has one memory, so that no step makes two of those.
    """
    route, is_paid = route_of(coding.problem), actions.fate >= 0
    if coding.levels.relaxes_in_blocks:
        far_end = np.take_along_axis(coding.right(rows), np.maximum(actions.fate, 0), axis=1)
        is_paid &= (far_end - coding.left(rows) == route.segments) & (route.m.min() == 1)
    return (route.t_swap[np.maximum(coding.right(rows), 0)] * is_paid).max(axis=1)


def operations(coding: PairCoding, rows: Ints, actions: ChainActions, swapping: bool) -> Operations:
    """The runs of swaps of these actions if `swapping`, and otherwise their distillations."""
    problem, levels, fate = coding.problem, coding.levels, actions.fate
    move, positions = members(fate)
    head, codes = positions[:, 0], np.where(positions >= 0, rows[move[:, None], positions], NO_PAIR)
    circuit = actions.circuit[move[:, None], positions] * (positions >= 0) if swapping else actions.circuit[move, head]
    inputs = np.where(codes == NO_PAIR, NOWHERE, coding.level(codes))
    duration = durations(coding, rows, actions, swapping)
    if swapping:
        success = route_of(problem).p_swap[np.maximum(coding.left(codes[:, 1:]), 0)].prod(axis=1)
        outputs, age = (
            levels.joined(problem, inputs, duration[move] * decays(problem), circuit)._replace(success=success),
            coding.age(codes).max(axis=1),
        )
    else:
        age = np.zeros(len(move), dtype=np.int64)
        outputs = levels.distilled_by(problem, inputs, circuit, duration[move] * decays(problem))
        if memory_of(problem).feels_attempts:
            harm = _harm(coding, codes[:, 0], attempts_made(coding, actions, duration)[move])
            outputs = levels.harmed(outputs, levels.sections[inputs[:, 0]], harm)
    spans = coding.right(codes).max(axis=1) - coding.left(codes[:, 0])
    return Operations(move, head, inputs, circuit, age, outputs, levels.delivers(problem, outputs, spans))


def attempts_made(coding: PairCoding, actions: ChainActions, duration: Floats) -> Floats:
    """The attempts that each action counts as, as [action, segment]."""
    route, (lengths, lasts) = route_of(coding.problem), np.unique(duration, return_inverse=True)
    return actions.generate * (route.arrival_chance(lengths) / route.p)[lasts]


def _harm(coding: PairCoding, codes: Ints, attempts: Floats) -> tuple[Floats, Floats]:
    return memory_of(coding.problem).harm(coding.left(codes), coding.right(codes), attempts)


class _Outcomes(NamedTuple):
    """Some partly resolved outcomes, each with its action, its pairs so far, and its probability."""

    move: Ints
    rows: Ints
    chance: Floats

    def where(self, kept: Ints | Bools) -> _Outcomes:
        """The outcomes that an index or a mask selects."""
        return _Outcomes(self.move[kept], self.rows[kept], self.chance[kept])

    def branch(self, coding: PairCoding, gain: Floats, at: Ints, places: Placement, left: Ints, age: Ints) -> _Outcomes:
        """Branch on whether each action gains a pair at position `at`, which it does with probability `gain`.

        The arguments have an entry for each action.
        """
        parts = [self._replace(chance=self.chance * (1 - gain[self.move]))]
        for level, share in places:
            made = self._replace(chance=self.chance * (gain * share)[self.move])
            made = made.where(made.chance > 0)
            made.rows[np.arange(len(made.move)), at[made.move]] = coding.code(level, left, age)[made.move]
            parts.append(made)
        parts[0] = parts[0].where(parts[0].chance > 0)
        return _Outcomes(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def tabulate(space: ChainStates, actions: ChainActions, swapping: bool) -> tuple[ChainActions, Bools, Table]:
    """Work out the transitions of some actions, and add the new states to the space.

    Returns the actions whose outputs the discretisation can hold, which of those given they are, and their table.
    """
    checkpoint()
    coding = space.coding
    problem, long_run = coding.problem, objective_for(coding.problem).long_run
    done = operations(coding, space.rows[actions.state], actions, swapping)
    offered = np.bincount(done.move, ~done.offered, len(actions)) == 0
    if not offered.all():
        actions = actions[offered]
        done = operations(coding, space.rows[actions.state], actions, swapping)
    rows, count = space.rows[actions.state], len(actions)
    duration, turn = durations(coding, rows, actions, swapping), expand(np.bincount(done.move, minlength=count))[1]

    def by_action(amounts: np.ndarray) -> np.ndarray:
        """Arrange an amount for each operation as [action, operation], padded with zeros."""
        table = np.zeros((count, turn.max(initial=-1) + 1), dtype=amounts.dtype)
        table[done.move, turn] = amounts
        return table

    wins, fidelities = by_action(done.outputs.success * done.final), by_action(done.outputs.fidelity)
    attempts, (lengths, lasts) = actions.generate.astype(np.int64), np.unique(duration, return_inverse=True)
    route = route_of(problem)
    chances = route.arrival_chance(lengths)
    made = attempts_made(coding, actions, duration)
    if delivers_raw_pairs(problem):
        tried = np.arange(problem.m) < attempts
        wins, fidelities = np.hstack([wins, problem.p * tried]), np.hstack([fidelities, problem.f0 * tried])
        attempts = 0 * attempts
    delivered, fidelity, carry_on = delivery(wins, fidelities, long_run)

    outcomes = _Outcomes(
        np.arange(count), np.where((actions.fate == IDLE) & ~partners(actions.fate), rows, NO_PAIR), carry_on
    )
    block_steps = coding.levels.block_steps
    waits = (actions.fate == IDLE).all(axis=1) & attempts.any(axis=1) & (block_steps > 1)  # for a block, not one step
    if decays(problem) and duration.any():
        repeats = np.where(waits, block_steps, 1)
        if coding.levels.relaxes_in_blocks:  # there only a whole block of waiting ages a pair
            repeats = (actions.fate != IDLE).any(axis=1) * 1
        outcomes = _age_idle(coding, outcomes, duration * repeats, made * repeats[:, None])
    gain, head, age = by_action(done.outputs.success * ~done.final), by_action(done.head), by_action(done.age)
    left, places = (
        by_action(coding.left(rows[done.move, done.head])),
        [tuple(map(by_action, way)) for way in done.outputs.places],
    )
    for k in range(gain.shape[1]):
        ways = [(level[:, k], share[:, k]) for level, share in places]
        outcomes = outcomes.branch(coding, gain[:, k], head[:, k], ways, left[:, k], age[:, k])
    outcomes = _arrive(coding, outcomes, attempts, chances, lasts)
    if route.losses and not swapping:
        outcomes = _lose_one(coding, outcomes, _in_vain(rows, outcomes, attempts.sum(axis=1) > 0))

    steps, nothing = np.ones(count), np.zeros(count)
    if waits.any():
        steps[waits], nothing[waits] = block_of(any_arrival(route.step_chance, attempts[waits]), block_steps)
        chance = np.where(
            _in_vain(rows, outcomes, waits), nothing[outcomes.move], outcomes.chance * steps[outcomes.move]
        )
        outcomes, duration = outcomes._replace(chance=chance).where(chance > 0), duration * steps

    after, swaps_next = outcomes.rows, np.zeros(len(outcomes.move), dtype=bool)
    last_used = np.zeros((3, count))
    if not coding.levels.relaxes_in_blocks:
        timed = (duration[outcomes.move] > 0) & (not swapping)
        swaps_next = timed & coding.can_swap(after)
        ends = swapping | (timed & ~swaps_next)
        if coding.oldest is not None and not objective_for(problem).has_target:
            last_used = _used_at_max_age(coding, outcomes.where(ends), count)
        after = np.where(ends[:, None], _a_step_older(coding, after), after)
    branches = Branches(outcomes.move, space.index(after, swaps_next), outcomes.chance)

    level, partnered = coding.level(rows), (actions.fate >= 0).sum(axis=1).astype(float)
    secret = (actions.fate == USE) * coding.levels.secret(problem)[level]
    used, used_fidelity = (secret > 0).sum(axis=1), ((secret > 0) * coding.levels.array[level]).sum(axis=1)
    drops = np.isin(actions.fate, (DROP, USE)).sum(axis=1).astype(float) - used
    used, used_fidelity, earned = np.array([used, used_fidelity, secret.sum(axis=1)]) + last_used
    amounts = {
        "time": duration,
        "elapsed": duration,
        "steps": (duration > 0) * steps * (not swapping),
        "distillations": np.bincount(done.move, minlength=count) * float(not swapping),
        "swaps": partnered * swapping,
        "attempts": made.sum(axis=1) * steps,
        "drops": drops,
        "delivered": delivered + used,
        "reward": delivered + earned,
        "fidelity": fidelity + used_fidelity,
        "infidelity": delivered + used - fidelity - used_fidelity,
    }
    table = table_of(actions.state, branches, len(space), np.zeros(count) if long_run else delivered, amounts)
    return actions, offered, table.endless() if long_run else table


def tabulate_all(space: ChainStates, actions: ChainActions) -> Table | None:
    """The table of steps and swaps in any order; None if the discretisation cannot hold every output."""
    tables = []
    for swapping in (False, True):
        if (which := actions.swapping == swapping).any():
            _, offered, table = tabulate(space, actions[which], swapping)
            if not offered.all():
                return None
            tables.append(table)
    return Table.join(tables)[np.argsort(np.argsort(actions.swapping, kind="stable"))]


def _age_idle(coding: PairCoding, outcomes: _Outcomes, duration: Floats, attempts: Floats) -> _Outcomes:
    """Branch on the levels that the idle pairs decay to, in each action's duration and beside its attempts."""
    problem, levels, idle = coding.problem, coding.levels, outcomes.rows
    lengths, lasts = np.unique(duration, return_inverse=True)
    by_time = None if memory_of(problem).feels_attempts else levels.aged_by(problem, lengths)
    outcomes = outcomes._replace(rows=np.full_like(idle, NO_PAIR))
    for at, codes in enumerate(idle.T):
        if (held := codes != NO_PAIR).any():
            level = coding.level(codes)
            if by_time:
                places = [(to[lasts, level], share[lasts, level]) for to, share in by_time]
            else:
                places = levels.aged_beside(problem, level, duration, _harm(coding, codes, attempts * held[:, None]))
            outcomes = outcomes.branch(
                coding, held * 1.0, np.full(len(codes), at), places, coding.left(codes), coding.age(codes)
            )
    return outcomes


def _arrive(coding: PairCoding, outcomes: _Outcomes, attempts: Ints, chances: Floats, lasts: Ints) -> _Outcomes:
    """Branch on the number of new raw pairs on each segment. `lasts` gives each action's row of `chances`."""
    if not attempts.any():
        return outcomes
    outcomes, most = outcomes._replace(rows=np.sort(outcomes.rows, axis=1)), int(attempts.max())
    held, position = (outcomes.rows != NO_PAIR).sum(axis=1), np.arange(coding.width)
    for segment, tried in enumerate(attempts.T):
        count_pass(outcomes.rows)
        parent, new = expand(tried[outcomes.move] + 1)
        mix, move = np.array([binomials(p, most) for p in chances[:, segment].tolist()]), outcomes.move[parent]
        chance = outcomes.chance[parent] * mix[lasts[move], tried[move], new]
        parent, new, chance = parent[chance > 0], new[chance > 0], chance[chance > 0]
        filled = (position >= held[parent, None]) & (position < (held[parent] + new)[:, None])
        raw = coding.code(coding.levels.raw_level(coding.problem, segment), segment, 0)
        rows = np.where(filled, raw, outcomes.rows[parent])
        outcomes, held = _Outcomes(outcomes.move[parent], rows, chance), held[parent] + new
    return outcomes


def _in_vain(rows: Ints, outcomes: _Outcomes, waits: Bools) -> Bools:
    """The outcomes in which an action that waits for a pair gets none."""
    held_before, held_after = ((each != NO_PAIR).sum(axis=1) for each in (rows, outcomes.rows))
    return np.asarray(waits[outcomes.move] & (held_after == held_before[outcomes.move]))


def _lose_one(coding: PairCoding, outcomes: _Outcomes, in_vain: Bools) -> _Outcomes:
    """Branch on the pair that a window loses in a step that brings none. No set of pairs exceeds its own risk."""
    losses, rows = np.array(route_of(coding.problem).losses), outcomes.rows
    at_risk = np.flatnonzero(in_vain)
    risks = (losses[coding.left(rows[at_risk])] + losses[coding.right(rows[at_risk])]) * (rows[at_risk] != NO_PAIR)
    total, (which, at) = risks.sum(axis=1), np.nonzero(risks)
    lost, chance = outcomes.where(at_risk[which]), outcomes.chance.copy()
    lost.rows[np.arange(len(at)), at] = NO_PAIR
    lost = lost._replace(chance=lost.chance * risks[which, at] * -np.expm1(-total[which]) / total[which])
    chance[at_risk] *= np.exp(-total)
    return _Outcomes._make(map(np.concatenate, zip(outcomes._replace(chance=chance), lost, strict=True)))


def _used_at_max_age(coding: PairCoding, outcomes: _Outcomes, count: int) -> Floats:
    """The pairs between the ends that reach `max_age` at a step's end, and are used for key rather than lost.

    Returns their expected number, summed fidelity and secret bits, as [which of those, action].
    """
    levels, level = coding.levels, coding.level(outcomes.rows)
    secret = levels.secret(coding.problem) * (levels.spans == coding.problem.nodes - 1)
    due = (outcomes.rows != NO_PAIR) & (coding.age(outcomes.rows) >= (coding.oldest or 0)) & (secret[level] > 0)
    amounts = (due, due * levels.array[level], due * secret[level])
    return np.array([sum_by(outcomes.move, outcomes.chance * each.sum(axis=1), count) for each in amounts])


def _a_step_older(coding: PairCoding, rows: Ints) -> Ints:
    """The rows with each pair a step older, and without those that had reached `max_age`."""
    if coding.oldest is None:
        return rows
    lost = (rows == NO_PAIR) | (coding.age(rows) >= coding.oldest)
    return np.where(lost, NO_PAIR, rows + ~lost)


def a_block_older(space: ChainStates, waits: ChainActions) -> Ints:
    """The state of each of a relaxation's ways to wait, after a whole block.

    A true policy may change its attempts within the block, so each pair ages by the least that any of them gives it.
    """
    coding, rows = space.coding, space.rows[waits.state]
    problem, levels, level = coding.problem, coding.levels, coding.level(rows)
    assert levels.blocks is not None
    steps, (states, own) = levels.blocks.steps, np.unique(waits.state, return_inverse=True)
    if memory_of(problem).feels_attempts and len(rows):
        made = attempts_made(coding, waits, np.full(len(rows), problem.t_gen)) * steps
        block, youngest = np.full(len(rows), steps * problem.t_gen), np.full((len(states), coding.width), len(levels))
        for at, codes in enumerate(rows.T):
            harm = _harm(coding, codes, made * (codes != NO_PAIR)[:, None])
            np.minimum.at(youngest[:, at], own, levels.aged_beside(problem, level[:, at], block, harm)[0][0])
        level = youngest[own]
    else:
        level = levels.aged(problem, steps * problem.t_gen)[0][0][level]
    age = coding.age(rows) + (coding.oldest is not None)
    older = np.where(
        (rows == NO_PAIR) | (age > (coding.oldest or 0)), NO_PAIR, coding.code(level, coding.left(rows), age)
    )
    return space.index(older, np.zeros(len(rows), dtype=bool))
