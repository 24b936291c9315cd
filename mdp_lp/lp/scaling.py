"""Scales a matrix so that HiGHS's absolute tolerances mean the same at any p. Powers of two change no digit."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from mdp_lp.arrays import Bools, Floats
from mdp_lp.lp.matrix import Matrix

_TYPICAL = 512.0
"""The size to which costs and values are scaled. There HiGHS's tolerances mean 2e-13 of the answer."""
ROW_SCALES = ("bound", "middle", "largest")
"""The choices of what a wide row is divided by.

The first usually serves, and the others are tried if its answer fails a check.
"""


@dataclass(frozen=True)
class Scaling:
    """The scale factors between a matrix and the model that HiGHS is given.

    HiGHS sees each row times `rows`, and each variable and the objective in units of `columns` and `cost`.
    """

    rows: Floats
    columns: Floats
    cost: float
    natural: Floats
    """The unit that each variable would have if no wide row had shrunk it."""


def _power_of_two(values: Any) -> Any:
    """The power of two nearest to each value on a logarithmic scale; 1 for a value that is not positive."""
    return np.exp2(np.round(np.log2(np.where(values > 0, values, 1.0))))


def unit_for(size: float) -> float:
    """The power of two to use as a unit, so that a number of this size becomes about `_TYPICAL`."""
    return float(_power_of_two(np.float64(abs(size) / _TYPICAL)))


def for_values(matrix: Matrix, value_size: float, cost_size: float) -> Scaling:
    """The scaling for the value form, whose rows and variables are all in the unit of the values."""
    unit = unit_for(value_size)
    columns = np.where(matrix.integers, 1.0, unit / _power_of_two(matrix.sizes.max(axis=0).toarray().ravel()))
    return Scaling(np.full(len(matrix.rows), 1 / unit), columns, unit_for(cost_size), columns)


def for_flows(matrix: Matrix, flows: Bools, cost_size: float, row_scale: str) -> Scaling:
    """The scaling for the occupancy form, whose `flows` columns are near 1.

    Dividing a wide row by its largest coefficient would lose the others. It is divided by its bound instead, and a
    column with a huge coefficient is counted in so small a unit that only a sliver of it fits.
    """
    smallest, largest = matrix.extremes
    sizes = {
        "bound": np.where(matrix.stated != 0, np.clip(np.abs(matrix.stated), smallest, largest), largest),
        "middle": np.sqrt(smallest * largest),
        "largest": largest,
    }
    rows = 1 / _power_of_two(np.where(matrix.wide, sizes[row_scale], largest))
    peak = _power_of_two((sparse.diags_array(rows) @ matrix.sizes).max(axis=0).toarray().ravel())
    columns = np.where(flows, 1 / np.maximum(peak, 1.0), 1 / peak)
    columns[matrix.integers | (matrix.least == matrix.most)] = 1.0
    return Scaling(rows, columns, unit_for(cost_size), np.where(flows, 1.0, columns))
