"""A chain's policies, as a look-up table or as a rule: their choices, their Markov chains, and their simulators."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from mdp_lp.chain.baselines import ChainBaseline
from mdp_lp.chain.following import follow
from mdp_lp.chain.move import ChainRule, Choices, Pair, attempts_allowed
from mdp_lp.errors import BadInput, ModelTooLarge
from mdp_lp.network.policy import FollowedPolicy
from mdp_lp.physics.discovered_levels import DiscoveredLevels
from mdp_lp.problem.problem import Problem, decays
from mdp_lp.simulator.policy import PolicyChoice, Reader, SeenPair, Simulator, nominal_reader

_FOLLOWED_STATES, _FOLLOWED_AGE = 60_000, 1000
"""A rule is asked about each state in Python, which for so many, or for so many ages, takes some seconds."""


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


@dataclass(frozen=True)
class ChainRulePolicy:
    """A chain's policy given by a rule, which sees each pair's fidelity as it would be without decay."""

    problem: Problem
    rule: ChainRule
    mdp_policy = None
    levels = None

    def followed(self) -> FollowedPolicy | None:
        if decays(self.problem) or (self.problem.max_age or 0) > _FOLLOWED_AGE:
            return None

        def choose(pairs: Sequence[Pair], levels: Sequence[int], swapping: bool) -> Choices:
            return self.choices(pairs, swapping)

        try:
            levels = DiscoveredLevels(self.problem)
            return FollowedPolicy.of(follow(self.problem, levels, choose, mirror=False, most_states=_FOLLOWED_STATES))
        except ModelTooLarge:
            return None

    def why_it_never_delivers(self) -> str | None:
        return "its pairs fall short" if isinstance(self.rule, ChainBaseline) and not self.rule.rounds[1] else None

    def in_words(self) -> str:
        return f"the baseline {getattr(self.rule, 'name', '')}"

    def choices(self, pairs: Iterable[Any], swapping: bool = False) -> Choices:
        given = given_pairs(self.problem, pairs)
        return checked_choices(self.problem, given, swapping, [(1.0, self.rule(given, swapping))])

    def simulator(self, problem: Problem, cutoff: float | None = None) -> Simulator:
        return Simulator(problem, ChainRuleLookup(problem, self.rule), cutoff)


@dataclass(frozen=True)
class ChainRuleLookup:
    """The simulator's view of a rule."""

    problem: Problem
    rule: ChainRule

    @property
    def reader(self) -> Reader:
        return nominal_reader()

    def choices(self, pairs: Sequence[SeenPair], swapping: bool) -> list[PolicyChoice]:
        given = [Pair(pair.left, pair.right, pair.fidelity) for pair in pairs]
        return for_simulator(self.problem, given, swapping, [(1.0, self.rule(given, swapping))])


def for_simulator(problem: Problem, pairs: Sequence[Pair], swapping: bool, choices: Choices) -> list[PolicyChoice]:
    """A policy's choices in the simulator's terms, once it is known that the hardware can take them."""
    return [
        PolicyChoice(chance, move.swap or move.distil, move.generate, move.drop, move.use)
        for chance, move in checked_choices(problem, pairs, swapping, choices)
    ]
