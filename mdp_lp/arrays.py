"""Array types, and the array idioms that several layers share."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]


def sum_by(index: Ints, amounts: Floats, length: int = 0) -> Floats:
    """The sum of the amounts at each index."""
    return np.bincount(index, amounts, minlength=length).astype(float, copy=False)


def expand(counts: Ints) -> tuple[Ints, Ints]:
    """Unroll `for i, n in enumerate(counts): for k in range(n)` into the arrays (i, k)."""
    outer = np.repeat(np.arange(len(counts)), counts)
    return outer, np.arange(len(outer)) - (np.cumsum(counts) - counts)[outer]


def row_keys(rows: NDArray[Any]) -> list[bytes]:
    """Convert each row of whole numbers to bytes, for use as a dictionary key."""
    return rows.astype(np.int64, order="C").view(f"V{8 * rows.shape[1]}").ravel().tolist()


def first_least(amounts: Floats, group: Ints, groups: int) -> tuple[Floats, Ints]:
    """The least amount in each group, and the first place that has it."""
    least = np.full(groups, np.inf)
    np.minimum.at(least, group, amounts)
    tight = np.flatnonzero(amounts == least[group])[::-1]
    place = np.zeros(groups, dtype=np.int64)
    place[group[tight]] = tight
    return least, place


def precedes(first: Ints, second: Ints) -> Bools:
    """Whether each row of `first` comes strictly before that of `second`, as in a dictionary."""
    at, rows = np.argmax(first != second, axis=1), np.arange(len(first))
    return first[rows, at] < second[rows, at]
