"""The best fixed-target policy for key: pairs are used up at once from one fidelity on, and none below it."""

from __future__ import annotations

import contextlib
from dataclasses import replace

import numpy as np

from mdp_lp.core.policy_iteration import PolicyIteration
from mdp_lp.core.process import MdpPolicy
from mdp_lp.core.tabular import TabularProcess
from mdp_lp.errors import NeverDelivers
from mdp_lp.lp.optimum import Optimum
from mdp_lp.network.model import ModelUse, NetworkMdp
from mdp_lp.network.network import Network
from mdp_lp.networks import network_for
from mdp_lp.physics.rounding import Guarantee
from mdp_lp.policy.base import NetworkPolicy
from mdp_lp.policy.catalogue import candidate_rules
from mdp_lp.policy.table import table_policy
from mdp_lp.problem.effort import Effort
from mdp_lp.problem.problem import Problem, decays
from mdp_lp.search.constants import SHORT_WORK
from mdp_lp.search.flows import model_of
from mdp_lp.search.selectors import selector_for

_MOST_ENTRIES = 2e7
"""Each target is a solve on the list of all actions, so that must be short."""
_MOST_TARGETS = 8


def fixed_target(problem: Problem, best: Optimum | None, effort: Effort) -> NetworkPolicy | None:
    """The best policy for key that uses pairs at once from one fidelity on, and none below it.

    It is sought on the optimum's levels and those of the cheapest recipes. If there is no such model, or its actions
    are too many to list, a link gets the best recipe's pipeline and a chain with swaps gets None.
    """
    problem = problem.without(*problem.budgets)
    network = network_for(problem)
    process = _model(network, best, effort) if best else None
    if process is None or process.sweep_work > _MOST_ENTRIES:
        return next(candidate_rules(problem), None)
    actions, table = process.listed
    uses, fidelity = table.quantities["reward"] > 0, table.quantities["fidelity"]
    targets = np.unique(fidelity[uses])
    policies: list[MdpPolicy] = []
    for least in targets[np.unique(np.linspace(0, len(targets) - 1, _MOST_TARGETS).round().astype(int))]:
        due = uses & (fidelity >= least - 1e-12)
        rows = np.flatnonzero(due | ~np.isin(table.owner, table.owner[due]))
        # A pair below the target may still be let go, but the choice to do so is not rewarded.
        strict = replace(table, quantities={**table.quantities, "reward": table.quantities["reward"] * due})[rows]
        with contextlib.suppress(NeverDelivers):
            iteration = PolicyIteration(TabularProcess(strict, process.criterion))
            iteration.improve(process.criterion.goal)
            policies.append(MdpPolicy.of(process, actions[rows[iteration.actions.row]], np.ones(process.state_count)))
    best_of_them = max(policies, key=lambda policy: policy.markov_chain.total("reward"), default=None)
    return table_policy(best_of_them) if best_of_them else None


def _model(network: Network, best: Optimum, effort: Effort) -> NetworkMdp:
    """The optimum's model without its budgets; on a link with perfect memories, with some recipes' levels too."""
    solved, selector = model_of(best), selector_for(network.problem, Guarantee.ACHIEVED)
    own = network.model(solved.levels, effort, ModelUse(), solved.stored_at_most)
    if (
        decays(network.problem)
        or solved.levels.rounding.is_exact
        or not network.cost(solved.levels, effort, ModelUse())
    ):
        return own
    candidates = [*selector.used(best), *(pair for recipe in selector.starts[:3] for pair in recipe)]
    levels = selector.levels(candidates)
    cheap = network.cost(levels, effort, ModelUse(), solved.stored_at_most) < SHORT_WORK
    return network.model(levels, effort, ModelUse(), solved.stored_at_most) if cheap else own
