"""A chain's policy as a look-up table."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mdp_lp.arrays import row_keys
from mdp_lp.chain.following import follow
from mdp_lp.chain.model import ChainMdp
from mdp_lp.chain.move import ChainAction, Choices, Pair, attempts_allowed, span
from mdp_lp.chain.policies import for_simulator, given_pairs
from mdp_lp.chain.states import NO_PAIR, PairCoding
from mdp_lp.core.process import MdpPolicy
from mdp_lp.errors import BadInput
from mdp_lp.network.policy import TablePolicy
from mdp_lp.physics.discretisation import Discretisation
from mdp_lp.physics.exposure_grid import ExposureGrid
from mdp_lp.physics.objectives import objective_for
from mdp_lp.physics.route import route_of
from mdp_lp.problem.problem import Problem, decays
from mdp_lp.simulator.policy import PolicyChoice, Reader, SeenPair, Simulator, table_reader

Key = tuple[bool, tuple[tuple[int, int, int], ...]]
"""A state as the key of a look-up table: whether the swaps are next, and its pairs as sorted (level, left
node, age).
"""


@dataclass(frozen=True, eq=False)
class ChainTablePolicy(TablePolicy):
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
    def mdp_policy(self) -> MdpPolicy:  # type: ignore[override]
        if isinstance(self.source, MdpPolicy):
            return self.source
        return follow(
            self.problem, self.levels, self.choices_at_levels, mirror=self.mirror, most_states=2 * len(self.source) + 2
        )

    @cached_property
    def entries(self) -> Mapping[Key, Choices]:
        """The choices in each state that a run can visit.

        If the model rounds, all its states are listed.
        """
        if not isinstance(self.source, MdpPolicy):
            return self.source
        mdp_policy, process, entries = self.source, self.source.process, dict[Key, Choices]()
        assert isinstance(process, ChainMdp)
        rows = np.flatnonzero(mdp_policy.markov_chain.visited[mdp_policy.actions.state] | self._may_meet_unvisited)
        for chance, (pairs, levels, swapping, move) in zip(
            mdp_policy.probability[rows].tolist(), process.decisions(mdp_policy.actions[rows]), strict=True
        ):
            key = swapping, tuple((level, pair.left, pair.age) for level, pair in zip(levels, pairs, strict=True))
            entries.setdefault(key, []).append((chance, move))
        return entries

    @cached_property
    def _row_of(self) -> dict[bytes, int]:
        """For a solved model, the first row of the policy in each state, by the state's codes."""
        assert isinstance(self.source, MdpPolicy) and isinstance(self.source.process, ChainMdp)
        space, states = self.source.process.space, self.source.process.moves.state[self.source.actions.row]
        keys = np.column_stack([space.swapping[states], space.rows[states]])
        return dict(zip(row_keys(keys)[::-1], range(len(states) - 1, -1, -1), strict=True))

    def _listed(self, key: Key) -> Choices | None:
        """The choices in one state, without listing all the states of a large model."""
        if not (isinstance(self.source, MdpPolicy) and self._may_meet_unvisited):
            return self.entries.get(key)
        source, process = self.source, self.source.process
        assert isinstance(process, ChainMdp)
        coding = process.space.coding
        codes = [key[0], *(coding.code(*pair) for pair in key[1]), *[NO_PAIR] * (coding.width - len(key[1]))]
        first = self._row_of.get(np.array(codes, dtype=np.int64).tobytes())
        if first is None:
            return None
        rows = source.rows_of(source.actions.state[first])
        chances = source.probability[rows].tolist()
        return list(zip(chances, map(process.moves.move, source.actions.row[rows].tolist()), strict=True))

    @property
    def _may_meet_unvisited(self) -> bool:
        """Whether true pairs can be read as a state that the model's own runs never reach."""
        return not self.levels.rounding.has_true_pairs

    def require_complete(self) -> None:
        """Raise `BadInput` if it leads to a state that it does not list."""
        reached = ChainTablePolicy.of(self.mdp_policy).entries
        if not reached.keys() <= self.entries.keys():
            raise BadInput("it leads to a state that it does not list")

    def choices(self, pairs: Iterable[Any], swapping: bool = False) -> Choices:
        given = given_pairs(self.problem, pairs)
        sections = np.array([route_of(self.problem).section(pair.left, pair.right) for pair in given], dtype=np.int64)
        if blocks := self.levels.blocks:  # a step's start finds each pair a step older than the last swaps did
            ages = [math.ceil(max(pair.age - (not swapping), 0) / blocks.steps) + (not swapping) for pair in given]
            given = [
                pair._replace(age=age * (blocks.oldest is not None)) for pair, age in zip(given, ages, strict=True)
            ]
        if self.levels.is_ordered:
            fidelities = np.array([pair.fidelity for pair in given]).reshape(-1, 1)
            return self.choices_at_levels(given, self.levels.read(fidelities, sections).tolist(), swapping)
        apart = np.abs(np.array([pair.fidelity for pair in given])[:, None] - self.levels.array) + (
            sections[:, None] != self.levels.sections
        )
        if (apart.min(axis=1) > (1 if decays(self.problem) else 1e-3)).any():
            raise BadInput("Those pairs do not all arise under this policy; see `levels`.")
        return self.choices_at_levels(given, apart.argmin(axis=1).tolist(), swapping)

    def simulator(self, problem: Problem, cutoff: float | None = None) -> Simulator:
        return Simulator(problem, ChainTableLookup(problem, self), cutoff)

    def choices_at_levels(self, pairs: Sequence[Pair], levels: Sequence[int], swapping: bool) -> Choices:
        """The choices for pairs at these levels, looked up under the state or its mirror image."""
        last, oldest = self.problem.nodes - 1, self.levels.blocks and self.levels.blocks.oldest
        if oldest is not None and (lost := tuple(at for at, pair in enumerate(pairs) if pair.age > oldest)):
            return [(1.0, ChainAction() if swapping else self._letting_go(pairs, lost))]  # the model has lost them
        for flipped in (False, True)[: 1 + self.mirror]:
            seen = [
                (level, last - pair.right if flipped else pair.left, pair.age)
                for level, pair in zip(levels, pairs, strict=True)
            ]
            at = sorted(range(len(pairs)), key=seen.__getitem__)
            if choices := self._listed((swapping, tuple(seen[position] for position in at))):
                return [(chance, _renumbered(move, at, flipped)) for chance, move in choices]
        if swapping or self.problem.swaps_only:
            return [(1.0, ChainAction(generate=() if swapping else attempts_allowed(self.problem, pairs)))]
        return [(1.0, ChainAction(generate=attempts_allowed(self.problem, []), drop=tuple(range(len(pairs)))))]

    def _letting_go(self, pairs: Sequence[Pair], positions: Sequence[int]) -> ChainAction:
        """The action that uses these pairs for key if they join the ends, and drops the others."""
        for_key = not objective_for(self.problem).has_target
        use = tuple(at for at in positions if for_key and span(pairs[at]) == self.problem.nodes - 1)
        return ChainAction(drop=tuple(at for at in positions if at not in use), use=use)


@dataclass(frozen=True)
class ChainTableLookup:
    """The simulator's view of a look-up table, which is run on the hardware of `problem`."""

    problem: Problem
    table: ChainTablePolicy

    @property
    def reader(self) -> Reader:
        return table_reader(self.table.problem, self.table.levels, self.problem)

    def choices(self, pairs: Sequence[SeenPair], swapping: bool) -> list[PolicyChoice]:
        given, levels = [Pair(pair.left, pair.right, pair.fidelity, pair.age) for pair in pairs], self.table.levels
        listed = self.table.choices_at_levels(given, [pair.level for pair in pairs], swapping)
        choices = for_simulator(self.problem, given, swapping, listed)
        if swapping or not (isinstance(levels, ExposureGrid) or PairCoding(self.problem, levels).oldest):
            return choices
        steps = levels.block_steps
        return [choice._replace(hold=steps if any(choice.generate) else 1) for choice in choices]


def _renumbered(action: ChainAction, at: Sequence[int], flipped: bool) -> ChainAction:
    """A table's action with each position i replaced by `at[i]`, and mirrored if `flipped`."""
    step = -1 if flipped else 1
    return ChainAction(
        tuple((at[first], at[second]) for first, second in action.distil),
        action.generate[::step],
        tuple(at[position] for position in action.drop),
        tuple(at[position] for position in action.use),
        tuple((at[second], at[first]) if flipped else (at[first], at[second]) for first, second in action.swap),
        action.rotations,
        tuple(at[position] for position in action.keep),
    )
