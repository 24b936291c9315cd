"""The worker for the paper's method: equal bins of fidelity from f0 to the target, rounded down and rounded up."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from mdp_lp.errors import BadInput, LimitReached, NeverDelivers, NoPolicyFound, NoSolution
from mdp_lp.network.model import require_whole_fits
from mdp_lp.physics.discretisation import MOST_LEVELS, SAME
from mdp_lp.physics.fidelity_levels import FidelityLevels
from mdp_lp.physics.pairs import pair_model
from mdp_lp.physics.rounding import Rounding
from mdp_lp.problem.problem import decays
from mdp_lp.search.loop import Worker
from mdp_lp.search.model_series import ModelSeries
from mdp_lp.search.refinement import bound_from
from mdp_lp.search.result import Stop
from mdp_lp.search.task import Requirements, Task
from mdp_lp.search.workers.relaxation import without_least_fidelity


def require_bins_apply(task: Task) -> None:
    """Refuse `bins` for a problem that equal bins cannot describe."""
    bins = task.effort.bins
    if bins is not None and decays(task.problem):
        raise BadInput("`bins` cannot follow decay, which is slower than a bin per step; leave it out.")
    if bins is not None and not (pair_model(task.problem).ordered and task.objective.has_target):
        raise BadInput(
            "`bins` rounds the fidelities of one bbpssw link up to a target, and this is no such problem; leave it out."
        )
    if bins is not None and bins > MOST_LEVELS:
        raise LimitReached(f"`bins` is {bins:,}, and a model has at most {MOST_LEVELS:,} levels; use fewer.")


class EqualBins(Worker):
    """The worker that gives the paper's two bounds in one piece of work, and never refines them."""

    method = "equal bins"

    @classmethod
    def applies(cls, task: Task) -> bool:
        return task.effort.bins is not None and task.exact_levels is None

    def work(self) -> None:
        problem, effort, requirements = self.problem, self.task.effort, self.task.requirements
        edges = np.linspace(problem.f0, problem.ft, (effort.bins or 0) + 1)[:-1]
        down = FidelityLevels.of(problem, edges, Rounding.DOWN)
        up, upper = replace(down, rounding=Rounding.UP), ModelSeries(problem, effort, requirements)
        # Rounding up delivers whatever lands in the top bin.
        lenient = replace(without_least_fidelity(problem), ft=float(edges[-1]) + 2 * SAME)
        lower = ModelSeries(lenient, effort, Requirements(), relaxation=True)
        lower.model(up).require_fits(effort)
        upper.model(down).require_fits(effort)
        if requirements.whole:
            require_whole_fits(upper.model(down).whole(editable=requirements.editable), effort)
        bound_from(self, lower, up)
        try:
            best = upper.solve(down)
            if math.isinf(best.time):
                raise NeverDelivers
        except NoSolution as error:
            raise self._too_coarse(
                "reach the target" if isinstance(error, NeverDelivers) else "meet the limits"
            ) from None
        self.incumbent.offer(best, self.method)
        self.stopped = Stop.BINS

    def _too_coarse(self, goal: str) -> NoPolicyFound:
        objective = self.task.objective
        return NoPolicyFound(
            f"`bins` {self.task.effort.bins} is too coarse to {goal}: rounding down loses what distillation gains. "
            f"That gives only the {objective.best_side} bound {objective.figure(self.incumbent.lower_bound):.6g}. "
            "Raise `bins`, or leave it out."
        )
