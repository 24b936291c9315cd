"""A user's own rows, kept apart from the solver so that any policy's flow can be held against them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mdp_lp.arrays import Floats
from mdp_lp.core.markov_chain import MarkovChain
from mdp_lp.core.process import ActionCatalogue

_OF_TERMS, _OF_BOUND = 0.1, 10.0
"""A row may be broken by so many times the linear solve's tolerance: of the sum of its terms, and of its bound."""


@dataclass(frozen=True, eq=False)
class ConstraintCheck:
    """lower <= amounts . x <= upper for the occupancy x of a plan's rows: unscaled, and with the user's variables at
    their values, integers rounded."""

    names: list[str]
    """Each row's name and its spread of coefficients."""
    amounts: sparse.csr_array
    lower: Floats
    upper: Floats
    noise: Floats
    """A breach so small stands for a flow that the solver cannot tell from none."""
    used: Mapping[str, float]
    shadow_prices: Mapping[str, float] | None
    """None with integer variables."""
    catalogue: ActionCatalogue
    charges: Floats
    """What the rows add to the cost of each action of the catalogue, at their duals."""
    refund: float
    """What their bounds are worth at those duals."""
    complete: bool = True
    """False if single flows are bounded too, which `charges` leaves out."""

    def fault(self, chain: MarkovChain) -> str | None:
        """How the flow of a plan's chain breaks a row, if it does."""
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
