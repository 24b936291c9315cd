"""Checks a user's arrays, and makes a table of them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from mdp_lp.arrays import Floats
from mdp_lp.core.process import Budget
from mdp_lp.core.table import DELIVERED, REWARD, TIME, Branches, Table, table_of
from mdp_lp.errors import BadInput, named
from mdp_lp.problem.kinds import checked_number

_ROUNDING = 1e-12
"""A row whose sum is this near 1 is taken to sum to 1, so that rounding error ends no run."""


def table_from(
    state: Any, transitions: Any, time: Any, quantities: Mapping[str, Any], budgets: Mapping[str, float], rewards: Any
) -> tuple[Table, tuple[Budget, ...]]:
    """The table and its budgets. A user's quantity NAME is "quantity NAME" in it, so that it takes no name of ours."""
    matrix = _matrix(transitions)
    count, states = matrix.shape
    owner, duration = _column("state", state, count), _column("time", time, count)
    _refuse(
        "state",
        owner,
        (owner < 0) | (owner >= states) | (owner % 1 != 0),
        f"a whole number from 0 to {states - 1}, since `transitions` has {states} columns",
    )
    _refuse("time", duration, duration < 0, "a duration, 0 or more")
    total = matrix.sum(axis=1)
    for row in np.flatnonzero(total > 1 + _ROUNDING).tolist():
        raise BadInput(
            f"Row {row} of `transitions` sums to {total[row]:.15g}; give probabilities whose sum is at most 1."
        )
    for name, given in (("quantities", quantities), ("budgets", budgets)):
        if not isinstance(given, Mapping) or not all(isinstance(key, str) for key in given):
            raise BadInput(f"{named(name)} is not a dict by name; give one such as {{'energy': ...}}.")
    for name in budgets.keys() - quantities.keys():
        raise BadInput(f"There is a budget for {name!r}, and no such quantity; give its amounts in `quantities`.")

    ends = np.where(total < 1 - _ROUNDING, 1 - total, 0.0)
    amounts = {f"quantity {name}": _column(f"quantities[{name!r}]", given, count) for name, given in quantities.items()}
    amounts |= {TIME: duration, DELIVERED: ends if rewards is None else duration}
    amounts |= {} if rewards is None else {REWARD: _column("rewards", rewards, count)}
    entries = matrix.tocoo()
    table = table_of(
        owner.astype(np.int64),
        Branches(entries.row, entries.col, entries.data).where(entries.data > 0),
        states,
        ends,
        amounts,
    )
    limits = tuple(
        Budget(
            f"budgets[{name!r}]",
            f"quantity {name}",
            checked_number(f"budgets[{name!r}]", bound, -math.inf, math.inf, "a finite number"),
        )
        for name, bound in budgets.items()
    )
    return table if rewards is None else table.endless(), limits


def _matrix(transitions: Any) -> sparse.csr_array:
    try:
        given = transitions if sparse.issparse(transitions) else np.asarray(transitions)
        if given.ndim != 2 or 0 in given.shape or given.dtype.kind == "c":
            raise ValueError
        matrix = sparse.csr_array(given.astype(float), copy=True)
    except (TypeError, ValueError):
        raise BadInput(
            "`transitions` is no matrix of numbers; give a row for each action and a column for each state."
        ) from None
    entries = matrix.tocoo()
    for at in np.flatnonzero(~((entries.data >= 0) & (entries.data <= 1 + _ROUNDING))).tolist():
        raise BadInput(
            f"`transitions` has {entries.data[at]} in row {entries.row[at]}, column {entries.col[at]}; give a chance."
        )
    return matrix


def _column(name: str, given: Any, count: int) -> Floats:
    try:
        column = np.array(given, dtype=float) if not np.iscomplexobj(given) else None
    except (TypeError, ValueError):
        column = None
    if column is None or column.shape != (count,):
        found = "is not an array of numbers" if column is None else f"has the shape {column.shape}"
        raise BadInput(f"{named(name)} {found}; give one number for each of the {count} rows of `transitions`.")
    _refuse(name, column, ~np.isfinite(column), "a finite number")
    return column


def _refuse(name: str, column: Floats, wrong: Any, wanted: str) -> None:
    for row in np.flatnonzero(wrong).tolist():
        raise BadInput(f"{named(name)} has {column[row]:g} in row {row}; give {wanted}.")
