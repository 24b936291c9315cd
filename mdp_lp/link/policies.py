"""A link's policies, as a look-up table or as a rule."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mdp_lp.core.process import MdpPolicy
from mdp_lp.errors import BadInput
from mdp_lp.link.baselines import LinkBaseline
from mdp_lp.link.decision import Choices, Rule, ask
from mdp_lp.link.explore import explore, worth_exploring
from mdp_lp.link.lookup import RuleLookup, TableLookup, choices_at
from mdp_lp.link.model import LinkMdp
from mdp_lp.link.pipeline import Pipeline
from mdp_lp.link.rule_distillations import baseline_distillations, pipeline_distillations
from mdp_lp.network.distillations import PolicyDistillations
from mdp_lp.network.policy import FollowedPolicy, RuleCutoff, TablePolicy
from mdp_lp.physics import bell
from mdp_lp.physics.ceiling import pumping_limit
from mdp_lp.physics.discretisation import Discretisation
from mdp_lp.physics.objectives import margin, objective_for
from mdp_lp.physics.pairs import pair_model
from mdp_lp.problem.kinds import fidelity_text
from mdp_lp.problem.problem import Problem, decays, target
from mdp_lp.simulator.policy import Simulator

_NEAR = 1e-3
"""A fidelity that a user types may be this far from its level."""


def _given(problem: Problem, pairs: Iterable[Any], swapping: bool) -> np.ndarray:
    """Check a user's stored pairs, given as fidelities or rows of four weights, and sort them best first."""
    if swapping:
        raise BadInput("A link has no swaps to choose; leave out `swapping`.")
    given = np.array(list(pairs), dtype=float)
    given = given if given.ndim == 2 else given[:, None]
    fine = np.all((given[:, 0] >= 0) & (given[:, 0] < target(problem)) & (problem.f0 < target(problem)))
    if len(given) > problem.m or given.shape[1] not in (1, 4) or not fine:
        raise BadInput(f"Give at most {problem.m} stored fidelities, or rows of four weights, each below the target.")
    return given[np.argsort(-given[:, 0], kind="stable")]


@dataclass(frozen=True)
class LinkRulePolicy:
    """A link's policy given by a rule. With decay it drops any pair that is `cutoff` old."""

    problem: Problem
    rule: Rule
    cutoff: float | None = None
    mdp_policy = None
    levels = None

    def choices(self, pairs: Iterable[Any], swapping: bool = False) -> Choices:
        return [(1.0, ask(self.rule, self.problem, tuple(_given(self.problem, pairs, swapping)[:, 0].tolist())))]

    def simulator(self, problem: Problem, cutoff: float | None = None) -> Simulator:
        return Simulator(problem, RuleLookup(problem, self.rule), cutoff or self.cutoff)

    def followed(self) -> FollowedPolicy | None:
        if decays(self.problem) or not worth_exploring(self.problem):
            return None
        explored = explore(self.problem, self.rule)
        if explored.deadlock is not None:
            pairs = max((explored.space.stored(state) for state in explored.deadlock.tolist()), key=len)
            return FollowedPolicy(explored.markov_chain, stuck_in=pairs, stays_put=len(explored.deadlock) == 1)
        if len(explored.unknown) and objective_for(self.problem).long_run:
            return None
        return FollowedPolicy(explored.markov_chain, escape=explored.escape if len(explored.unknown) else None)

    def why_it_never_delivers(self) -> str | None:
        problem, name = self.problem, self.rule.name if isinstance(self.rule, LinkBaseline) else None
        if name == "never_distil" and margin(problem, bell.raw(problem)) < 0:
            return "a raw pair gives no key"
        if name == "pumping" and pair_model(problem).ordered and problem.f0 < problem.ft:
            limit = pumping_limit(problem, problem.f0)
            return f"pumping stays below {fidelity_text(limit, 6)}" if limit <= problem.ft else None
        return None

    def cutoffs(self) -> list[RuleCutoff]:
        if not self.cutoff:
            return []
        return [
            RuleCutoff(0, 1, self.cutoff, float(bell.age(self.problem, bell.raw(self.problem), self.cutoff)[0]), "any")
        ]

    def distillations(self) -> PolicyDistillations:
        if isinstance(self.rule, Pipeline):
            return pipeline_distillations(self.rule)
        return baseline_distillations(self.problem, self.rule)

    def in_words(self) -> str:
        rule = self.rule
        return (
            f"a rule: {rule.in_words()}" if isinstance(rule, Pipeline) else f"the baseline {getattr(rule, 'name', '')}"
        )


@dataclass(frozen=True)
class LinkTablePolicy(TablePolicy):
    """A link's policy given by a look-up table, each of whose actions is a whole step."""

    mdp: LinkMdp
    mdp_policy: MdpPolicy

    @property
    def problem(self) -> Problem:
        return self.mdp.problem

    @property
    def levels(self) -> Discretisation:
        return self.mdp.levels

    def choices(self, pairs: Iterable[Any], swapping: bool = False) -> Choices:
        given, discretisation = _given(self.problem, pairs, swapping), self.levels
        if not len(given):
            return choices_at(self.mdp_policy, np.zeros(0, dtype=np.int64))
        if given.shape[1] == 4 or pair_model(self.problem).ordered:
            levels = discretisation.read(
                pair_model(self.problem).from_weights(given), np.ones(len(given), dtype=np.int64)
            )
        else:
            levels = np.abs(given - discretisation.array).argmin(axis=1)
        offset = given[:, 0] - discretisation.array[levels]
        if not discretisation.rounding.splits and np.any(
            (offset < -_NEAR) | ((offset > _NEAR) & (discretisation.rounding.direction >= 0))
        ):
            raise BadInput(f"The fidelities {given[:, 0].tolist()} do not all arise in this problem; see `levels`.")
        return choices_at(self.mdp_policy, levels[np.argsort(-discretisation.rank[levels], kind="stable")])

    def simulator(self, problem: Problem, cutoff: float | None = None) -> Simulator:
        return Simulator(problem, TableLookup(problem, self.mdp, self.mdp_policy), cutoff)
