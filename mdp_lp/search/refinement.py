"""The one loop of refinement: propose levels, solve the model on them, keep what that proves, and learn from it."""

from __future__ import annotations

import functools
import math
from abc import abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

from mdp_lp.errors import BudgetImpossible, NeverDelivers
from mdp_lp.lp.conflicts import BudgetConflict, RowConflict
from mdp_lp.lp.optimum import Optimum
from mdp_lp.physics.assumptions import Assumption
from mdp_lp.physics.discretisation import Discretisation
from mdp_lp.physics.route import route_of
from mdp_lp.problem.problem import decays, most_memories
from mdp_lp.search.constants import CLOSED, FEW_LEVELS, FEWEST_SLOTS, NOTICEABLE, QUICK_WORK
from mdp_lp.search.flows import model_of
from mdp_lp.search.incumbent import Incumbent
from mdp_lp.search.loop import Worker
from mdp_lp.search.model_series import ModelSeries, largest
from mdp_lp.search.result import Stop
from mdp_lp.search.selectors.selector import Candidate, Selector
from mdp_lp.search.task import Task
from mdp_lp.watch import prefixed


class Proposal(NamedTuple):
    """A model that a worker would solve next. On a large link, `slots` is the most pairs that a state may hold."""

    candidates: list[Candidate]
    levels: Discretisation
    slots: int | None


class Refinement(Worker):
    """A worker that solves a series of models, each on levels that its selector chose from the last one's optimum."""

    assumes = Assumption.TWO_PAIR_CIRCUITS

    def __init__(self, task: Task, incumbent: Incumbent, selector: Selector, series: ModelSeries) -> None:
        super().__init__(task, incumbent)
        self.selector, self.series = selector, series
        self.slots = most_memories(task.problem)

    @abstractmethod
    def proposals(self) -> Iterator[Proposal]:
        """The models to try, in turn, until one fits the limits on size and is an advance."""

    @abstractmethod
    def learn(self, proposal: Proposal, optimum: Optimum, conflict: BudgetConflict | None) -> bool:
        """Take in an optimum, and say whether it is an advance. With a `conflict`, it only comes nearest a budget."""

    def give_up(self, reason: Stop) -> None:
        """Take in that no proposal was an advance."""
        self.stopped = reason

    def work(self) -> None:
        reason = Stop.NOTHING_LEFT
        for proposal in self.proposals():
            if not self.series.fits(proposal.levels, proposal.slots):
                reason = Stop.SIZE_LIMIT
            elif self.attempt(proposal):
                return
        self.give_up(reason)

    def attempt(self, proposal: Proposal) -> bool:
        """Solve one model. A relaxation's failure is a proof, but any other model's says nothing of the problem."""
        _, levels, slots = proposal
        with prefixed(f"{len(levels)} levels"):
            if self.series.relaxation:
                return self.learn(proposal, bound_from(self, self.series, levels, slots), None)
            try:
                return self.learn(proposal, *self.series.solve_nearest(levels, slots))
            except RowConflict as conflict:
                self.incumbent.note_conflict(conflict)
            except NeverDelivers:
                pass
        return False

    def propose(self, candidates: list[Candidate], slots: int | None = None) -> Proposal:
        """The model on these candidates, by default with as many slots as the last."""
        return Proposal(candidates, self.selector.levels(candidates), slots or self.slots)

    def affordable(self, candidates: list[Candidate], slots: int | None, work: float) -> int:
        """How many of the first of these candidates a model can have for this much work.

        Few are tried first, since on many levels it is slow even to count a model's actions.
        """

        @functools.cache
        def will_do(count: int) -> bool:
            return self.series.affords(self.selector.levels(candidates[:count]), slots, work)

        most = FEW_LEVELS
        while most < len(candidates) and will_do(most):
            most *= 2
        return largest(0, min(most, len(candidates)), will_do)

    @property
    def may_cap(self) -> bool:
        """Whether its models may have fewer slots than there are memories."""
        return self.task.network.may_cap_storage

    def most_slots(self, levels: Discretisation, most: int, work: float) -> int:
        """As many slots as this much work affords, up to `most`; or else the fewest."""
        memories = most_memories(self.problem)
        least = min(FEWEST_SLOTS, most) if self.may_cap else memories
        return largest(least, min(most, memories), lambda count: self.series.affords(levels, count, work))

    def first_slots(self, levels: Discretisation) -> int:
        """Enough slots for three steps' arrivals with a margin, and for a pair that waits at each level."""
        if not self.may_cap:
            return most_memories(self.problem)
        route = route_of(self.problem)
        arrivals = float(route.arrival_chance(max(self.problem.t_gen, self.problem.t_distill)) @ route.most_attempts)
        return self.most_slots(
            levels, int(3 * (arrivals + math.sqrt(arrivals))) + len(levels) + FEWEST_SLOTS, QUICK_WORK
        )

    def overflows(self, optimum: Optimum) -> bool:
        """Whether a run has more pairs than slots often enough to matter to the gap that was asked for."""
        passes = model_of(optimum).overflows(optimum.policy.actions, optimum.occupancy)
        return passes > NOTICEABLE * max(self.task.effort.rel_gap, CLOSED) * optimum.total("delivered")


def bound_from(worker: Worker, series: ModelSeries, levels: Discretisation, slots: int | None = None) -> Optimum:
    """Solve a relaxation, and credit its bound to a worker. A limit that even this cannot meet is impossible."""
    try:
        optimum = series.solve(levels, slots)
    except RowConflict as proof:
        raise RowConflict(str(proof).replace("that can be met is", "that might be met is")) from None
    except BudgetConflict as proof:
        rounding = "fidelities rounded up" if levels.is_ordered else "every unknown pair at its best"
        how, known = "less decay" if decays(worker.problem) else rounding, worker.incumbent.conflict
        message = f"No policy meets {proof.statement}: even with {how} it takes {proof.tightest}."
        if isinstance(known, BudgetConflict) and known.budget.name == proof.budget.name:
            message += f" {worker.incumbent.tightest_words(known)}"
        raise BudgetImpossible(message) from None
    worker.incumbent.raise_bound(optimum.time, worker.method)
    return optimum
