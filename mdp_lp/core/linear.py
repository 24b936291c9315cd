"""Solves (I - J) x = b for the jump matrix J of a chain that always ends."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from mdp_lp.arrays import Floats
from mdp_lp.watch import checkpoint

_DIRECT = 800
"""Up to this many states, factorising beats iterating."""

_TOLERANCE = 2e-14


class JumpSystem:
    """Small systems are factorised. Large ones fill in badly but mix fast, so BiCGSTAB goes first."""

    def __init__(self, jumps: sparse.csr_array, *, direct: bool = False) -> None:
        self._jumps = jumps
        self._direct = direct or jumps.shape[0] <= _DIRECT

    def __getstate__(self) -> dict[str, object]:
        """SuperLU's factors cannot be pickled, and are made again on demand."""
        return {name: value for name, value in vars(self).items() if name != "_factors"}

    def solve(self, rhs: Floats, guess: Floats | None = None, *, transposed: bool = False) -> Floats:
        """x, or the solution with J transposed. A system that is singular to working precision gives NaN."""
        if not self._direct:
            found = self._iterate(self._jumps.T if transposed else self._jumps, rhs, guess)
            if found is not None:
                return found
            self._direct = True
        return self._factors(rhs, "T" if transposed else "N")

    @cached_property
    def _factors(self) -> Callable[[Floats, str], Floats]:
        count = self._jumps.shape[0]
        identity = sparse.csr_array((np.ones(count), np.arange(count), np.arange(count + 1)), shape=(count, count))
        try:
            # I - J is an M-matrix, so it needs no pivoting and can be ordered for sparsity alone.
            return linalg.splu((identity - self._jumps).tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0).solve
        except RuntimeError:
            return lambda rhs, _: np.full_like(rhs, np.nan)

    @staticmethod
    def _iterate(jumps: sparse.sparray, rhs: Floats, guess: Floats | None) -> Floats | None:
        def product(vector: Floats) -> Floats:
            checkpoint()
            return vector - jumps @ vector

        operator = linalg.LinearOperator(jumps.shape, product, dtype=float)
        x = rhs.copy() if guess is None else guess.copy()
        for _ in range(12):
            for _ in range(3):  # plain sweeps spread a sparse right side, on which BiCGSTAB can break down
                x = rhs + jumps @ x
            remainder = rhs - product(x)
            size, goal = np.abs(remainder).max(), _TOLERANCE * np.abs(x).max()
            if size <= goal:
                return x
            with np.errstate(all="ignore"):
                step = linalg.bicgstab(operator, remainder / size, rtol=max(goal / size / 4, 1e-10), maxiter=150)[0]
            if not np.isfinite(step).all():
                return None
            x = x + size * step
        return None
