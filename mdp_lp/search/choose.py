"""Chooses the finite model for a problem: the exact one where that is within reach, and a search otherwise."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from dataclasses import replace

from mdp_lp.chain.model import ChainMdp, require_supported
from mdp_lp.errors import (
    BadInput,
    BeyondPrecision,
    CheckFailed,
    LimitReached,
    ModelTooLarge,
    NoPolicyFound,
    NoRoute,
    NoSolution,
    OutOfTime,
)
from mdp_lp.lp.optimum import Optimum
from mdp_lp.network.model import NetworkMdp
from mdp_lp.physics.discretisation import Discretisation
from mdp_lp.physics.fidelity_levels import exact_levels
from mdp_lp.physics.objectives import objective_for
from mdp_lp.physics.pairs import pair_model
from mdp_lp.physics.reach import require_reachable
from mdp_lp.physics.recipe_levels import exact_recipe_levels
from mdp_lp.problem.effort import Effort, search_time
from mdp_lp.problem.problem import Problem, decays, is_chain, target
from mdp_lp.search.found import Found, stop_reason
from mdp_lp.search.rounds import Needs, OtherGoal, Rounds, require_whole
from mdp_lp.watch import grace, seconds_left, watched

_FEW_LEVELS, _MOST_EXACT_LEVELS = 12, 300
_COMFORTABLE = 5.0
"""With more than a few exact levels, a solve of more seconds than this gives way to a search, which needs few."""
_LONGEST_EXACT = 40.0
"""So does any of more seconds than this, unless the time limit allows for it."""
_RACE = 15.0
"""Seconds for a chain's three baselines, where no table can be had."""
_GRACE = 1.5
"""Seconds for a first policy and bound, when the time is up before there is any."""


def find(
    problem: Problem, effort: Effort, needs: Needs, solve_exact: Callable[[NetworkMdp], Optimum] | None = None
) -> Found:
    """A model that suits the caller's needs. If it is exact, it is solved by `solve_exact`, or else left unsolved."""
    require_supported(problem)
    _require_bins_apply(problem, effort)
    with search_time(effort) if solve_exact and not needs.table else contextlib.nullcontext():
        return _find(problem, effort, needs, solve_exact)


def _find(problem: Problem, effort: Effort, needs: Needs, solve_exact: Callable[[NetworkMdp], Optimum] | None) -> Found:
    searched = False
    try:
        require_reachable(problem)
        with watched(max(seconds_left() - _GRACE, seconds_left() / 2) if solve_exact else None):
            exact = _exact(problem, effort, needs)
            if exact is not None:
                return Found(exact, optimum=_delivering(solve_exact(exact)) if solve_exact else None)
        searched = seconds_left() > _GRACE
        return _search(problem, effort, needs)
    except OutOfTime as error:
        found = None if needs.table or effort.bins else _late(problem, effort, needs, searched=searched)
        if found is None:
            raise
        return found if found.status == "optimal" else replace(found, stopped=stop_reason(error))
    except (NoPolicyFound, ModelTooLarge, CheckFailed, BeyondPrecision) as error:
        found = None if needs.table or effort.bins else _by_rule(problem, needs, race=isinstance(error, ModelTooLarge))
        if found is None:
            raise
        too_large = isinstance(error, NoPolicyFound | ModelTooLarge)
        return replace(found, stopped="size limit" if too_large else stop_reason(error))
    except NoRoute:
        raise NoSolution("No policy ever delivers within these limits; loosen them, or lower the target.") from None


def _late(problem: Problem, effort: Effort, needs: Needs, *, searched: bool) -> Found | None:
    """Something to give although the time is up: a brief search if there has been none, or else a rule."""
    if not searched:
        with grace(max(seconds_left(), _GRACE)), contextlib.suppress(LimitReached):
            return _search(problem, effort, needs)
    return _by_rule(problem, needs, race=False)


def _by_rule(problem: Problem, needs: Needs, *, race: bool) -> Found | None:
    """The winner of a race, or else the first rule that delivers, beside the bound that needs no states."""
    from mdp_lp.search.rules import better_by_rule, first_rule
    from mdp_lp.search.worth import stateless_floor

    if needs.constraints or problem.budgets:
        return None
    with watched(_RACE):
        ruled = better_by_rule(problem) if race else None
    with grace(2 * _GRACE), contextlib.suppress(LimitReached):
        ruled = ruled or first_rule(problem)
        return ruled.found(None, stateless_floor(problem), None) if ruled else None
    return None


def _delivering(optimum: Optimum) -> Optimum:
    if optimum.own_goal and not optimum.total("delivered") > 0:
        raise NoRoute
    return optimum


def _require_bins_apply(problem: Problem, effort: Effort) -> None:
    if effort.bins is not None and decays(problem):
        raise BadInput("`bins` cannot follow decay, which is slower than a bin per step; leave it out.")
    if effort.bins is not None and (not pair_model(problem).ordered or not objective_for(problem).has_target):
        raise BadInput(
            "`bins` rounds the fidelities of one bbpssw link up to a target, and this is no such problem; leave it out."
        )


def _exact_levels(problem: Problem) -> Discretisation | None:
    if is_chain(problem) or (problem.f0 < target(problem) and not pair_model(problem).ordered):
        return exact_recipe_levels(problem)
    return exact_levels(problem, _MOST_EXACT_LEVELS)


def _exact(problem: Problem, effort: Effort, needs: Needs) -> NetworkMdp | None:
    """The exact model; None if there is none, or if a search is to stand in for it."""
    levels = None if effort.bins is not None and problem.f0 < problem.ft else _exact_levels(problem)
    if levels is None:
        return None
    if is_chain(problem):
        try:
            chain = ChainMdp.of(problem, levels, effort, reduce=not needs.editable)
        except ModelTooLarge:
            if needs.table or problem.m == 1 or problem.swaps_only:  # with no distillation no smaller model delivers
                raise
            return None
        if needs.whole:
            require_whole(chain, effort)
        return chain
    rounds = Rounds(problem, effort, needs)
    mdp = rounds.link(levels)
    if len(levels) > _FEW_LEVELS and not (mdp.size.fits(effort) and mdp.size.seconds < _COMFORTABLE):
        return None
    if needs.table:
        rounds.size(levels).require(effort, whole=needs.whole)
        return mdp
    return (
        mdp
        if not len(levels)
        or (rounds.fits(levels) and mdp.size.seconds < max(effort.time_limit or _LONGEST_EXACT, _GRACE))
        else None
    )


def _search(problem: Problem, effort: Effort, needs: Needs) -> Found:
    from mdp_lp.search.bins import binned
    from mdp_lp.search.bounds import bound
    from mdp_lp.search.decay import estimate

    try:
        if effort.bins:
            return binned(problem, effort, needs, effort.bins)
        return (estimate if decays(problem) else bound)(problem, effort, needs)
    except OtherGoal:
        return replace(
            _search(problem, effort, Needs(whole=True, editable=True, table=True, later_limits=True)), optimum=None
        )
