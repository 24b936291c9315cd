"""The incumbent of a search: the best policy and the best bound that its workers have found so far."""

from __future__ import annotations

import math
from dataclasses import dataclass

from mdp_lp.errors import MdpLpError, NoPolicyFound
from mdp_lp.lp.conflicts import BudgetConflict, RowConflict
from mdp_lp.lp.optimum import Optimum
from mdp_lp.network.policy import NetworkPolicy
from mdp_lp.network.sampling import Simulation, time_and_error
from mdp_lp.physics.objectives import objective_for
from mdp_lp.problem.problem import Problem
from mdp_lp.search.flows import model_of
from mdp_lp.search.result import SearchResult, Stop

CLOSED = 1e-9
"""Bounds that are this close, relatively, differ only by the LP's own error."""

WORTH_SIMULATING = 0.02
"""Within this gap, simulation could hardly show that another policy is better."""

_SURE = 2.0
"""A simulated policy replaces another only if it is better by this many standard errors."""


@dataclass(frozen=True)
class SimulatedRule:
    """A rule, and its simulation."""

    policy: NetworkPolicy
    simulation: Simulation

    def beats(self, time: float, error: float) -> bool:
        """Whether it is surely better than a time with this standard error."""
        own, own_error = time_and_error(self.simulation)
        return own + _SURE * math.hypot(own_error, error) < time


@dataclass(frozen=True)
class Estimate:
    """The optimum of a model that follows decay only nearly, so that its figure is no bound."""

    optimum: Optimum
    change: float | None
    """How far the figure moved, as a fraction, when the levels last grew by half."""
    stopped: Stop | None
    """Why it will not be refined further, if it will not."""
    simulation: Simulation | None = None


@dataclass
class Incumbent:
    """What a search knows. Every time is that to a delivery, or in the long run for one pair or secret bit."""

    problem: Problem
    exact: SearchResult | None = None
    """The exact model, which ends the search."""
    lower_bound: float = 0.0
    relaxed: Optimum | None = None
    """The optimum of the latest relaxation. The pairs that it uses are good ones to try in a true policy."""
    proven: Optimum | None = None
    """The best policy whose time is proven."""
    estimate: Estimate | None = None
    rule: SimulatedRule | None = None
    conflict: BudgetConflict | RowConflict | None = None
    """The nearest that any model has come to a limit that none has met."""
    error: MdpLpError | None = None
    """Why the first worker to fail did so. It is shown only if no other worker finds a policy."""

    @property
    def has_policy(self) -> bool:
        """Whether there is anything to give the user."""
        return bool(self.exact or self.proven or self.estimate or self.rule)

    @property
    def gap(self) -> float:
        """(upper - lower) / upper, between the proven bounds."""
        if self.exact or (self.proven and not self.proven.time):
            return 0.0
        return 1 - self.lower_bound / self.proven.time if self.proven else math.inf

    @property
    def best_time(self) -> float:
        """The least time of any policy so far, whether it is proven, estimated or simulated."""
        times = [self.proven.time] if self.proven else []
        times += [self.estimate.optimum.time] if self.estimate else []
        times += [time_and_error(self.rule.simulation)[0]] if self.rule else []
        return min(times, default=math.inf)

    @property
    def headline(self) -> str:
        """Both bounds, for a line of progress."""
        return objective_for(self.problem).bounds_in_words(self.lower_bound, self.best_time)

    def raise_bound(self, time: float) -> None:
        """Keep a lower bound if it is the best yet."""
        self.lower_bound = max(self.lower_bound, time)

    def offer(self, optimum: Optimum) -> bool:
        """Keep a policy with a proven time if it is the best yet. Returns whether it is."""
        gained = optimum.time < (self.proven.time if self.proven else math.inf) * (1 - CLOSED / 10)
        self.proven = optimum if gained else self.proven
        return gained

    def note_conflict(self, conflict: BudgetConflict | RowConflict) -> bool:
        """Note that a model could not meet a limit. Returns whether it came nearer to it than any before."""
        known, self.conflict = self.conflict, conflict
        if not (isinstance(known, BudgetConflict) and isinstance(conflict, BudgetConflict)):
            return known is None
        if known.budget.name != conflict.budget.name:
            return False
        nearer = known.budget.slope * (known.attainable - conflict.attainable) > 0
        self.conflict = conflict if nearer else known
        return nearer and self.proven is None

    def result(self, stopped: Stop) -> SearchResult:
        """The best policy with the bound; or, if there is no policy, raise the reason."""
        if self.exact:
            return self.exact
        table = self.estimate.optimum if self.estimate and not self.proven else self.proven
        model, bound = model_of(table) if table else None, self.lower_bound
        if self.rule and self._rule_is_best(self.rule):
            return SearchResult(model, "simulated", table, bound, stopped, None, self.rule.policy, self.rule.simulation)
        if self.proven:
            status = "optimal" if stopped is Stop.GAP else "bounded"
            return SearchResult(model, status, table, min(bound, self.proven.time), stopped)
        if estimate := self.estimate:
            why = stopped if stopped is Stop.INTERRUPTED else estimate.stopped or stopped
            return SearchResult(model, "estimate", table, bound, why, estimate.change, None, estimate.simulation)
        raise self._failure(stopped)

    def _rule_is_best(self, rule: SimulatedRule) -> bool:
        if self.proven:
            return self.gap > WORTH_SIMULATING and rule.beats(self.proven.time, 0.0)
        run = self.estimate and self.estimate.simulation
        return rule.beats(*time_and_error(run)) if run else True

    def _failure(self, stopped: Stop) -> MdpLpError:
        """The error for a search that ends with no policy and no proof that there is none."""
        if isinstance(self.conflict, RowConflict):
            return NoPolicyFound(
                f"On the levels tried (stopped at: {stopped}), and not proven for others: {self.conflict}"
            )
        if self.conflict is not None:
            return NoPolicyFound(
                f"No policy was found that meets {self.conflict.statement}, nor a proof that there is none (stopped "
                f"at: {stopped}). The tightest value known to be possible is {self.conflict.tightest}."
            )
        if self.error is not None:
            return self.error
        if stopped is Stop.SIZE_LIMIT:
            return NoPolicyFound(
                "No policy was found within the size limit; raise `max_memory` and `max_actions`, or lower the target."
            )
        if stopped is Stop.WORK_LIMIT:
            return NoPolicyFound("No policy was found within the work limit; raise `work_limit`, or lower the target.")
        if self.problem.swaps_only and self.problem.max_age is None:
            return NoPolicyFound(
                "No policy was found: with `swaps_only` a pair that is of no use is never dropped, and can block the "
                "chain for ever. Give `max_age`, or leave out `swaps_only`."
            )
        return NoPolicyFound(
            "No policy was found, though the goal is not proven out of reach: it lies at the edge of what these "
            "memories allow. Lower the target a little, or raise `m`."
        ).out_of_reach()
