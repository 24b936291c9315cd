"""Bounds on the optimum when there are too many fidelities to list. docs/bounds.md has the argument.

Two models are refined in turn, each on its own levels. The lower one rounds up, and gains the exact outputs that
its occupancy profits most from rounding. The upper one rounds down, starts from a recipe that is known to deliver,
and tries the levels that the lower one has come to use.
"""

from __future__ import annotations

import contextlib
import itertools
import math
from dataclasses import replace

import numpy as np

from mdp_lp.arrays import Floats
from mdp_lp.core.improvement import NoRoute
from mdp_lp.errors import CheckFailed, NoPolicyFound, NoSolution, OutOfTime
from mdp_lp.link.actions import Rules
from mdp_lp.link.model import Mdp
from mdp_lp.link.size import size_of
from mdp_lp.lp.conflicts import BudgetConflict
from mdp_lp.lp.generation import generate
from mdp_lp.lp.limits import slope
from mdp_lp.lp.optimum import Optimum
from mdp_lp.physics.ceiling import ceiling
from mdp_lp.physics.distillation import distil
from mdp_lp.physics.ladder import doubling, ladders
from mdp_lp.physics.levels import SAME, Levels
from mdp_lp.problem.effort import SEARCH_SECONDS, Effort
from mdp_lp.problem.problem import Problem
from mdp_lp.search.refinement import Fits, Found, Rounds, default_form, level_use, outputs_made, stop_reason
from mdp_lp.watch import prefixed, watched

_PATIENCE = 4
"""The upper model gives up after this many tries in a row that gain nothing, until the lower one has news."""


def relaxed(problem: Problem) -> Problem:
    """The problem that the lower bound solves. Better pairs can deliver sooner at a lower fidelity, so rounding up
    is no relaxation of a least mean fidelity, and that limit is left out."""
    return problem.without("min_fidelity")


def bound(problem: Problem, effort: Effort, fits: Fits, policy_fits: Fits) -> Found:
    """Refine until the bounds meet or a limit is reached. `policy_fits` limits the upper model."""
    search = _Search(problem, effort, fits, policy_fits)
    with watched(SEARCH_SECONDS if effort.time_limit is None else None):
        try:
            stopped = search.run()
        except (OutOfTime, CheckFailed) as error:
            if search.best is None and search.conflict is None:
                raise
            stopped = stop_reason(error)
    if search.best is None:
        raise search.failure(stopped)
    best = _trimmed(search.best)
    met = search.gap <= max(effort.rel_gap, 1e-9)
    return Found(
        best.mdp, "optimal" if met else "bounded", best, min(search.floor, best.time), "gap" if met else stopped
    )


def _used(optimum: Optimum) -> Floats:
    """The levels that the policy stores, the most used first."""
    use = level_use(optimum)
    return optimum.mdp.levels.array[np.argsort(-use, kind="stable")[: np.count_nonzero(use)]]


def _trimmed(optimum: Optimum) -> Optimum:
    """The same optimum on only the levels that it uses, if there is time to find it."""
    problem = optimum.mdp.problem
    levels = Levels.of(problem, _used(optimum), "down")
    if len(levels) < len(optimum.mdp.levels):
        with contextlib.suppress(OutOfTime, NoSolution, CheckFailed):
            trimmed = generate(Mdp.of(problem, levels), default_form(problem))
            return trimmed if trimmed.time <= optimum.time * (1 + 1e-9) else optimum
    return optimum


class _Search:
    def __init__(self, problem: Problem, effort: Effort, fits: Fits, policy_fits: Fits) -> None:
        self.problem, self.effort = problem, effort
        self.lower, self.upper = Rounds(relaxed(problem), fits), Rounds(problem, policy_fits)
        self.best: Optimum | None = None
        self.floor = 0.0
        self.conflict: BudgetConflict | None = None
        self._recipes: list[list[float]] = []
        self._rng = np.random.default_rng(0)

    @property
    def gap(self) -> float:
        return 1 - self.floor / self.best.time if self.best else math.inf

    def run(self) -> str:
        """Returns why it stopped."""
        self._seed()
        stopped, tries = None, 0
        while self.gap > max(self.effort.rel_gap, 1e-9):
            ceiling_ = f"{self.best.time:.7g}" if self.best else "?"
            with prefixed(f"{self.floor:.7g} <= T <= {ceiling_}, gap {min(self.gap, 1):.2%}"):
                if stopped is None and self.lower.seconds <= 3 * self.upper.seconds + 0.3:
                    stopped, tries = self._raise_floor(), 0
                elif tries < _PATIENCE and self._lower_ceiling(tries):
                    tries = 1
                elif tries < _PATIENCE:
                    tries += 1
                elif stopped is None:
                    stopped, tries = self._raise_floor(), 0
                else:
                    return stopped
        for tries in range(_PATIENCE):  # the optimum itself is often a try or two away
            if 1e-9 < self.gap < 1e-3:
                self._lower_ceiling(tries)
        return "gap"

    def failure(self, stopped: str) -> NoPolicyFound:
        """The error for a search that ends with no policy and no proof that there is none."""
        if self.conflict is None:
            return NoPolicyFound(f"No policy was found before the {stopped}; raise `m`, or lower the target.")
        return NoPolicyFound(
            f"No policy was found that meets {self.conflict.statement}, nor a proof that there is none (stopped at: "
            f"{stopped}). The tightest value known to be possible is {self.conflict.tightest}."
        )

    def _seed(self) -> None:
        """Find a first policy: on the cheapest recipe if that is quick, or else on the shortest."""
        problem, shortest = self.problem, doubling(self.problem)
        self.upper.size(len(shortest)).require(self.effort)
        self._recipes = ladders(problem, 8)
        if problem.min_fidelity is not None and problem.min_fidelity > problem.ft:
            best = min(ceiling(problem, problem.m), float(distil(problem, problem.ft, problem.ft)[1]))
            if problem.min_fidelity >= best:
                raise NoSolution(
                    f"No policy meets `min_fidelity` {problem.min_fidelity}: every delivered pair is below {best:.6f}."
                )
        options = self._recipes + [shortest] * (len(shortest) < problem.m)
        if not options:
            raise NoPolicyFound("The target is too close to the ceiling for m memories; raise `m`, or lower it.")
        first = (
            options[0] if self.upper.affordable(0, len(options[0]), 2.0) == len(options[0]) else min(options, key=len)
        )
        self.upper.size(len(first)).require(self.effort)
        self._try(first)

    def _raise_floor(self) -> str | None:
        """One round of the lower model. Returns why there can be no more, if there cannot."""
        last = self.lower.last
        if last is None:
            # Levels that good policies use leave rounding up little to gain, so they are a far better start than none.
            seeds = list(dict.fromkeys([*(_used(self.best) if self.best else []), *itertools.chain(*self._recipes)]))
            fidelities = seeds[: self.lower.affordable(1, len(seeds) + 1, 4.0) - 1]
        else:
            wanted, known = _most_rounded(last), len(last.mdp.levels)
            if not len(wanted):
                return "no rounding left"
            # Few levels at a time are chosen best; many at a time waste least when a round is dear.
            step = 1 + known // (10 if self.lower.duration(known) < 0.5 else 5)
            count = self.lower.affordable(known, known + min(step, len(wanted)), math.inf)
            if count == known:
                return self.lower.obstacle(known + 1)
            fidelities = [*last.mdp.levels.fidelities, *wanted[: count - known]]
        try:
            self.floor = max(self.floor, self.lower.solve(Levels.of(self.problem, fidelities, "up")).time)
        except BudgetConflict as proof:
            raise self._infeasible(proof) from None
        return None

    def _infeasible(self, proof: BudgetConflict) -> NoSolution:
        message = f"No policy meets {proof.statement}: even with fidelities rounded up it takes {proof.tightest}."
        if self.conflict is not None and self.conflict.name == proof.name:
            message += f" The tightest value known to be possible is {self.conflict.tightest}."
        return NoSolution(message)

    def _lower_ceiling(self, tries: int) -> bool:
        """One round of the upper model. Returns whether it gained."""
        base = self.best or self.upper.last
        own = list(_used(base)) if base else self._recipes[0]
        hints = [f for f in _used(self.lower.last) if f < self.problem.ft] if self.lower.last else []
        ideas = [*own, *(outputs_made(base)[0] if base else []), *hints]
        if tries:
            recipe = self._recipes[self._rng.integers(len(self._recipes))] if self._recipes else []
            outputs = distil(self.problem, *self._rng.choice(own, (2, len(own))))[1]
            ideas = [*own, *recipe, *outputs[outputs < self.problem.ft]]
        ideas = list(dict.fromkeys(ideas))
        count = self.upper.affordable(0, len(ideas), 1 + self.lower.seconds / 3)
        if not tries and hints and count < len(ideas) and len(hints) <= count:
            ideas = list(dict.fromkeys([*hints, *ideas]))  # the lower model's own policy may be the answer
        elif count <= len(own):
            return False
        return self._try(ideas[:count])

    def _try(self, fidelities: list[float]) -> bool:
        try:
            found, conflict = self.upper.solve_nearest(Levels.of(self.problem, fidelities, "down"))
        except NoRoute:
            return False
        if conflict is not None:
            known = self.conflict
            nearer = (
                known is None
                or known.name != conflict.name
                or slope(known.name) * (known.attainable - conflict.attainable) > 0
            )
            self.conflict = conflict if nearer else known
            return nearer and self.best is None and (known is None or known.name == conflict.name)
        gained = self.best is None or found.time < self.best.time * (1 - 1e-10)
        self.best = found if gained else self.best
        return gained


def _most_rounded(optimum: Optimum) -> Floats:
    """The outputs that the lower model rounds up, those first that as levels would take most of that gain away."""
    mdp = optimum.mdp
    fidelity, flow = outputs_made(optimum)
    above = mdp.levels.bracket(fidelity)[1]
    lift = mdp.levels.array[above] - fidelity
    # A lift matters more to a pair that is worth more, which is the time that it saves when held alone.
    weight = flow * np.maximum(optimum.values[0] - optimum.values[1 + above], 1e-9 * optimum.values[0])
    score = np.zeros(len(fidelity))
    for level in np.unique(above):
        # A new level also catches the outputs just below it, and so does most of the work for its interval.
        inside = above == level
        caught = lift[inside] * np.cumsum(weight[inside])
        score[inside] = np.where(caught == caught.max(), caught, 1e-3 * caught)
    order = np.argsort(-score, kind="stable")
    return fidelity[order[lift[order] > SAME]]


def binned(problem: Problem, effort: Effort, bins: int) -> Found:
    """The paper's method: equal bins from f0 to the target, rounded both ways."""
    size_of(min(bins, 10**6), problem.m, Rules.of(problem)).require(effort)
    edges = np.linspace(problem.f0, problem.ft, bins + 1)[:-1]
    levels = Levels.of(problem, edges, "down")
    # Rounding up delivers whatever lands in the top bin.
    eager = replace(relaxed(problem), ft=float(edges[-1]) + 2 * SAME)
    try:
        floor = generate(Mdp.of(eager, replace(levels, rounding="up")), default_form(eager)).time
    except BudgetConflict as proof:
        raise NoSolution(f"No policy meets {proof.statement}: even rounded up it takes {proof.tightest}.") from None
    try:
        best = generate(Mdp.of(problem, levels), default_form(problem))
    except NoSolution as error:
        goal = "reach the target" if isinstance(error, NoRoute) else "meet the budgets"
        raise NoPolicyFound(
            f"`bins` {bins} is too coarse to {goal}: rounding down loses what distillation gains. That gives only the "
            f"lower bound {floor:.6g}. Raise `bins`, or leave it out."
        ) from None
    met = best.time - floor <= max(effort.rel_gap, 1e-9) * best.time
    return Found(best.mdp, "optimal" if met else "bounded", best, min(floor, best.time), "bins")
