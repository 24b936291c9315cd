"""Chooses the levels for a problem: the exact ones where they are few enough, and a search otherwise."""

from __future__ import annotations

from mdp_lp.errors import BadInput
from mdp_lp.link.model import Mdp
from mdp_lp.link.size import require_countable
from mdp_lp.lp.whole import widened
from mdp_lp.physics.ceiling import require_reachable
from mdp_lp.physics.levels import Levels, exact_levels
from mdp_lp.problem.effort import Effort
from mdp_lp.problem.problem import Problem
from mdp_lp.search.refinement import Found, work

_FEW_LEVELS, _MOST_EXACT_LEVELS = 12, 300
_COMFORTABLE = 2e7
"""With more than a few exact levels, a solve of more microseconds than this gives way to a search."""


def find_levels(problem: Problem, effort: Effort, *, whole: bool = False, editable: bool = False) -> Found:
    """Levels whose model is within the limits; with `whole`, as a whole Pyomo model."""
    require_countable(problem.m)
    require_reachable(problem)

    def model(levels: Levels, whole: bool) -> Mdp:
        return widened(Mdp.of(problem, levels), editable=editable) if whole else Mdp.of(problem, levels)

    def fits(count: int, whole: bool = whole) -> bool:
        return model(Levels((0.0,) * count, "exact"), whole).size.fits(effort, whole=whole)

    if effort.bins is not None and problem.coherence_time is not None:
        raise BadInput("`bins` cannot follow decay, which is slower than a bin per step; leave it out.")
    binning = effort.bins is not None and problem.f0 < problem.ft
    exact = None if binning else exact_levels(problem, _MOST_EXACT_LEVELS)
    if exact is not None and (
        len(exact) <= _FEW_LEVELS or (fits(len(exact), False) and work(Mdp.of(problem, exact).size) < _COMFORTABLE)
    ):
        found = Found(Mdp.of(problem, exact))
    elif problem.coherence_time is not None:
        from mdp_lp.search.decay import estimate

        found = estimate(problem, effort, fits)
    else:
        from mdp_lp.search.bounds import binned, bound

        found = (
            binned(problem, effort, effort.bins)
            if effort.bins
            else bound(problem, effort, lambda k: fits(k, False), fits)
        )
    model(found.mdp.levels, whole).size.require(effort, whole=whole)
    return found
