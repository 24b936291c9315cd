"""Finds the Markov chain of a chain's policy, by following it from the empty state."""

from __future__ import annotations

from typing import Any

import numpy as np

from mdp_lp.arrays import Floats, Ints
from mdp_lp.chain.actions import ChainActions
from mdp_lp.chain.model import ChainMdp, explore
from mdp_lp.chain.states import ChainStates, PairCoding
from mdp_lp.core.process import MdpPolicy
from mdp_lp.errors import BadInput
from mdp_lp.network.model import criterion_of
from mdp_lp.physics.discretisation import Discretisation
from mdp_lp.problem.effort import Effort
from mdp_lp.problem.problem import Problem
from mdp_lp.watch import spend

_STATE_WORK = 1e-4
"""The counted work of asking a policy about one state."""


def follow(
    problem: Problem, levels: Discretisation, choose: Any, *, mirror: bool, most_states: float = np.inf
) -> MdpPolicy:
    """Tabulate the policy `choose(pairs, levels, swapping)` on the states that it reaches."""

    def offer(space: ChainStates, states: Ints) -> tuple[ChainActions, Floats]:
        """The policy's actions in these states, each with its probability."""
        spend(_STATE_WORK * len(states))
        chosen = [
            (state, chance, move)
            for state in states.tolist()
            for chance, move in choose(*space.coding.pairs(space.rows[state]), bool(space.swapping[state]))
        ]
        owners, chances, moves = zip(*chosen, strict=True)
        return ChainActions.of(space, owners, moves), np.array(chances)

    space, effort = ChainStates(PairCoding(problem, levels), mirror=mirror), Effort()
    moves, chances, table = explore(space, offer, effort, most_states)
    if not np.allclose(np.bincount(table.owner, chances, len(space)), 1):
        raise BadInput("an action makes a pair that is none of its levels")
    process = ChainMdp(
        table, criterion_of(problem), problem=problem, levels=levels, space=space, moves=moves, effort=effort
    )
    return MdpPolicy(process, process.listed[0], chances, table)
