"""A policy and a bound at any time, for perfect memories. The series of models take turns until their bounds meet."""

from __future__ import annotations

import contextlib
import math
from dataclasses import replace

from mdp_lp.errors import BeyondPrecision, BudgetImpossible, CheckFailed, LimitReached, NoSolution, OutOfTime, named
from mdp_lp.lp.optimum import Optimum
from mdp_lp.physics.ceiling import ceiling
from mdp_lp.physics.distillation import distil
from mdp_lp.physics.objectives import objective_for
from mdp_lp.physics.pairs import pair_model
from mdp_lp.problem.effort import Effort, search_time
from mdp_lp.problem.problem import Problem, is_chain, target
from mdp_lp.search.found import Found, stop_reason
from mdp_lp.search.lines import UNCAPPED_MEMORIES, Line, Lower, Upper
from mdp_lp.search.palettes import BellPalette, KeyPalette, palette_of
from mdp_lp.search.rounds import Needs, Rounds, network_of
from mdp_lp.search.rules import better_by_rule, share_for_rules
from mdp_lp.search.standing import CLOSED, Standing
from mdp_lp.search.worth import least_use, stateless_floor
from mdp_lp.watch import prefixed, seconds_left, watched

_LOWER_SHARE, _HEAD_START = 3.0, 0.3
"""The lower model gets so many times the upper one's seconds, and so many more, since it is the harder to improve."""
_NEARLY = 1e-3
"""Within this gap the optimum itself is often a try or two away."""
_WORTH_A_RULE = 0.02
"""Within this gap, simulation could hardly show that a rule is better."""
_SPLIT_MEMORIES = 5
"""Split levels have no compiled sweep, so with more memories rounding up affords far more of them."""
_RULES_FIRST = 2.0
"""After so many nominal seconds with a wide gap, rules are tried before the search goes on."""


def relaxed(problem: Problem) -> Problem:
    """The problem that rounding up solves. Better pairs can deliver sooner at a lower fidelity, so that is no
    relaxation of a least mean fidelity, and the limit is left out."""
    return problem.without("min_fidelity")


def bound(problem: Problem, effort: Effort, needs: Needs) -> Found:
    """Refine until the bounds meet or a limit is reached."""
    _require_min_fidelity(problem)
    _require_budgets(problem)
    search, ruled = _Search(problem, effort, needs), None
    with search_time(effort):
        with watched(
            seconds_left() / 2 if share_for_rules(problem, needs, None) and problem.m > UNCAPPED_MEMORIES else None
        ):
            stopped = search.run(until=_RULES_FIRST)
        stopped = None if stopped == "time limit" and seconds_left() > 0 else stopped
        if search.standing.gap > _WORTH_A_RULE and (seconds := share_for_rules(problem, needs, search.standing.best)):
            with prefixed(search.standing.headline), watched(seconds):
                ruled = better_by_rule(problem)
        stopped = stopped or search.run()
        best = search.standing.best and search.trimmed(search.standing.best)
    floor = search.standing.floor
    if ruled and (not best or ruled.beats(best.time, 0.0)) and search.standing.gap > _WORTH_A_RULE:
        return ruled.found(best, floor, stopped)
    if not best:
        raise search.error or search.standing.failure(stopped or "")
    met = search.standing.gap <= max(effort.rel_gap, CLOSED)
    return Found(
        network_of(best), "optimal" if met else "bounded", best, min(floor, best.time), "gap" if met else stopped
    )


def _require_min_fidelity(problem: Problem) -> None:
    if (
        pair_model(problem).ordered
        and objective_for(problem).has_target
        and (problem.min_fidelity or 0) > problem.ft > problem.f0
    ):
        best = min(ceiling(problem, problem.m), float(distil(problem, problem.ft, problem.ft)[1]))
        if (problem.min_fidelity or 0) >= best:
            raise BudgetImpossible(
                f"No policy meets `min_fidelity` {problem.min_fidelity}: every delivered pair is below {best:.6f}."
            )


def _require_budgets(problem: Problem) -> None:
    """A capped model leaves budgets out of its bound, so on a large link only this can prove one impossible."""
    if problem.budgets and problem.m > UNCAPPED_MEMORIES and (is_chain(problem) or problem.f0 < target(problem) <= 1):
        for name, least in least_use(problem).items():
            if problem.budgets.get(name, math.inf) < least * (1 - CLOSED) < math.inf:
                raise BudgetImpossible(
                    f"No policy meets {named(name)} {problem.budgets[name]:.10g}: "
                    f"every recipe takes at least {least:.4g}."
                )


class _Search:
    def __init__(self, problem: Problem, effort: Effort, needs: Needs) -> None:
        self.standing, self.goal = Standing(problem), max(effort.rel_gap, CLOSED)
        self.error: LimitReached | CheckFailed | None = None
        palette, bounding = palette_of(problem), Needs(needs.constraints)
        # Wildcards can be held to a least fidelity, where rounding up cannot, as long as there is a target.
        exacting = problem if objective_for(problem).has_target else relaxed(problem)
        ordered, limited = pair_model(problem).ordered, problem.budgets or needs.constraints
        if ordered and not objective_for(problem).has_target and problem.m <= _SPLIT_MEMORIES and not limited:
            palette = KeyPalette(problem)
        self.lowers = [
            Lower(self.standing, Rounds(relaxed(problem) if ordered else exacting, effort, bounding, True), palette)
        ]
        if ordered and exacting.min_fidelity is not None:
            self.lowers.append(Lower(self.standing, Rounds(problem, effort, bounding, True), BellPalette(problem)))
        self.upper = Upper(self.standing, Rounds(problem, effort, needs), palette, self.lowers[0])

    def run(self, until: float | None = None) -> str | None:
        """Returns why it stopped; None if it has only used up the nominal seconds `until`."""
        try:
            return self._run(until)
        except (OutOfTime, CheckFailed, BeyondPrecision) as error:
            self.error = None if self.standing.conflict else error
            return stop_reason(error)

    def _run(self, until: float | None) -> str | None:
        standing, upper = self.standing, self.upper
        if not standing.floor and (standing.problem.m > 4 or is_chain(standing.problem)):
            standing.floor = stateless_floor(standing.problem)
        while standing.gap > self.goal:
            if until and sum(line.rounds.seconds for line in (upper, *self.lowers)) > until:
                return None
            line = self._next()
            if line is None:
                return max((each.resting for each in (*self.lowers, upper)), key=lambda why: why.endswith("limit"))
            try:
                with prefixed(standing.headline):
                    line.advance()
            except (CheckFailed, BeyondPrecision) as error:  # the other series may still gain
                line.resting, self.error = "precision limit", error
            if line is not upper and not line.resting:
                upper.wake()
        upper.wake()
        while CLOSED < standing.gap < _NEARLY and not upper.resting and upper.rounds.seconds < _RULES_FIRST:
            upper.advance()
        return "gap"

    def _next(self) -> Line | None:
        lower = min(
            (line for line in self.lowers if not line.resting), key=lambda line: line.rounds.seconds, default=None
        )
        if self.upper.resting:
            return lower
        unstarted = (
            not (self.standing.best or self.upper.tries or self.standing.conflict) and not self.upper.rounds.seconds
        )
        due = lower and lower.rounds.seconds <= _LOWER_SHARE * self.upper.rounds.seconds + _HEAD_START
        return lower if due and not unstarted else self.upper

    def trimmed(self, optimum: Optimum) -> Optimum:
        """The same optimum on only the levels that it uses, if there is time to find it."""
        upper = self.upper
        levels = upper.palette.upper(upper.palette.used(optimum))
        if (
            len(levels) < len(network_of(optimum).levels)
            and seconds_left() > 0
            and upper.rounds.affords(levels, upper.slots)
        ):
            with contextlib.suppress(LimitReached, NoSolution, CheckFailed):
                trimmed = replace(upper.rounds, last=None).solve(levels, upper.slots)
                return trimmed if trimmed.time <= optimum.time * (1 + CLOSED) else optimum
        return optimum
