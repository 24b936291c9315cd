"""A chain's policies, as a look-up table or as a rule: their choices, their Markov chains, and their simulators."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mdp_lp.arrays import Floats, Ints
from mdp_lp.chain.actions import ChainActions
from mdp_lp.chain.baselines import ChainBaseline
from mdp_lp.chain.model import ChainMdp, explore
from mdp_lp.chain.move import ChainAction, ChainRule, Pair, attempts_allowed
from mdp_lp.chain.simulation import ChainRuns, Choices
from mdp_lp.chain.states import ChainStates, PairCoding
from mdp_lp.core.process import MdpPolicy
from mdp_lp.errors import BadInput, ModelTooLarge
from mdp_lp.network.model import criterion_of
from mdp_lp.network.policy import FollowedPolicy
from mdp_lp.network.sampling import Simulator
from mdp_lp.physics.discovered_levels import DiscoveredLevels
from mdp_lp.physics.discretisation import Discretisation
from mdp_lp.problem.effort import Effort
from mdp_lp.problem.problem import Problem, decays
from mdp_lp.watch import spend

Key = tuple[bool, tuple[tuple[int, int, int], ...]]
"""A state as the key of a look-up table: whether the swaps are next, and its pairs as sorted (level, left
node, age).
"""
_STATE_WORK = 1e-4
"""The counted work of asking a policy about one state."""

_FOLLOWED_STATES = 60_000
"""A rule is asked about each state in Python, which for so many takes some seconds."""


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
        return ChainActions.of(space.coding, owners, moves), np.array(chances)

    space, effort = ChainStates(PairCoding(problem, levels), mirror=mirror), Effort()
    moves, chances, table = explore(space, offer, effort, most_states)
    if not np.allclose(np.bincount(table.owner, chances, len(space)), 1):
        raise BadInput("a move makes a pair that is none of its levels")
    process = ChainMdp(
        table, criterion_of(problem), problem=problem, levels=levels, space=space, moves=moves, effort=effort
    )
    return MdpPolicy(process, process.listed[0], chances, table)


def _checked(problem: Problem, pairs: Sequence[Pair], swapping: bool, choices: Choices) -> Choices:
    """Return the choices, or raise `BadInput` if the hardware cannot take one of them."""
    for _, action in choices:
        if fault := action.fault(problem, pairs, swapping):
            raise BadInput(f"This hardware cannot run the policy: {fault}. Solve the problem with these options.")
    return choices


def _given(problem: Problem, pairs: Iterable[Any]) -> list[Pair]:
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
        if decays(self.problem):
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
        given = _given(self.problem, pairs)
        return _checked(self.problem, given, swapping, [(1.0, self.rule(given, swapping))])

    def simulator(self, problem: Problem, cutoff: float | None = None) -> Simulator:
        return functools.partial(
            ChainRuns, problem, lambda true, nominal, spans: nominal[:, 0], replace(self, problem=problem).choices
        )


@dataclass(frozen=True, eq=False)
class ChainTablePolicy:
    """A chain's policy given by a look-up table.

    In a state that it does not list, as on other hardware, it drops all pairs and starts again.
    """

    problem: Problem
    levels: Discretisation
    mirror: bool
    source: MdpPolicy | Mapping[Key, Choices]

    @classmethod
    def of(cls, mdp_policy: MdpPolicy) -> ChainTablePolicy:
        """The table of a solved chain."""
        process = mdp_policy.process
        assert isinstance(process, ChainMdp)
        return cls(process.problem, process.levels, process.space.mirror, mdp_policy)

    @cached_property
    def mdp_policy(self) -> MdpPolicy:
        if isinstance(self.source, MdpPolicy):
            return self.source
        return follow(
            self.problem, self.levels, self._at_levels, mirror=self.mirror, most_states=2 * len(self.source) + 2
        )

    @cached_property
    def entries(self) -> Mapping[Key, Choices]:
        """The choices in each state that a run can visit.

        With decay all states are listed, since true pairs stray from the model's.
        """
        if not isinstance(self.source, MdpPolicy):
            return self.source
        mdp_policy, process, entries = self.source, self.source.process, dict[Key, Choices]()
        assert isinstance(process, ChainMdp)
        rows = np.flatnonzero(mdp_policy.markov_chain.visited[mdp_policy.actions.state] | decays(self.problem))
        for chance, (pairs, levels, swapping, move) in zip(
            mdp_policy.probability[rows].tolist(), process.decisions(mdp_policy.actions[rows]), strict=True
        ):
            key = swapping, tuple((level, pair.left, pair.age) for level, pair in zip(levels, pairs, strict=True))
            entries.setdefault(key, []).append((chance, move))
        return entries

    def require_complete(self) -> None:
        """Raise `BadInput` if it leads to a state that it does not list."""
        reached = ChainTablePolicy.of(self.mdp_policy).entries
        if not reached.keys() <= self.entries.keys():
            raise BadInput("it leads to a state that it does not list")

    def choices(self, pairs: Iterable[Any], swapping: bool = False) -> Choices:
        given = _given(self.problem, pairs)
        spans = np.array([pair.right - pair.left for pair in given])
        apart = np.abs(np.array([pair.fidelity for pair in given])[:, None] - self.levels.array) + (
            spans[:, None] != self.levels.spans
        )
        if (apart.min(axis=1) > (1 if decays(self.problem) else 1e-3)).any():
            raise BadInput("Those pairs do not all arise under this policy; see `levels`.")
        return self._at_levels(given, apart.argmin(axis=1).tolist(), swapping)

    def simulator(self, problem: Problem, cutoff: float | None = None) -> Simulator:
        def read(true: Floats, nominal: Floats, spans: Ints) -> Floats:
            return self.levels.read(true, spans).astype(float)

        def choose(pairs: Sequence[Pair], swapping: bool) -> Choices:
            return _checked(
                problem, pairs, swapping, self._at_levels(pairs, [int(pair.fidelity) for pair in pairs], swapping)
            )

        return functools.partial(ChainRuns, problem, read, choose)

    def followed(self) -> FollowedPolicy:
        return FollowedPolicy.of(self.mdp_policy)

    def why_it_never_delivers(self) -> None:
        return None

    def in_words(self) -> str:
        return "a look-up table"

    def _at_levels(self, pairs: Sequence[Pair], levels: Sequence[int], swapping: bool) -> Choices:
        """The choices for pairs at these levels, looked up under the state or its mirror image."""
        last = self.problem.nodes - 1
        for flipped in (False, True)[: 1 + self.mirror]:
            seen = [
                (level, last - pair.right if flipped else pair.left, pair.age)
                for level, pair in zip(levels, pairs, strict=True)
            ]
            at = sorted(range(len(pairs)), key=seen.__getitem__)
            if choices := self.entries.get((swapping, tuple(seen[position] for position in at))):
                return [(chance, _renumbered(move, at, flipped)) for chance, move in choices]
        if swapping or self.problem.swaps_only:
            return [(1.0, ChainAction(generate=() if swapping else attempts_allowed(self.problem, pairs)))]
        return [(1.0, ChainAction(generate=attempts_allowed(self.problem, []), drop=tuple(range(len(pairs)))))]


def _renumbered(action: ChainAction, at: Sequence[int], flipped: bool) -> ChainAction:
    """A table's action with each position i replaced by `at[i]`, and mirrored if `flipped`."""
    step = -1 if flipped else 1
    return ChainAction(
        tuple((at[first], at[second]) for first, second in action.distil),
        action.generate[::step],
        tuple(at[position] for position in action.drop),
        tuple(at[position] for position in action.use),
        tuple((at[second], at[first]) if flipped else (at[first], at[second]) for first, second in action.swap),
    )
