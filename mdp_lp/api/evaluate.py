"""The expected time of a baseline, a user's rule or a saved policy: by a linear solve wherever that can be done."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from mdp_lp.api.policy import Policy
from mdp_lp.api.solution import in_seconds
from mdp_lp.api.solve import CHECK_EVENTS
from mdp_lp.core.chain import Chain
from mdp_lp.core.waiting import WaitingTime
from mdp_lp.errors import BadInput, named
from mdp_lp.link.baselines import Baseline, check_cutoff
from mdp_lp.link.controllers import Controller, RuleController, TableController
from mdp_lp.link.decision import Rule, digits_to_tell, state_words
from mdp_lp.link.explore import explore
from mdp_lp.link.sampling import NoDeliverySeen, Simulation, sample
from mdp_lp.link.simulation import Deadlock
from mdp_lp.link.size import require_countable
from mdp_lp.lp.limits import SPENT, as_ceiling
from mdp_lp.physics.ceiling import pumping_limit, require_reachable
from mdp_lp.problem.effort import Effort
from mdp_lp.problem.problem import Problem
from mdp_lp.watch import watched

AnyPolicy = str | Rule | Policy
"""A baseline's name, a function, or a look-up table."""

_NEARLY_CLOSED = 1e-6
"""A chain that a run leaves less often than this gives a better estimate than simulation would."""


@dataclass(frozen=True, eq=False)
class Evaluation:
    """How one policy does. `status` says what `expected_time` is:

    exact         from a linear solve on true fidelities
    upper bound   from a linear solve on fidelities rounded down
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
    _source: Chain | Simulation | None = field(default=None, repr=False)

    @property
    def breaks(self) -> tuple[str, ...]:
        """The problem's budgets that this policy does not keep."""
        amounts = (self.expected_distillations, self.expected_attempts, self.delivered_fidelity)
        used = dict(zip(SPENT, amounts, strict=True))
        return tuple(
            name
            for name, bound in self.problem.budgets.items()
            if (amount := used[name]) is not None and as_ceiling(name, amount) > as_ceiling(name, bound) + 1e-8 * bound
        )

    @cached_property
    def waiting_time(self) -> WaitingTime | Simulation | None:
        """The distribution, with `std`, `cdf` and `quantile`; None if the policy does not deliver."""
        if isinstance(self._source, Chain):
            return WaitingTime(self._source, self.problem.clock == "paper", self.status == "exact")
        return self._source

    def to_dict(self) -> dict[str, Any]:
        """The figures as `--json` prints them."""
        plain = {name: value for name, value in vars(self).items() if name in self.__dataclass_fields__}
        del plain["problem"], plain["_source"]
        stuck_in = None if self.stuck_in is None else list(self.stuck_in)
        return (
            plain
            | {"stuck_in": stuck_in, "breaks": list(self.breaks)}
            | in_seconds(self.problem, self.expected_time, self.elapsed_time)
        )


def evaluate(
    problem: Problem,
    policy: AnyPolicy,
    *,
    bands: Sequence[float] | None = None,
    cutoff: float | None = None,
    effort: Effort | None = None,
) -> Evaluation:
    """Evaluate "pumping", "nested", "greedy" or "banded", a `Policy`, or a function (pairs, empty) -> `Action`.

    bands: the edges between the banded baseline's bands.
    cutoff: with decay, drop any pair that has been stored this long.
    """
    effort = effort or Effort()
    controller = controller_for(problem, policy, bands, cutoff)
    with watched(effort.time_limit, effort.progress):
        if isinstance(policy, Policy) and cutoff is None:
            return of_policy(policy, problem)
        verdict = without_simulating(problem, controller)
        if verdict is not None:
            return verdict
        try:
            return of_simulation(sample(problem, controller, None, 0, cutoff, CHECK_EVENTS / 2))
        except Deadlock as deadlock:
            return _deadlocked(problem, deadlock.pairs, "sticks in")
        except NoDeliverySeen:
            return Evaluation(problem, "unknown", note="no delivery seen in simulation; it delivers rarely or never")


def _deadlocked(problem: Problem, pairs: tuple[float, ...], how: str) -> Evaluation:
    return Evaluation(
        problem, "deadlock", stuck_in=pairs, note=f"{how} [{state_words(pairs, digits_to_tell([*pairs, problem.ft]))}]"
    )


def controller_for(
    problem: Problem, policy: AnyPolicy, bands: Sequence[float] | None, cutoff: float | None, *, transfer: bool = False
) -> Controller:
    """Check that the policy and the options suit the problem, and wrap the policy for the simulator."""
    require_countable(problem.m)
    require_reachable(problem)
    if bands is not None and policy != "banded":
        raise BadInput("`bands` applies to the banded baseline only; leave it out.")
    check_cutoff(problem, cutoff)
    if isinstance(policy, Policy):
        made_for, given = policy.problem.to_dict(), problem.to_dict()
        fixed = ("m", "f0", "ft") if transfer else [name for name in given if name not in ("clock", "distance_km")]
        different = [name for name in fixed if made_for[name] != given[name]]
        if different:
            changes = "; ".join(f"{named(name)} {made_for[name]}, not {given[name]}" for name in different)
            offer = "" if {"m", "f0", "ft"} & set(different) else ", or give `transfer` to run it on this hardware"
            raise BadInput(f"The policy was made for another problem ({changes}). Solve this problem afresh{offer}.")
        return TableController(problem, policy)
    if isinstance(policy, str):
        return RuleController(problem, Baseline.of(policy, problem, bands))
    if not callable(policy):
        raise BadInput("Give the policy as a baseline's name, a Policy, or a function (pairs, empty) -> Action.")
    return RuleController(problem, policy)


def without_simulating(problem: Problem, controller: Controller) -> Evaluation | None:
    """The evaluation of a rule, if its chain or a proof settles it."""
    if not isinstance(controller, RuleController):
        return None
    rule = controller.rule
    if isinstance(rule, Baseline) and rule.name == "pumping" and problem.f0 < problem.ft:
        limit = pumping_limit(problem, problem.f0)
        if limit <= problem.ft:
            return Evaluation(problem, "never", note=f"never delivers: pumping stays below {limit:.6f}")
    if problem.coherence_time is not None:
        return None
    explored = explore(problem, rule)
    if explored.deadlock is not None:
        pairs = max((explored.space.stored(state) for state in explored.deadlock.tolist()), key=len)
        return _deadlocked(problem, pairs, "sticks in" if len(explored.deadlock) == 1 else "circles for ever through")
    if not explored.chain.computable:
        return Evaluation(problem, "unknown", note="it takes over 1e11 changes of state, too long to compute")
    if not len(explored.unknown):
        return _of_chain(problem, explored.chain, "exact")
    if explored.escape < _NEARLY_CLOSED:
        note = (
            f"on the likeliest {len(explored.actions):,} states, which a run leaves with chance {explored.escape:.0e}"
        )
        return replace(_of_chain(problem, explored.chain, "estimate"), note=note)
    return None


def of_policy(policy: Policy, problem: Problem) -> Evaluation:
    """A look-up table on its own levels."""
    mdp, caught = policy._mdp, policy._chain.deadlock()
    if caught is not None:
        pairs = tuple(sorted((mdp.levels.fidelities[k] for k in mdp.states.pairs[caught[0]] if k >= 0), reverse=True))
        return _deadlocked(problem, pairs, "circles for ever through")
    status = {"exact": "exact", "down": "upper bound", "split": "estimate"}[mdp.levels.rounding]
    return _of_chain(problem, policy._chain, status)


def of_simulation(run: Simulation) -> Evaluation:
    """Simulated runs as an evaluation."""
    totals = (run.elapsed_time, run.paper_time, run.distillations, run.attempts, run.delivered_fidelity)
    return Evaluation(
        run.problem, "simulated", run.mean, run.std_error, *totals, note=f"{run.runs:,} runs", _source=run
    )


def _of_chain(problem: Problem, chain: Chain, status: str) -> Evaluation:
    elapsed, paper, *totals = map(chain.total, ("elapsed", "paper", "distillations", "attempts", "fidelity"))
    time = paper if problem.clock == "paper" else elapsed
    return Evaluation(problem, status, time, None, elapsed, paper, totals[0], totals[1], totals[2], _source=chain)
