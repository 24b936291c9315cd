"""Selectors, which choose the levels of the search's models: one for each kind of pair and each thing to be proven."""

from __future__ import annotations

from mdp_lp.physics.objectives import objective_for
from mdp_lp.physics.pairs import pair_model
from mdp_lp.physics.rounding import Guarantee
from mdp_lp.problem.problem import Problem
from mdp_lp.search.constants import FEW_MEMORIES
from mdp_lp.search.selectors import bell, werner
from mdp_lp.search.selectors.selector import Selector


def selector_for(problem: Problem, guarantee: Guarantee, *, limited: bool = False) -> Selector:
    """The selector whose models give this guarantee. `limited` says that there are budgets or constraints."""
    ordered = pair_model(problem).ordered
    if guarantee is Guarantee.ACHIEVED:
        return werner.RoundedDown(problem) if ordered else bell.TruePairs(problem)
    if guarantee is Guarantee.ESTIMATE:
        return werner.SplitFidelities(problem) if ordered else bell.DecayCurves(problem)
    if not ordered:
        return bell.Wildcards(problem)
    # Mixtures have no compiled sweep, so with many memories rounding up affords far more levels.
    mixes = not objective_for(problem).has_target and problem.m <= FEW_MEMORIES and not limited
    return werner.Mixtures(problem) if mixes else werner.RoundedUp(problem)
