"""Compares the optimal policy with the baselines."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from mdp_lp.api.evaluate import Evaluation, of_policy, of_rough_estimate, of_simulation, without_simulating
from mdp_lp.api.named import check_options, network_policy_for
from mdp_lp.api.overtaking import audit_baselines, is_ahead, leader, taken_over
from mdp_lp.api.policy import network_policy_of
from mdp_lp.api.solution import Solution, is_exact
from mdp_lp.api.solve import solve
from mdp_lp.errors import BadInput, LimitReached, OutOfTime, OutOfWork
from mdp_lp.frozen import FrozenMap
from mdp_lp.lp.user import Constraints
from mdp_lp.policy.base import NetworkPolicy, finite_cutoff
from mdp_lp.policy.catalogue import baseline_names
from mdp_lp.policy.link_baselines import band_edges
from mdp_lp.policy.rule import Rule
from mdp_lp.problem.effort import Effort, leaving_time
from mdp_lp.problem.problem import Problem, may_drop_for_age
from mdp_lp.search.tuned_baseline import with_tuned_cutoffs
from mdp_lp.shown import Drawn, html, summary
from mdp_lp.step.words import duration_words
from mdp_lp.watch import for_at_least, grace, metered, prefixed, seconds_left, watched, work_left

if TYPE_CHECKING:
    import pandas as pd


_BASELINE_WORK, _TUNING_WORK = 25.0, 0.8
"""With no limit given, the most counted work for one baseline, and for the choice of its cut-offs."""
_LEAST_WORK = 0.5
"""The work that each baseline has under any limit."""
_LEAST_SECONDS = 5.0
"""Far more than that work takes, so that what a short limit gives does not depend on the machine."""
_TUNING_SHARE = 0.25
"""The most of a baseline's work, and of its time, that the choice of its cut-offs may take."""
_TOO_RARE = "too few deliveries within the limit on work"
_LEVEL = "level with the optimum, within the error"
_UNSURE = "ahead in these runs, but in a rare one it may deadlock"


@dataclass(frozen=True, eq=False)
class Comparison(Drawn):
    """The result of `compare`. `policies` holds an `Evaluation` for "optimal" and for each baseline."""

    solution: Solution = field(repr=False)
    policies: Mapping[str, Evaluation]
    bands: tuple[float, ...]
    cutoff: float | None
    tuned: bool = False
    """Whether each baseline was given the cut-offs that suit it best."""
    _level: frozenset[str] = field(default=frozenset(), repr=False)
    """The baselines that are ahead of the optimum only within the error, and so count as level with it."""

    def __repr__(self) -> str:
        return f"<Comparison: {summary(self)}>"

    def _repr_html_(self) -> str:
        return html(self)

    @property
    def table(self) -> pd.DataFrame:
        """The comparison as a DataFrame, with a row for each policy."""
        import pandas as pd

        return pd.DataFrame.from_dict(self.to_dict()["policies"], orient="index").rename_axis("policy")

    def to_dict(self) -> dict[str, Any]:
        """The figures as `--json` prints them."""
        solved = self.solution.to_dict()
        shared = ("problem", "status", "lower_bound", "upper_bound", "levels", "rounding", "stopped", "simulation")
        return {name: solved[name] for name in (*shared, "methods")} | {
            "bands": list(self.bands),
            "cutoff": self.cutoff,
            "tuned": self.tuned,
            "policies": {name: policy.to_dict() | self._advantage(name) for name, policy in self.policies.items()},
        }

    def _advantage(self, name: str) -> dict[str, float | None]:
        """How much the optimum gains over a policy, as the paper's advantage and as the share of time saved.

        Each ratio has its own clock, whichever the problem uses. In the long run, the time is that for one pair or bit.
        """
        best = self.policies["optimal"]
        policy = best if name in self._level else self.policies[name]
        paper = policy.paper_time / best.paper_time - 1 if best.paper_time and policy.paper_time is not None else None
        if policy.rate is not None and best.rate:
            return {"paper_advantage": None, "time_saved": 1 - policy.rate / best.rate}
        saved = 1 - (best.elapsed_time or 0) / policy.elapsed_time if policy.elapsed_time else None
        return {"paper_advantage": paper, "time_saved": saved}


def compare(
    problem: Problem,
    *,
    bands: Sequence[float] | None = None,
    cutoff: float | None = None,
    constraints: Constraints | None = None,
    effort: Effort | None = None,
) -> Comparison:
    """Solve a problem, evaluate every baseline on it, and return them side by side as a `Comparison`.

    Baselines keep to per-step limits, but know nothing of budgets or constraints.

    problem: the link or chain, with its target and limits.
    bands: the fidelities at the edges between the bands of the banded baseline.
    cutoff: with decay, the baselines drop any pair that has been stored this long, in l/c. By default each gets the
        cut-offs that suit it best, and with `math.inf` none.
    constraints: a function that takes the Pyomo model, in the occupancy form, and adds constraints to it.
    effort: limits on the computation, as an `Effort`.

    >>> from mdp_lp import Problem, compare
    >>> table = compare(Problem(m=3, p=0.5, f0=0.8, ft=0.85)).table
    >>> table.loc[["optimal", "nested"], "expected_time"].round(2).to_dict()
    {'optimal': 9.12, 'nested': 15.3}
    """
    effort, names = effort or Effort(), baseline_names(problem)
    check_options(problem, "banded", bands, cutoff)
    tunes, cutoff = cutoff is None and may_drop_for_age(problem), finite_cutoff(cutoff)
    edges = band_edges(problem, bands) if "banded" in names else ()
    rules, baselines = dict[str, NetworkPolicy](), dict[str, Evaluation]()
    with watched(effort.time_limit, effort.progress):
        with leaving_time(effort):
            solution = solve(problem, constraints=constraints, effort=effort)
        if solution.status == "feasible":
            raise BadInput("Baselines are compared with the optimum, so the constraints may not change the objective.")
        best = _of_solution(solution)
        for done, name in enumerate(names):
            try:
                with prefixed(name), _share_of(effort, len(names) - done):
                    own = edges if name == "banded" else None
                    rule = network_policy_for(problem, name, own, cutoff, effort, solved=solution)
                    rules[name], baselines[name] = _evaluated(rule, cutoff, tunes)
            except LimitReached as limit:
                status = "time limit" if isinstance(limit, OutOfTime) else "unknown"
                baselines[name] = Evaluation(problem, status, note=_TOO_RARE if isinstance(limit, OutOfWork) else None)
    level: frozenset[str] = frozenset()
    if constraints is None:
        audit_baselines(solution, baselines)
        unsure = [name for name, rule in rules.items() if baselines[name].std_error and rule.may_deadlock()]
        whole = [name for name, rule in rules.items() if rule.levels is None or not cutoff]
        takers = {name: baselines[name] for name in whole if name not in unsure}
        if first := leader(solution, best, takers):
            solution = taken_over(solution, first, rules[first], baselines[first])
            best = _noted(baselines[first], f"it is {first}, which the search did not beat")
        ahead = frozenset(name for name, each in baselines.items() if is_ahead(each, best))
        level = ahead.difference(unsure)
        for name in ahead:
            baselines[name] = _noted(baselines[name], _LEVEL if name in level else _UNSURE)
    return Comparison(solution, FrozenMap({"optimal": best} | baselines), edges, cutoff, tunes, level)


def _of_solution(solution: Solution) -> Evaluation:
    problem, policy = solution.problem, network_policy_of(solution.policy)
    if solution.simulation and solution.status == "simulated":
        return of_simulation(solution.simulation)
    if solution.status == "estimate" and solution.states is None:
        return of_rough_estimate(solution)
    with grace(math.inf):
        if solution.status == "estimate":
            return without_simulating(problem, policy) or Evaluation(problem, "unknown")
        best = of_policy(problem, policy)
    return replace(best, status="exact") if is_exact(solution) else best


@contextlib.contextmanager
def _share_of(effort: Effort, baselines_left: int) -> Iterator[None]:
    """Limit the next baseline to its share of the time and to the limit on work, or to what a rough figure needs."""
    work = max(effort.work_limit or effort.time_limit or _BASELINE_WORK, _LEAST_WORK)
    with (
        watched(seconds_left() / baselines_left),
        for_at_least(_LEAST_SECONDS if work == _LEAST_WORK else _LEAST_WORK),
        metered(work),
    ):
        yield


def _evaluated(rule: NetworkPolicy, cutoff: float | None, tune: bool) -> tuple[NetworkPolicy, Evaluation]:
    """A baseline as it is run, and its figures. If its cut-offs are tuned, the note gives their range."""
    problem = rule.problem
    if not (tune and isinstance(rule, Rule)):
        cut = rule.with_cutoff(cutoff) if cutoff and isinstance(rule, Rule) else rule
        return cut, of_policy(problem, rule, cutoff)
    tuned = with_tuned_cutoffs(rule, min(_TUNING_WORK, _TUNING_SHARE * min(work_left(), seconds_left())))
    found, times = of_policy(problem, tuned), [each.time for each in tuned.cutoffs()]
    if found.status != "simulated":
        return tuned, found
    ends = dict.fromkeys(duration_words(problem, float(f"{each(times):.3g}")) for each in (min, max) if times)
    return tuned, _noted(found, f"cut-off {' to '.join(ends)}" if times else "best with no cut-off")


def _noted(result: Evaluation, remark: str) -> Evaluation:
    return replace(result, note="; ".join(filter(None, (result.note, remark))))
