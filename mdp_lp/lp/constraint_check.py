"""A user's constraints, stored apart from the solver so that any policy's flow can be checked against them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mdp_lp.arrays import Floats
from mdp_lp.core.markov_chain import MarkovChain
from mdp_lp.core.process import ActionCatalogue

_OF_TERMS = 0.1
"""The allowed violation of a row relative to the sum of its terms, in multiples of the linear solve's tolerance."""
_OF_BOUND = 10.0
"""The further allowed violation relative to the row's bound, in multiples of the linear solve's tolerance."""


@dataclass(frozen=True, eq=False)
class ConstraintCheck:
    """A user's constraints in the form lower <= amounts . x <= upper, where x is the occupancy of a policy's rows.

    They are unscaled, and the user's own variables are fixed at their values, with integers rounded.
    """

    names: list[str]
    """Each row's name and its spread of coefficients."""
    amounts: sparse.csr_array
    lower: Floats
    upper: Floats
    noise: Floats
    """For each row, the violation that corresponds to a flow too small for the solver to tell from none."""
    used: Mapping[str, float]
    shadow_prices: Mapping[str, float] | None
    """The shadow price of each constraint; None if the model has integer variables."""
    catalogue: ActionCatalogue
    charges: Floats
    """The extra cost that the constraints, priced at their duals, put on each action of the catalogue."""
    refund: float
    """The constant term of the Lagrangian: the constraints' bounds, priced at those duals."""
    complete: bool = True
    """Whether `charges` covers every constraint. It leaves out any bounds on single flows."""

    def fault(self, chain: MarkovChain) -> str | None:
        """A message that names a constraint which this Markov chain's flow violates; None if it meets them all."""
        activity, terms = self.amounts @ chain.occupancy, abs(self.amounts) @ chain.occupancy
        breach = np.maximum(self.lower - activity, activity - self.upper)
        bound = np.abs(np.where(activity < self.lower, self.lower, np.where(activity > self.upper, self.upper, 0.0)))
        allowed = chain.tolerance * (_OF_TERMS * terms + _OF_BOUND * np.minimum(bound, terms)) + self.noise
        for row in np.flatnonzero(~(breach <= allowed)).tolist():
            return (
                f"The LP's policy breaks {self.names[row]}, by {breach[row]:.3g}; no result is shown. Bring its "
                "coefficients closer together, and forbid actions with a total of zero, not with a huge cost."
            )
        return None
