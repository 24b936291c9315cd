"""The models of a chain that hold one policy alone: a rule as far as it is followed, or a table from a file."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mdp_lp.arrays import Floats, Ints
from mdp_lp.chain.actions import ChainActions
from mdp_lp.chain.model import BATCH_CELLS, ChainMdp, count_listing, explore
from mdp_lp.chain.states import ChainStates, PairCoding
from mdp_lp.chain.transitions import tabulate_all
from mdp_lp.core.process import MdpPolicy
from mdp_lp.core.table import Table
from mdp_lp.errors import ModelTooLarge
from mdp_lp.network.model import criterion_of, starting_afresh
from mdp_lp.network.network import OpenModel, TableEntries
from mdp_lp.physics.discovered_levels import DiscoveredLevels
from mdp_lp.physics.discretisation import Discretisation
from mdp_lp.physics.route import route_of
from mdp_lp.problem.effort import Effort
from mdp_lp.problem.problem import Problem, may_distil
from mdp_lp.step.action import Action, PolicyChoice, renumbered
from mdp_lp.step.observation import Observation

_MOST_CELLS = 10 * BATCH_CELLS
"""The most pairs in all the outcomes of one batch. They take some hundreds of megabytes."""


def most_outcomes(problem: Problem) -> float:
    """The most outcomes of one step's generation."""
    return float(np.prod(route_of(problem).most_attempts + 1.0))


class OpenChain(OpenModel):
    """A chain's states, numbered as they are first reached."""

    most_followed = most_known = 60_000
    work_per_state = 1e-4

    def __init__(self, problem: Problem) -> None:
        self._space = ChainStates(PairCoding(problem, DiscoveredLevels(problem)), mirror=False)
        width, self.has_few_pairs = self._space.coding.width, not may_distil(problem)
        self.most_at_once = 1 + int(BATCH_CELLS / width / max(most_outcomes(problem), 2 ** min(width / 2, 30)))

    def seen(self, state: int) -> Observation:
        return self._space.seen(state)

    def encoded(self, states: Sequence[int], actions: Sequence[Action]) -> ChainActions:
        encoded = ChainActions.of(self._space, states, actions)
        outcomes = 2.0 ** np.count_nonzero(encoded.fate >= 0, axis=1) * (encoded.generate + 1.0).prod(axis=1)
        if outcomes.sum() * self._space.coding.width > _MOST_CELLS:
            raise ModelTooLarge("The rule's steps have too many outcomes to list.")
        return encoded

    def tabulate(self, problem: Problem, actions: ChainActions) -> Table:
        own = self._space
        table = tabulate_all(own if problem == own.coding.problem else own.on(problem, own.coding.levels), actions)
        assert table is not None
        count_listing(table.moves.nnz + len(table))
        return table


def policy_of_table(problem: Problem, levels: Discretisation, entries: TableEntries, *, mirror: bool) -> MdpPolicy:
    """The policy that makes these choices. Raises `ValueError` if it leads to a state that they leave out."""
    space, listed = ChainStates(PairCoding(problem, levels), mirror=mirror), dict[int, Sequence[PolicyChoice]]()
    rows = np.array([space.coding.row(seen.pairs) for seen, _ in entries], dtype=np.int32)
    rows, swapping = rows.reshape(-1, space.coding.width), np.array([seen.swapping for seen, _ in entries], dtype=bool)
    states = space.index(rows, swapping, in_order=True) if entries else np.zeros(0, dtype=np.int64)
    as_given = (space.rows[states] == rows).all(axis=1)
    for state, is_as_given, (seen, choices) in zip(states.tolist(), as_given.tolist(), entries, strict=True):
        if not is_as_given and (found := space.find(seen)):
            back = np.argsort(found.positions).tolist()
            choices = [each._replace(action=renumbered(each.action, back, mirrored=found.mirrored)) for each in choices]
        if listed.setdefault(state, choices) is not choices:
            raise ValueError("a state is listed twice")

    def offer(space: ChainStates, states: Ints) -> tuple[ChainActions, Floats]:
        """The table's actions in these states, each with its probability."""
        chosen = [
            (state, choice.probability, choice.action)
            for state in states.tolist()
            for choice in listed.get(state) or [PolicyChoice(1.0, starting_afresh(space.seen(state)))]
        ]
        owners, chances, actions = zip(*chosen, strict=True)
        return ChainActions.of(space, owners, actions), np.array(chances)

    moves, chances, table = explore(space, offer, Effort(), 2 * len(entries) + 2)
    if not np.allclose(np.bincount(table.owner, chances, len(space)), 1):
        raise ValueError("an action makes a pair that is none of its levels")
    process = ChainMdp(
        table, criterion_of(problem), problem=problem, levels=levels, space=space, moves=moves, is_a_table=True
    )
    policy = MdpPolicy(process, process.listed[0], chances, table)
    if not listed.keys() >= set(np.flatnonzero(policy.markov_chain.visited).tolist()):
        raise ValueError("it leads to a state that it does not list")
    return policy
