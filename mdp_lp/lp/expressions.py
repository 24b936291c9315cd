"""Builds Pyomo's linear expressions directly from arrays."""

from __future__ import annotations

import gc
import itertools
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from pyomo.core.expr import LinearExpression, MonomialTermExpression
from scipy import sparse

from mdp_lp.arrays import Floats
from mdp_lp.watch import checkpoint

_BLOCK = 5000
"""The number of rows built between checks of the time limit."""


_pyomo_lock = threading.RLock()


@contextmanager
def collection_paused() -> Iterator[None]:
    """Build, compile or write a Pyomo model with the garbage collector off, and in one thread at a time.

    Millions of small objects that all stay alive would make the collector most of the cost. Pyomo pauses it too, with
    a counter that all threads share, and raises an error if two of them overlap.
    """
    with _pyomo_lock:
        enabled = gc.isenabled()
        gc.disable()
        try:
            yield
        finally:
            if enabled:
                gc.enable()


def linear(weights: Floats, variables: Sequence[Any]) -> Any:
    """The Pyomo expression sum of weight * variable.

    If every weight is zero it is still an expression, so that it can be bounded.
    """
    used = np.flatnonzero(weights) if weights.any() else np.zeros(1, dtype=int)
    terms = zip(weights[used].tolist(), map(variables.__getitem__, used.tolist()), strict=True)
    return LinearExpression(list(map(MonomialTermExpression, terms)))


def linear_rows(matrix: sparse.csr_array, variables: Sequence[Any]) -> Iterator[Any]:
    """Yield the Pyomo expression for each row of matrix @ variables."""
    bounds = matrix.indptr.tolist()
    for first in range(0, matrix.shape[0], _BLOCK):
        checkpoint()
        block = bounds[first : first + _BLOCK + 1]
        span = slice(block[0], block[-1])
        members = map(variables.__getitem__, matrix.indices[span].tolist())
        terms = list(map(MonomialTermExpression, zip(matrix.data[span].tolist(), members, strict=True)))
        for start, end in itertools.pairwise(block):
            yield LinearExpression(
                terms[start - block[0] : end - block[0]] or [MonomialTermExpression((0, variables[0]))]
            )
