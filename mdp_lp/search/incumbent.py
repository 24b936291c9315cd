"""The incumbent of a search: the best policy and the best bound that its workers have found so far."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from mdp_lp.errors import CheckFailed, MdpLpError, NoPolicyFound
from mdp_lp.lp.conflicts import BudgetConflict, RowConflict
from mdp_lp.lp.optimum import Optimum
from mdp_lp.physics.objectives import objective_for
from mdp_lp.policy.base import NetworkPolicy, RoughEstimate
from mdp_lp.problem.problem import Problem, decays
from mdp_lp.search.audit import Finding, audit_bound
from mdp_lp.search.constants import (
    AGREES_WITHIN,
    BETTER_BY,
    CLOSED,
    ERROR_AIMED_AT,
    GROWTH,
    ROUGH_FACTOR,
    SLIGHT,
    WORTH_SIMULATING,
)
from mdp_lp.search.flows import model_of
from mdp_lp.search.result import Methods, SearchResult, Stop
from mdp_lp.simulator.sampling import Simulation, relative_error, time_and_error

_PRECISE = 4 * ERROR_AIMED_AT
"""A simulation with a larger error than this share of its mean confirms nothing."""
_VAGUE = 5 * _PRECISE
"""One with a larger error than this gives way to a precise one, unless it is surely better."""


@dataclass(frozen=True)
class Estimate:
    """The optimum of a model that follows ageing only nearly, so that its figure is no bound."""

    optimum: Optimum
    change: float | None
    """How far the figure moved, as a fraction, when the levels last grew by half."""
    method: str


@dataclass(frozen=True)
class RoughPolicy:
    """A rule with a rough estimate, for when it delivers too rarely to be simulated."""

    policy: NetworkPolicy
    estimate: RoughEstimate
    method: str


@dataclass(frozen=True)
class SimulatedPolicy:
    """A policy and its simulation. A table also has the optimum that it came from, which may be an estimate."""

    policy: NetworkPolicy
    simulation: Simulation
    method: str
    optimum: Optimum | None = None
    estimate: Estimate | None = None

    def beats(self, time: float, error: float) -> bool:
        """Whether it is surely better than a time with this standard error."""
        own, own_error = time_and_error(self.simulation)
        return own + BETTER_BY * math.hypot(own_error, error) < time


def confirmed_within(run: Simulation) -> float:
    """The share by which an estimate that this simulation confirms may differ from the simulated mean."""
    return AGREES_WITHIN * relative_error(run)


def confirms(run: Simulation, time: float, lower_bound: float) -> bool:
    """Whether a model's estimate of its policy's time lies above the bound, and a precise simulation agrees with it.

    An estimate that is below the bound by less than the simulation's error is raised to the bound.
    """
    (simulated, error), raised = time_and_error(run), max(time, lower_bound)
    precise, near = error <= _PRECISE * simulated, raised - time <= error + CLOSED * time
    return precise and near and abs(raised - simulated) <= AGREES_WITHIN * error + CLOSED * time


@dataclass
class Incumbent:
    """What a search knows. Every time is that to a delivery, or in the long run for one pair or secret bit."""

    problem: Problem
    is_limited: bool = False
    """Whether there are budgets or constraints, which the table of an estimate keeps only nearly."""
    exact: SearchResult | None = None
    """The exact model, which ends the search."""
    lower_bound: float = 0.0
    bound_by: str | None = None
    """The method that gave that bound."""
    relaxed: Optimum | None = None
    """The optimum of the latest relaxation. The pairs that it uses are good ones to try in a true policy."""
    relaxed_in_blocks: Optimum | None = None
    """Likewise, the optimum of the latest relaxation in which pairs age."""
    proven: Optimum | None = None
    """The best policy whose time is proven."""
    proven_by: str = ""
    estimate: Estimate | None = None
    """The latest estimate. It is a last resort: the result is a policy that is proven or simulated, if there is one."""
    simulated: SimulatedPolicy | None = None
    """The best policy by simulation."""
    rough: RoughPolicy | None = None
    conflict: BudgetConflict | RowConflict | None = None
    """The nearest that any model has come to a limit that none has met."""
    error: MdpLpError | None = None
    """Why the first worker to fail did so. It is shown only if no other worker finds a policy."""

    @property
    def has_policy(self) -> bool:
        """Whether there is anything to give the user."""
        return bool(self.exact or self.proven or self.estimate or self.simulated or self.rough)

    @property
    def gap(self) -> float:
        """(upper - lower) / upper, between the proven bounds."""
        if self.exact or (self.proven and not self.proven.time):
            return 0.0
        return 1 - self.lower_bound / self.proven.time if self.proven else math.inf

    @property
    def best_time(self) -> float:
        """The least time of any policy so far that is proven or simulated; failing those, the estimate."""
        times = [self.proven.time] if self.proven else []
        times += [time_and_error(self.simulated.simulation)[0]] if self.simulated else []
        times += [self.estimate.optimum.time] if self.estimate and not self.simulated else []
        return min(times, default=math.inf)

    @property
    def measured_gap(self) -> float:
        """The gap from the bound to the best policy that is proven or simulated."""
        simulated = time_and_error(self.simulated.simulation)[0] if self.simulated else math.inf
        return min(self.gap, 1 - self.lower_bound / (simulated or 1.0))

    @property
    def headline(self) -> str:
        """The bound and the best policy's figure, for a line of progress. It says if that figure is not proven."""
        time = proven = self.proven.time if self.proven else math.inf
        if self.best_time >= self.lower_bound or self.simulated:  # a model that passes the bound says nothing yet
            time = self.best_time
        words = objective_for(self.problem).bounds_in_words(self.lower_bound, max(time, self.lower_bound))
        return words + " (policy estimated)" * (time < proven)

    @property
    def bound(self) -> Finding:
        """The time that no policy beats."""
        return Finding(self.lower_bound, self.bound_by or "")

    @property
    def policies(self) -> list[Finding]:
        """The times that policies are known to take within the problem's limits."""
        found = [Finding(self.proven.time, self.proven_by)] if self.proven else []
        if self.exact and self.exact.optimum and self.exact.optimum.own_goal:
            found.append(Finding(self.exact.optimum.time, self.exact.methods.policy or ""))
        if (simulated := self.simulated) and not (self.is_limited and simulated.optimum):
            found.append(Finding.of(simulated.simulation, simulated.method))
        return found

    def audit(self) -> None:
        """Raise `CheckFailed` if any policy passes the bound, or the exact optimum."""
        audit_bound(self.problem, self.bound, self.policies)
        if self.exact and (optimum := self.exact.optimum) and optimum.own_goal and optimum.complete:
            audit_bound(self.problem, Finding(optimum.time, self.exact.methods.best or ""), self.policies)

    def raise_bound(self, time: float, method: str) -> None:
        """Keep a lower bound if it is the best yet."""
        if time > self.lower_bound:
            self.lower_bound, self.bound_by = time, method

    def offer_rough(self, offered: RoughPolicy | None) -> None:
        """Keep a rule with a rough estimate if that is the best yet."""
        if offered and (self.rough is None or offered.estimate.time < self.rough.estimate.time):
            self.rough = offered

    def offer(self, optimum: Optimum, method: str) -> bool:
        """Keep a policy with a proven time if it is the best yet. Returns whether it is."""
        gained = optimum.time < (self.proven.time if self.proven else math.inf) * (1 - CLOSED / 10)
        if gained:
            self.proven, self.proven_by = optimum, method
        return gained

    def tightest_words(self, conflict: BudgetConflict) -> str:
        """How tight a budget can be, by a model that gives policies. Under decay that model is an estimate."""
        how = "estimated" if decays(self.problem) else "known"
        return f"The tightest value {how} to be possible is {conflict.tightest}."

    def offer_simulated(self, offered: SimulatedPolicy, *, later: bool = False) -> bool:
        """Keep a simulated policy if it is surely the best yet. Returns whether it is kept.

        A `later` table comes from a finer model than those before it, so it is kept unless it is surely worse.
        """
        if self.simulated is None or self._replaces(offered, self.simulated, later=later):
            self.simulated = offered
        return self.simulated is offered

    def _replaces(self, offered: SimulatedPolicy, leader: SimulatedPolicy, *, later: bool) -> bool:
        new, old = time_and_error(offered.simulation), time_and_error(leader.simulation)
        about_as_precise = relative_error(offered.simulation) < _PRECISE + GROWTH * relative_error(leader.simulation)
        if later and about_as_precise and (offered.estimate or not self.confirmed(leader)):
            return not leader.beats(*new)
        errors = relative_error(offered.simulation), relative_error(leader.simulation)
        if min(errors) < _PRECISE and max(errors) > _VAGUE:  # of many short simulations, one is lucky
            if errors[0] < errors[1]:
                return not leader.beats(*new)
            return new[0] + AGREES_WITHIN * math.hypot(new[1], old[1]) < old[0]
        if leader.optimum is None and sum(new) < sum(old):  # a rule's lucky short simulation is not to hold its place
            return True
        return leader.policy is offered.policy or offered.beats(*old)

    def leads(self, simulated: SimulatedPolicy, *, sure: bool = True) -> bool:
        """Whether a simulated policy is to be given in place of the proven one; or unless `sure`, might be."""
        if self.proven is None:
            return True
        if simulated.estimate and self.gains_on_proof(simulated.estimate) and (self.confirmed(simulated) or not sure):
            return True
        if self.gap <= WORTH_SIMULATING:
            return False
        time = self.proven.time
        return simulated.beats(time, 0.0) if sure else time_and_error(simulated.simulation)[0] < time

    def gains_on_proof(self, estimate: Estimate) -> bool:
        """Whether an estimate is well below any proven time."""
        return self.proven is None or estimate.optimum.time < self.proven.time * (1 - SLIGHT)

    def confirmed(self, simulated: SimulatedPolicy) -> bool:
        """Whether a policy has an estimate that lies within the bounds, and that its simulation agrees with."""
        time = simulated.estimate.optimum.time if simulated.estimate else math.inf
        highest = self.proven.time if self.proven else math.inf
        return time < highest and confirms(simulated.simulation, time, self.lower_bound)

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

    def note_failure(self, error: MdpLpError, *, is_exact: bool = False) -> None:
        """Keep the first error of any worker. A check that fails in one of many models is a limit on precision."""
        if isinstance(error, CheckFailed) and not is_exact:
            error = NoPolicyFound(
                f"No policy was found, since a model was beyond double precision ({str(error).split(';')[0]}). Loosen "
                "any budgets and constraints, or make the goal easier to reach."
            )
        self.error = self.error or error

    def result(self, stopped: Stop, *, as_model: bool = False) -> SearchResult:
        """The best policy with the bound; or, if there is no policy, raise the reason.

        With `as_model` the caller wants the model nearest to the truth, and simulates its policy itself if need be.
        """
        if self.exact:
            return self.exact
        found, method = self._best(stopped, as_model)
        return replace(found, methods=Methods(method, self.bound_by, self.proven_by or None))

    def _best(self, stopped: Stop, as_model: bool) -> tuple[SearchResult, str]:
        """That result, and the method that gave its policy."""
        proven, simulated, rough, bound = self.proven, self.simulated, self.rough, self.lower_bound
        achieved = proven.time if proven else None
        if simulated and self.leads(simulated):
            table, run, estimate = simulated.optimum, simulated.simulation, simulated.estimate
            model, change = model_of(table) if table else None, estimate.change if estimate else None
            status = "estimate" if self.confirmed(simulated) else "simulated"
            found = SearchResult(model, status, table, bound, stopped, change, simulation=run, achieved=achieved)
            return replace(found, rule=None if table else simulated.policy), simulated.method
        if rough and not simulated and ROUGH_FACTOR * max(rough.estimate.time, bound) < self.best_time:
            found = SearchResult(None, "estimate", None, bound, stopped, rule=rough.policy, rough=rough.estimate)
            return replace(found, achieved=achieved), rough.method
        if proven and not (as_model and self.estimate and self.gains_on_proof(self.estimate)):
            status = "optimal" if stopped is Stop.GAP else "bounded"
            # The audit has shown that the two cross by no more than rounding error.
            return SearchResult(model_of(proven), status, proven, min(bound, proven.time), stopped), self.proven_by
        if estimate := self.estimate:
            table = estimate.optimum
            found = SearchResult(model_of(table), "estimate", table, bound, stopped, estimate.change, achieved=achieved)
            return found, estimate.method
        raise self._failure(stopped)

    def _failure(self, stopped: Stop) -> MdpLpError:
        """The error for a search that ends with no policy and no proof that there is none."""
        if isinstance(self.conflict, RowConflict):
            return NoPolicyFound(
                f"On the levels tried (stopped at: {stopped}), and not proven for others: {self.conflict}"
            )
        if self.conflict is not None:
            return NoPolicyFound(
                f"No policy was found that meets {self.conflict.statement}, nor a proof that there is none (stopped "
                f"at: {stopped}). {self.tightest_words(self.conflict)}"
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
        if self.problem.signalling:
            return NoPolicyFound(
                "No protocol was found that delivers, though none is ruled out. Pairs may decay, or reach `max_age`, "
                "before word of their swaps arrives. Lower the target, raise any `max_age`, or improve the memories."
            ).out_of_reach()
        return NoPolicyFound(
            "No policy was found, though the goal is not proven out of reach: it lies at the edge of what these "
            "memories allow. Lower the target a little, or raise `m`."
        ).out_of_reach()
