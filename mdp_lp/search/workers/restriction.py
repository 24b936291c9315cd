"""The worker that finds policies with a proven time, by solving restrictions: models on a few chosen pairs."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mdp_lp.errors import BeyondPrecision, CheckFailed, ModelTooLarge
from mdp_lp.lp.conflicts import BudgetConflict
from mdp_lp.lp.optimum import Optimum
from mdp_lp.physics.assumptions import Assumption
from mdp_lp.physics.circuits import chooses_circuits
from mdp_lp.physics.discretisation import Discretisation
from mdp_lp.physics.recipe_levels import is_delivered
from mdp_lp.physics.rounding import Guarantee
from mdp_lp.physics.wide_recipes import one_step_to_goal
from mdp_lp.problem.problem import is_wide
from mdp_lp.search.constants import (
    BRIEF_WORK,
    CLOSED,
    FEW_LEVELS,
    FEWEST_SLOTS,
    FIRST_LEVELS,
    MODERATE_WORK,
    PATIENCE,
    SLIGHT,
    SLOT_GROWTH,
)
from mdp_lp.search.flows import model_of
from mdp_lp.search.incumbent import Incumbent
from mdp_lp.search.model_series import ModelSeries
from mdp_lp.search.refinement import Proposal, Refinement
from mdp_lp.search.result import Stop
from mdp_lp.search.selectors import selector_for
from mdp_lp.search.task import Task


class Restriction(Refinement):
    """The worker that solves restrictions: first on a recipe that delivers, then with the relaxation's pairs too."""

    method = "a model on chosen levels"
    assumes = Assumption.NONE

    def __init__(self, task: Task, incumbent: Incumbent) -> None:
        series = ModelSeries(task.problem, task.effort, task.requirements)
        super().__init__(task, incumbent, selector_for(task.problem, Guarantee.ACHIEVED), series)
        self._rng, self._obstacle = np.random.default_rng(0), Stop.NOTHING_LEFT
        self._tried: set[tuple[Discretisation, int | None]] = set()
        self._tries = 0
        """How many tries there have been since the last gain, or since the relaxation last changed."""
        self._seen: Optimum | None = None
        """The relaxation's optimum when it last looked."""

    @classmethod
    def applies(cls, task: Task) -> bool:
        return task.chooses_levels

    def next_cost(self) -> float | Stop:
        if self._tries >= PATIENCE and self._seen is self.incumbent.relaxed:
            return self._obstacle
        return BRIEF_WORK if self._tries or self.spent else 0.0  # which lets a quick relaxation close the gap first

    @property
    def _proven(self) -> Optimum | None:
        """The best proven policy, unless it is on a grid of exposures, whose levels are not the selector's."""
        best = self.incumbent.proven
        return best if best and model_of(best).levels.distils else None

    def proposals(self) -> Iterator[Proposal]:
        if self._seen is not self.incumbent.relaxed:
            self._seen, self._tries = self.incumbent.relaxed, 0
        base, work = self._proven or self.series.last, 1 + self.spent
        return self._improvements(base, work) if base else self._beginnings(work)

    def _beginnings(self, work: float) -> Iterator[Proposal]:
        """Try for a first policy: on the cheapest recipe if that is quick, or else on the shortest."""
        recipes = self.selector.starts
        options = [self.propose(recipe) for recipe in recipes[self._tries :] or recipes]
        if self._seen and self._tries < 2:
            options.insert(0, self.propose([*self.selector.used(self._seen), *(recipes[0] if recipes else [])]))
        if options:
            quick = self.series.affords(options[0].levels, FEWEST_SLOTS if self.may_cap else None, MODERATE_WORK)
            first = options[0] if quick else min(options, key=lambda each: len(each.levels))
            deep_enough = self.most_slots(first.levels, len(first.levels) + 2, 4 * work) if self._tries else 0
            yield first._replace(slots=max(self.first_slots(first.levels), deep_enough))

    def _improvements(self, base: Optimum, work: float) -> Iterator[Proposal]:
        """Try more slots; then the policy's own levels with the likeliest others, or after that with some at random."""
        selector, recipes = self.selector, self.selector.starts or [[]]
        own, hints = selector.used(base), selector.used(self._seen) if self._seen else []
        if self.overflows(base):
            slots = self.most_slots(selector.levels(own), math.ceil(SLOT_GROWTH**2 * self.slots), 2 * work)
            if slots > self.slots:
                yield self.propose(own, slots)
        if self._tries:
            nearby = selector.nearby(own)
            some = [nearby[index] for index in self._rng.permutation(len(nearby))[: len(own)]]
            candidates = list(dict.fromkeys([*own, *recipes[self._rng.integers(len(recipes))], *some]))
        else:
            candidates = list(dict.fromkeys([*own, *selector.wanted(base), *hints]))
        has_estimate = self.series.cost(selector.levels(own), self.slots)  # without one, it grows with care
        most = len(candidates) if has_estimate else len(own) + 2 + len(own) // 2 + len(hints)
        if chooses_circuits(self.problem):  # its candidates are many, and nearly all are poor
            most = min(most, len(own) + len(hints) + 2 * FEW_LEVELS)
        count = self.affordable(candidates[:most], self.slots, work)
        if not self._tries and len(hints) <= count < len(candidates):
            candidates = list(dict.fromkeys([*hints, *candidates]))  # the relaxation's own policy may be the answer
        elif count <= len(own):  # no more levels can be afforded, but another recipe's may do in place of these
            other = self.propose(recipes[self._tries % len(recipes)] or own)
            if self.series.affords(other.levels, self.slots, work):
                yield other
            return
        proposal = self.propose(candidates[:count])
        if self.series.affords(proposal.levels, self.slots, 2 * work):
            yield proposal

    def attempt(self, proposal: Proposal) -> bool:
        """No model is tried twice. If one is too large or fails a check, other levels may do."""
        if (proposal.levels, proposal.slots) in self._tried:
            return False
        self._tried.add((proposal.levels, proposal.slots))
        try:
            return super().attempt(proposal)
        except (ModelTooLarge, CheckFailed, BeyondPrecision) as error:
            self._obstacle = Stop.SIZE_LIMIT if isinstance(error, ModelTooLarge) else Stop.PRECISION_LIMIT
            self.incumbent.note_failure(error)
            return False

    def learn(self, proposal: Proposal, optimum: Optimum, conflict: BudgetConflict | None) -> bool:
        gained = self.incumbent.note_conflict(conflict) if conflict else self.incumbent.offer(optimum, self.method)
        if gained:
            self.slots, self._tries = proposal.slots or self.slots, 1
        if math.isinf(optimum.time) and not (conflict or self._proven):
            self.series.last = None  # it earns nothing, so there is nothing to build on
        return gained

    def give_up(self, reason: Stop) -> None:
        self._tries += 1
        if reason is Stop.SIZE_LIMIT:
            self._obstacle = reason

    def finish(self) -> None:
        """Close a gap that is nearly closed, and then leave out the levels that the policy does not use.

        A model with wider circuits holds little else. So if it may be edited, it gains the nearby pairs instead.
        """
        incumbent = self.incumbent
        for _ in range(2 * PATIENCE):
            if CLOSED < incumbent.gap < SLIGHT and self.spent < MODERATE_WORK and self.next_cost() == BRIEF_WORK:
                self.work()
        if best := self._proven:
            own, grows = self.selector.used(best), is_wide(self.problem) and self.task.requirements.editable
            for _ in range(2 * grows):
                own += [each for each in self.selector.nearby(own) if not is_delivered(self.problem, each)][
                    :FIRST_LEVELS
                ]
            levels = self.selector.levels([*own, *(one_step_to_goal(self.problem, own) if grows else ())])
            if (grows or len(levels) < len(model_of(best).levels)) and self.series.fits(levels, self.slots):
                trimmed = replace(self.series, last=None).solve(levels, self.slots)
                incumbent.proven = trimmed if trimmed.time <= best.time * (1 + CLOSED) else best
