"""The result of a solve."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from mdp_lp.api.policy import Policy, in_words
from mdp_lp.core.waiting import WaitingTime
from mdp_lp.link.sampling import Simulation
from mdp_lp.lp.optimum import Optimum
from mdp_lp.problem.problem import Problem, unit_seconds

if TYPE_CHECKING:
    import pandas as pd

OCCUPANCY_COLUMNS = ("state", "action", "probability", "occupancy", "time", "distillations", "attempts", "delivery")


def in_seconds(problem: Problem, time: float | None, elapsed: float | None) -> dict[str, float | None]:
    """An expected time in seconds, if the distance is known, and the rate, which only elapsed time gives."""
    unit = unit_seconds(problem)
    return {
        "expected_seconds": None if unit is None or time is None else time * unit,
        "pairs_per_second": 1 / (elapsed * unit) if unit and elapsed else None,
    }


@dataclass(frozen=True, eq=False)
class Solution:
    """The least expected time, the policy that achieves it, and where that time goes.

    docs/formats.md describes each field. `status` says what `expected_time` is: "optimal", "bounded" (achieved, but
    not proven optimal), "estimate" (decaying memories) or "feasible" (a user replaced the objective).
    """

    problem: Problem
    status: str
    expected_time: float
    lower_bound: float | None
    upper_bound: float | None
    elapsed_time: float
    paper_time: float
    expected_steps: float
    expected_distillations: float
    expected_attempts: float
    expected_drops: float
    delivered_fidelity: float
    shadow_prices: Mapping[str, float]
    used: Mapping[str, float]
    levels: tuple[float, ...] = field(repr=False)
    rounding: str
    states: int
    actions: int
    lp_actions: int
    residual: float
    form: str
    method: str
    stopped: str | None
    refinement_change: float | None
    simulation: Simulation | None = field(repr=False)
    policy: Policy = field(repr=False)
    _optimum: Optimum = field(repr=False)

    @property
    def rel_gap(self) -> float | None:
        """(upper - lower) / upper, where both bounds are known."""
        if self.lower_bound is None or self.upper_bound is None:
            return None
        return 1 - self.lower_bound / self.upper_bound if self.upper_bound else 0.0

    @property
    def occupancy(self) -> pd.DataFrame:
        """The occupancy measure from the LP: a row for each action with flow, the most taken first."""
        import pandas as pd

        return pd.DataFrame(self._occupancy_rows(), columns=OCCUPANCY_COLUMNS)

    @cached_property
    def waiting_time(self) -> WaitingTime:
        """The distribution of the waiting time, on the model's levels."""
        return WaitingTime(self.policy._chain, self.problem.clock == "paper", self._is_exact)

    @property
    def _is_exact(self) -> bool:
        """Whether no rounding touches the policy's figures."""
        return self.rounding == "exact" or (self.rel_gap is not None and self.rel_gap < 1e-9)

    def to_dict(self) -> dict[str, Any]:
        """The figures as plain numbers, lists and dictionaries, as `--json` prints them."""
        plain = {item.name: getattr(self, item.name) for item in fields(self)}
        for name in ("simulation", "policy", "_optimum"):
            del plain[name]
        run = self.simulation
        return plain | in_seconds(self.problem, self.expected_time, self.elapsed_time) | {
            "problem": self.problem.to_dict(),
            "levels": list(self.levels),
            "shadow_prices": dict(self.shadow_prices),
            "used": dict(self.used),
            "rel_gap": self.rel_gap,
            "randomised": self.policy.randomised,
            "simulation": run and {"mean": run.mean, "std_error": run.std_error, "runs": run.runs, "seed": run.seed},
        }  # fmt: skip

    def _occupancy_rows(self, rows: np.ndarray | None = None) -> list[tuple[Any, ...]]:
        """`OCCUPANCY_COLUMNS` for these rows of the policy, or for all that have flow."""
        policy, x = self.policy, self._optimum.occupancy
        if rows is None:
            rows = np.argsort(-x, kind="stable")[: np.count_nonzero(x)]
        table = policy._chain.table
        totals = [table.quantities[name] for name in ("time", "distillations", "attempts")] + [table.deliver]
        numbers = np.column_stack([policy._probability[rows], x[rows], *(x[rows] * total[rows] for total in totals)])
        words = in_words(policy._mdp, policy._actions[rows])
        return [(*text, *figures) for text, figures in zip(words, numbers.tolist(), strict=True)]
