"""The one record of what a policy takes and gives for each delivered pair, however that was found."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from mdp_lp.problem.problem import Problem


class Figures(NamedTuple):
    """A policy's means for each delivered pair, under the names that a `Solution` and an `Evaluation` give them."""

    elapsed_time: float
    paper_time: float | None
    expected_distillations: float
    expected_attempts: float
    expected_swaps: float
    delivered_fidelity: float

    @classmethod
    def of(cls, mean: Callable[[str], float], clocks: Sequence[str] = ("elapsed", "paper")) -> Figures:
        """The figures from a function that gives the mean of each quantity of a model or a simulation, by its name."""
        paper = mean("paper") if "paper" in clocks else None
        return cls(mean("elapsed"), paper, mean("distillations"), mean("attempts"), mean("swaps"), mean("fidelity"))

    @classmethod
    def within(cls, result: Any) -> Figures:
        """The figures of a result that has these fields."""
        return cls(*(getattr(result, name) for name in cls._fields))

    def used(self, problem: Problem) -> dict[str, float]:
        """How much the policy uses of each of the problem's budgets."""
        amounts = {
            "budget_distill": self.expected_distillations,
            "budget_attempts": self.expected_attempts,
            "budget_swaps": self.expected_swaps,
            "min_fidelity": self.delivered_fidelity,
        }
        return {name: amounts[name] for name in problem.budgets}
