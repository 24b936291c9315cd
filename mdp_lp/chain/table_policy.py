"""A chain's policy as a look-up table."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mdp_lp.chain.following import follow
from mdp_lp.chain.model import ChainMdp
from mdp_lp.chain.move import ChainAction, Pair, attempts_allowed
from mdp_lp.chain.policies import given_pairs, table_simulator
from mdp_lp.chain.simulation import Choices
from mdp_lp.core.process import MdpPolicy
from mdp_lp.errors import BadInput
from mdp_lp.network.policy import FollowedPolicy
from mdp_lp.network.sampling import Simulator
from mdp_lp.physics.discretisation import Discretisation
from mdp_lp.problem.problem import Problem, decays

Key = tuple[bool, tuple[tuple[int, int, int], ...]]
"""A state as the key of a look-up table: whether the swaps are next, and its pairs as sorted (level, left
node, age).
"""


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
            self.problem, self.levels, self.choices_at_levels, mirror=self.mirror, most_states=2 * len(self.source) + 2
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
        given = given_pairs(self.problem, pairs)
        spans = np.array([pair.right - pair.left for pair in given])
        apart = np.abs(np.array([pair.fidelity for pair in given])[:, None] - self.levels.array) + (
            spans[:, None] != self.levels.spans
        )
        if (apart.min(axis=1) > (1 if decays(self.problem) else 1e-3)).any():
            raise BadInput("Those pairs do not all arise under this policy; see `levels`.")
        return self.choices_at_levels(given, apart.argmin(axis=1).tolist(), swapping)

    def simulator(self, problem: Problem, cutoff: float | None = None) -> Simulator:
        return table_simulator(self, problem, cutoff)

    def followed(self) -> FollowedPolicy:
        return FollowedPolicy.of(self.mdp_policy)

    def why_it_never_delivers(self) -> None:
        return None

    def in_words(self) -> str:
        return "a look-up table"

    def choices_at_levels(self, pairs: Sequence[Pair], levels: Sequence[int], swapping: bool) -> Choices:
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
