"""The two-node link's implementation of the `Network` interface."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mdp_lp.arrays import Floats
from mdp_lp.core.process import MdpPolicy
from mdp_lp.link import baselines
from mdp_lp.link.lookup import in_whole_steps
from mdp_lp.link.model import LinkMdp
from mdp_lp.link.policies import LinkRulePolicy, LinkTablePolicy
from mdp_lp.link.size import require_countable
from mdp_lp.network.model import ModelUse
from mdp_lp.network.network import Network
from mdp_lp.network.policy import NetworkPolicy
from mdp_lp.physics.discretisation import Discretisation
from mdp_lp.physics.fidelity_levels import exact_levels
from mdp_lp.physics.objectives import objective_for
from mdp_lp.physics.pairs import pair_model
from mdp_lp.physics.recipe_levels import exact_recipe_levels
from mdp_lp.physics.recipes import Recipe, cheap_recipes
from mdp_lp.problem.effort import Effort, room
from mdp_lp.problem.problem import target, without_decay
from mdp_lp.simulator.trace import TracedStep

_UNCAPPED_MEMORIES = 8
"""Up to this many memories, a model has a slot for each."""

_MOST_EXACT_LEVELS = 300

_DROPPING_ACTIONS = 200_000
"""Up to this many actions, a Werner link under a user's constraints lists every step with every set of drops."""

_CONSTRAINED_BYTES = 200
"""A user's constraints take this much more memory for each action."""


class Link(Network):
    """A network of two nodes with no limit on the age of a pair. Its models are counted before they are built."""

    name, has_paper_clock, level_step = "link", True, 1
    trace_headings = ("memories count from 1", "memories after it")

    @property
    def may_cap_storage(self) -> bool:
        return self.problem.m > _UNCAPPED_MEMORIES

    def require_supported(self) -> None:
        require_countable(self.problem.m)

    def exact_levels(self) -> Discretisation | None:
        problem = self.problem
        if problem.f0 < target(problem) and not pair_model(problem).ordered:
            return exact_recipe_levels(problem)
        return exact_levels(problem, _MOST_EXACT_LEVELS)

    def model(self, levels: Discretisation, effort: Effort, use: ModelUse, slots: int | None = None) -> LinkMdp:
        """The link's finite model on these levels.

        A capped model tries on all memories or none, which is no relaxation of a budget, so a capped relaxation leaves
        the budgets out.
        """
        capped = use.relaxation and slots is not None and slots < self.problem.m
        problem = self.problem.without(*self.problem.budgets) if capped else self.problem
        if use.any_limits and not use.relaxation:
            dropping = LinkMdp.of(problem, levels, slots, drops=True)
            size = dropping.whole(editable=True).size
            if size.fits(effort, whole=True) and (use.whole or size.actions <= _DROPPING_ACTIONS):
                return dropping
        return LinkMdp.of(problem, levels, slots, overflow_ends=use.relaxation)

    def fits(self, levels: Discretisation, effort: Effort, use: ModelUse, slots: int | None = None) -> bool:
        model = self.model(levels, effort, use, slots)
        size = (
            model.whole(editable=use.editable) if use.whole else model.unreduced() if use.constrained else model
        ).size
        priced = size.actions * _CONSTRAINED_BYTES / 1e9 if use.constrained and size.fits(effort) else 0
        return size.fits(effort, whole=use.whole) and priced <= room(effort)

    def cost(self, levels: Discretisation, effort: Effort, use: ModelUse, slots: int | None = None) -> float:
        return self.model(levels, effort, use, slots).solving_cost(use)

    @property
    def baseline_names(self) -> tuple[str, ...]:
        return baselines.NAMES if objective_for(self.problem).has_target else baselines.KEY_NAMES

    def baseline(self, name: str, bands: Sequence[float] | None = None) -> NetworkPolicy:
        return LinkRulePolicy(self.problem, baselines.LinkBaseline.of(name, self.problem, bands))

    def function_policy(self, function: Any) -> NetworkPolicy:
        return LinkRulePolicy(self.problem, function)

    def candidate_rules(self) -> Iterator[NetworkPolicy]:
        from mdp_lp.link.rules import candidate_rules

        return candidate_rules(self.problem)

    def plain_rules(self) -> list[NetworkPolicy]:
        from mdp_lp.link.rules import plain_rules

        return [rule for rule in plain_rules(self.problem) if not rule.why_it_never_delivers()]

    def best_known_pair(self) -> Floats:
        found = cheap_recipes(without_decay(self.problem))
        return np.array((found.recipes or [found.best or Recipe.raw(self.problem)[0]])[0].weights)

    def transferred(self, rule: Any) -> NetworkPolicy | None:
        return None  # a link's rules name fidelities and steps, and are soon found again

    def with_cutoff(self, rule: Any, cutoff: float) -> NetworkPolicy:
        return replace(rule, cutoff=cutoff)

    def with_cutoffs(self, baseline: Any) -> list[NetworkPolicy]:
        from mdp_lp.link.rules import cutoff_range

        return [self.with_cutoff(baseline, cutoff) for cutoff in cutoff_range(self.problem)]

    def table_policy(self, policy: MdpPolicy) -> NetworkPolicy:
        assert isinstance(policy.process, LinkMdp)
        return LinkTablePolicy(policy.process, in_whole_steps(policy))

    def policy_fields(self, policy: Any) -> dict[str, Any]:
        from mdp_lp.link import policy_file

        return policy_file.rule_fields(policy) if policy.levels is None else policy_file.table_fields(policy)

    def table_rows(self, policy: Any) -> Iterator[list[object]]:
        from mdp_lp.link import policy_file

        return policy_file.table_rows(policy)

    def read_rule(self, entry: dict[str, Any]) -> NetworkPolicy:
        from mdp_lp.link.policy_file import rule_from

        return rule_from(self.problem, entry)

    def read_table(self, levels: Discretisation, document: dict[str, Any]) -> NetworkPolicy:
        from mdp_lp.link.policy_file import table_from

        return table_from(self.problem, levels, document)

    def run_steps(self, steps: Sequence[TracedStep]) -> list[Any]:
        from mdp_lp.link.trace import by_memory

        return list(by_memory(self.problem.m, steps))

    def trace_row(self, step: Any) -> tuple[str, str]:
        from mdp_lp.link.trace import trace_row

        return trace_row(self.problem, step)
