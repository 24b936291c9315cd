"""The repeater chain's implementation of the `Network` interface."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mdp_lp.arrays import Floats
from mdp_lp.chain import baselines, policy_file
from mdp_lp.chain.model import ChainMdp, may_be_listed, require_supported
from mdp_lp.chain.protocol import AppliedProtocol, ChainProtocol, Cutoffs, Stage, may_jam
from mdp_lp.chain.protocol_plans import best_planned_pair, plans
from mdp_lp.chain.protocol_policy import ProtocolPolicy, require_runnable
from mdp_lp.chain.states import PairCoding
from mdp_lp.chain.table_policy import ChainTablePolicy
from mdp_lp.chain.trace import ChainStep, trace_row
from mdp_lp.core.process import MdpPolicy
from mdp_lp.errors import BadInput
from mdp_lp.network.model import ModelUse
from mdp_lp.network.network import Network
from mdp_lp.network.policy import NetworkPolicy
from mdp_lp.physics.discretisation import Discretisation
from mdp_lp.physics.exposure_grid import exposure_grid
from mdp_lp.physics.objectives import margin, objective_for
from mdp_lp.physics.recipe_levels import exact_recipe_levels
from mdp_lp.physics.recipes import FEW_SECTIONS, cheap_recipes
from mdp_lp.physics.rounding import Rounding
from mdp_lp.physics.route import route_of
from mdp_lp.problem.effort import Effort
from mdp_lp.problem.problem import ages_matter, decays, delivers_raw_pairs, may_distil, may_drop_for_age, without_decay
from mdp_lp.simulator.trace import TracedStep

_MOST_EXACT_AGE = 10_000
"""No exact model counts more steps of age or of exposure."""
_FEW_MEMORIES = 6
"""With no more memories than this facing one way, or one fewer if pairs age, tables come close to the optimum."""
_WORK_PER_AGE = 2e-3
"""States are listed one step of age after another, and each such round has a cost of its own."""
_WORK_PER_STATE = 1.5e-5
"""With one memory a side, the counted work for each way to hold pairs is this times 2^(nodes / 2)."""


class RepeaterChain(Network):
    """A network of any number of nodes in a line. The size of its models is known only as they are listed."""

    name, has_paper_clock, level_step = "chain", False, 3
    has_protocols = True
    trace_headings = ("nodes count from 0", "the chain after it")

    def require_supported(self) -> None:
        require_supported(self.problem)

    @property
    def is_large(self) -> bool:
        return self.has_swaps and route_of(self.problem).m.sum() > _FEW_MEMORIES - ages_matter(self.problem)

    @property
    def has_models(self) -> bool:
        return may_be_listed(self.problem)

    def exact_levels(self) -> Discretisation | None:
        problem = self.problem
        if not self.has_models:
            return None
        if not ages_matter(problem):
            return exact_recipe_levels(problem)
        if (problem.max_age or 0) > _MOST_EXACT_AGE:
            return None
        if not decays(problem):
            return exact_recipe_levels(problem)
        grid = None if may_distil(problem) else exposure_grid(problem, _MOST_EXACT_AGE, Rounding.DOWN)
        return grid if grid and grid.rounding.is_exact else None

    def model(self, levels: Discretisation, effort: Effort, use: ModelUse, slots: int | None = None) -> ChainMdp:
        return ChainMdp.of(self.problem, levels, effort, reduce=not use.editable, slots=slots)

    def fits(self, levels: Discretisation, effort: Effort, use: ModelUse, slots: int | None = None) -> bool:
        return True

    def cost(self, levels: Discretisation, effort: Effort, use: ModelUse, slots: int | None = None) -> float:
        return 0.0

    def exact_cost(self, levels: Discretisation, effort: Effort, use: ModelUse, slots: int | None = None) -> float:
        """An estimate of the work of solving the exact model.

        It comes from the number of ways to lay pairs end to end with one memory a side. With more, the work is greater.
        """
        problem, counted = self.problem, PairCoding(self.problem, levels).oldest
        if delivers_raw_pairs(problem):
            return 0.0
        pairs_by_span = np.bincount(levels.spans, minlength=problem.nodes) * float(max(counted or 1, 1))
        route = route_of(problem)
        if route.by_place:
            pairs_by_span /= np.maximum(np.arange(problem.nodes, 0, -1), 1)
        if levels.blocks and decays(problem):  # a raw pair's age follows from its level
            pairs_by_span[1] /= max(counted or 1, 1)
        ways = [1.0]
        for length in range(1, problem.nodes):
            ways.append(ways[-1] + sum(pairs_by_span[span] * ways[length - span] for span in range(1, length + 1)))
        states = float(ways[-1])
        if levels.blocks and not (use.editable or problem.budgets or problem.swaps_only):
            states -= float(pairs_by_span[1]) ** (problem.nodes - 1)  # a full chain of raw pairs never waits
        if ages_matter(problem):
            memories = min(float(route.m.mean()), slots or 8, 8)
            states = min(states, 1e30) ** memories / math.gamma(memories + 1)
        states *= 1 if route.is_symmetric else 2
        return _WORK_PER_STATE * states * 2 ** (problem.nodes / 2) + _WORK_PER_AGE * (counted or 0)

    @property
    def baseline_names(self) -> tuple[str, ...]:
        return baselines.NAMES + (() if objective_for(self.problem).has_target else ("fixed_target",))

    def baseline(self, name: str, bands: Sequence[float] | None = None) -> NetworkPolicy:
        return ProtocolPolicy(self.problem, baselines.baseline(name, self.problem))

    def function_policy(self, function: Any) -> NetworkPolicy:
        raise BadInput(
            "A function (pairs, empty) -> Action is a policy for one link; give a chain a baseline or a Policy."
        )

    def candidate_rules(self) -> Iterator[NetworkPolicy]:
        return (rule for rule in map(self.baseline, baselines.NAMES) if not rule.why_it_never_delivers())

    def plain_rules(self) -> list[NetworkPolicy]:
        problem = self.problem
        names = ("nested_doubling",) if problem.swaps_only and may_jam(problem) else baselines.NAMES
        orders = [baselines.baseline(name, problem).stages for name in names]
        orders = [stages for stages in orders if AppliedProtocol(problem, ChainProtocol(stages)).meets_goal]
        if not orders or (decays(problem) and all(any(stage.rounds for stage in each) for each in orders)):
            orders += plans(problem, 2)  # the fewest rounds may leave nothing to spare for decay
        cutoffs = Cutoffs() if may_drop_for_age(problem) else None
        return [
            ProtocolPolicy(problem, ChainProtocol(stages, cutoffs))
            for stages in dict.fromkeys(tuple(filter(_changes_anything, each)) for each in orders)
        ]

    def may_deadlock(self, baseline: Any) -> bool:
        nests = baseline.protocol.baseline == "nested_doubling"
        return may_jam(self.problem) and not (nests or baseline.cutoffs())

    def best_known_pair(self) -> Floats:
        found = [best_planned_pair(self.problem)]
        if len(route_of(self.problem).sections) <= FEW_SECTIONS:
            recipes = cheap_recipes(without_decay(self.problem))
            found += [np.array(each.weights) for each in (*recipes.recipes, recipes.best) if each]
        return max(found, key=lambda pair: float(margin(self.problem, pair)))

    def transferred(self, rule: Any) -> NetworkPolicy | None:
        if not isinstance(rule, ProtocolPolicy) or rule.problem.nodes != self.problem.nodes:
            return None
        with contextlib.suppress(BadInput):
            require_runnable(self.problem, rule.protocol)
            return ProtocolPolicy(self.problem, rule.protocol)
        return None

    def with_cutoff(self, rule: Any, cutoff: float) -> NetworkPolicy:
        return ProtocolPolicy(self.problem, replace(rule.protocol, cutoffs=None, longest_storage=cutoff))

    def with_cutoffs(self, baseline: Any) -> list[NetworkPolicy]:
        """Cut-offs by exposure, at a few powers of a pair's span; and fixed ones, in equal ratios."""
        problem, plain = self.problem, replace(baseline.protocol, cutoffs=None)
        raw_shares, powers = (0.8, 0.5, 0.3, 0.18, 0.1, 0.04), (0.4, 0.8, 1.2)[: 1 if problem.nodes < 4 else 3]
        by_exposure = (Cutoffs(share * (problem.nodes - 1) ** power, power) for power in powers for share in raw_shares)
        fixed = [self.with_cutoff(baseline, time) for time in AppliedProtocol(problem, plain).storage_times()]
        return [*(ProtocolPolicy(problem, replace(plain, cutoffs=each)) for each in by_exposure), *fixed]

    def table_policy(self, policy: MdpPolicy) -> NetworkPolicy:
        return ChainTablePolicy.of(policy)

    def policy_fields(self, policy: Any) -> dict[str, Any]:
        return policy_file.rule_fields(policy) if policy.levels is None else policy_file.table_fields(policy)

    def table_rows(self, policy: Any) -> Iterator[list[object]]:
        return policy_file.table_rows(policy)

    def read_rule(self, entry: dict[str, Any]) -> NetworkPolicy:
        return policy_file.rule_from(self.problem, entry)

    def read_table(self, levels: Discretisation, document: dict[str, Any]) -> NetworkPolicy:
        return policy_file.table_from(self.problem, levels, document)

    def run_steps(self, steps: Sequence[TracedStep]) -> list[Any]:
        return list(map(ChainStep.of, steps))

    def trace_row(self, step: Any) -> tuple[str, str]:
        return trace_row(self.problem, step)


def _changes_anything(stage: Stage) -> bool:
    return bool(stage.rounds) or stage.right - stage.left > 1
