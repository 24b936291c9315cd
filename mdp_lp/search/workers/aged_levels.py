"""The worker for pairs that age and may be distilled, which solves models that wait in blocks."""

from __future__ import annotations

import contextlib
import math
from functools import cached_property

from mdp_lp.errors import NeverDelivers
from mdp_lp.lp.conflicts import BudgetConflict
from mdp_lp.physics.discretisation import Discretisation
from mdp_lp.physics.pairs import pair_model
from mdp_lp.physics.route import route_of
from mdp_lp.problem.problem import may_distil
from mdp_lp.search.aged_selectors import AgedSelector, aged_selector_for
from mdp_lp.search.incumbent import Incumbent
from mdp_lp.search.loop import Worker
from mdp_lp.search.model_series import ModelSeries
from mdp_lp.search.result import Stop
from mdp_lp.search.task import Requirements, Task
from mdp_lp.search.workers.relaxation import impossible_budget, without_least_fidelity
from mdp_lp.watch import metered, prefixed

_FIRST_LEVELS, _MOST_LEVELS = 8, 1200
_GROWTH, _FASTEST = 1.5, 1.4
"""Each model is to cost this many times the last, but to have at most this many times the levels."""
_PROVING_WORK = 1.0
"""For this much work it seeks a proven policy, however close a simulated one is to the bound."""
_NEARLY_PROVEN = 0.03
"""Within this gap a proof is pursued to the end. Past it, a policy is proven only now and then."""


class AgedLevels(Worker):
    """The worker that bounds a problem with decay, by relaxations with ever more levels that are better placed.

    Where pairs are ordered, every other piece rounds down on like levels instead, for a policy with a proven figure.
    """

    method = "levels that age in blocks"
    share = 4.0

    def __init__(self, task: Task, incumbent: Incumbent) -> None:
        super().__init__(task, incumbent)
        self._count = _FIRST_LEVELS
        self._restricted: Discretisation | None = None
        """Levels like those of the last relaxation that round down, until a policy has been proven on them."""
        self._exhausted = False
        self._last_work, self._next_proof = 0.0, 0.0
        """The work of the last relaxation, and the total work at which a policy is proven again."""

    @classmethod
    def applies(cls, task: Task) -> bool:
        network = task.network
        return task.follows_ageing and may_distil(task.problem) and network.has_models and not network.may_cap_storage

    @cached_property
    def _selector(self) -> AgedSelector:
        return aged_selector_for(self.problem)

    def next_cost(self) -> float | Stop:
        return _GROWTH * self._last_work if self._proof_is_due() else self._stop() or _GROWTH * self._last_work

    def _stop(self) -> Stop | None:
        """Why it solves no further relaxation, if that is so."""
        incumbent = self.incumbent
        may_prove = pair_model(self.problem).ordered and self.task.accepts_blocks and self.spent < _PROVING_WORK
        seeks_proof = may_prove or incumbent.gap < _NEARLY_PROVEN
        gap = incumbent.gap if seeks_proof else 1 - incumbent.lower_bound / incumbent.best_time
        return self.task.ageing_stop(gap, self.spent) or (Stop.NOTHING_LEFT if self._exhausted else None)

    def _proof_is_due(self) -> bool:
        """Proofs come on a schedule, and once more on the last levels unless the work is used up."""
        if self._restricted is None or self.task.ageing_stop(self.incumbent.gap, self.spent):
            return False
        return self.spent >= self._next_proof or self._stop() is not None

    def work(self) -> None:
        if self._restricted is not None and self._proof_is_due():
            return self._prove_policy(self._restricted)
        with metered(math.inf) as meter:
            levels = self._selector.relaxed_levels(self._count)
            series = self._relaxed_series(levels)
            if not series.fits(levels):
                self.stopped = Stop.SIZE_LIMIT
                return None
            try:
                with prefixed(f"{len(levels)} levels"):
                    optimum = series.solve(levels)
            except BudgetConflict as proof:
                raise impossible_budget(proof, "less decay", self.incumbent) from None
        self.incumbent.raise_bound(optimum.time, self.method)
        self.incumbent.relaxed_in_blocks = optimum
        self._selector.learn(optimum, self._count)
        held = max(int(route_of(self.problem).m.sum()) - 1, 1)  # the states grow as the levels to this power
        self._count = min(math.ceil(self._count * min(_GROWTH ** (1 / held), _FASTEST)), _MOST_LEVELS + 1)
        self._last_work, self._exhausted = meter.spent, self._count > _MOST_LEVELS
        if self.task.accepts_blocks:
            self._restricted = self._selector.restricted_levels(levels)
        return None

    def _relaxed_series(self, levels: Discretisation) -> ModelSeries:
        """A block tries generation on every memory, which is no relaxation of a budget, so blocks leave those out."""
        problem = without_least_fidelity(self.problem)
        problem = problem.without(*problem.budgets) if levels.relaxes_in_blocks else problem
        return ModelSeries(problem, self.task.effort, Requirements(), relaxation=True)

    def _prove_policy(self, levels: Discretisation) -> None:
        series, gap = ModelSeries(self.problem, self.task.effort, self.task.requirements), 1.0
        if series.fits(levels):
            with contextlib.suppress(NeverDelivers), prefixed(f"{len(levels)} levels"):
                optimum = series.solve(levels)
                self.incumbent.offer(optimum, self.method)
                gap = 1 - self.incumbent.lower_bound / optimum.time
        self._restricted, self._next_proof = None, self.spent * (1.2 if gap < _NEARLY_PROVEN else 2.5)
