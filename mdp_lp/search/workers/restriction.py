"""The worker that finds policies with a proven time, by solving restrictions: models on a few chosen pairs."""

from __future__ import annotations

import contextlib
import math
from dataclasses import replace

import numpy as np

from mdp_lp.errors import BeyondPrecision, CheckFailed, ModelTooLarge, NeverDelivers
from mdp_lp.lp.conflicts import RowConflict
from mdp_lp.lp.optimum import Optimum
from mdp_lp.physics.discretisation import Discretisation
from mdp_lp.search.flows import model_of
from mdp_lp.search.incumbent import CLOSED, Incumbent
from mdp_lp.search.model_series import ModelSeries, largest
from mdp_lp.search.result import Stop
from mdp_lp.search.task import Task
from mdp_lp.search.workers.capped import FEWEST_SLOTS, FIRST_WORK, SLOT_GROWTH, CappedSeriesWorker

_PATIENCE = 4
"""After this many tries in a row that gain nothing, it waits until the relaxation has found something new."""

_HEAD_START = 0.1
"""Once there is a policy, its work counts as this much more, which lets a quick relaxation close the gap at once."""

_NEARLY, _POLISHING_WORK = 1e-3, 2.0
"""Within this gap the optimum itself is often a try or two away, so it goes on until it has done this much work."""


class Restriction(CappedSeriesWorker):
    """The worker that solves restrictions: first on a recipe that delivers, then with the relaxation's pairs too."""

    method = "a model on chosen levels"

    def __init__(self, task: Task, incumbent: Incumbent) -> None:
        super().__init__(task, incumbent, ModelSeries(task.problem, task.effort, task.requirements))
        self._selector, self._rng = task.selector, np.random.default_rng(0)
        self._tried: set[tuple[Discretisation, int]] = set()
        self._tries = 0
        """How many tries there have been since the last gain, or since the relaxation last changed."""
        self._seen: Optimum | None = None
        """The relaxation's optimum when it last looked."""
        self._obstacle = Stop.NOTHING_LEFT

    @classmethod
    def applies(cls, task: Task) -> bool:
        return task.chooses_levels

    def next_cost(self) -> float | Stop:
        if self._tries >= _PATIENCE and self._seen is self.incumbent.relaxed:
            return self._obstacle
        return _HEAD_START if self._tries or self.spent else 0.0

    @property
    def _proven(self) -> Optimum | None:
        """The best proven policy, unless it is on a grid of exposures, whose levels are not the selector's."""
        best = self.incumbent.proven
        return best if best and model_of(best).levels.distils else None

    def work(self) -> None:
        if self._seen is not self.incumbent.relaxed:
            self._seen, self._tries = self.incumbent.relaxed, 0
        base = self._proven or self.series.last
        gained = self._improve(base) if base else self._begin()
        self._tries = 1 if gained else self._tries + 1

    def finish(self) -> None:
        """Close a gap that is nearly closed, and then leave out the levels that the policy does not use."""
        incumbent = self.incumbent
        for _ in range(2 * _PATIENCE):
            if CLOSED < incumbent.gap < _NEARLY and self.spent < _POLISHING_WORK and self.next_cost() == _HEAD_START:
                self.work()
        if best := self._proven:
            levels = self._selector.restricted_levels(self._selector.used(best))
            if len(levels) < len(model_of(best).levels) and self.series.fits(levels, self.slots):
                trimmed = replace(self.series, last=None).solve(levels, self.slots)
                incumbent.proven = trimmed if trimmed.time <= best.time * (1 + CLOSED) else best

    def _begin(self) -> bool:
        """Try for a first policy: on the cheapest recipe if that is quick, or else on the shortest."""
        selector, recipes, relaxed = self._selector, self._selector.recipes, self.incumbent.relaxed
        options = [selector.restricted_levels(recipe) for recipe in recipes[self._tries :] or recipes]
        if relaxed and self._tries < 2:
            options.insert(0, selector.restricted_levels([*selector.used(relaxed), *(recipes[0] if recipes else [])]))
        if not options:
            return False
        quick = self.series.affords(options[0], FEWEST_SLOTS if self.may_cap else None, 4 * FIRST_WORK)
        levels = options[0] if quick else min(options, key=len)
        deep_enough = self.most_slots(levels, len(levels) + 2, 4 * self._piece_work) if self._tries else 0
        if slots := max(self.first_slots(levels), deep_enough):
            return self._try(levels, slots)
        self._obstacle = Stop.SIZE_LIMIT
        return False

    @property
    def _piece_work(self) -> float:
        return 1 + self.spent

    def _improve(self, base: Optimum) -> bool:
        """Try more slots, or the policy's own levels with some others."""
        selector, own, work = self._selector, self._selector.used(base), self._piece_work
        if self.overflows(base):
            levels = selector.restricted_levels(own)
            slots = self.most_slots(levels, math.ceil(SLOT_GROWTH**2 * self.slots), 2 * work)
            if slots > self.slots and self._try(levels, slots):
                return True
        hints = selector.used(self.incumbent.relaxed) if self.incumbent.relaxed else []
        if self._tries:
            recipe = selector.recipes[self._rng.integers(len(selector.recipes))] if selector.recipes else []
            candidates = list(dict.fromkeys([*own, *recipe, *selector.nearby(base, self._rng)]))
        else:
            candidates = list(dict.fromkeys([*own, *selector.nearby(base, None), *hints]))
        most = len(candidates)
        if not self.series.cost(selector.restricted_levels(own), self.slots):  # with no estimate, grow with care
            most = min(most, len(own) + 2 + len(own) // 2 + len(hints))
        count = largest(
            0, most, lambda n: self.series.affords(selector.restricted_levels(candidates[:n]), self.slots, work)
        )
        if not self._tries and len(hints) <= count < len(candidates):
            candidates = list(dict.fromkeys([*hints, *candidates]))  # the relaxation's own policy may be the answer
        elif count <= len(own):
            # No more levels can be afforded, but another recipe's may do in place of these.
            recipes = selector.recipes
            other = selector.restricted_levels(recipes[self._tries % len(recipes)] if recipes else own)
            return self.series.affords(other, self.slots, work) and self._try(other, self.slots)
        levels = selector.restricted_levels(candidates[:count])
        return self.series.affords(levels, self.slots, 2 * work) and self._try(levels, self.slots)

    def _try(self, levels: Discretisation, slots: int) -> bool:
        """Solve one model, unless that has been tried. Returns whether it is an advance."""
        if (levels, slots) in self._tried:
            return False
        self._tried.add((levels, slots))
        with contextlib.suppress(NeverDelivers):
            try:
                return self._offer(levels, slots)
            except RowConflict as conflict:
                self.incumbent.note_conflict(conflict)
            except (ModelTooLarge, CheckFailed, BeyondPrecision) as error:  # other levels may do
                self._obstacle = Stop.SIZE_LIMIT if isinstance(error, ModelTooLarge) else Stop.PRECISION_LIMIT
                self.incumbent.note_failure(error)
        return False

    def _offer(self, levels: Discretisation, slots: int) -> bool:
        found, conflict = self.series.solve_nearest(levels, slots)
        gained = self.incumbent.note_conflict(conflict) if conflict else self.incumbent.offer(found, self.method)
        self.slots = slots if gained else self.slots
        if math.isinf(found.time) and not (conflict or self._proven):
            self.series.last = None  # it earns nothing, so there is nothing to build on
        return gained
