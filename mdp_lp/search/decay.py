"""Decaying memories: an estimate refined until it settles, its policy simulated, and a lower bound beside it."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from mdp_lp.errors import BeyondPrecision, CheckFailed, LimitReached, ModelTooLarge, NoPolicyFound, NoRoute, OutOfTime
from mdp_lp.lp.conflicts import BudgetConflict, RowConflict
from mdp_lp.lp.optimum import Optimum
from mdp_lp.network.sampling import NoDeliverySeen, Simulation, sample
from mdp_lp.physics.discretisation import Discretisation
from mdp_lp.physics.fidelity_levels import FidelityLevels
from mdp_lp.problem.effort import Effort, search_time
from mdp_lp.problem.problem import Problem, is_chain, target
from mdp_lp.search.ageing import decay_floor, require_attainable
from mdp_lp.search.found import Found, stop_reason, table_of, time_of
from mdp_lp.search.refiners import Refiner, refiner_of
from mdp_lp.search.rounds import Needs, Rounds, largest, network_of
from mdp_lp.search.rules import Ruled, better_by_rule, share_for_rules
from mdp_lp.search.standing import Standing
from mdp_lp.search.worth import stateless_floor
from mdp_lp.watch import interrupted, prefixed, seconds_left, watched

CHECK_EVENTS = 3e6
"""The size of a simulation that is run unasked."""
_REFINING, _SIMULATING = 0.3, 0.25
"""Of the time left, the shares of refining and then of simulating. The lower bound has the rest."""
_BOUND_SECONDS = 10.0
"""With no time limit, the lower bound stops after so many nominal seconds."""
_SETTLED, _FEWEST_TO_SETTLE = 10, 24
"""The estimate has settled when it moves by less than this many times `rel_gap`, on at least so many levels."""
_ALL_SLOTS, _FIRST_SECONDS, _ROOM_FOR_LEVELS = 5, 1.5, 8
"""Past so many memories, as many get a slot as leave a model with so many more levels this quick."""
_RARE_DELIVERY = 1e5
"""With more changes of state to a run than this, simulation may well see no delivery."""


def estimate(problem: Problem, effort: Effort, needs: Needs) -> Found:
    """The best table on split levels, or a rule if one does better in simulation."""
    search = _Search(Rounds(problem, effort, needs), refiner_of(problem))
    with search_time(effort):
        floor = stateless_floor(problem) if problem.m > _ALL_SLOTS or is_chain(problem) else 0.0
        require_attainable(problem, effort, min(0.3, seconds_left() / 30))
        with watched(_REFINING * seconds_left()):
            stopped = search.refine(_SETTLED * effort.rel_gap)
        if stopped == "time limit" and (search.optimum is None or search.conflict):
            with watched(0.6 * seconds_left()):  # with no policy yet, there is nothing better to spend the time on
                stopped = search.refine(_SETTLED * effort.rel_gap)
        if search.conflict is not None:
            decay_floor(problem, effort, math.inf, 1.0)  # this raises if its relaxation cannot meet the budget either
            raise NoPolicyFound(
                f"No policy was found that meets {search.conflict.statement}, nor a proof that there is none (stopped "
                f"at: {stopped}). The tightest value known to be possible is about {search.conflict.tightest}."
            )
        table = search.optimum
        with watched(_SIMULATING * seconds_left()):
            run, hopeless = _on_true_dynamics(table) if table and not needs.table else (None, False)
        ruled = _rival(problem, needs, table, run)
        if not ruled and (not table or hopeless):
            require_attainable(problem, effort, min(10.0, seconds_left() / 2))
            failed = search.error if not table and not isinstance(search.error, OutOfTime) else None
            raise failed or Standing(problem).failure("" if table else stopped)
        time = time_of(ruled.simulation)[0] if ruled else table.time if table else math.inf
        with prefixed("lower bound"), watched(0.95 * seconds_left()):
            seconds = (
                _BOUND_SECONDS / 10 if needs.table else _BOUND_SECONDS if effort.time_limit is None else seconds_left()
            )
            floor = max(floor, decay_floor(problem, effort, time, seconds))
    stopped = "interrupted" if interrupted() else stopped
    if ruled:
        return ruled.found(table, floor, stopped)
    assert table is not None
    return Found(network_of(table), "estimate", table, floor, stopped, search.change(stopped), None, run)


def _rival(problem: Problem, needs: Needs, table: Optimum | None, run: Simulation | None) -> Ruled | None:
    seconds = share_for_rules(problem, needs, table if run else None)
    if not seconds or (table and problem.m <= _ALL_SLOTS and not is_chain(problem)):
        return None
    with watched(2 * seconds if run else seconds):
        ruled = better_by_rule(problem)
    return ruled if ruled and (run is None or ruled.beats(*time_of(run))) else None


def _on_true_dynamics(optimum: Optimum) -> tuple[Simulation | None, bool]:
    """The simulation, unless the time ran out or it saw no delivery; and whether it saw none where it should have."""
    policy = table_of(optimum.policy)
    try:
        with prefixed("true dynamics"):
            return sample(policy.simulator(policy.problem), None, 0, CHECK_EVENTS), False
    except OutOfTime:
        return None, False
    except NoDeliverySeen:
        return None, optimum.policy.markov_chain.arrivals.sum() < _RARE_DELIVERY * optimum.total("delivered")


@dataclass
class _Search:
    rounds: Rounds
    refiner: Refiner
    optimum: Optimum | None = None
    conflict: BudgetConflict | None = None
    error: LimitReached | CheckFailed | None = None
    history: list[tuple[int, float]] = field(default_factory=list)
    """(levels, the estimate); or, while a budget cannot be met, (levels, its tightest value)."""

    def refine(self, tolerance: float) -> str:
        """Returns why it stopped."""
        for levels in self.refiner.first():
            try:
                return self._from(levels, tolerance)
            except NoRoute:
                if self.optimum:
                    return "no rounding left"
            except ModelTooLarge:
                return "size limit"
            except RowConflict as conflict:
                self.error = NoPolicyFound(f"On the levels tried, and not proven for others: {conflict}")
            except (OutOfTime, CheckFailed, BeyondPrecision) as error:
                self.error = error
                return stop_reason(error)
        return "no rounding left"

    def _from(self, levels: Discretisation, tolerance: float) -> str:
        rounds, slots = self.rounds, self._slots(levels)
        if not rounds.fits(levels, slots):
            return "size limit"
        while True:
            with prefixed(f"{len(levels)} levels" + (f", estimate {self.optimum.figure:.6g}" if self.optimum else "")):
                optimum, conflict = rounds.solve_nearest(levels, slots)
            if math.isinf(optimum.time):
                raise NoRoute
            if (conflict is None) != (self.conflict is None):
                self.history.clear()
            self.optimum, self.conflict = optimum, conflict
            self.history.append((len(levels), conflict.attainable if conflict else optimum.figure))
            wanted, change = self.refiner.wanted(optimum), self.change("")
            if not wanted or (change is not None and abs(change) < tolerance and len(levels) >= _FEWEST_TO_SETTLE):
                return "settled" if wanted else "no rounding left"
            grown = [
                self.refiner.extended(levels, wanted[:count])
                for count in range(min(1 + len(levels) // 6, len(wanted)) + 1)
            ]
            count = largest(0, len(grown) - 1, lambda count: rounds.affords(grown[count], slots))  # noqa: B023
            if not count:
                return rounds.obstacle(grown[1], slots)
            levels = grown[count]

    def _slots(self, levels: Discretisation) -> int:
        problem = self.rounds.problem
        if problem.m <= _ALL_SLOTS or is_chain(problem):
            return problem.m
        roomy = FidelityLevels.of(
            problem, np.linspace(0.3, min(target(problem), 1), len(levels) + _ROOM_FOR_LEVELS, endpoint=False), "split"
        )
        return largest(
            3, min(problem.m, 4 * _ALL_SLOTS), lambda slots: self.rounds.affords(roomy, slots, _FIRST_SECONDS)
        )

    def change(self, stopped: str) -> float | None:
        """The last estimate's largest relative move since there were two thirds as many levels."""
        if stopped == "no rounding left" or not self.history:
            return 0.0
        count, figure = self.history[-1]
        since = max((index for index, (levels, _) in enumerate(self.history) if levels <= count * 2 / 3), default=0)
        return max(((figure - earlier) / (figure or 1) for _, earlier in self.history[since:-1]), key=abs, default=None)
