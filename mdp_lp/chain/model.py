"""The chain as a Markov decision process: every state that can be reached from the empty one, found breadth first."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from mdp_lp.arrays import Bools, Floats, Ints
from mdp_lp.chain.actions import ChainActions, list_chain_actions
from mdp_lp.chain.neighbours import add_lone_pairs, add_neighbours
from mdp_lp.chain.states import NO_PAIR, ChainStates, PairCoding
from mdp_lp.chain.transitions import a_block_older, attempts_made, operations, tabulate, tabulate_all
from mdp_lp.core.criterion import TOTAL_COST
from mdp_lp.core.process import MdpPolicy, Process, StepLimit
from mdp_lp.core.table import DELIVERED, Table
from mdp_lp.core.tabular import RowActions, TabularProcess, pruned, restricted
from mdp_lp.errors import CheckFailed, LimitReached, ModelTooLarge, NeverDelivers
from mdp_lp.network.blocks import Waiting
from mdp_lp.network.model import FoundState, ModelUse, NetworkMdp, OperationsMade, criterion_of
from mdp_lp.physics.discretisation import NOWHERE, Discretisation
from mdp_lp.physics.route import route_of, with_attempts_as_long_as_distilling
from mdp_lp.problem.effort import Effort, room, room_words
from mdp_lp.problem.problem import Problem, most_memories
from mdp_lp.step.action import IDLE, Action
from mdp_lp.step.observation import Observation
from mdp_lp.step.words import tally
from mdp_lp.watch import checkpoint, spend

MOST_NODES, MOST_MEMORIES = 33, 1000
"""A chain's nodes are bits of one word, and the simulator numbers its pairs in 16 bits."""
_MOST_PAIRS = 256
"""Each state and action of a model is a row with a place for every pair."""
_PER_ACTION, _PER_ENTRY, _PER_PLACE = 330, 40, 8
"""Bytes at the peak of a solve, from the runs in tests/benchmarks, rounded up."""
_WHOLE_BYTES = 4000
"""Bytes for each action of a whole Pyomo model."""

_LISTING_WORK, _SOLVING_WORK = 1.2e-6, 0.8e-6
"""The counted work for each entry of a chain's table: to list it, and to solve the model."""

_BATCH_WORK = 2e-3
"""The counted work of listing a batch of states, however few."""

BATCH_CELLS = 4e6
"""The number of pair codes that are worked on at once."""
_MOST_SWAP_CHOICES = 1e6
"""If one full chain has more choices of swaps than this, listing them is not begun."""

Offer = Callable[[ChainStates, Ints], tuple[ChainActions, Floats]]
"""A function that gives the actions of some states, each with its probability."""


def require_supported(problem: Problem) -> None:
    """Refuse at once a chain that is past the fixed limits."""
    if problem.nodes > MOST_NODES or most_memories(problem) > MOST_MEMORIES:
        raise LimitReached(
            f"The chain is too large: it may have at most {MOST_NODES} nodes, and {MOST_MEMORIES:,} memories at each "
            "end of a segment. Lower `nodes` or `m`."
        )


def may_be_listed(problem: Problem, slots: int | None = None, *, one_swap_at_a_time: bool = False) -> bool:
    """Whether a full chain has few enough outcomes of generation, and choices of swaps, for a model to be begun."""
    m = np.minimum(route_of(problem).m, slots or MOST_MEMORIES).tolist()
    if sum(m) > _MOST_PAIRS:
        return False
    swaps = math.prod(
        sum(math.comb(ending, count) * math.perm(starting, count) for count in range(ending + 1))
        for ending, starting in itertools.pairwise(m)
    )
    return max(1 if one_swap_at_a_time else swaps, math.prod(each + 1 for each in m)) <= _MOST_SWAP_CHOICES


def explore(
    space: ChainStates, offer: Offer, effort: Effort, most_states: float = np.inf
) -> tuple[ChainActions, Floats, Table]:
    """Find every state that the actions of `offer` reach.

    Returns the actions, their probabilities and their transition table, in order of state.
    """
    parts: list[tuple[ChainActions, Floats, Table]] = []
    done, action_count, entries, size, width = 0, 0, 0, 1, space.coding.width
    while done < len(space):
        checkpoint(f"listing the chain's actions: {len(space):,} states" if done > 5000 else None)
        batch, new_entries = np.arange(done, min(done + size, len(space))), 1
        offered, chance = offer(space, batch)
        for swapping in (False, True):
            if (which := offered.swapping == swapping).any():
                kept, among, table = tabulate(space, offered[which], swapping)
                parts.append((kept, chance[which][among], table))
                action_count, new_entries = action_count + len(kept), new_entries + table.moves.nnz + len(kept)
        count_listing(new_entries)
        done, entries = done + len(batch), entries + new_entries
        size = int(np.clip(BATCH_CELLS * len(batch) / (new_entries * width), 1, 4 * size))
        ahead = len(space) / done  # the states that are known but not yet followed are sure to be needed too
        gigabytes = (action_count * (_PER_ACTION + _PER_PLACE * width) + entries * _PER_ENTRY) / 1e9
        if (
            gigabytes * min(ahead, 1 + (ahead - 1) / 4) > room(effort)
            or action_count > effort.max_actions
            or len(space) > most_states
        ):
            raise _too_large(effort, len(space))
    joined = parts[0][0].then(*(part[0] for part in parts[1:]))
    order = np.argsort(joined.state, kind="stable")
    chances, table = np.concatenate([part[1] for part in parts]), Table.join([part[2] for part in parts])
    parts.clear()
    return joined[order], chances[order], table[order]


def count_listing(entries: int) -> None:
    """Count the work of listing a batch of states whose table has so many entries."""
    spend(_BATCH_WORK + _LISTING_WORK * entries)


def _too_large(effort: Effort, states: float) -> ModelTooLarge:
    """The error for a chain with too many states, which names the options to change."""
    return ModelTooLarge(
        f"The chain is too large: it has over {states:,.0f} states. Lower `nodes`, `m` or `max_age`, or raise "
        f"{room_words(effort)} and `max_actions` (now {effort.max_actions:.3g})."
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class ChainMdp(NetworkMdp, TabularProcess):
    """The Markov decision process of a chain on a set of levels. Its limits on one step are built into its actions."""

    problem: Problem
    levels: Discretisation
    space: ChainStates
    moves: ChainActions
    """The action of each row of the table; their states are those of `space`."""
    effort: Effort = field(default_factory=Effort)
    is_reduced: bool = False
    """Whether actions that are never the best are left out."""
    is_a_table: bool = False
    """Whether its states and actions are just those of a look-up table."""

    @classmethod
    def of(
        cls, problem: Problem, levels: Discretisation, effort: Effort, *, reduce: bool = True, slots: int | None = None
    ) -> ChainMdp:
        """Build the process with every action; with `slots`, every one that uses no more memories on any segment.

        A state and its mirror image are one, unless the route or a user's constraints might tell them apart.
        """
        if not may_be_listed(problem, slots, one_swap_at_a_time=levels.relaxes_in_blocks):
            raise _too_large(effort, _MOST_SWAP_CHOICES)

        def every_action(space: ChainStates, states: Ints) -> tuple[ChainActions, Floats]:
            actions = list_chain_actions(space, states, reduce=reduce)
            add_neighbours(space, states, actions[(actions.fate == IDLE).all(axis=1)])
            return actions, np.ones(len(actions))

        mirror = reduce and route_of(problem).is_symmetric and problem.nodes > 2
        space = ChainStates(PairCoding(problem, levels, slots), mirror=mirror)
        add_lone_pairs(space)
        actions, _, table = explore(space, every_action, effort)
        fields: dict[str, Any] = {"problem": problem, "levels": levels, "space": space, "effort": effort}
        whole = cls(table, criterion_of(problem), moves=actions, **fields)
        if not table.quantities[DELIVERED].any():
            raise NeverDelivers.proven(whole.best_fidelity(whole.listed[0]))
        if not table.leave.all():  # waiting that changes nothing is no action
            table, actions = table[np.flatnonzero(table.leave)], actions[np.flatnonzero(table.leave)]
        if problem.swaps_only:  # with no way to drop a pair, a chain can be stuck with one that is of no use
            try:
                kept = pruned(replace(table, deliver=table.quantities[DELIVERED]), TOTAL_COST)[1]
            except NeverDelivers:
                raise NeverDelivers.proven(whole.best_fidelity(whole.listed[0]), by_luck_only=True) from None
            table, rows, _ = restricted(table, np.isin(np.arange(len(table)), kept))
            actions = actions[rows]
        return cls(table, criterion_of(problem), moves=actions, is_reduced=reduce, **fields)

    @property
    def caps(self) -> tuple[StepLimit, ...]:
        return ()

    @property
    def can_idle(self) -> bool:
        return True

    @property
    def pace(self) -> float:
        """A bound on the changes of state in a unit of time.

        A step is two actions, and each pair that arrives may be let go in a third.
        """
        problem = self.problem
        route = route_of(problem)
        shortest = min(problem.t_gen, problem.t_distill * route.length.min())
        return float(2 / shortest + route.m @ route.step_chance / problem.t_gen)

    def solving_cost(self, use: ModelUse) -> float:
        return 0.03 + _SOLVING_WORK * self.sweep_work

    def require_fits(self, effort: Effort, *, whole: bool = False) -> None:
        if whole and self.action_count * _WHOLE_BYTES / 1e9 > room(effort):
            raise ModelTooLarge(
                f"The whole model is too large: it has {self.action_count:,} actions. Lower `nodes`, `m` or `max_age`, "
                f"or raise {room_words(effort)}."
            )

    def unreduced(self) -> ChainMdp:
        if not self.is_reduced:
            return self
        return ChainMdp.of(self.problem, self.levels, self.effort, reduce=False, slots=self.space.coding.slots)

    def whole(self, *, editable: bool) -> ChainMdp:
        return self.unreduced() if editable else self

    def without(self, limit: str) -> Process | None:
        return replace(self, problem=self.problem.without(limit)) if len(self.problem.budgets) > 1 else None

    def with_bounds_of(self, problem: Problem) -> ChainMdp | None:
        own = self.problem.budgets
        same = own and own.keys() == problem.budgets.keys() and self.problem.without(*own) == problem.without(*own)
        return replace(self, problem=problem) if same else None

    @property
    def mirror(self) -> bool:  # type: ignore[override]
        return self.space.mirror

    @cached_property
    def _own_state(self) -> Ints:
        """The model's number for each state of `space`; -1 for one that it leaves out."""
        own = np.full(len(self.space), -1)
        own[self.moves.state] = self.table.owner
        return own

    def decisions(self, actions: RowActions) -> Iterator[tuple[Observation, Action]]:
        return ((self.space.seen(self.moves.state[row]), self.moves.action(row)) for row in actions.row.tolist())

    def find(self, seen: Observation) -> FoundState | None:
        found = self.space.find(seen)
        if found is None or found.state >= len(self._own_state) or self._own_state[found.state] < 0:
            return None
        return found._replace(state=int(self._own_state[found.state]))

    def places(self, actions: RowActions) -> tuple[Ints, Bools]:
        return self.space.coding.left(self.space.rows[self.moves.state[actions.row]]), self.moves.swapping[actions.row]

    def table_states(self, policy: MdpPolicy) -> Bools:
        """Those that a run can visit. If the model rounds, true pairs may be read as any state."""
        if self.is_a_table or not self.levels.rounding.has_true_pairs:
            return np.ones(self.state_count, dtype=bool)
        return policy.markov_chain.visited

    def labels(self, actions: RowActions) -> list[tuple[str, str]]:
        found = []
        for row, (seen, _) in zip(actions.row.tolist(), self.decisions(actions), strict=True):
            held = tally(f"N{pair.left}L{pair.level}" + f"a{pair.age}" * (pair.age > 0) for pair in seen.pairs)
            found.append(((held or "empty") + "_swap" * seen.swapping, f"move{row}"))
        return found

    def legend(self) -> list[str]:
        lines = [
            "NiLk is a pair at level k from node i, aN is its age, xN repeats, and _swap marks the choice of swaps."
        ]
        return lines + ["A state stands for its mirror image too."] * self.space.mirror + super().legend()

    def columns(self, actions: RowActions, table: Table) -> dict[str, Any]:
        coding, amounts, moves = self.space.coding, table.quantities, self.moves[actions.row]
        rows = self.space.rows[moves.state]
        held, distils = rows != NO_PAIR, (moves.fate >= 0) & ~moves.swapping[:, None]
        fidelity = self.levels.array[coding.level(rows)] * held
        partner = np.take_along_axis(fidelity, np.maximum(moves.fate, 0).astype(np.int64), axis=1)
        counts = {name: amounts[name].astype(int) for name in ("distillations", "attempts", "drops", "swaps")}
        attempts = attempts_made(coding, moves, amounts["elapsed"]).astype(
            float if self.problem.repeat_attempts else int
        )
        counts |= {"attempts": amounts["attempts"]} if self.problem.repeat_attempts else {}
        let_go = ((moves.fate < -1) & held).sum(axis=1)
        return {
            **self.word_columns(actions),
            "stored": held.sum(axis=1),
            "idle": held.sum(axis=1) - distils.sum(axis=1) - counts["distillations"] - let_go,
            **counts,
            "duration": amounts["elapsed"],
            "best_stored": fidelity.max(axis=1),
            "mismatch": (np.abs(fidelity - partner) * distils).max(axis=1),
            "delivery": amounts["delivered"],
            "fidelity": amounts["fidelity"],
            **{f"attempts_{segment}": column for segment, column in enumerate(attempts.T)},
        }

    def empty_distillations(self) -> tuple[Ints, Table]:
        problem, moves = with_attempts_as_long_as_distilling(self.problem), self.moves
        steps = ~moves.swapping & (moves.fate >= IDLE).all(axis=1)
        if problem.t_gen > self.problem.t_gen:
            rows = np.flatnonzero(steps & moves.generate.any(axis=1))
            moves = moves[rows]
        else:  # only a step with no attempts can be so brief
            rows = np.unique(moves.state, return_index=True)[1]
            rows = rows[~self.space.swapping[moves.state[rows]]]
            moves = replace(moves[rows], fate=0 * moves.fate[rows] + IDLE, generate=0 * moves.generate[rows])
            moves = replace(moves, swapping=np.zeros(len(rows), dtype=bool))
        table = self._tabulated(problem, self.levels, self.listed[0][rows], moves)
        if table is None:
            raise CheckFailed("A step of a relaxation leads out of its states; no result is shown.")
        return rows, table

    def on_other_hardware(self, problem: Problem, levels: Discretisation, actions: RowActions) -> Table | None:
        return self._tabulated(problem, levels, actions, self.moves[actions.row])

    def _tabulated(
        self, problem: Problem, levels: Discretisation, actions: RowActions, moves: ChainActions
    ) -> Table | None:
        """The table of these moves, in the states of these actions; None if they lead out of the model's states."""
        space = self.space.on(problem, levels)
        if (table := tabulate_all(space, moves)) is None:
            return None
        own = np.append(self._own_state, np.full(len(space) - len(self._own_state), -1))
        if (own[table.moves.indices] < 0).any():
            return None
        entries = table.moves.data, own[table.moves.indices], table.moves.indptr
        return replace(table, owner=actions.state, moves=sparse.csr_array(entries, (len(table), self.state_count)))

    def waiting(self, steps: int) -> Waiting:
        acts = (self.moves.fate != IDLE).any(axis=1)
        rows = np.flatnonzero(~acts)
        return Waiting(rows, a_block_older(self.space, self.moves[rows]), acts)

    def stored(self, actions: RowActions) -> Ints:
        rows = self.space.rows[self.moves.state[actions.row]]
        return np.where(rows == NO_PAIR, NOWHERE, self.space.coding.level(rows))

    def operations(self, actions: RowActions) -> Iterator[OperationsMade]:
        moves = self.moves[actions.row]
        for swapping in (False, True):
            if len(which := np.flatnonzero(moves.swapping == swapping)):
                done = operations(self.space.coding, self.space.rows[moves.state[which]], moves[which], swapping)
                yield OperationsMade(which[done.move], done.inputs, swapping, done.circuit.astype(np.int64))
