"""The workers that raise the lower bound by solving relaxations: models in which no pair is worse than it truly is.

Each piece of work adds levels, or on a large link slots, and solves the model again. docs/proofs.md has the arguments.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

from mdp_lp.errors import BudgetImpossible
from mdp_lp.lp.conflicts import BudgetConflict, RowConflict
from mdp_lp.lp.optimum import Optimum
from mdp_lp.physics.discretisation import Discretisation
from mdp_lp.physics.exposure_grid import useful_exposure, with_one_ratio
from mdp_lp.physics.fidelity_levels import exact_levels
from mdp_lp.physics.pairs import pair_model
from mdp_lp.problem.problem import FEW_AGES, Problem, may_distil, without_decay
from mdp_lp.search.incumbent import Incumbent
from mdp_lp.search.level_selectors import BellSelector, LevelSelector, WernerSelector
from mdp_lp.search.model_series import ModelSeries, largest
from mdp_lp.search.result import Stop
from mdp_lp.search.task import Requirements, Task
from mdp_lp.search.workers.capped import FEWEST_SLOTS, FIRST_WORK, SLOT_GROWTH, CappedSeriesWorker

_SEED_WORK = 3.0
"""What the first model of a small link may cost, so as to start from good levels."""

_QUICK = 0.5
"""While a model costs less than this, few levels are added at a time, which chooses them best."""

_AGELESS_WORK, _AGELESS_STALLS, _FEW_LEVELS = 2.0, 6, 16
"""A model that leaves out decay stops after this much work or so many pieces with no gain. Few levels are all used."""


def without_least_fidelity(problem: Problem) -> Problem:
    """The problem that rounding up relaxes. Better pairs may deliver sooner at a lower fidelity, so that limit goes."""
    return problem.without("min_fidelity")


def free_to_drop(problem: Problem) -> Problem:
    """The problem without `swaps_only`, but still with no distillation. Only then is a younger pair never worse."""
    return replace(problem, swaps_only=False, max_distill=0) if problem.swaps_only else problem


def impossible_budget(proof: BudgetConflict, how: str, incumbent: Incumbent) -> BudgetImpossible:
    """The error for a budget that even a relaxation cannot meet. `how` says in what way the model is generous."""
    message, known = (
        f"No policy meets {proof.statement}: even with {how} it takes {proof.tightest}.",
        incumbent.conflict,
    )
    if isinstance(known, BudgetConflict) and known.budget.name == proof.budget.name:
        message += f" The tightest value known to be possible is {known.tightest}."
    return BudgetImpossible(message)


class Relaxation(CappedSeriesWorker):
    """The bound for perfect memories. It adds as exact levels the outputs that its policy gains most from rounding."""

    method = "a relaxation on chosen levels"
    share = 3.0  # the bound is harder to improve than the policy

    def __init__(self, task: Task, incumbent: Incumbent) -> None:
        problem, self.selector = self._relaxed(task)
        requirements = Requirements(task.requirements.constraints)
        super().__init__(task, incumbent, ModelSeries(problem, task.effort, requirements, relaxation=True))
        self.candidates: list[Any] = []
        """The pairs that are levels of its model."""
        self._gains = {"slots": math.inf, "levels": math.inf}
        """How much the bound rose when each was last added to."""

    @classmethod
    def applies(cls, task: Task) -> bool:
        return task.chooses_levels

    @staticmethod
    def _relaxed(task: Task) -> tuple[Problem, LevelSelector]:
        """The problem that it solves, and what chooses its levels. Wildcards can keep to a least mean fidelity."""
        keeps_limit = task.objective.has_target and not pair_model(task.problem).ordered
        return task.problem if keeps_limit else without_least_fidelity(task.problem), task.selector

    @property
    def may_cap(self) -> bool:
        """A capped model ends the run when it overflows, which a long run cannot do."""
        return super().may_cap and not self.task.objective.long_run

    def work(self) -> None:
        last = self.series.last
        if last is None:
            return self._begin()
        wanted = self.selector.most_rounded(last)
        if self.overflows(last) and (self._gains["slots"] >= self._gains["levels"] or not wanted):
            levels = self.selector.relaxed_levels(self.candidates)
            slots = self.most_slots(levels, math.ceil(SLOT_GROWTH * self.slots), self._piece_work)
            if self.series.fits(levels, slots := max(slots, self.slots + 1)):
                return self._solve(self.candidates, levels, slots, "slots")
            self._gains["slots"] = -math.inf
            if not wanted:
                self.stopped = Stop.SIZE_LIMIT
                return None
        return self._add_levels(last, wanted)

    @property
    def _piece_work(self) -> float:
        """The work that a piece should keep within, so that little is lost if the clock stops the last one."""
        return max(_SEED_WORK, self.spent / 2)

    def _add_levels(self, last: Optimum, wanted: list[Any]) -> None:
        if not (self.selector.deepen(last) or wanted):
            self.stopped = Stop.NOTHING_LEFT
            return None
        quick = self.series.cost(self.selector.relaxed_levels(self.candidates), self.slots) < _QUICK
        step = (1 + (len(self.candidates) + 2) // (10 if quick else 5)) * self.task.network.level_step
        while True:
            candidates = self.candidates + wanted[:step]
            levels = self.selector.relaxed_levels(candidates)
            if self.series.affords(levels, self.slots, self._piece_work if step > 1 else math.inf):
                return self._solve(candidates, levels, self.slots, "levels")
            if step > 1:
                step //= 2
            elif not (wanted and self.selector.undo_deepening()):
                break
        slots = self.most_slots(levels, self.slots, self._piece_work)
        if slots and self._gains["levels"] > 0:
            return self._solve(candidates, levels, slots, "levels")
        self.stopped = Stop.SIZE_LIMIT
        return None

    def _begin(self) -> None:
        """Start from the levels of good recipes. On a large link the shortest leaves the most room for slots."""
        seeds = list(dict.fromkeys(self.selector.seeds(self.incumbent.proven)))
        slots, work = (FEWEST_SLOTS, FIRST_WORK) if self.may_cap else (None, _SEED_WORK)
        if self.may_cap and seeds:
            seeds = min(self.selector.recipes, key=len, default=[])
        count = largest(
            0, len(seeds), lambda n: self.series.affords(self.selector.relaxed_levels(seeds[:n]), slots, work)
        )
        levels = self.selector.relaxed_levels(seeds[:count])
        if slots := self.first_slots(levels):
            self._solve(seeds[:count], levels, slots, None)
        else:
            self.stopped = Stop.SIZE_LIMIT

    def _solve(self, candidates: list[Any], levels: Discretisation, slots: int, grown: str | None) -> None:
        before = self.series.last.time if self.series.last else 0.0
        try:
            optimum = self.series.solve(levels, slots)
        except RowConflict as proof:
            raise RowConflict(str(proof).replace("that can be met is", "that might be met is")) from None
        except BudgetConflict as proof:
            raise impossible_budget(proof, self._generosity(levels), self.incumbent) from None
        if grown:
            self._gains = {name: 1.5 * gain for name, gain in self._gains.items()}  # so that the other is tried again
            self._gains[grown] = optimum.time - before + 1e-12 * optimum.time
        self.candidates, self.slots = candidates, slots
        self.incumbent.raise_bound(optimum.time, self.method)
        if self.selector is self.task.selector:
            self.incumbent.relaxed = optimum

    def _generosity(self, levels: Discretisation) -> str:
        return "fidelities rounded up" if levels.is_ordered else "every unknown pair at its best"


class FidelityRelaxation(Relaxation):
    """The bound for Werner pairs under a least mean fidelity, which wildcards can keep to and rounding up cannot."""

    method = "a relaxation on sets of pairs"

    @classmethod
    def applies(cls, task: Task) -> bool:
        limited = task.problem.min_fidelity is not None and task.objective.has_target
        return task.chooses_levels and limited and pair_model(task.problem).ordered

    @staticmethod
    def _relaxed(task: Task) -> tuple[Problem, LevelSelector]:
        return task.problem, BellSelector(task.problem)


class AgelessRelaxation(Relaxation):
    """A bound under decay that does not see what waiting costs.

    Werner pairs do no better than in perfect memories. For others, each level holds all that its pairs can decay to.
    """

    method = "a relaxation without the cost of waiting"
    share = 1.0
    _stalls = 0

    @classmethod
    def applies(cls, task: Task) -> bool:
        problem, network = task.problem, task.network
        if not (task.follows_ageing and network.has_models) or task.chooses_levels:
            return False
        only_swaps = network.has_swaps and not may_distil(problem) and not task.is_limited
        return not (only_swaps and useful_exposure(with_one_ratio(problem)) is not None)  # exposures do better

    @staticmethod
    def _relaxed(task: Task) -> tuple[Problem, LevelSelector]:
        problem = free_to_drop(without_least_fidelity(task.problem))
        if (problem.max_age or 0) > FEW_AGES:
            problem = problem.without("max_age")
        if pair_model(problem).ordered:
            return without_decay(problem), WernerSelector(without_decay(problem))
        return problem, BellSelector(problem)

    def next_cost(self) -> float | Stop:
        enough = self.task.ageing_stop(1 - self.incumbent.lower_bound / self.incumbent.best_time, 0.0)
        return Stop.NOTHING_LEFT if enough or self.spent > _AGELESS_WORK or self._stalls >= _AGELESS_STALLS else 0.0

    def work(self) -> None:
        problem, before = self.series.problem, self.series.last
        exact = exact_levels(problem, _FEW_LEVELS) if before is None and pair_model(problem).ordered else None
        if exact is not None and self.series.affords(exact, None, FIRST_WORK):
            self._solve([], exact, problem.m, None)
            self.stopped = Stop.NOTHING_LEFT
            return
        super().work()
        after = self.series.last
        stalled = before and after and after.time < before.time * (1 + self.task.effort.rel_gap)
        self._stalls = self._stalls + 1 if stalled else 0

    def _generosity(self, levels: Discretisation) -> str:
        return "less decay"
