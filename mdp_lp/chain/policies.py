"""What a chain's tables and protocols share: checks on the pairs that they are shown, and on what they choose."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

from mdp_lp.chain.move import Choices, Pair, attempts_allowed
from mdp_lp.errors import BadInput
from mdp_lp.physics.circuits import circuits_of
from mdp_lp.problem.problem import Problem
from mdp_lp.simulator.policy import PolicyChoice


def checked_choices(problem: Problem, pairs: Sequence[Pair], swapping: bool, choices: Choices) -> Choices:
    """Return the choices, or raise `BadInput` if the hardware cannot take one of them."""
    for _, action in choices:
        if fault := action.fault(problem, pairs, swapping):
            raise BadInput(f"This hardware cannot run the policy: {fault}. Solve the problem with these options.")
    return choices


def given_pairs(problem: Problem, pairs: Iterable[Any]) -> list[Pair]:
    """Convert a user's stored pairs to `Pair`s, and check that they fit the chain's nodes and memories."""
    try:
        given = [Pair(*pair) for pair in pairs]
        if (
            all(0 <= pair.left < pair.right < problem.nodes for pair in given)
            and min(attempts_allowed(problem, given)) >= 0
        ):
            return given
    except TypeError:
        pass
    raise BadInput("Give a chain's pairs as (left node, right node, fidelity) or with an age, within its memories.")


def for_simulator(problem: Problem, pairs: Sequence[Pair], swapping: bool, choices: Choices) -> list[PolicyChoice]:
    """A policy's choices in the simulator's terms, once it is known that the hardware can take them."""
    return [
        PolicyChoice(chance, move.swap or move.distil, move.generate, move.drop, move.use, circuits=circuits_of(move))
        for chance, move in checked_choices(problem, pairs, swapping, choices)
    ]
