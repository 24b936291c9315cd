"""A policy that looks its actions up in the solution of a finite model."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby

import numpy as np

from mdp_lp.arrays import Bools, Floats
from mdp_lp.core.process import MdpPolicy
from mdp_lp.errors import BadInput
from mdp_lp.network.model import NetworkMdp, starting_afresh
from mdp_lp.physics.discretisation import NOWHERE, Discretisation
from mdp_lp.physics.objectives import objective_for
from mdp_lp.physics.route import route_of
from mdp_lp.policy.base import FollowedPolicy, NetworkPolicy
from mdp_lp.policy.distillations import PolicyDistillations, table_distillations
from mdp_lp.problem.problem import Problem, decays
from mdp_lp.simulator.policy import Reader, table_reader
from mdp_lp.step.action import Action, PolicyChoice, attempts_of, renumbered
from mdp_lp.step.observation import Observation

_NEAR = 1e-3
"""A fidelity that a user types may be this far from its level."""


def table_policy(policy: MdpPolicy) -> TablePolicy:
    """A policy of a finite model, as a look-up table for true pairs."""
    model = policy.process
    assert isinstance(model, NetworkMdp)
    return TablePolicy(model.problem, model, model.in_whole_steps(policy))


@dataclass(frozen=True, eq=False)
class TablePolicy(NetworkPolicy):
    """A look-up table. In a state that it does not list, as on other hardware, it drops all pairs and starts again."""

    model: NetworkMdp
    _policy: MdpPolicy

    @property
    def mdp_policy(self) -> MdpPolicy:
        return self._policy

    @property
    def levels(self) -> Discretisation:
        return self.model.levels

    @cached_property
    def _lists(self) -> Bools:
        return self.model.table_states(self.mdp_policy)

    def entries(self) -> Iterator[tuple[Observation, list[PolicyChoice]]]:
        """Each state that it lists, with its choices."""
        policy = self.mdp_policy
        rows = np.flatnonzero(self._lists[policy.actions.state])
        listed = zip(self.model.decisions(policy.actions[rows]), policy.probability[rows].tolist(), strict=True)
        for seen, group in groupby(listed, key=lambda row: row[0][0]):
            yield seen, [PolicyChoice(chance, action) for (_, action), chance in group]

    def reader(self, hardware: Problem) -> Reader:
        return table_reader(self.problem, self.levels, hardware)

    def decide(self, seen: Observation) -> list[PolicyChoice]:
        """Where the model waits in blocks or counts ages, each choice says for how many steps it holds."""
        choices = self._checked(seen, self._looked_up(seen))
        if seen.swapping or not (self.levels.blocks or self.problem.max_age):
            return choices
        return [self._held(choice) for choice in choices]

    def _held(self, choice: PolicyChoice) -> PolicyChoice:
        action = choice.action
        if self.levels.blocks and action.used and not action.distil:  # a block begins once the pairs are let go
            return choice._replace(action=replace(action, generate=0), hold=1)
        return choice._replace(hold=self.levels.block_steps if attempts_of(action) else 1)

    def _looked_up(self, seen: Observation) -> list[PolicyChoice]:
        """The choices for pairs at their levels. It lets go of any pair that its model has lost or has no room for."""
        policy, oldest = self.mdp_policy, self.levels.blocks and self.levels.blocks.oldest
        if oldest is not None and (lost := [at for at, pair in enumerate(seen.pairs) if pair.age > oldest]):
            return [PolicyChoice(1.0, self._letting_go(seen, lost))]
        found = self.model.find(seen)
        if found is None or not self._lists[found.state]:
            return [PolicyChoice(1.0, starting_afresh(seen))]
        rows, choices = policy.rows_of(found.state), []
        extra = set(range(len(seen.pairs))).difference(found.positions)
        for chance, (_, listed) in zip(
            policy.probability[rows], self.model.decisions(policy.actions[rows]), strict=True
        ):
            action = renumbered(listed, found.positions, mirrored=found.mirrored)
            choices.append(
                PolicyChoice(float(chance), replace(action, drop=sorted({*action.drop, *extra})) if extra else action)
            )
        return choices

    def _letting_go(self, seen: Observation, positions: list[int]) -> Action:
        """The action that uses these pairs for key if they join the ends, and drops the others."""
        if seen.swapping:
            return Action(generate=())
        for_key = not objective_for(self.problem).has_target
        use = [at for at in positions if for_key and seen.pairs[at].span == self.problem.nodes - 1]
        return Action(generate=(), drop=[at for at in positions if at not in use], use=use)

    def _asked(self, seen: Observation, weights: Floats | None) -> list[PolicyChoice]:
        """A user's pairs are read as the simulator would read them: each at a level, and its age in blocks."""
        pairs, blocks, at_start = [], self.levels.blocks, not seen.swapping
        for pair, level in zip(seen.pairs, self._levels_of(seen, weights), strict=True):
            age = max(pair.age, at_start) if self.problem.max_age else pair.age
            if blocks:  # a step's start finds each pair a step older than the last swaps did
                age = 0 if blocks.oldest is None else math.ceil(max(age - at_start, 0) / blocks.steps) + at_start
            pairs.append(pair._replace(age=age, level=level))
        return self._looked_up(seen._replace(pairs=tuple(pairs)))

    def _levels_of(self, seen: Observation, weights: Floats | None) -> list[int]:
        """The level of each pair, by its weights if those are given, and otherwise by its fidelity."""
        if not seen.pairs:
            return []
        levels, fidelity = self.levels, np.array([pair.fidelity for pair in seen.pairs])
        sections = np.array([route_of(self.problem).section(pair.left, pair.right) for pair in seen.pairs])
        if levels.is_ordered or weights is not None:
            read = levels.read(fidelity[:, None] if levels.is_ordered or weights is None else weights, sections)
        else:
            read = (np.abs(fidelity[:, None] - levels.array) + (sections[:, None] != levels.sections)).argmin(axis=1)
        above = fidelity - levels.array[read]
        is_off = (above < -_NEAR) | ((above > _NEAR) & (levels.rounding.direction >= 0))
        if (levels.sections[read] != sections).any() or (is_off.any() and not (decays(self.problem) or levels.blocks)):
            raise BadInput(f"The fidelities {fidelity.tolist()} do not all arise under this policy; see `levels`.")
        return list(read.tolist())

    def followed(self) -> FollowedPolicy:
        policy, stuck_in = self.mdp_policy, None
        if (caught := policy.markov_chain.deadlock()) is not None:
            levels = self.model.stored(policy.actions[policy.rows_of(int(caught[0]))])[0]
            stuck_in = tuple(sorted(self.levels.array[levels[levels != NOWHERE]].tolist(), reverse=True))
        return FollowedPolicy(policy.markov_chain, self.levels.rounding, stuck_in)

    def distillations(self) -> PolicyDistillations:
        return table_distillations(self.mdp_policy)

    def in_words(self) -> str:
        return "a look-up table"
