"""What the two forms of the LP have in common: build a model, load it, and read the occupancy from its optimum."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from mdp_lp.arrays import Bools, Floats, Ints
from mdp_lp.core.policy_iteration import PolicyIteration
from mdp_lp.errors import NoSolution
from mdp_lp.lp.highs import Solver, SolverResult
from mdp_lp.lp.matrix import Matrix
from mdp_lp.lp.model import LpData


class Infeasible(NoSolution):
    """The error raised when no flow meets the constraints of a model."""


@dataclass(frozen=True)
class LpSolution:
    """A solved LP, whichever its form, in terms of cost: a reward counts as negative."""

    occupancy: Floats
    """The occupancy measure x, for each row of the table."""
    carries: Bools
    """The rows whose flow is more than the solver's noise."""
    states: Ints
    values: Floats
    """The value of each of `states`: the variables of the value form, or the duals of the occupancy form."""
    cost: float
    multipliers: Mapping[str, float]
    """For each budget, the price of its quantity."""
    answer: SolverResult


@dataclass(frozen=True)
class Magnitudes:
    """The rough sizes of an optimum's cost and of its values, for scaling."""

    cost: float
    values: float

    @classmethod
    def of(cls, iteration: PolicyIteration, goal: Mapping[str, float]) -> Magnitudes:
        """Estimate the sizes from the current policy of a policy iteration."""
        chain = iteration.markov_chain
        cost = float(chain.occupancy @ np.abs(chain.table.cost(goal)))
        return cls(cost, cost / chain.arrivals.sum() if iteration.process.criterion.long_run else cost)


NO_FLOW = 1e-12
"""The flow, relative to a run's first step, below which an action's use is within the solver's noise."""
NOISY_FLOW = 10 * NO_FLOW
"""The flow by which a user's constraint may be broken, since several actions may each carry noise."""


@dataclass(frozen=True)
class Form(ABC):
    """One formulation of the LP: a Pyomo model, and the `LpData` that it was built from."""

    name: ClassVar[str]
    statement: LpData
    model: Any

    @classmethod
    @abstractmethod
    def build(cls, statement: LpData) -> Self:
        """Build the Pyomo model from its data."""

    @abstractmethod
    def compile(self) -> Matrix:
        """Compile the model, with any edits made so far, to a matrix."""

    @abstractmethod
    def load(self, matrix: Matrix, sizes: Magnitudes, row_scale: str = "bound") -> Solver:
        """Scale the matrix and load it into HiGHS."""

    @abstractmethod
    def allowed(self, solver: Solver) -> Bools:
        """The rows of the table that the model lets a policy take freely."""

    @abstractmethod
    def warm_start(self, solver: Solver, policy_rows: Ints) -> None:
        """Give the solver the basis of the policy that takes these rows."""

    @abstractmethod
    def solve(self, solver: Solver) -> LpSolution:
        """Run the solver. Raises `Infeasible` if no flow meets the limits."""

    def _carrying(self, occupancy: Floats, unit: Floats | float = 1.0) -> Bools:
        """The rows whose flow is larger than the solver's noise."""
        jumps = occupancy * self.statement.table.leave
        return jumps > NO_FLOW * unit * (jumps.sum() if self.statement.criterion.long_run else 1.0)


def values_of(component: Any, matrix: Matrix, answer: SolverResult) -> Floats:
    """The values of an indexed variable, after leaving all of them in the model. One that is fixed keeps its own."""
    for variable, value in zip(matrix.columns, answer.primal.tolist(), strict=True):
        variable.set_value(value, skip_validation=True)
    return np.array([variable.value or 0.0 for variable in component.values()])
