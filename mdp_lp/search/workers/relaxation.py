"""The workers that raise the lower bound by solving relaxations: models in which no pair is worse than it truly is.

Each piece of work adds levels, or on a large link slots, and solves the model again. docs/proofs.md has the arguments.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

from mdp_lp.lp.conflicts import BudgetConflict
from mdp_lp.lp.optimum import Optimum
from mdp_lp.physics.pairs import pair_model
from mdp_lp.physics.rounding import Guarantee, Rounding
from mdp_lp.problem.problem import FEW_AGES, Problem, may_distil, without_decay
from mdp_lp.search.constants import (
    FEWEST_SLOTS,
    GROWTH,
    LEVELS_PER_NEW_ONE,
    MODERATE_WORK,
    PATIENCE,
    QUICK_WORK,
    SEED_WORK,
    SLOT_GROWTH,
)
from mdp_lp.search.flows import model_of
from mdp_lp.search.incumbent import Incumbent
from mdp_lp.search.model_series import ModelSeries
from mdp_lp.search.refinement import Proposal, Refinement
from mdp_lp.search.result import Stop
from mdp_lp.search.selectors import selector_for
from mdp_lp.search.selectors.bell import Wildcards
from mdp_lp.search.selectors.selector import Candidate, Selector
from mdp_lp.search.selectors.werner import RoundedUp
from mdp_lp.search.task import Requirements, Task


def without_least_fidelity(problem: Problem) -> Problem:
    """The problem that rounding up relaxes. Better pairs may deliver sooner at a lower fidelity, so that limit goes."""
    return problem.without("min_fidelity")


def free_to_drop(problem: Problem) -> Problem:
    """The problem without `swaps_only`, but still with no distillation. Only then is a younger pair never worse."""
    return replace(problem, swaps_only=False, max_distill=0) if problem.swaps_only else problem


class Relaxation(Refinement):
    """The bound for perfect memories. It adds as exact levels the outputs that its policy gains most from rounding."""

    method = "a relaxation on chosen levels"
    share = 3.0  # the bound is harder to improve than the policy

    def __init__(self, task: Task, incumbent: Incumbent) -> None:
        selector, requirements = self._selector(task), Requirements(task.requirements.constraints)
        series = ModelSeries(selector.problem, task.effort, requirements, relaxation=True)
        super().__init__(task, incumbent, selector, series)
        self._candidates: list[Candidate] = []
        self._bound, self._gains = 0.0, {"slots": math.inf, "levels": math.inf}
        """Its last bound, and how much that rose when slots, or levels, were last added."""

    @classmethod
    def applies(cls, task: Task) -> bool:
        return task.chooses_levels

    @staticmethod
    def _selector(task: Task) -> Selector:
        """Its selector, on the problem that it relaxes. Wildcards can keep to a least mean fidelity."""
        keeps_limit = task.objective.has_target and not pair_model(task.problem).ordered
        problem = task.problem if keeps_limit else without_least_fidelity(task.problem)
        return selector_for(problem, Guarantee.BOUND, limited=task.is_limited)

    @property
    def may_cap(self) -> bool:
        """A capped model ends the run when it overflows, which a long run cannot do."""
        return super().may_cap and not self.task.objective.long_run

    def proposals(self) -> Iterator[Proposal]:
        if (last := self.series.last) is None:
            yield self._first()
            return
        levels, wanted = model_of(last).levels, self.selector.wanted(last)
        work = max(SEED_WORK, self.spent / 2)  # so that little is lost if the clock stops the last piece
        if self.overflows(last) and (self._gains["slots"] >= self._gains["levels"] or not wanted):
            slots = self.most_slots(levels, math.ceil(SLOT_GROWTH * self.slots), work)
            yield Proposal(self._candidates, levels, max(slots, self.slots + 1))
        if not wanted:
            return
        # Levels are chosen best when few are added at a time, which costs little while the models are quick.
        per_new_one = LEVELS_PER_NEW_ONE * (2 if self.series.cost(levels, self.slots) < QUICK_WORK else 1)
        step = (1 + (len(self._candidates) + 2) // per_new_one) * self.task.network.level_step
        while step > 1:
            if self.series.affords((many := self.propose(self._candidates + wanted[:step])).levels, self.slots, work):
                yield many
            step //= 2
        yield (one := self.propose(self._candidates + wanted[:1]))
        # The first may bring many levels with it, as a greater depth does.
        if wanted[1:] and len((second := self.propose(self._candidates + wanted[1:2])).levels) < len(one.levels):
            yield (one := second)
        if self._gains["levels"] > 0:
            yield one._replace(slots=self.most_slots(one.levels, self.slots, work))

    def _first(self) -> Proposal:
        """Start from the levels of good policies, which leave rounding up little to gain.

        On a large link it is the shortest recipe, which leaves the most room for slots.
        """
        starts, best = self.selector.starts, self.incumbent.proven
        if self.may_cap:
            seeds = min(starts, key=len, default=[])
            count = self.affordable(seeds, FEWEST_SLOTS, QUICK_WORK)
        else:
            seeds = list(dict.fromkeys(itertools.chain(self.selector.used(best) if best and starts else [], *starts)))
            count = self.affordable(seeds, None, SEED_WORK)
        first = self.propose(seeds[:count])
        return first._replace(slots=self.first_slots(first.levels))

    def learn(self, proposal: Proposal, optimum: Optimum, conflict: BudgetConflict | None) -> bool:
        assert proposal.slots
        if self._bound:
            self._gains = {name: GROWTH * gain for name, gain in self._gains.items()}  # so the other is tried again
            grown = "slots" if proposal.slots > self.slots else "levels"
            self._gains[grown] = optimum.time - self._bound + 1e-12 * optimum.time
        self._candidates, self.slots, self._bound = proposal.candidates, proposal.slots, optimum.time
        if type(self) is Relaxation:  # the others' levels are not the restriction's
            self.incumbent.relaxed = optimum
        return True


class FidelityRelaxation(Relaxation):
    """The bound for Werner pairs under a least mean fidelity, which wildcards can keep to and rounding up cannot."""

    method = "a relaxation on sets of pairs"

    @classmethod
    def applies(cls, task: Task) -> bool:
        limited = task.problem.min_fidelity is not None and task.objective.has_target
        return task.chooses_levels and limited and pair_model(task.problem).ordered

    @staticmethod
    def _selector(task: Task) -> Selector:
        return Wildcards(task.problem)


class AgelessRelaxation(Relaxation):
    """A bound under decay that does not see what waiting costs.

    Werner pairs do no better than in perfect memories. For others, each level holds all that its pairs can decay to.
    """

    method = "a relaxation without the cost of waiting"
    share = 1.0
    _stalls = 0
    """How many pieces in a row have hardly raised its bound."""

    @classmethod
    def applies(cls, task: Task) -> bool:
        problem, network = task.problem, task.network
        if not (task.follows_ageing and network.has_models) or task.chooses_levels:
            return False
        only_swaps = not may_distil(problem) and not task.is_limited
        return not (only_swaps and network.is_ordered_by_exposure(Rounding.UP))  # exposures do better

    @staticmethod
    def _selector(task: Task) -> Selector:
        problem = free_to_drop(without_least_fidelity(task.problem))
        if (problem.max_age or 0) > FEW_AGES:
            problem = problem.without("max_age")
        return RoundedUp(without_decay(problem)) if pair_model(problem).ordered else Wildcards(problem)

    def next_cost(self) -> float | Stop:
        enough = self.task.ageing_stop(1 - self.incumbent.lower_bound / self.incumbent.best_time, 0.0)
        return Stop.NOTHING_LEFT if enough or self.spent > MODERATE_WORK or self._stalls > PATIENCE else 0.0

    def learn(self, proposal: Proposal, optimum: Optimum, conflict: BudgetConflict | None) -> bool:
        self._stalls = self._stalls + 1 if optimum.time < self._bound * (1 + self.task.effort.rel_gap) else 0
        return super().learn(proposal, optimum, conflict)
