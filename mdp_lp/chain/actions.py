"""A chain's actions as arrays, and the enumeration of all that some states allow."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mdp_lp.arrays import Bools, Ints, expand
from mdp_lp.chain.states import NO_PAIR, ChainStates, PairCoding
from mdp_lp.chain.wide_actions import wide_choices
from mdp_lp.core.table import Actions
from mdp_lp.errors import ModelTooLarge
from mdp_lp.physics.assumptions import Assumption
from mdp_lp.physics.circuits import chooses_circuits
from mdp_lp.physics.discretisation import NOWHERE
from mdp_lp.physics.memory import memory_of
from mdp_lp.physics.objectives import objective_for
from mdp_lp.physics.route import at_nodes, route_of
from mdp_lp.physics.swaps import chooses_swaps
from mdp_lp.step.action import DROP, IDLE, USE, Action, action_from, attempts_of, fates_of, operations_of
from mdp_lp.watch import spend

_FEW_CELLS, _CELL_WORK = 3e5, 5e-8
"""One state may have more matchings or outcomes than a batch should. Past so many cells, each has this much work."""

_MOST_CELLS = 3e7
"""The most pairs in all the matchings of one batch of states. They take about a gigabyte."""


@dataclass(frozen=True)
class ChainActions(Actions):
    """A chain's actions as arrays, with a row for each."""

    fate: Ints
    """What is done with each stored pair, as [action, position]. It is IDLE, DROP, USE, or the position of the pair
    that it is distilled with or swapped on to.
    """
    generate: Ints
    """The number of generation attempts, as [action, segment]."""
    swapping: Bools
    """Whether each action is a choice of swaps."""
    circuit: Ints
    """As [action, position]: the circuit of a distillation or a swap, at the pair whose fate names the other."""

    @classmethod
    def of(cls, space: ChainStates, states: Sequence[int], actions: Sequence[Action]) -> ChainActions:
        """Build the arrays from one `Action` for each of these states."""
        width, no_attempts = space.coding.width, (0,) * (space.coding.problem.nodes - 1)
        fate = np.array([fates_of(action, width) for action in actions], dtype=np.int16)
        generate = np.array([attempts_of(action) or no_attempts for action in actions], dtype=np.int16)
        circuit = _unnamed(fate)
        for row, action in enumerate(actions):
            for inputs, own in operations_of(action):
                circuit[row, inputs[0]] = own
        return cls(np.array(states, dtype=np.int64), fate, generate, space.swapping[list(states)], circuit)

    def action(self, row: int) -> Action:
        """The action in one row."""
        fates, attempts, circuits = (each[row].tolist() for each in (self.fate, self.generate, self.circuit))
        return action_from(fates, attempts, bool(self.swapping[row]), circuits)


def _unnamed(fate: Ints) -> Ints:
    """The circuits of actions that name none."""
    return np.zeros(fate.shape, dtype=np.int16)


def partners(fate: Ints) -> Bools:
    """Whether each position holds a pair that another names as its partner."""
    marked = np.zeros(fate.shape, dtype=bool)
    action, at = np.nonzero(fate >= 0)
    marked[action, fate[action, at]] = True
    return marked


def members(fate: Ints) -> tuple[Ints, Ints]:
    """Each distillation or run of swaps, as (its action, the positions of its pairs). Each row ends in padding, -1."""
    action, at = np.nonzero((fate >= 0) & ~partners(fate))
    positions = [at]
    while len(positions) < 2 or (at >= 0).any():
        at = np.where(at >= 0, np.maximum(fate[action, at], -1), -1)
        positions.append(at)
    return action, np.column_stack(positions)


def list_chain_actions(space: ChainStates, states: Ints, *, reduce: bool) -> ChainActions:
    """Every action of these states. With `reduce`, some that are never the best are left out.

    A relaxation in blocks has no states for the choice of swaps. It may make any one swap at any time.
    """
    coding, problem = space.coding, space.coding.problem
    swapping, states = states[space.swapping[states]], states[~space.swapping[states]]
    releases = _releases(coding, states, space.rows[states])
    if reduce and not problem.swaps_only:  # a pair that can only be let go is let go at once
        rows = space.rows[states]
        finished = coding.levels.finished[coding.level(rows)] & (rows != NO_PAIR)
        first = np.full(len(space), -1)
        first[states] = np.where(finished.any(axis=1), finished.argmax(axis=1), -1)
        due = first[releases.state]
        releases = releases[(due < 0) | (releases.fate[np.arange(len(releases)), due] != IDLE)]
        states = states[first[states] < 0]
    one_at_a_time = coding.levels.relaxes_in_blocks
    swapping = states if one_at_a_time else swapping
    row, fate = (_single_swaps if one_at_a_time else _every_swap)(coding, space.rows[swapping])
    choice, circuit = _rotations(coding, space.rows[swapping[row]], fate)
    row, fate, no_attempts = row[choice], fate[choice], np.zeros((len(choice), problem.nodes - 1), dtype=np.int16)
    swaps = ChainActions(swapping[row], fate, no_attempts, np.ones(len(row), dtype=bool), circuit)
    return swaps.then(_steps(coding, states, space.rows[states], reduce=reduce), releases)


def _steps(coding: PairCoding, states: Ints, rows: Ints, *, reduce: bool) -> ChainActions:
    """The actions that take time. With `reduce`, no attempt that is free is left unmade, which loses nothing."""
    problem = coding.problem
    row, fate, circuit = (_any_distillations if coding.levels.wide else _couples)(coding, rows, reduce=reduce)
    choice, generate = _attempts(coding, rows, row, fate.max(axis=1) >= 0, reduce=reduce)
    row, fate = row[choice], fate[choice]
    steps = ChainActions(states[row], fate, generate, np.zeros(len(row), dtype=bool), circuit[choice])
    if not reduce or problem.swaps_only or problem.budgets or not coding.levels.blocks:
        return steps
    # A step that does nothing serves only to see one swap's outcome before the next swap.
    has_swapped = (coding.right(rows) - coding.left(rows)).max(axis=1) > 1
    may_pause = has_swapped & coding.can_swap(rows) & (not coding.levels.relaxes_in_blocks)
    return steps[(fate.max(axis=1) >= 0) | generate.any(axis=1) | may_pause[row]]


def _couples(coding: PairCoding, rows: Ints, *, reduce: bool) -> tuple[Ints, Ints, Ints]:
    """Every choice of distillations of two pairs, as (the row, the fates, the circuits)."""
    row, fate = _matchings(coding, rows, swap=False)
    within = _is_within_limit(coding, rows[row], fate)
    choice, circuit = _circuits(coding, rows[row[within]], fate[within], reduce=reduce)
    return row[within][choice], fate[within][choice], circuit


def _any_distillations(coding: PairCoding, rows: Ints, *, reduce: bool) -> tuple[Ints, Ints, Ints]:
    """The same with the levels' wide operations too. Those are chosen first, and couples among the other pairs."""
    row, wide_fate, wide_circuit = wide_choices(coding, rows)
    count_pass(wide_fate)
    others = np.where((wide_fate >= 0) | partners(wide_fate), NO_PAIR, rows[row])
    choice, fate, circuit = _couples(coding, others, reduce=reduce)
    row, fate, circuit = row[choice], np.maximum(fate, wide_fate[choice]), circuit + wide_circuit[choice]
    within = _is_within_limit(coding, rows[row], fate)
    return row[within], fate[within], circuit[within]


def _circuits(coding: PairCoding, rows: Ints, fate: Ints, *, reduce: bool) -> tuple[Ints, Ints]:
    """Every choice of circuits for the couples of each matching, as (the matching, the circuits)."""
    matching, circuit = np.arange(len(fate)), _unnamed(fate)
    if not chooses_circuits(coding.problem) or not (fate >= 0).any():
        return matching, circuit
    level, count = coding.level(rows).astype(np.int64), len(coding.levels)
    code = np.where(fate >= 0, level * count + np.take_along_axis(level, np.maximum(fate, 0), axis=1), -1)
    couples = np.column_stack(np.divmod(np.unique(code[code >= 0]), count))
    offered = coding.levels.with_circuits(coding.problem, couples, reduce=reduce)
    codes, circuits = offered[:, 0] * count + offered[:, 1], np.append(offered[:, 2], 0)
    for at in np.flatnonzero((fate >= 0).any(axis=0)):
        own = code[matching, at]
        first, last = (np.searchsorted(codes, own, side) for side in ("left", "right"))
        choices = np.where(own >= 0, last - first, 1)
        if choices.sum() * rows.shape[1] > _MOST_CELLS:
            raise ModelTooLarge("The chain is too large: its pairs can be distilled in too many ways. Lower `m`.")
        parent, choice = expand(choices)
        matching, circuit = matching[parent], circuit[parent]
        circuit[:, at] = circuits[first[parent] + choice] * (own[parent] >= 0)
        count_pass(circuit)
    return matching, circuit


def _rotations(coding: PairCoding, rows: Ints, fate: Ints) -> tuple[Ints, Ints]:
    """Every choice of rotations for the runs of each choice of swaps, as (that choice, the circuits)."""
    matching, circuit = np.arange(len(fate)), _unnamed(fate)
    if not chooses_swaps(coding.problem) or not (fate >= 0).any():
        return matching, circuit
    action, positions = members(fate)
    runs = np.where(positions >= 0, coding.level(rows[action[:, None], positions]), NOWHERE)
    run, ways = coding.levels.with_rotations(coding.problem, runs)
    counts, turn = np.bincount(run, minlength=len(runs)), expand(np.bincount(action))[1]
    for at in range(turn.max() + 1):
        own = np.full(len(fate), -1)
        own[action[turn == at]] = np.flatnonzero(turn == at)
        choices = np.where(own[matching] >= 0, counts[own[matching]], 1)
        if choices.sum() * rows.shape[1] > _MOST_CELLS:
            raise ModelTooLarge("The chain is too large: its pairs can be swapped in too many ways. Lower `m`.")
        parent, choice = expand(choices)
        matching, circuit = matching[parent], circuit[parent]
        swaps = np.flatnonzero(own[matching] >= 0)
        way = (np.cumsum(counts) - counts)[own[matching[swaps]]] + choice[swaps]
        which, place = np.nonzero(ways[way])
        circuit[swaps[which], positions[run[way[which]], place]] = ways[way[which], place]
        count_pass(circuit)
    return matching, circuit


def _every_swap(coding: PairCoding, rows: Ints) -> tuple[Ints, Ints]:
    """Every choice of swaps, as (the row, the fates)."""
    return _matchings(coding, rows, swap=True)


def _single_swaps(coding: PairCoding, rows: Ints) -> tuple[Ints, Ints]:
    """Every swap of two distinct pairs, as (the row, the fates)."""
    distinct = np.diff(rows, axis=1, prepend=-1) != 0
    right, left = np.where(distinct, coding.right(rows), -2), np.where(distinct, coding.left(rows), -1)
    row, first, second = np.nonzero(right[:, :, None] == left[:, None, :])
    fate = np.full((len(row), rows.shape[1]), IDLE, dtype=np.int16)
    fate[np.arange(len(row)), first] = second
    return row, fate


def _is_within_limit(coding: PairCoding, rows: Ints, fate: Ints) -> Bools:
    """Whether each action keeps to `max_distill` at every node."""
    if coding.problem.max_distill is None:
        return np.ones(len(fate), dtype=bool)
    leads = (fate >= 0) & ~partners(fate)
    left, right = (np.where(leads, ends, -1) for ends in (coding.left(rows), coding.right(rows)))
    counts = [((left == node) | (right == node)).sum(axis=1) for node in range(coding.problem.nodes)]
    return np.asarray((np.column_stack(counts) <= route_of(coding.problem).max_distill).all(axis=1))


def _matchings(coding: PairCoding, rows: Ints, *, swap: bool) -> tuple[Ints, Ints]:
    """Every way to match stored pairs for distillation, or with `swap` for swapping, as (the row, the fates).

    Of identical partners, only the first free one is taken.
    """
    problem, left, right = coding.problem, coding.left(rows), coding.right(rows)
    row, fate = np.arange(len(rows)), np.full(rows.shape, IDLE, dtype=np.int16)
    taken = np.zeros(rows.shape, dtype=bool)
    like_previous = np.diff(rows, axis=1, prepend=-1) == 0
    several = coding.memories.max() > 1
    distils = coding.levels.distils and several and not problem.swaps_only
    for at in np.flatnonzero((rows != NO_PAIR).any(axis=0) & (swap or distils)).tolist():
        count_pass(fate)
        if swap:
            fits = left[row] == right[row, at, None]
        else:
            fits = (left[row] == left[row, at, None]) & (right[row] == right[row, at, None]) & (left[row] >= 0)
            fits &= (np.arange(rows.shape[1]) > at) & ~taken[:, at, None]
        fits &= ~taken
        if not swap:  # alike pairs may differ in what they are swapped with on their other side, but not here
            fits[:, 1:] &= ~(like_previous[row, 1:] & fits[:, :-1])
        parent, partner = np.nonzero(fits)
        if (len(row) + len(parent)) * rows.shape[1] > _MOST_CELLS:
            raise ModelTooLarge("The chain is too large: its pairs can be matched in too many ways. Lower `m`.")
        chosen, used = fate[parent], taken[parent]
        chosen[:, at], used[np.arange(len(parent)), partner] = partner, True
        row, fate, taken = np.append(row, row[parent]), np.vstack([fate, chosen]), np.vstack([taken, used])
    kept = _different(rows, row, fate) if several else slice(None)
    return row[kept], fate[kept]


def count_pass(rows: Ints) -> None:
    """Count the work of a pass over these rows if they are many, so that a limit stops them before they multiply."""
    if rows.size > _FEW_CELLS:
        spend(_CELL_WORK * rows.size)


def _different(rows: Ints, row: Ints, fate: Ints) -> Ints:
    """The indices of one of each set of matchings that differ only by exchanging identical pairs."""
    codes, matchings = rows[row].astype(np.int64), np.arange(len(row))[:, None]
    signature = codes
    for _ in range(int((fate >= 0).sum(axis=1).max(initial=0))):
        count_pass(fate)
        # Number each pair by its own code and by all that follows it, so that equal runs get equal numbers.
        onward = np.where(fate >= 0, signature[matchings, np.maximum(fate, 0)], -1)
        signature = np.unique(codes << 32 | (onward + 1), return_inverse=True)[1].reshape(codes.shape)
    whole = np.ascontiguousarray(np.column_stack([row, np.sort(signature, axis=1)]))
    return np.sort(np.unique(whole.view(f"V{8 * whole.shape[1]}"), return_index=True)[1])


def _free(coding: PairCoding, rows: Ints) -> Ints:
    """The most generation attempts that are allowed, as [state, segment]."""
    route, left, right = route_of(coding.problem), coding.left(rows), coding.right(rows)
    starts = np.column_stack([(left == node).sum(axis=1) for node in range(route.segments)])
    ends = np.column_stack([(right == node + 1).sum(axis=1) for node in range(route.segments)])
    starts[:, 0] *= not route.open_ends[0]
    ends[:, -1] *= not route.open_ends[1]
    return np.minimum(coding.memories - np.maximum(starts, ends), route.most_attempts).astype(np.int16)


def _attempts(coding: PairCoding, rows: Ints, row: Ints, distils: Bools, *, reduce: bool) -> tuple[Ints, Ints]:
    """Every choice of generation attempts beside each matching of a row, as (the matching, the attempts)."""
    problem, route, free = coding.problem, route_of(coding.problem), _free(coding, rows)[row]
    every, attempts = np.arange(len(free)), free.copy()
    only_fullest = problem.swaps_only or (reduce and not problem.budgets)
    is_brief = distils & free.any(axis=1) & (problem.t_gen > problem.t_distill * route.length.min())
    if only_fullest and Assumption.FREE_ATTEMPTS.holds(problem):
        return np.append(every, every[is_brief]), np.vstack([free, 0 * free[is_brief]])
    for segment in range(route.segments):
        count_pass(attempts)
        beside = attempts[:, segment - 1] if segment else 0
        most = np.minimum(attempts[:, segment], route.emitters[segment] - np.asarray(beside, dtype=np.int64))
        parent, fewer = expand(most + 1)
        every, attempts = every[parent], attempts[parent]
        attempts[:, segment] = most[parent] - fewer
    if not only_fullest:
        return every, attempts
    has_room = at_nodes(attempts) < route.emitters
    if not problem.swaps_only:
        has_room &= ~_suffers(coding, rows)[row[every]]
    could_add = ((attempts < free[every]) & has_room[:, :-1] & has_room[:, 1:]).any(axis=1)
    kept = ~could_add | (is_brief[every] & ~attempts.any(axis=1))
    return every[kept], attempts[kept]


def _suffers(coding: PairCoding, rows: Ints) -> Bools:
    """Whether a node's attempts harm a pair that it stores, as [state, node]."""
    nodes, feels = np.arange(coding.problem.nodes), np.any(memory_of(coding.problem).at_nodes[2:], axis=0)
    return ((coding.left(rows)[:, :, None] == nodes) | (coding.right(rows)[:, :, None] == nodes)).any(axis=1) & feels


def _releases(coding: PairCoding, states: Ints, rows: Ints) -> ChainActions:
    """The actions that let go of one stored pair, one for each distinct pair of each state.

    The pair is used if it gives key. For key, any pair between the ends may be used up even with `swaps_only`.
    """
    problem, levels = coding.problem, coding.levels
    usable = (levels.spans == problem.nodes - 1) & (not objective_for(problem).has_target)
    used = (usable & ((levels.secret(problem) > 0) | problem.swaps_only))[coding.level(rows)]
    allowed = used if problem.swaps_only else True
    row, at = np.nonzero((rows != NO_PAIR) & (np.diff(rows, axis=1, prepend=-1) != 0) & allowed)
    fate = np.full((len(row), rows.shape[1]), IDLE, dtype=np.int16)
    fate[np.arange(len(row)), at] = np.where(used[row, at], USE, DROP)
    no_attempts = np.zeros((len(row), problem.nodes - 1), dtype=np.int16)
    return ChainActions(states[row], fate, no_attempts, np.zeros(len(row), dtype=bool), _unnamed(fate))
