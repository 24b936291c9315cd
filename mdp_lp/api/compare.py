"""Compares the optimal policy with the baselines."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from mdp_lp.api import display
from mdp_lp.api.evaluate import Evaluation, of_policy, of_rough_estimate, of_simulation, summary_of, without_simulating
from mdp_lp.api.named import check_options, network_policy_for
from mdp_lp.api.policy import network_policy_of
from mdp_lp.api.solution import Solution, is_exact
from mdp_lp.api.solve import solve
from mdp_lp.errors import BadInput, LimitReached, OutOfTime
from mdp_lp.files import PathLike
from mdp_lp.frozen import FrozenMap
from mdp_lp.link.baselines import band_edges
from mdp_lp.lp.user import Constraints
from mdp_lp.markup import html_table
from mdp_lp.network.policy import NetworkPolicy, finite_cutoff
from mdp_lp.network.wording import duration_words
from mdp_lp.networks import network_for
from mdp_lp.problem.effort import Effort, leaving_time
from mdp_lp.problem.problem import Problem, decays, delivers_raw_pairs
from mdp_lp.search.tuned_baseline import with_tuned_cutoffs
from mdp_lp.watch import grace, metered, prefixed, seconds_left, watched
from mdp_lp.wording import facts_html, figure_of

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


_BASELINE_WORK = 25.0
"""With no limit given, the most counted work for one baseline."""


@dataclass(frozen=True, eq=False)
class Comparison:
    """The result of `compare`. `policies` holds an `Evaluation` for "optimal" and for each baseline."""

    solution: Solution = field(repr=False)
    policies: Mapping[str, Evaluation]
    bands: tuple[float, ...]
    cutoff: float | None
    tuned: bool = False
    """Whether each baseline was given the cut-offs that suit it best."""

    def __repr__(self) -> str:
        figures = {name: figure_of(policy) for name, policy in self.policies.items() if name != "optimal"}
        delivering = [name for name, figure in figures.items() if figure is not None]
        if not delivering:
            return f"<Comparison: {display.headline(self.solution)}; no baseline has a figure>"
        best = (min if self.solution.rate is None else max)(delivering, key=figures.__getitem__)
        return (
            f"<Comparison: {display.headline(self.solution)}; best baseline {best}, {summary_of(self.policies[best])}>"
        )

    def _repr_html_(self) -> str:
        problem, policies = self.solution.problem, self.to_dict()["policies"]
        headings, *rows = display.comparison_cells(problem, policies, str)
        facts = [*display.ratio_facts(problem, policies), *display.comparison_facts(self)]
        return html_table("", headings, rows) + facts_html(problem, facts)

    def plot(self, path: PathLike | None = None) -> Figure:
        """Draw each policy's chance of delivery against time; or, for a rate or key, a bar for each.

        Returns the Matplotlib figure. With a path, it is also saved as .png, .svg or .pdf.
        """
        from mdp_lp.plots.results import draw_comparison

        return draw_comparison(self, path)

    @property
    def table(self) -> pd.DataFrame:
        """The comparison as a DataFrame, with a row for each policy."""
        import pandas as pd

        return pd.DataFrame.from_dict(self.to_dict()["policies"], orient="index").rename_axis("policy")

    def to_dict(self) -> dict[str, Any]:
        """The figures as `--json` prints them."""
        solved = self.solution.to_dict()
        shared = ("problem", "status", "lower_bound", "upper_bound", "levels", "rounding", "stopped", "simulation")
        return {name: solved[name] for name in shared} | {
            "bands": list(self.bands),
            "cutoff": self.cutoff,
            "tuned": self.tuned,
            "policies": {name: policy.to_dict() | self._advantage(policy) for name, policy in self.policies.items()},
        }

    def _advantage(self, policy: Evaluation) -> dict[str, float | None]:
        """How much the optimum gains over a policy, as the paper's advantage and as the share of time saved.

        Each ratio has its own clock, whichever the problem uses. In the long run, the time is that for one pair or bit.
        """
        best = self.policies["optimal"]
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
    effort, names = effort or Effort(), network_for(problem).baseline_names
    check_options(problem, "banded", bands, cutoff)
    tunes = cutoff is None and decays(problem) and not (problem.swaps_only or delivers_raw_pairs(problem))
    cutoff = finite_cutoff(cutoff)
    edges = band_edges(problem, bands) if "banded" in names else ()
    with watched(effort.time_limit, effort.progress):
        with leaving_time(effort):
            solution = solve(problem, constraints=constraints, effort=effort)
        if solution.status == "feasible":
            raise BadInput("Baselines are compared with the optimum, so the constraints may not change the objective.")
        if solution.simulation and solution.status == "simulated":
            best = of_simulation(solution.simulation)
        elif solution.status == "estimate" and solution.states is None:
            best = of_rough_estimate(solution)
        elif solution.status == "estimate":
            with grace(math.inf):
                best = without_simulating(problem, network_policy_of(solution.policy)) or Evaluation(problem, "unknown")
        else:
            with grace(math.inf):
                best = of_policy(problem, network_policy_of(solution.policy))
        policies = {"optimal": replace(best, status="exact") if is_exact(solution) else best}
        most_work = effort.work_limit or effort.time_limit or _BASELINE_WORK
        for done, name in enumerate(names):
            try:
                with prefixed(name), watched(seconds_left() / (len(names) - done)), metered(most_work):
                    own = edges if name == "banded" else None
                    baseline = network_policy_for(problem, name, own, cutoff, effort, solved=solution)
                    tunable = tunes and baseline.levels is None
                    policies[name] = _with_best_cutoffs(baseline) if tunable else of_policy(problem, baseline, cutoff)
            except LimitReached as limit:
                policies[name] = Evaluation(problem, "time limit" if isinstance(limit, OutOfTime) else "unknown")
    return Comparison(solution, FrozenMap(policies), edges, cutoff, tunes)


def _with_best_cutoffs(baseline: NetworkPolicy) -> Evaluation:
    """A baseline's figures with tuned cut-offs, the shortest of which its note gives."""
    problem, tuned = baseline.problem, with_tuned_cutoffs(baseline)
    found, times = of_policy(problem, tuned), [cutoff.time for cutoff in tuned.cutoffs()]
    if found.status != "simulated":
        return found
    words = " to ".join(
        dict.fromkeys(duration_words(problem, float(f"{each(times):.3g}")) for each in (min, max) if times)
    )
    return replace(found, note=f"{found.note}; {f'cut-off {words}' if times else 'best with no cut-off'}")
