"""The survival function of a long wait, by inverting the Laplace transform of its chain on a Krylov space."""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse

from mdp_lp.arrays import Floats
from mdp_lp.core.linear import JumpSystem
from mdp_lp.core.table import START
from mdp_lp.errors import CheckFailed
from mdp_lp.watch import checkpoint

TOLERANCE = 1e-4
"""The largest accepted difference in probability between a result and one of half the order, or of half the terms."""

# Euler summation of the Bromwich integral (Abate and Whitt, 1995); its discretisation error is about exp(-_SHIFT).
_SHIFT, _TERMS, _AVERAGED = 18.4, 40, 12
_WEIGHTS = np.array([math.comb(_AVERAGED, k) / 2**_AVERAGED for k in range(_AVERAGED + 1)])
_MOST_CELLS = 4e6
"""The largest number of matrix entries that one inversion may hold."""


class InversionFailed(CheckFailed):
    """The error raised when the numerical inversion of the Laplace transform does not converge."""

    def __init__(self, message: str = "The waiting-time distribution did not converge; use `simulate` for it.") -> None:
        super().__init__(message)


class LaplaceTransform:
    """The Laplace transform of the waiting time's survival function, projected on a Krylov space of size `order`.

    With z_d = 1 - exp(-s d) and A = I - P, the transform u(s) of P(wait > t) from each state solves

        (I + sum_d z_d A^-1 P_d) u = sum_d (z_d / s) A^-1 paid_d

    where P_d holds the steps of duration d, and paid_d is the chance of such a step that the clock counts.
    """

    def __init__(
        self, system: JumpSystem, durations: list[float], steps: list[sparse.csr_array], paid: list[Floats], order: int
    ) -> None:
        self._durations = np.array(durations)
        sources = np.array([system.solve(chance) for chance in paid])
        basis, images = np.zeros((0, sources.shape[1])), []
        vector = self._durations @ sources
        self.complete = False
        while len(basis) < order and not self.complete:
            checkpoint()
            basis = np.vstack([basis, vector / np.linalg.norm(vector)])
            images.append([system.solve(step @ basis[-1]) for step in steps])
            vector = self._durations @ np.array(images[-1])
            size = np.linalg.norm(vector)
            for _ in range(2):
                vector = vector - (basis @ vector) @ basis
            self.complete = bool(np.linalg.norm(vector) <= 1e-13 * size)
        self._steps = np.einsum("in,jdn->dij", basis, np.array(images), optimize=True)
        self._sources, self._start = sources @ basis.T, basis[:, START]

    def survival(self, time: float, ripple: float) -> float:
        """The probability P(wait > time), found by inverting the transform.

        `ripple` is the period of any regular peaks in the distribution, whose frequency the series must reach.
        """
        terms = _TERMS + int(4 * time / ripple)
        while 2 * terms * len(self._start) ** 2 <= _MOST_CELLS:
            checkpoint()
            term = np.arange(2 * terms + _AVERAGED + 1)
            s = (_SHIFT + 2j * np.pi * term) / (2 * time)
            z = -np.expm1(-s[:, None] * self._durations)
            matrices = np.eye(len(self._start)) + np.einsum("sd,dij->sij", z, self._steps)
            values = np.linalg.solve(matrices, (z / s[:, None] @ self._sources)[:, :, None])[:, :, 0] @ self._start
            sums = math.exp(_SHIFT / 2) / time * (np.cumsum(values.real * (-1.0) ** term) - values.real[0] / 2)
            rough, fine = (sums[last : last + _AVERAGED + 1] @ _WEIGHTS for last in (terms, 2 * terms))
            if abs(fine - rough) < TOLERANCE:
                return float(fine)
            terms *= 2
        raise InversionFailed
