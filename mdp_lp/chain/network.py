"""The repeater chain's implementation of the `Network` interface."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from mdp_lp.chain import baselines, policy_file
from mdp_lp.chain.model import ChainMdp, require_supported
from mdp_lp.chain.policies import ChainRulePolicy
from mdp_lp.chain.table_policy import ChainTablePolicy
from mdp_lp.chain.trace import trace_row
from mdp_lp.core.process import MdpPolicy
from mdp_lp.errors import BadInput
from mdp_lp.network.model import ModelUse
from mdp_lp.network.network import Network
from mdp_lp.network.policy import NetworkPolicy
from mdp_lp.physics.discretisation import Discretisation
from mdp_lp.physics.objectives import objective_for
from mdp_lp.physics.recipe_levels import exact_recipe_levels
from mdp_lp.problem.effort import Effort

_WORK_PER_STATE = 1.5e-5
"""With one memory a side, the counted work for each way to hold pairs is this times 2^(nodes / 2)."""


class RepeaterChain(Network):
    """A network of any number of nodes in a line. The size of its models is known only as they are listed."""

    name, has_paper_clock, level_step = "chain", False, 3
    trace_headings = ("nodes count from 0", "the chain after it")

    def require_supported(self) -> None:
        require_supported(self.problem)

    def exact_levels(self) -> Discretisation | None:
        return exact_recipe_levels(self.problem)

    def model(self, levels: Discretisation, effort: Effort, use: ModelUse, slots: int | None = None) -> ChainMdp:
        return ChainMdp.of(self.problem, levels, effort, reduce=not use.editable)

    def fits(self, levels: Discretisation, effort: Effort, use: ModelUse, slots: int | None = None) -> bool:
        return True

    def cost(self, levels: Discretisation, effort: Effort, use: ModelUse, slots: int | None = None) -> float:
        return 0.0

    def exact_cost(self, levels: Discretisation, effort: Effort, use: ModelUse) -> float:
        """An estimate of the work of solving the exact model.

        It comes from the number of ways to lay pairs end to end with one memory a side. With more, the work is greater.
        """
        problem = self.problem
        pairs_by_span = np.bincount(levels.spans, minlength=problem.nodes) * float(max(problem.max_age or 1, 1))
        ways = [1.0]
        for length in range(1, problem.nodes):
            ways.append(ways[-1] + sum(pairs_by_span[span] * ways[length - span] for span in range(1, length + 1)))
        return _WORK_PER_STATE * float(ways[-1]) * 2 ** (problem.nodes / 2)

    @property
    def baseline_names(self) -> tuple[str, ...]:
        return baselines.NAMES + (() if objective_for(self.problem).has_target else ("fixed_target",))

    def baseline(self, name: str, bands: Sequence[float] | None = None) -> NetworkPolicy:
        return ChainRulePolicy(self.problem, baselines.ChainBaseline(name, self.problem))

    def check_cutoff(self, cutoff: float | None) -> None:
        if cutoff is not None:
            raise BadInput("`cutoff` is for the baselines of one link; a chain's cut-off is `max_age`.")

    def function_policy(self, function: Any) -> NetworkPolicy:
        raise BadInput(
            "A function (pairs, empty) -> Action is a policy for one link; give a chain a baseline or a Policy."
        )

    def candidate_rules(self) -> Iterator[NetworkPolicy]:
        return (rule for rule in map(self.baseline, baselines.NAMES) if not rule.why_it_never_delivers())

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

    def trace_row(self, step: Any) -> tuple[str, str]:
        return trace_row(self.problem, step)
