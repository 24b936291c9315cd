"""Evaluates a baseline, a user's rule or a saved policy, by a linear solve wherever that can be done."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

from mdp_lp.api.named import AnyPolicy, network_policy_for
from mdp_lp.api.solution import Solution, figure_fields, in_seconds
from mdp_lp.core.markov_chain import MarkovChain
from mdp_lp.errors import Deadlock, OutOfTime, OutOfWork
from mdp_lp.network.model import budget_of
from mdp_lp.network.waiting import NetworkWaitingTime, waiting_time_of
from mdp_lp.networks import network_for
from mdp_lp.physics.objectives import objective_for
from mdp_lp.policy.base import FollowedPolicy, NetworkPolicy, finite_cutoff
from mdp_lp.problem.effort import Effort, limited_work
from mdp_lp.problem.figures import Figures
from mdp_lp.problem.problem import Problem, decays
from mdp_lp.search.incumbent import confirms
from mdp_lp.shown import Drawn
from mdp_lp.simulator.sampling import NoDeliverySeen, Simulation, figures_of, sample
from mdp_lp.step.words import fidelity_words
from mdp_lp.watch import metered, seconds_left, watched, work_left
from mdp_lp.wording import brief_figure, facts_html, figure_name, figure_of, per_pair_words, runs_words

_NEARLY_CLOSED = 1e-6
"""A chain that a run leaves less often than this gives a better estimate than simulation would."""
_SIMULATION_WORK = 2.0
"""The counted work of a simulation that stands in for a linear solve."""


@dataclass(frozen=True, eq=False)
class Evaluation(Drawn):
    """The result of evaluating one policy. `status` says what `expected_time`, or in the long run `rate`, is:

    exact         from a linear solve on true pairs
    upper bound   from a linear solve on fidelities rounded down; for a rate, "lower bound"
    estimate      from a linear solve on the likeliest states, or on levels that follow decay if simulation agrees
    simulated     a mean over simulated runs, with `std_error`
    deadlock      None: it can stick, in the state `stuck_in`
    never         None: it can never deliver
    time limit    None: the time ran out
    unknown       None: no delivery was seen, and none was ruled out
    """

    problem: Problem
    status: str
    expected_time: float | None = None
    std_error: float | None = None
    elapsed_time: float | None = None
    paper_time: float | None = None
    expected_distillations: float | None = None
    expected_attempts: float | None = None
    delivered_fidelity: float | None = None
    stuck_in: tuple[float, ...] | None = None
    note: str | None = None
    rate: float | None = None
    expected_swaps: float | None = None
    _source: MarkovChain | Simulation | None = field(default=None, repr=False)

    def __repr__(self) -> str:
        return f"<Evaluation: {summary_of(self)}>"

    def _repr_html_(self) -> str:
        facts = [(figure_name(self.problem), summary_of(self))]
        if figure_of(self) is not None and self.note:
            facts.append(("Note", self.note))
        distillations, attempts, fidelity = self.expected_distillations, self.expected_attempts, self.delivered_fidelity
        if distillations is not None and attempts is not None and fidelity is not None:
            digits = 5 if self.status == "exact" else 3
            facts.append(
                ("Per pair", per_pair_words(distillations, attempts, self.expected_swaps or None, fidelity, digits))
            )
        return facts_html(self.problem, facts)

    @property
    def breaks(self) -> tuple[str, ...]:
        """The problem's budgets that this policy does not keep."""
        amounts = {} if self.elapsed_time is None else Figures.within(self).used(self.problem)
        budgets = ((budget_of(name, self.problem.budgets[name]), used) for name, used in amounts.items())
        return tuple(each.name for each, used in budgets if each.slope * (used - each.bound) > 1e-8 * each.bound)

    @cached_property
    def waiting_time(self) -> NetworkWaitingTime | Simulation | None:
        """The waiting time's distribution; None if the policy does not deliver, or runs for ever.

        It has `std`, `cdf` and `quantile`.
        """
        if self.expected_time is None:
            return None
        if isinstance(self._source, MarkovChain):
            return waiting_time_of(self.problem, self._source, exact=self.status == "exact")
        return self._source

    def to_dict(self) -> dict[str, Any]:
        """The figures as `--json` prints them."""
        plain = {
            item.name: getattr(self, item.name) for item in fields(self) if item.name not in ("problem", "_source")
        }
        plain |= {"stuck_in": None if self.stuck_in is None else list(self.stuck_in), "breaks": list(self.breaks)}
        return plain | in_seconds(self.problem, self.expected_time, self.elapsed_time, self.rate)


def simulation_of(result: Evaluation) -> Simulation | None:
    """The simulation that gave an evaluation, if one did."""
    return result._source if isinstance(result._source, Simulation) else None


def summary_of(result: Evaluation) -> str:
    """An evaluation's figure, what that rests on and any budgets that it breaks; or why it has no figure."""
    if (figure := figure_of(result)) is None:
        return ": ".join(filter(None, (result.status if result.status != "never" else "", result.note))) or "never"
    words = brief_figure(result.problem, figure, result.std_error, 5 if result.status == "estimate" else 6)
    return ", ".join([words, result.status, *(f"breaks {budget}" for budget in result.breaks)])


def evaluate(
    problem: Problem,
    policy: AnyPolicy,
    *,
    bands: Sequence[float] | None = None,
    cutoff: float | None = None,
    effort: Effort | None = None,
) -> Evaluation:
    """Find the expected time or the rate of a given policy, and return it as an `Evaluation`.

    The figure comes from a linear solve where that can be done, and otherwise from simulation.

    problem: the link or chain, with its target and limits.
    policy: a baseline's name, a `Policy`, or a function that takes an `Observation` and returns an `Action`. On two
        nodes a function that can take two arguments gets the stored fidelities, best first, and the empty memories.
    bands: the fidelities at the edges between the bands of the banded baseline.
    cutoff: with decay, drop any pair that has been stored this long, in l/c.
    effort: limits on the computation, as an `Effort`.

    >>> from mdp_lp import Problem, evaluate
    >>> greedy = evaluate(Problem(m=3, p=0.5, f0=0.8, ft=0.85), "greedy")
    >>> round(greedy.expected_time, 4), greedy.status
    (9.4724, 'exact')
    """
    effort = effort or Effort()
    with watched(effort.time_limit, effort.progress):
        chosen = network_policy_for(problem, policy, bands, cutoff, effort)
        with limited_work(effort):
            return of_policy(problem, chosen, finite_cutoff(cutoff))


def of_policy(problem: Problem, policy: NetworkPolicy, cutoff: float | None = None) -> Evaluation:
    """Evaluate a policy by its Markov chain or a proof if those settle it, and otherwise by simulation."""
    verdict = None if cutoff and policy.mdp_policy else without_simulating(problem, policy)
    splits = policy.levels is not None and policy.levels.rounding.is_estimate
    if verdict is not None and not (splits and verdict.status == "estimate"):
        return verdict
    try:
        run = sample(policy.simulator(problem, cutoff), None, 0, _SIMULATION_WORK)
        time = verdict and (1 / verdict.rate if verdict.rate else verdict.expected_time)
        return verdict if verdict and time and confirms(run, time, 0.0) else of_simulation(run)
    except Deadlock as deadlock:
        return _deadlocked(problem, deadlock.pairs, "sticks in")
    except NoDeliverySeen:
        return Evaluation(problem, "unknown", note="no delivery seen in simulation; it delivers rarely or never")


def without_simulating(problem: Problem, policy: NetworkPolicy) -> Evaluation | None:
    """Evaluate a policy by a proof or by its Markov chain, or return None if neither settles it.

    Listing the states of a rule may take half of the time and the work that are left.
    """
    if why := policy.why_it_never_delivers():
        return Evaluation(problem, "never", note=f"never delivers: {why}")
    followed = None
    with (
        contextlib.suppress(OutOfTime, OutOfWork),
        watched(None if policy.mdp_policy else seconds_left() / 2),
        metered(math.inf if policy.mdp_policy else work_left() / 2),
    ):
        followed = policy.followed()
    return _of_followed(problem, followed) if followed else None


def _of_followed(problem: Problem, followed: FollowedPolicy) -> Evaluation | None:
    chain, rounding = followed.markov_chain, followed.rounding
    if followed.stuck_in is not None:
        return _deadlocked(
            problem, followed.stuck_in, "sticks in" if followed.stays_put else "circles for ever through"
        )
    if not chain.computable:
        return Evaluation(problem, "unknown", note="it takes over 1e11 changes of state, too long to compute")
    if followed.escape is None:
        bound = f"{objective_for(problem).achieved_side} bound"
        return _of_chain(
            problem, chain, "exact" if rounding.has_true_pairs else "estimate" if rounding.is_estimate else bound
        )
    if followed.escape < _NEARLY_CLOSED:
        note = f"on the likeliest {len(chain.table):,} states, which a run leaves with chance {followed.escape:.0e}"
        return replace(_of_chain(problem, chain, "estimate"), note=note)
    return None


def _deadlocked(problem: Problem, pairs: tuple[float, ...], how: str) -> Evaluation:
    note = f"{how} [{fidelity_words(pairs, [problem.ft])}]" + ", as they would be without decay" * decays(problem)
    return Evaluation(problem, "deadlock", stuck_in=pairs, note=note)


def of_simulation(run: Simulation) -> Evaluation:
    """Turn the statistics of simulated runs into an `Evaluation`."""
    found = _of_figures(run.problem, "simulated", run.mean, figures_of(run), run)
    return replace(found, std_error=run.std_error, note=runs_words(run))


def of_rough_estimate(solution: Solution) -> Evaluation:
    """The figures of a solution whose policy delivers too rarely to be simulated."""
    found = _of_figures(solution.problem, "estimate", figure_of(solution), Figures.within(solution), None)
    return replace(found, note="rough, and NOT confirmed")


def _of_chain(problem: Problem, chain: MarkovChain, status: str) -> Evaluation:
    clocks = tuple(each for each in network_for(problem).clocks if each in chain.table.quantities)
    figures = Figures.of(chain.per_delivery, clocks)  # a link's rule with wider circuits has only the elapsed one
    figure = chain.total("reward") if objective_for(problem).long_run else chain.per_delivery(problem.clock)
    return _of_figures(problem, status, figure, figures, chain)


def _of_figures(
    problem: Problem, status: str, figure: float, figures: Figures, source: MarkovChain | Simulation | None
) -> Evaluation:
    return Evaluation(problem, status, **figure_fields(problem, figure, figures), _source=source)
