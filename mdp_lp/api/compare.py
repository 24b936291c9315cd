"""The optimum beside the four baselines."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from mdp_lp.api.evaluate import Evaluation, evaluate, of_policy
from mdp_lp.api.solution import Solution
from mdp_lp.api.solve import solve
from mdp_lp.errors import BadInput, OutOfTime
from mdp_lp.frozen import FrozenMap
from mdp_lp.link.baselines import NAMES, band_edges, check_cutoff
from mdp_lp.lp.user import Constraints
from mdp_lp.problem.effort import Effort, leaving_time
from mdp_lp.problem.problem import Problem
from mdp_lp.watch import prefixed, seconds_left, watched

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Comparison:
    """`policies` holds "optimal" and each baseline."""

    solution: Solution = field(repr=False)
    policies: Mapping[str, Evaluation]
    bands: tuple[float, ...]
    cutoff: float | None

    @property
    def table(self) -> pd.DataFrame:
        """A row for each policy."""
        import pandas as pd

        return pd.DataFrame.from_dict(self.to_dict()["policies"], orient="index").rename_axis("policy")

    def to_dict(self) -> dict[str, Any]:
        """The figures as `--json` prints them."""
        solved = self.solution.to_dict()
        shared = ("problem", "status", "lower_bound", "upper_bound", "levels", "rounding", "stopped", "simulation")
        return {name: solved[name] for name in shared} | {
            "bands": list(self.bands),
            "cutoff": self.cutoff,
            "policies": {name: policy.to_dict() | self._advantage(policy) for name, policy in self.policies.items()},
        }

    def _advantage(self, policy: Evaluation) -> dict[str, float | None]:
        """Both ratios, each on its own clock whichever clock the problem uses."""
        if policy.elapsed_time is None or policy.paper_time is None:
            return {"paper_advantage": None, "time_saved": None}
        best = self.policies["optimal"]
        paper = policy.paper_time / best.paper_time - 1 if best.paper_time else None
        return {"paper_advantage": paper, "time_saved": 1 - (best.elapsed_time or 0) / policy.elapsed_time}


def compare(
    problem: Problem,
    *,
    bands: Sequence[float] | None = None,
    cutoff: float | None = None,
    constraints: Constraints | None = None,
    effort: Effort | None = None,
) -> Comparison:
    """Solve the problem and evaluate every baseline. Baselines keep to per-step limits, and know no others."""
    effort, edges = effort or Effort(), band_edges(problem, bands)
    check_cutoff(problem, cutoff)
    with watched(effort.time_limit, effort.progress):
        with leaving_time(effort):
            solution = solve(problem, constraints=constraints, effort=effort)
        best = of_policy(solution.policy, problem)
        if solution.status == "feasible":
            raise BadInput(
                "Baselines are compared with the least time, so the constraints may not change the objective."
            )
        policies = {"optimal": replace(best, status="exact") if solution._is_exact else best}
        for done, name in enumerate(NAMES):
            try:
                with prefixed(name), watched(seconds_left() / (len(NAMES) - done)):
                    policies[name] = evaluate(problem, name, bands=edges if name == "banded" else None, cutoff=cutoff)
            except OutOfTime:
                policies[name] = Evaluation(problem, "time limit")
    return Comparison(solution, FrozenMap(policies), edges, cutoff)
