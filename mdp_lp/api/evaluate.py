"""How a baseline, a user's rule or a saved policy does: by a linear solve wherever that can be done."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

from mdp_lp.api.named import AnyPolicy, network_policy_for
from mdp_lp.api.solution import TRUE_PAIRS, in_seconds
from mdp_lp.chain import baselines as chain_baselines
from mdp_lp.chain.policies import ChainRulePolicy
from mdp_lp.core.markov_chain import MarkovChain
from mdp_lp.core.process import MdpPolicy
from mdp_lp.core.waiting import WaitingTime
from mdp_lp.errors import ModelTooLarge, OutOfTime
from mdp_lp.link.baselines import LinkBaseline
from mdp_lp.link.explore import explore, worth_exploring
from mdp_lp.link.policies import LinkRulePolicy, NetworkPolicy
from mdp_lp.network.batch import Deadlock
from mdp_lp.network.model import NetworkMdp, budget_of
from mdp_lp.network.sampling import NoDeliverySeen, Simulation, sample
from mdp_lp.network.wording import fidelity_words
from mdp_lp.physics import bell
from mdp_lp.physics.ceiling import pumping_limit
from mdp_lp.physics.discretisation import NOWHERE
from mdp_lp.physics.objectives import margin, objective_for
from mdp_lp.physics.pairs import pair_model
from mdp_lp.problem.effort import Effort
from mdp_lp.problem.problem import Problem, decays, is_chain
from mdp_lp.watch import seconds_left, watched

_NEARLY_CLOSED = 1e-6
"""A chain that a run leaves less often than this gives a better estimate than simulation would."""
_EVENTS = 2e6
"""The size of a simulation that stands in for a linear solve: a second or two."""


@dataclass(frozen=True, eq=False)
class Evaluation:
    """How one policy does. `status` says what `expected_time`, or in the long run `rate`, is:

    exact         from a linear solve on true pairs
    upper bound   from a linear solve on fidelities rounded down; for a rate, "lower bound"
    estimate      from a linear solve on the likeliest states, or on levels that follow decay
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

    @property
    def breaks(self) -> tuple[str, ...]:
        """The problem's budgets that this policy does not keep."""
        used = {
            "budget_distill": self.expected_distillations,
            "budget_attempts": self.expected_attempts,
            "min_fidelity": self.delivered_fidelity,
            "budget_swaps": self.expected_swaps,
        }
        budgets = (budget_of(name, bound) for name, bound in self.problem.budgets.items())
        return tuple(
            budget.name
            for budget in budgets
            if (amount := used[budget.name]) is not None
            and budget.slope * (amount - budget.bound) > 1e-8 * budget.bound
        )

    @cached_property
    def waiting_time(self) -> WaitingTime | Simulation | None:
        """The distribution, with `std`, `cdf` and `quantile`; None if the policy does not deliver, or runs for ever."""
        if self.expected_time is None:
            return None
        if isinstance(self._source, MarkovChain):
            return WaitingTime(self._source, self.problem.clock == "elapsed", self.status == "exact")
        return self._source

    def to_dict(self) -> dict[str, Any]:
        """The figures as `--json` prints them."""
        plain = {
            item.name: getattr(self, item.name) for item in fields(self) if item.name not in ("problem", "_source")
        }
        plain |= {"stuck_in": None if self.stuck_in is None else list(self.stuck_in), "breaks": list(self.breaks)}
        return plain | in_seconds(self.problem, self.expected_time, self.elapsed_time, self.rate)


def evaluate(
    problem: Problem,
    policy: AnyPolicy,
    *,
    bands: Sequence[float] | None = None,
    cutoff: float | None = None,
    effort: Effort | None = None,
) -> Evaluation:
    """Evaluate a baseline by its name, a `Policy`, or on a link a function (pairs, empty) -> `Action`.

    bands: the edges between the banded baseline's bands.
    cutoff: with decay, drop any pair that has been stored this long.
    """
    effort = effort or Effort()
    with watched(effort.time_limit, effort.progress):
        return of_policy(problem, network_policy_for(problem, policy, bands, cutoff, effort), cutoff)


def of_policy(problem: Problem, policy: NetworkPolicy, cutoff: float | None = None) -> Evaluation:
    """By its chain or a proof if those settle it, and otherwise by simulation."""
    verdict = None if cutoff and policy.mdp_policy else without_simulating(problem, policy)
    if verdict is not None:
        return verdict
    try:
        return of_simulation(sample(policy.simulator(problem, cutoff), None, 0, _EVENTS))
    except Deadlock as deadlock:
        return _deadlocked(problem, deadlock.pairs, "sticks in")
    except NoDeliverySeen:
        return Evaluation(problem, "unknown", note="no delivery seen in simulation; it delivers rarely or never")


def without_simulating(problem: Problem, policy: NetworkPolicy) -> Evaluation | None:
    """The evaluation of a policy, if its chain or a proof settles it in half of the time left."""
    if policy.mdp_policy is not None:
        return _of_table(problem, policy.mdp_policy)
    if why := _never_delivers(problem, policy):
        return Evaluation(problem, "never", note=f"never delivers: {why}")
    if not decays(problem):
        with contextlib.suppress(OutOfTime, ModelTooLarge), watched(seconds_left() / 2):
            if isinstance(policy, ChainRulePolicy):
                return _of_table(problem, policy.followed())
            if isinstance(policy, LinkRulePolicy) and worth_exploring(problem):
                return _of_rule(problem, policy)
    return None


def _never_delivers(problem: Problem, policy: NetworkPolicy) -> str | None:
    rule = getattr(policy, "rule", None)
    if isinstance(rule, chain_baselines.ChainBaseline) and not rule.rounds[1]:
        return "its pairs fall short"
    if isinstance(rule, LinkBaseline) and rule.name == "never_distil" and margin(problem, bell.raw(problem)) < 0:
        return "a raw pair gives no key"
    if (
        isinstance(rule, LinkBaseline)
        and rule.name == "pumping"
        and pair_model(problem).ordered
        and problem.f0 < problem.ft
    ):
        limit = pumping_limit(problem, problem.f0)
        return f"pumping stays below {limit:.6f}" if limit <= problem.ft else None
    return None


def _of_rule(problem: Problem, policy: LinkRulePolicy) -> Evaluation | None:
    explored = explore(problem, policy.rule)
    if explored.deadlock is not None:
        pairs = max((explored.space.stored(state) for state in explored.deadlock.tolist()), key=len)
        return _deadlocked(problem, pairs, "sticks in" if len(explored.deadlock) == 1 else "circles for ever through")
    if len(explored.unknown) and objective_for(problem).long_run:
        return None
    if not explored.markov_chain.computable:
        return Evaluation(problem, "unknown", note="it takes over 1e11 changes of state, too long to compute")
    if not len(explored.unknown):
        return _of_chain(problem, explored.markov_chain, "exact")
    if explored.escape < _NEARLY_CLOSED:
        note = (
            f"on the likeliest {len(explored.actions):,} states, which a run leaves with chance {explored.escape:.0e}"
        )
        return replace(_of_chain(problem, explored.markov_chain, "estimate"), note=note)
    return None


def _of_table(problem: Problem, mdp_policy: MdpPolicy) -> Evaluation:
    process, caught = mdp_policy.process, mdp_policy.markov_chain.deadlock()
    assert isinstance(process, NetworkMdp)
    if caught is not None:
        levels = process.stored(mdp_policy.actions[mdp_policy.rows_of(int(caught[0]))])[0]
        pairs = tuple(sorted(process.levels.array[levels[levels != NOWHERE]].tolist(), reverse=True))
        return _deadlocked(problem, pairs, "circles for ever through")
    bound = f"{objective_for(problem).achieved_side} bound"
    rounding = process.levels.rounding
    return _of_chain(
        problem,
        mdp_policy.markov_chain,
        "exact" if rounding in TRUE_PAIRS else "estimate" if rounding == "split" else bound,
    )


def _deadlocked(problem: Problem, pairs: tuple[float, ...], how: str) -> Evaluation:
    return Evaluation(problem, "deadlock", stuck_in=pairs, note=f"{how} [{fidelity_words(pairs, [problem.ft])}]")


def of_simulation(run: Simulation) -> Evaluation:
    """Simulated runs as an evaluation."""
    totals = (run.elapsed_time, run.paper_time, run.distillations, run.attempts, run.delivered_fidelity, run.swaps)
    return replace(
        _of_totals(run.problem, "simulated", run.mean, totals, run), std_error=run.std_error, note=f"{run.runs:,} runs"
    )


def _of_chain(problem: Problem, chain: MarkovChain, status: str) -> Evaluation:
    paper = "elapsed" if is_chain(problem) else "paper"
    totals = tuple(map(chain.per_delivery, ("elapsed", paper, "distillations", "attempts", "fidelity", "swaps")))
    figure = chain.total("reward") if objective_for(problem).long_run else totals[problem.clock == "paper"]
    return _of_totals(problem, status, figure, totals, chain)


def _of_totals(
    problem: Problem, status: str, figure: float, totals: tuple[float, ...], source: MarkovChain | Simulation
) -> Evaluation:
    elapsed, paper, distillations, attempts, fidelity, swaps = totals
    long_run = objective_for(problem).long_run
    return Evaluation(
        problem,
        status,
        expected_time=None if long_run else figure,
        rate=figure if long_run else None,
        elapsed_time=elapsed,
        paper_time=None if long_run or is_chain(problem) else paper,
        expected_distillations=distillations,
        expected_attempts=attempts,
        delivered_fidelity=fidelity,
        expected_swaps=swaps,
        _source=source,
    )
