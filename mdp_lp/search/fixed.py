"""The best fixed target for key: pairs are used up at once from one fidelity on, and none below it."""

from __future__ import annotations

import contextlib
from dataclasses import replace

import numpy as np

from mdp_lp.chain.model import ChainMdp
from mdp_lp.core.policy_iteration import PolicyIteration
from mdp_lp.core.process import MdpPolicy
from mdp_lp.core.tabular import TabularProcess
from mdp_lp.errors import NoRoute
from mdp_lp.link.model import LinkMdp
from mdp_lp.link.policies import LinkRulePolicy, NetworkPolicy
from mdp_lp.lp.optimum import Optimum
from mdp_lp.network.model import NetworkMdp
from mdp_lp.problem.effort import Effort
from mdp_lp.problem.problem import Problem, decays
from mdp_lp.search.found import table_of
from mdp_lp.search.palettes import palette_of
from mdp_lp.search.rounds import network_of
from mdp_lp.search.rules import pipelines

_MOST_ENTRIES = 2e7
"""Each target is a solve on the list of all actions, so that must be short."""
_MOST_TARGETS = 8


def fixed_target(problem: Problem, best: Optimum | None, effort: Effort) -> NetworkPolicy | None:
    """On the optimum's levels and those of the cheapest recipes. Past a list's reach, the best recipe's pipeline."""
    problem = problem.without(*problem.budgets)
    process = _process(problem, best, effort) if best else None
    if process is None or process.sweep_work > _MOST_ENTRIES:
        return (
            next((LinkRulePolicy(problem, line) for line in pipelines(problem)), None) if problem.nodes == 2 else None
        )
    actions, table = process.listed
    uses, fidelity = table.quantities["reward"] > 0, table.quantities["fidelity"]
    targets = np.unique(fidelity[uses])
    policies: list[MdpPolicy] = []
    for least in targets[np.unique(np.linspace(0, len(targets) - 1, _MOST_TARGETS).round().astype(int))]:
        due = uses & (fidelity >= least - 1e-12)
        rows = np.flatnonzero(due | ~np.isin(table.owner, table.owner[due]))
        # A pair below the target may still be let go, but the choice to do so is not rewarded.
        strict = replace(table, quantities={**table.quantities, "reward": table.quantities["reward"] * due})[rows]
        with contextlib.suppress(NoRoute):
            iteration = PolicyIteration(TabularProcess(strict, process.criterion))
            iteration.improve(process.criterion.goal)
            policies.append(MdpPolicy.of(process, actions[rows[iteration.actions.row]], np.ones(process.state_count)))
    return table_of(max(policies, key=lambda mdp_policy: mdp_policy.markov_chain.total("reward"))) if policies else None


def _process(problem: Problem, best: Optimum, effort: Effort) -> NetworkMdp:
    solved, palette = network_of(best), palette_of(problem)
    if not isinstance(solved, LinkMdp):
        return ChainMdp.of(problem, solved.levels, effort)
    own = LinkMdp.of(problem, solved.levels, solved.rules.slots)
    if decays(problem) or solved.levels.rounding == "exact":
        return own
    ideas = [*palette.used(best), *(idea for recipe in palette.recipes[:3] for idea in recipe)]
    wider = LinkMdp.of(problem, palette.upper(ideas), solved.rules.slots)
    return wider if wider.size.actions * wider.size.outcomes < _MOST_ENTRIES / 10 else own
