"""The result of a solve."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from mdp_lp.api.policy import Policy, network_policy_of
from mdp_lp.arrays import Floats, Ints
from mdp_lp.core.process import MdpPolicy
from mdp_lp.formats.levels import described
from mdp_lp.frozen import FrozenMap
from mdp_lp.lp.optimum import Optimum
from mdp_lp.network.waiting import NetworkWaitingTime, memoryless_wait, waiting_time_of
from mdp_lp.networks import network_for
from mdp_lp.physics.objectives import objective_for
from mdp_lp.physics.rounding import Rounding
from mdp_lp.problem.figures import Figures
from mdp_lp.problem.problem import Problem, unit_seconds
from mdp_lp.search.incumbent import CLOSED, confirms
from mdp_lp.shown import Drawn, html, summary
from mdp_lp.simulator.sampling import Simulation, no_waiting_time, relative_error
from mdp_lp.wording import figure_of

if TYPE_CHECKING:
    import pandas as pd

_NOISY = 0.02
"""A simulated figure is doubtful if its standard error is more than this share of it."""


def figure_fields(problem: Problem, figure: float, figures: Figures) -> dict[str, Any]:
    """The fields in which a `Solution` or an `Evaluation` gives a policy's time or rate, and its other figures.

    The paper's clock leaves out a link's delivering step, so neither a long run nor a chain has a time on it.
    """
    objective = objective_for(problem)
    if objective.long_run or "paper" not in network_for(problem).clocks:
        figures = figures._replace(paper_time=None)
    return {objective.field: figure} | figures._asdict()


def in_seconds(
    problem: Problem, time: float | None, elapsed: float | None, rate: float | None = None
) -> dict[str, float | None]:
    """Convert a result's times and rate from l/c to seconds. Each is None if the distance is not known."""
    unit = unit_seconds(problem)
    return {
        "expected_seconds": None if unit is None or time is None else time * unit,
        "pairs_per_second": 1 / (elapsed * unit) if unit and elapsed else None,
        "rate_per_second": None if unit is None or rate is None else rate / unit,
    }


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution(Drawn):
    """The result of `solve`: the best policy found, its expected time or its rate, and where the time goes.

    Times are in l/c. A field that does not apply is None.

    problem: the problem that was solved.
    status: what the figure is. "optimal": proven the best, within the gap asked for. "bounded": achieved, but not
        proven optimal. "simulated": the policy's mean over simulated runs. "estimate": that of an approximate
        model, which `simulation` confirms unless that is None. "feasible": the user replaced the objective.
    expected_time: the expected time to deliver a pair, on the problem's clock.
    rate: for a long-run objective, the pairs or secret bits per l/c, in place of `expected_time`.
    std_error: the standard error of a simulated figure.
    lower_bound, upper_bound: proven bounds on the optimal time or rate.
    policy: the `Policy` that achieves the figure.
    elapsed_time, paper_time: the expected time with the delivering step, and without it.
    expected_steps, expected_distillations, expected_attempts, expected_drops, expected_swaps: for each delivered pair.
    delivered_fidelity: the mean fidelity of a delivered pair.
    shadow_prices: by the name of a budget or constraint, the change in the figure for a unit rise of its bound.
    used: by the same names, how much of each the policy uses.
    levels: the fidelities that the model tells apart.
    rounding: how the model treats other pairs: "exact", "down", "split" or "chosen".
    stored_at_most: the model's cap on stored pairs, if it has one.
    states, actions: the size of the model.
    form, method: which LP was solved, and how; see `solve`.
    lp_actions: how many actions HiGHS saw.
    residual: the largest relative error in the Bellman equation, recomputed after the solve.
    methods: in words, the method that gave each of "policy", "lower_bound" and "upper_bound".
    stopped: why the search ended, such as "gap" or "time limit".
    refinement_change: with decay, the relative change in the estimate when levels were last added.
    simulation: the policy's simulation on true pairs, with decay or for a rule.

    >>> from mdp_lp import Problem, solve
    >>> solution = solve(Problem(m=3, p=0.5, f0=0.8, ft=0.85))
    >>> round(solution.expected_distillations, 2), solution.waiting_time.quantile(0.9)
    (2.92, 16.0)
    """

    problem: Problem
    status: str
    expected_time: float | None = None
    lower_bound: float | None
    upper_bound: float | None
    elapsed_time: float
    paper_time: float | None
    expected_steps: float | None = None
    expected_distillations: float
    expected_attempts: float
    expected_drops: float | None = None
    delivered_fidelity: float
    shadow_prices: Mapping[str, float] = field(default_factory=lambda: FrozenMap({}))
    used: Mapping[str, float]
    levels: tuple[float, ...] = field(repr=False)
    rounding: str | None = None
    states: int | None = None
    actions: int | None = None
    lp_actions: int | None = None
    residual: float | None = None
    form: str | None = None
    method: str | None = None
    stopped: str | None
    refinement_change: float | None = None
    simulation: Simulation | None = field(repr=False)
    policy: Policy = field(repr=False)
    rate: float | None = None
    std_error: float | None = None
    expected_swaps: float
    stored_at_most: int | None = None
    _optimum: Optimum | None = field(default=None, repr=False)
    methods: Mapping[str, str | None] = field(default_factory=dict, repr=False)

    def __repr__(self) -> str:
        return f"<Solution: {summary(self)}>"

    def _repr_html_(self) -> str:
        return html(self)

    @property
    def rel_gap(self) -> float | None:
        """The relative gap between the bounds, (upper - lower) / upper; None unless both are proven."""
        if self.lower_bound is None or self.upper_bound is None:
            return None
        return 1 - self.lower_bound / self.upper_bound if self.upper_bound else 0.0

    @property
    def occupancy(self) -> pd.DataFrame:
        """The occupancy measure: a row for each action with flow, the most taken first. A rule has none."""
        import pandas as pd

        header, *rows = occupancy_rows(self)
        return pd.DataFrame(rows, columns=header)

    @cached_property
    def waiting_time(self) -> NetworkWaitingTime | Simulation:
        """The distribution of the waiting time, on the model's levels; or as simulated, if that is the status."""
        if self.rate is not None:
            raise no_waiting_time()
        mdp_policy = network_policy_of(self.policy).mdp_policy
        if mdp_policy is None and self.status == "bounded" and (rule := network_policy_of(self.policy).followed()):
            return waiting_time_of(self.problem, rule.markov_chain, exact=True)
        if mdp_policy is None and self.simulation is None:
            return memoryless_wait(self.problem, figure_of(self))
        if mdp_policy is None or self.status == "simulated":
            assert self.simulation is not None
            return self.simulation
        return waiting_time_of(self.problem, mdp_policy.markov_chain, exact=is_exact(self))

    def to_dict(self) -> dict[str, Any]:
        """The figures as plain numbers, lists and dictionaries, as `--json` prints them."""
        plain = {
            item.name: getattr(self, item.name) for item in fields(self) if item.name not in ("policy", "_optimum")
        }
        run = self.simulation
        return plain | in_seconds(self.problem, self.expected_time, self.elapsed_time, self.rate) | {
            "problem": self.problem.to_dict(),
            "levels": list(self.levels),
            "pairs": described(network_policy_of(self.policy).levels),
            "shadow_prices": dict(self.shadow_prices),
            "used": dict(self.used),
            "methods": dict(self.methods),
            "rel_gap": self.rel_gap,
            "randomised": self.policy.randomised,
            "simulation": run and {"mean": run.mean, "std_error": run.std_error, "runs": run.runs, "seed": run.seed},
        }  # fmt: skip


def optimum_of(solution: Solution) -> Optimum | None:
    """The optimum of the model that a solution's table comes from; None for a rule."""
    return solution._optimum


def is_exact(solution: Solution) -> bool:
    """Whether no rounding touches the policy's figures."""
    closed = solution.rel_gap is not None and solution.rel_gap < CLOSED
    has_true_pairs = solution.rounding is not None and Rounding.named(solution.rounding).has_true_pairs
    return solution.status != "simulated" and (closed or has_true_pairs)


def proven_bound(solution: Solution) -> float | None:
    """The bound that no policy passes: the lower one on a time, and the upper one on a rate."""
    return solution.lower_bound if solution.rate is None else solution.upper_bound


def gap_to_bound(solution: Solution) -> float | None:
    """The relative gap from the figure to that bound; None if there is no bound."""
    figure, bound = figure_of(solution), proven_bound(solution)
    if bound == figure:
        return 0.0
    return 1 - min(bound, figure) / max(bound, figure) if bound else None


def is_doubtful(solution: Solution) -> bool:
    """Whether the policy may not achieve the figure, or nothing bounds the optimum. A wide gap casts no such doubt."""
    run, as_time = solution.simulation, objective_for(solution.problem).figure
    if gap_to_bound(solution) is None:
        return True
    if solution.status == "estimate":
        return run is None or not confirms(run, as_time(figure_of(solution)), as_time(proven_bound(solution) or 0.0))
    return solution.status == "simulated" and (run is None or relative_error(run) > _NOISY)


def flow_of(solution: Solution) -> tuple[MdpPolicy, Floats] | None:
    """A solution's policy on its finite model, and how often each row of it is taken; None for a rule.

    The counts are the LP's, unless its rows were joined into steps.
    """
    mdp_policy, optimum = network_policy_of(solution.policy).mdp_policy, optimum_of(solution)
    if mdp_policy is None or optimum is None:
        return None
    return mdp_policy, optimum.occupancy if mdp_policy is optimum.policy else mdp_policy.markov_chain.occupancy


def occupancy_rows(solution: Solution, rows: Ints | None = None) -> list[list[Any]]:
    """The occupancy measure as a header and rows: those given, or all that have flow.

    In the long run, occupancy is a share of time.
    """
    totals = {"time": "time", "distillations": "distillations", "attempts": "attempts", "delivery": "delivered"}
    totals |= {name: name for name in network_for(solution.problem).operations}
    header = ["state", "action", "probability", "occupancy", *totals]
    if solution.rate is not None:
        totals["reward"] = "reward"
        header += ["reward", "frequency"]
    if (flow := flow_of(solution)) is None:
        return [header]
    mdp_policy, x = flow
    rows = np.argsort(-x, kind="stable")[: np.count_nonzero(x)] if rows is None else rows
    amounts = [x[rows] * mdp_policy.markov_chain.table.quantities[name][rows] for name in totals.values()]
    columns = [x[rows], *amounts] if solution.rate is None else [amounts[0], *amounts, x[rows]]
    numbers = np.column_stack([mdp_policy.probability[rows], *columns]).tolist()
    described_rows = mdp_policy.process.words(mdp_policy.actions[rows])
    return [header, *([*words, *figures] for words, figures in zip(described_rows, numbers, strict=True))]
