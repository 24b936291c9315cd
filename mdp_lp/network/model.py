"""What a `Problem` means to the solver, whether its process is a link or a chain: objective, limits and totals."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import Any

from mdp_lp.arrays import Ints
from mdp_lp.core.criterion import AVERAGE_REWARD, TOTAL_COST, Criterion
from mdp_lp.core.process import Budget, Process, StepLimit
from mdp_lp.physics.discretisation import Discretisation
from mdp_lp.physics.objectives import objective_for
from mdp_lp.problem.problem import Problem

SPENT = {
    "budget_distill": "distillations",
    "budget_attempts": "attempts",
    "min_fidelity": "infidelity",
    "budget_swaps": "swaps",
}
"""The quantity that each budget holds down."""
_CAPPED = {"max_distill": "distillations", "max_generate": "attempts"}
_TOTALS = {
    "total_time": "time",
    "total_steps": "steps",
    "total_distillations": "distillations",
    "total_attempts": "attempts",
    "total_drops": "drops",
    "total_swaps": "swaps",
    "delivered_fidelity": "fidelity",
}


def criterion_of(problem: Problem) -> Criterion:
    """Pairs and key are both rewards in the long run."""
    return AVERAGE_REWARD if objective_for(problem).long_run else TOTAL_COST


def budget_of(name: str, bound: float) -> Budget:
    """One of a problem's budgets."""
    return Budget(name, SPENT[name], bound, "fidelity" if name == "min_fidelity" else None)


class NetworkMdp(Process, ABC):
    """A process for a problem, on a set of levels."""

    problem: Problem
    levels: Discretisation

    @abstractmethod
    def stored(self, actions: Any) -> Ints:
        """[action, position]: the levels that its state holds, padded with NOWHERE."""

    @abstractmethod
    def operations(self, actions: Any) -> Iterator[tuple[Ints, Ints, bool]]:
        """The distillations of some actions, and then any runs of swaps: (the action, its inputs' levels, a swap?)."""

    @property
    def criterion(self) -> Criterion:
        return criterion_of(self.problem)

    @property
    def budgets(self) -> tuple[Budget, ...]:
        return tuple(budget_of(name, bound) for name, bound in self.problem.budgets.items())

    @property
    def caps(self) -> tuple[StepLimit, ...]:
        return tuple(StepLimit(name, _CAPPED[name], most) for name, most in self.problem.step_limits.items())

    @property
    def totals(self) -> Mapping[str, str]:
        return _TOTALS

    @property
    def spent(self) -> tuple[str, ...]:
        return "time", "steps", "distillations", "attempts", "swaps"

    def legend(self) -> list[str]:
        origins = self.levels.origins() or [""] * len(self.levels)
        return [
            f"level L{level}: {' '.join(map(repr, pair))} {origin}".rstrip()
            for level, (pair, origin) in enumerate(zip(self.levels.pairs.tolist(), origins, strict=True))
        ]
