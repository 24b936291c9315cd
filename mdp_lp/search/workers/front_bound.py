"""The workers that bound what any circuits can do, in time and in fidelity. docs/proofs.md has the arguments."""

from __future__ import annotations

import contextlib
import math

import numpy as np

from mdp_lp.arrays import Floats
from mdp_lp.errors import BeyondPrecision, CheckFailed, ModelTooLarge, NoSolution
from mdp_lp.network.worths import ROUNDING_ERROR
from mdp_lp.physics import tails
from mdp_lp.physics.assumptions import Assumption
from mdp_lp.physics.circuits import chooses_circuits
from mdp_lp.physics.fronts import Fronts, Keeping, Place
from mdp_lp.physics.reach import require_wide_goal
from mdp_lp.physics.recipe_levels import RecipeLevels
from mdp_lp.physics.recipes import FEW_SECTIONS
from mdp_lp.physics.route import route_of
from mdp_lp.physics.tails import COST
from mdp_lp.physics.wide_recipes import best_margins, recipe_at
from mdp_lp.problem.problem import decays, is_wide, may_distil, most_memories
from mdp_lp.search.constants import CLOSED, COMFORTABLE_WORK, FEWEST_SLOTS, LONG_WORK, MODERATE_WORK, SLIGHT
from mdp_lp.search.incumbent import Incumbent
from mdp_lp.search.loop import Worker
from mdp_lp.search.model_series import ModelSeries
from mdp_lp.search.result import Stop
from mdp_lp.search.task import Task
from mdp_lp.watch import metered, prefixed, report, work_left


class WideCeiling(Worker):
    """The worker that tries for longer to prove a goal out of reach of wider circuits, if no policy is found."""

    method = "the pairs that can be made"
    assumes, is_unsure_of_cost = Assumption.NONE, False

    @classmethod
    def applies(cls, task: Task) -> bool:
        return is_wide(task.problem)

    def next_cost(self) -> float | Stop:
        return Stop.NOTHING_LEFT if self.incumbent.has_policy else MODERATE_WORK

    def work(self) -> None:
        self.stopped = Stop.NOTHING_LEFT
        require_wide_goal(self.problem, min(LONG_WORK, work_left()))


class FrontBound(Worker):
    """The worker that works out the fronts of ever more raw pairs, until any more would cost more than the best found.

    Where a front's corners leave a gap, it lists that front in full. It solves a model on each cheapest true recipe.
    """

    method = "the cheapest recipe of any circuits"
    assumes, share, is_unsure_of_cost = Assumption.NONE, 2.0, False

    def __init__(self, task: Task, incumbent: Incumbent) -> None:
        super().__init__(task, incumbent)
        problem = self.problem
        self._corners, self._whole = Fronts(problem, Keeping.CORNERS), route_of(problem).whole
        may_list = task.objective.has_target and not (decays(problem) or problem.circuit)
        self._listed = Fronts(problem, Keeping.ALL) if may_list else None
        self._least: dict[int, float] = {}
        """For each number of raw pairs so far, the least that a delivery or a secret bit of so many can cost."""
        self._is_final: set[int] = set()
        """The numbers for which that figure can rise no more."""
        self._past, self._cheapest, self._last_work = 0.0, math.inf, 0.0
        """The least cost with more raw pairs than those; the cheapest true recipe's; and the last piece's work."""

    @classmethod
    def applies(cls, task: Task) -> bool:
        problem = task.problem
        chooses = is_wide(problem) or (chooses_circuits(problem) and may_distil(problem) and task.exact_levels is None)
        return chooses and len(route_of(problem).sections) <= FEW_SECTIONS

    def next_cost(self) -> float | Stop:
        if self._weakest() in self._is_final:
            return Stop.NOTHING_LEFT
        stop = self.task.follows_ageing and self.task.ageing_stop(self.incumbent.measured_gap, self.spent)
        if not is_wide(self.problem):  # the relaxations with states usually close the gap, and sooner
            return stop or COMFORTABLE_WORK + self._last_work
        return stop or (0.0 if self._weakest() else self._last_work)

    def _weakest(self) -> int | None:
        """The number of raw pairs that sets the bound; None if that is more than any so far."""
        depth = min(self._least, key=self._least.__getitem__, default=None)
        is_short = self._for_least_fidelity(self._past) < self._for_least_fidelity(math.inf) * (1 - SLIGHT)
        return depth if depth and self._least[depth] <= self._past and not is_short else None

    def work(self) -> None:
        if depth := self._weakest():
            self._list(Place(self._whole, depth))
        else:
            self._deepen(Place(self._whole, self._whole + len(self._least)))
        cost = max(min(self._past, *self._least.values()), self._for_least_fidelity(self._past))
        if math.isfinite(cost):
            self.incumbent.raise_bound(cost / self._corners.prices.rate * (1 - ROUNDING_ERROR), self.method)
        else:
            self.stopped = Stop.NOTHING_LEFT

    def _deepen(self, place: Place) -> None:
        report(f"recipes of {place.raw_pairs} raw pairs")
        with metered(math.inf) as meter:
            points = self._corners.front(place).points
        self._try_best_recipe(self._corners, place)
        if self.task.objective.has_target:
            self._least[place.raw_pairs] = tails.least_cost_of_mixture(points, 1 - self.problem.ft + tails.SLACK)
        else:
            self._least[place.raw_pairs] = float(self._costs(points).min(initial=math.inf))
        self._past, self._last_work = self._corners.least_cost_past(place.raw_pairs, math.inf), meter.spent

    def _list(self, place: Place) -> None:
        """Replace a front's bound by the cost of its cheapest true pair, if that can be had."""
        fronts, is_open = self._listed, self._least[place.raw_pairs] < self._cheapest * (1 - CLOSED)
        if fronts and is_open and fronts.is_listed(place, LONG_WORK):
            points = fronts.front(place).points
            self._try_best_recipe(fronts, place)
            meets = points[:, 0] <= 1 - self.problem.ft + tails.SLACK
            self._least[place.raw_pairs] = float(points[meets, COST].min(initial=math.inf))
        self._is_final.add(place.raw_pairs)

    def _for_least_fidelity(self, past: float) -> float:
        """The least mean cost of deliveries of any numbers of raw pairs, if they must keep to `min_fidelity`.

        Those of more raw pairs than any front count as perfect, at the cost `past`.
        """
        if self.problem.min_fidelity is None or not (self.task.objective.has_target and self._least):
            return 0.0
        points = [self._corners.front(Place(self._whole, depth)).points for depth in self._least]
        perfect = np.array([[0, 0, 0, min(past, 1e300)]])
        return tails.least_cost_of_mixture(np.vstack([*points, perfect]), 1 - self.problem.min_fidelity + tails.SLACK)

    def _costs(self, points: Floats) -> Floats:
        """What a delivery or a secret bit costs with each of these pairs."""
        margins = best_margins(self.problem, points) + 2 * ROUNDING_ERROR * (not self.task.objective.has_target)
        with np.errstate(divide="ignore"):
            return points[:, COST] / self.task.objective.value_of(margins)

    def _try_best_recipe(self, fronts: Fronts, place: Place) -> None:
        front, task = fronts.front(place), self.task
        costs = np.where(front.origins[:, 1], self._costs(front.points), np.inf)
        if not costs.min(initial=math.inf) < self._cheapest:
            return
        is_known = costs.min() / fronts.prices.rate > self.incumbent.best_time * (1 - 1e-5)
        if task.chooses_levels and not (is_known or self.problem.circuit):
            levels = RecipeLevels.of(self.problem, [recipe_at(fronts, place, int(costs.argmin()))])
            series, slots = (
                ModelSeries(self.problem, task.effort, task.requirements),
                min(most_memories(self.problem), FEWEST_SLOTS),
            )
            failures = (NoSolution, ModelTooLarge, CheckFailed, BeyondPrecision)
            with contextlib.suppress(*failures), prefixed(f"{len(levels)} levels"):
                self.incumbent.offer(series.solve(levels, slots), "a model on chosen levels")
        self._cheapest = float(costs.min())
