"""The workers for pairs that age and may be distilled: one for a bound, and one for a policy with an estimate."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator

import numpy as np

from mdp_lp.errors import NeverDelivers
from mdp_lp.lp.conflicts import BudgetConflict
from mdp_lp.lp.optimum import Optimum
from mdp_lp.physics.assumptions import Assumption
from mdp_lp.physics.discretisation import Discretisation
from mdp_lp.physics.fidelity_levels import FidelityLevels
from mdp_lp.physics.memory import memory_of
from mdp_lp.physics.pairs import pair_model
from mdp_lp.physics.rounding import Guarantee, Rounding
from mdp_lp.physics.swaps import aligning_gains
from mdp_lp.problem.lists import values
from mdp_lp.problem.problem import decays, may_distil, most_memories, target
from mdp_lp.search.constants import (
    FAST_GROWTH,
    FEW_LEVELS,
    FEW_MEMORIES,
    FIRST_LEVELS,
    LEVELS_PER_NEW_AGE,
    LONG_WORK,
    MOST_COUNTED_AGE,
    NOTICEABLE,
    SETTLED,
    SHORT_WORK,
    SLOW_GROWTH,
)
from mdp_lp.search.incumbent import Estimate, Incumbent
from mdp_lp.search.model_series import ModelSeries, largest
from mdp_lp.search.refinement import Proposal, Refinement
from mdp_lp.search.result import Stop
from mdp_lp.search.selectors import selector_for
from mdp_lp.search.selectors.aged_families import AgedFamilies
from mdp_lp.search.selectors.selector import AgedSelector, Candidate
from mdp_lp.search.selectors.werner import AgedFidelities
from mdp_lp.search.task import Requirements, Task
from mdp_lp.search.workers.relaxation import without_least_fidelity
from mdp_lp.watch import metered, prefixed


class AgedLevels(Refinement):
    """The worker that bounds a problem with decay, by relaxations that wait in blocks, with ever more levels.

    Where pairs are ordered, it now and then rounds down on like levels instead, for a policy with a proven figure.
    """

    method = "levels that age in blocks"
    share = 4.0
    selector: AgedSelector

    def __init__(self, task: Task, incumbent: Incumbent) -> None:
        selector = (AgedFidelities if pair_model(task.problem).ordered else AgedFamilies)(task.problem)
        super().__init__(task, incumbent, selector, ModelSeries(task.problem, task.effort, Requirements()))
        self._candidates: list[Candidate] = []
        self._unproven: Discretisation | None = None
        """Levels like those of the last relaxation that round down, until a policy has been proven on them."""
        self._last_work, self._next_proof = 0.0, 0.0
        """The work of the last relaxation, and the total work at which a policy is proven again."""

    @classmethod
    def applies(cls, task: Task) -> bool:
        """Aged sets hold no negative correlation, which a raw pair of fidelity 1/2 or less may have."""
        problem, network = task.problem, task.network
        fits = network.has_models and not network.may_cap_storage
        return task.follows_ageing and may_distil(problem) and fits and min(values(problem.f0)) > 0.5

    def next_cost(self) -> float | Stop:
        return (None if self._proof_is_due() else self._stop()) or self.selector.growth * self._last_work

    def _stop(self) -> Stop | None:
        """Why it solves no further relaxation, if that is so. A proof is pursued at first, and when it is near."""
        incumbent = self.incumbent
        may_prove = pair_model(self.problem).ordered and self.task.accepts_blocks and self.spent < SHORT_WORK
        seeks_proof = may_prove or incumbent.gap < NOTICEABLE
        gap = incumbent.gap if seeks_proof else 1 - incumbent.lower_bound / incumbent.best_time
        exhausted = self.selector.count > self.selector.most
        return self.task.ageing_stop(gap, self.spent) or (Stop.NOTHING_LEFT if exhausted else None)

    def _proof_is_due(self) -> bool:
        """Proofs come on a schedule, and once more on the last levels unless the work is used up."""
        if self._unproven is None or self.task.ageing_stop(self.incumbent.gap, self.spent):
            return False
        return self.spent >= self._next_proof or self._stop() is not None

    def work(self) -> None:
        if self._unproven is not None and self._proof_is_due():
            self._prove_policy(self._unproven)
            return
        with metered(math.inf) as meter:
            super().work()
        self._last_work = meter.spent

    def proposals(self) -> Iterator[Proposal]:
        """A block tries generation on every memory, which is no relaxation of a budget, so blocks leave those out."""
        levels, problem = self.selector.levels(self._candidates), without_least_fidelity(self.problem)
        problem = problem.without(*problem.budgets) if levels.relaxes_in_blocks else problem
        self.series = ModelSeries(problem, self.task.effort, Requirements(), relaxation=True)
        yield Proposal(self._candidates, levels, None)

    def learn(self, proposal: Proposal, optimum: Optimum, conflict: BudgetConflict | None) -> bool:
        self.incumbent.relaxed_in_blocks = optimum
        self._candidates = proposal.candidates + self.selector.wanted(optimum)
        self.selector.grow()
        if isinstance(self.selector, AgedFidelities) and self.task.accepts_blocks:
            self._unproven = self.selector.rounded_down(optimum)
        return True

    def _prove_policy(self, levels: Discretisation) -> None:
        series, gap = ModelSeries(self.problem, self.task.effort, self.task.requirements), 1.0
        if series.fits(levels):
            with contextlib.suppress(NeverDelivers), prefixed(f"{len(levels)} levels"):
                optimum = series.solve(levels)
                self.incumbent.offer(optimum, self.method)
                gap = 1 - self.incumbent.lower_bound / optimum.time
        self._unproven, self._next_proof = None, self.spent * (SLOW_GROWTH if gap < NOTICEABLE else FAST_GROWTH)


class DecayEstimate(Refinement):
    """The worker that estimates the optimum under decay, on levels between which pairs are split.

    A step's decay is usually smaller than the spacing of levels, so rounding one way is useless. Splitting keeps a
    pair's mean and adds a variance, which is the error; each round adds levels where the policy meets the most of it.
    """

    method = "levels that follow decay"
    assumes, share = Assumption.NONE, 2.0

    def __init__(self, task: Task, incumbent: Incumbent) -> None:
        series = ModelSeries(task.problem, task.effort, task.requirements)
        super().__init__(task, incumbent, selector_for(task.problem, Guarantee.ESTIMATE), series)
        self._next: Proposal | None = None
        self._history: list[tuple[int, float]] = []
        """The number of levels of each model and its estimate; or, while a budget cannot be met, its tightest value."""
        self._has_estimate = False

    @classmethod
    def applies(cls, task: Task) -> bool:
        """A chain that only swaps has better models, unless it has limits to keep, or rotations that those lack."""
        problem = task.problem
        only_swaps = not may_distil(problem) and not problem.swaps_only
        only_swaps &= not (aligning_gains(problem) and memory_of(problem).biases)
        if not task.network.has_models or (not decays(problem) and (problem.max_age or 0) <= MOST_COUNTED_AGE):
            return False
        return task.follows_ageing and not (
            only_swaps and task.accepts_blocks and task.network.is_ordered_by_exposure(Rounding.DOWN)
        )

    def next_cost(self) -> float | Stop:
        is_close = self.task.ageing_stop(self.incumbent.measured_gap, self.spent) is Stop.CLOSE
        return Stop.CLOSE if is_close else 0.0

    def proposals(self) -> Iterator[Proposal]:
        if self._next:
            relaxed = self.incumbent.relaxed_in_blocks
            yield self._extended(self._next, self.selector.lacking(self._next.levels, relaxed) if relaxed else [])
            return
        for start in self.selector.starts:
            levels = self.selector.levels(start)
            yield Proposal(start, levels, self._slots_for(levels))

    def _extended(self, proposal: Proposal, more: list[Candidate]) -> Proposal:
        return self.propose(proposal.candidates + more)._replace(slots=proposal.slots) if more else proposal

    def _slots_for(self, levels: Discretisation) -> int | None:
        """On a large link, as many slots as leave room for more levels in a model of moderate cost."""
        problem = self.problem
        if most_memories(problem) <= FEW_MEMORIES or not self.series.cost(levels):
            return None
        more = np.linspace(0.3, min(target(problem), 1), len(levels) + FIRST_LEVELS, endpoint=False)
        roomy, most = FidelityLevels.of(problem, more, Rounding.SPLIT), min(problem.m, 4 * FEW_MEMORIES)
        return largest(3, most, lambda slots: self.series.affords(roomy, slots, SHORT_WORK))

    def learn(self, proposal: Proposal, optimum: Optimum, conflict: BudgetConflict | None) -> bool:
        if math.isinf(optimum.time):
            return False
        count = len(proposal.levels)
        if not (conflict or self._has_estimate):
            self._history, self._has_estimate = [], True
        self._history.append((count, conflict.attainable if conflict else optimum.figure))
        change = self._change()
        if conflict:
            self.incumbent.conflict = conflict
        else:
            self.incumbent.estimate = Estimate(optimum, change, self.method)
        more = self.selector.wanted(optimum)[: 1 + count // LEVELS_PER_NEW_AGE]
        self._next = self._extended(proposal, more)
        most_work = max(LONG_WORK, self.task.most_work / 4)  # the rest is for the simulation and the bound
        if not more:
            self.stopped = Stop.NOTHING_LEFT
        elif change is not None and abs(change) < SETTLED * self.task.effort.rel_gap and count >= 2 * FEW_LEVELS:
            self.stopped = Stop.SETTLED
        elif self._has_estimate and self.spent + self.series.cost(self._next.levels, proposal.slots) > most_work:
            self.stopped = Stop.WORK_LIMIT
        return True

    def _change(self) -> float | None:
        """The last estimate's largest relative move since there were two thirds as many levels."""
        count, figure = self._history[-1]
        since = max((index for index, (levels, _) in enumerate(self._history) if levels <= count * 2 / 3), default=0)
        moves = ((figure - earlier) / (figure or 1) for _, earlier in self._history[since:-1])
        return max(moves, key=abs, default=None)
