"""Solves (I - J) x = b, where J holds the jump probabilities between the states of a Markov chain that always ends."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from mdp_lp.arrays import Floats, Ints
from mdp_lp.core.blas import one_blas_thread
from mdp_lp.core.ordering import sparse_order
from mdp_lp.errors import BeyondPrecision
from mdp_lp.watch import checkpoint

_DIRECT = 800
"""The number of states up to which factorising is faster than iterating."""

_TRIAL_PRODUCTS = 80
"""The number of products with J after which an iteration considers factorising instead.

A sparse factorisation costs at least as much as this many products with J. Shallow or fast-mixing chains are solved in
fewer, so they never pay for the search for a sparse order.
"""

_MOST_DENSE = 100_000, 400_000
"""With no sparse order, and more states and more jumps than this, factorising may take hours and cannot be stopped."""

_FEW_JUMPS = 4
"""With at most so many jumps from a state on average, a slow iteration is put down to long paths."""

_TOLERANCE = 2e-14
"""The residual, relative to the solution's largest entry, at which an iteration stops."""


class _FactorsAreSparse(Exception):
    """The signal that stops an iteration because factorising is quicker."""


class _TrialIsOver(Exception):
    """The signal that stops a slow iteration, so that the preconditioner is taken up or given up."""


class JumpSystem:
    """The linear system (I - J) x = b of a Markov chain, solved by sparse LU factors or by BiCGSTAB, as suits it.

    A small system is factorised. A large one that mixes fast has dense factors, and BiCGSTAB solves it in a few steps.
    A long, nearly acyclic one is the opposite, so it is factorised if a short trial of BiCGSTAB does not solve it.
    If it has long paths and mixes too, BiCGSTAB is tried with the jumps to later states solved exactly (Gauss-Seidel).
    """

    def __init__(self, jumps: sparse.csr_array, *, direct: bool = False) -> None:
        self._jumps = jumps
        self._direct = direct or jumps.shape[0] <= _DIRECT
        self._follows_paths = self._has_tried_paths = False

    def __getstate__(self) -> dict[str, object]:
        """The attributes to pickle. SuperLU's factors cannot be pickled, and are made again on demand."""
        return {name: value for name, value in vars(self).items() if name not in ("_factors", "_forward_factors")}

    def solve(self, rhs: Floats, guess: Floats | None = None, *, transposed: bool = False) -> Floats:
        """Solve (I - J) x = rhs for x, or the same system with J transposed.

        A system that is singular to working precision gives NaN.
        """
        if self._jumps.shape[0] <= _DIRECT:
            return self._factors(rhs, "T" if transposed else "N")
        with one_blas_thread():
            if not self._direct:
                with contextlib.suppress(_FactorsAreSparse):
                    if (found := self._iterate_as_suits(rhs, guess, transposed=transposed)) is not None:
                        return found
                if (
                    self._sparse_order is None
                    and np.greater((self._jumps.shape[0], self._jumps.nnz), _MOST_DENSE).all()
                ):
                    raise BeyondPrecision(
                        f"The equations of a policy on {self._jumps.shape[0]:,} states do not converge, and are too "
                        "many to factorise. Use fewer memories or nodes, or an easier goal."
                    )
                self._direct = True
            return self._factors(rhs, "T" if transposed else "N")

    @cached_property
    def _sparse_order(self) -> Ints | None:
        """An order of the states that keeps the factors sparse; None if the system is small or none is found."""
        return sparse_order(self._jumps) if self._jumps.shape[0] > _DIRECT else None

    @cached_property
    def _factors(self) -> Callable[[Floats, str], Floats]:
        """A function that solves the system by its LU factors."""
        count, order = self._jumps.shape[0], self._sparse_order
        identity = sparse.csr_array((np.ones(count), np.arange(count), np.arange(count + 1)), shape=(count, count))
        matrix = identity - self._jumps
        try:
            # I - J is an M-matrix, so it needs no pivoting and can be ordered for sparsity alone.
            if order is None:
                return linalg.splu(matrix.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0).solve
            factors = linalg.splu(matrix[order][:, order].tocsc(), permc_spec="NATURAL", diag_pivot_thresh=0)
        except RuntimeError:
            return lambda rhs, _: np.full_like(rhs, np.nan)
        place = np.argsort(order)
        return lambda rhs, transposed: factors.solve(rhs[order], transposed)[place]

    @cached_property
    def _forward_factors(self) -> Callable[[Floats, str], Floats]:
        """A function that solves the system as if it had only its jumps to later states, which makes it triangular."""
        matrix = sparse.eye_array(self._jumps.shape[0]) - sparse.triu(self._jumps, 1)
        return linalg.splu(matrix.tocsc(), permc_spec="NATURAL", diag_pivot_thresh=0, relax=1, panel_size=1).solve

    def _iterate_as_suits(self, rhs: Floats, guess: Floats | None, *, transposed: bool) -> Floats | None:
        """Iterate plainly; then with the preconditioner, which helps at once or hardly at all; then plainly again."""
        while True:
            try:
                return self._iterate(rhs, guess, transposed=transposed)
            except _TrialIsOver:
                self._follows_paths, self._has_tried_paths = not self._follows_paths, True

    def _iterate(self, rhs: Floats, guess: Floats | None, *, transposed: bool) -> Floats | None:
        """Solve by BiCGSTAB with iterative refinement; None if that does not converge."""
        jumps, products = self._jumps.T if transposed else self._jumps, itertools.count(1)

        def product(vector: Floats) -> Floats:
            checkpoint()
            if next(products) == _TRIAL_PRODUCTS * (1 + self._follows_paths):
                if self._sparse_order is not None:
                    raise _FactorsAreSparse
                if self._follows_paths or (jumps.nnz <= _FEW_JUMPS * jumps.shape[0] and not self._has_tried_paths):
                    raise _TrialIsOver
            return vector - jumps @ vector

        def forward(vector: Floats) -> Floats:
            return self._forward_factors(vector, "T" if transposed else "N")

        operator = linalg.LinearOperator(jumps.shape, product, dtype=float)
        preconditioner = linalg.LinearOperator(jumps.shape, forward, dtype=float) if self._follows_paths else None
        x = rhs.copy() if guess is None else guess.copy()
        for _ in range(12):
            for _ in range(3):  # plain sweeps spread a sparse right side, on which BiCGSTAB can break down
                x = rhs + jumps @ x
            remainder = rhs - product(x)
            size, goal = np.abs(remainder).max(), _TOLERANCE * np.abs(x).max()
            if size <= goal:
                return x
            with np.errstate(all="ignore"):
                enough = max(goal / size / 4, 1e-10)
                step = linalg.bicgstab(operator, remainder / size, rtol=enough, maxiter=150, M=preconditioner)[0]
            if not np.isfinite(step).all():
                return None
            x = x + size * step
        return None
