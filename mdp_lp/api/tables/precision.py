"""How far a sum of probabilities may be from 1 by rounding alone, at the precision in which a user gave them."""

from __future__ import annotations

from typing import Any

import numpy as np

from mdp_lp.api.tables.labels import is_frame
from mdp_lp.arrays import Floats

_LEAST_ROUNDING = 1e-12
"""The allowance in double precision, which covers a long calculation before the probabilities were given."""
_LONG_ROW_ROUNDING = 1e-4
"""The allowance grows with the length of a row only up to this, or to four epsilons, so that it hides no real gap."""
_DOUBLE = float(np.finfo(float).eps)


def rounding_of(epsilon: Any, terms: Any) -> Floats:
    """The allowance for a sum of so many terms. Rounding errors add up as the square root of their number."""
    most = np.maximum(4 * epsilon, _LONG_ROW_ROUNDING)
    return np.maximum(np.minimum(epsilon * np.sqrt(terms), most), _LEAST_ROUNDING)


def epsilon_of(given: Any) -> float:
    """The machine epsilon of an array, or of the least precise number in a list."""
    dtype = getattr(given, "dtype", None)
    if isinstance(given, list | tuple) or (isinstance(dtype, np.dtype) and dtype.kind == "O"):
        return max(map(_epsilon_of_type, set(map(type, given))), default=_DOUBLE)
    # Nullable and sparse pandas types wrap a NumPy type. Other libraries' arrays show theirs when converted.
    dtype = getattr(dtype, "numpy_dtype", getattr(dtype, "subtype", dtype))
    return _epsilon_of_type((dtype if isinstance(dtype, np.dtype) else np.asarray(given).dtype).type)


def row_epsilons(given: Any, matrix: Any) -> Floats:
    """The machine epsilon of each row of a matrix as it was given. `matrix` is its copy in SciPy's CSR format."""
    epsilons = np.full(matrix.shape[0], _DOUBLE)
    if is_frame(given):
        entries, by_column = matrix.tocoo(), np.array([epsilon_of(column) for _, column in given.items()])
        np.maximum.at(epsilons, entries.row, by_column[entries.col])
        return epsilons
    if isinstance(given, list | tuple) or (isinstance(given, np.ndarray) and given.dtype.kind == "O"):
        return np.array([epsilon_of(row) for row in given])
    return np.maximum(epsilons, epsilon_of(given))


def _epsilon_of_type(kind: type) -> float:
    return max(float(np.finfo(kind).eps), _DOUBLE) if issubclass(kind, np.floating) else _DOUBLE
