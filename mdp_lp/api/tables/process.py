"""Checks the arguments of `solve_table`, and makes a table of them.

A goal state gets one action, which takes no time and ends the run. A discount is a chance that the run ends after each
action, which has the same expected totals. A total reward is made greatest by making its negative least, as a time is.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from mdp_lp.api.tables.endpoints import goal_of, start_of
from mdp_lp.api.tables.labels import is_frame, is_series
from mdp_lp.api.tables.layout import Layout, layout_of
from mdp_lp.api.tables.precision import rounding_of
from mdp_lp.arrays import Bools, Floats, Ints, sum_by
from mdp_lp.core.criterion import AVERAGE_REWARD, TOTAL_COST, Criterion
from mdp_lp.core.process import Budget
from mdp_lp.core.table import DELIVERED, REWARD, START, TIME, Branches, Table, scale_rows, table_of
from mdp_lp.core.tabular import with_start
from mdp_lp.errors import BadInput, named
from mdp_lp.problem.kinds import checked_number


@dataclass(frozen=True, eq=False)
class UserProcess:
    """A user's process as the solver takes it.

    table: its first rows are the user's `rows`, and its last states are the user's states. The other rows belong to
        goal states and to any state that was added to draw the start.
    quantities: the table's name for each of the user's quantities, which cannot clash with a name of the solver's.
    maximises: whether the user gave rewards, so that the table's costs are their negatives.
    """

    table: Table
    criterion: Criterion
    budgets: tuple[Budget, ...]
    layout: Layout
    rows: Ints
    quantities: Mapping[str, str]
    maximises: bool


def process_from(
    *,
    state: Any,
    transitions: Any,
    time: Any,
    rewards: Any,
    start: Any,
    goal: Any,
    discount: Any,
    quantities: Any,
    budgets: Any,
) -> UserProcess:
    """The process that the arguments of `solve_table` describe."""
    quantities, budgets = _by_name("quantities", quantities), _by_name("budgets", budgets)
    for name in budgets.keys() - quantities.keys():
        raise BadInput(f"There is a budget for {name!r}, and no such quantity; give its amounts in `quantities`.")
    if discount is not None:
        discount = checked_number("discount", discount, 0, 1, "a factor from 0 to 1, such as 0.95")
    keys = {name: f"quantities[{name!r}]" for name in quantities}
    arguments = {"time": time, **({} if rewards is None else {"rewards": rewards})}
    arguments |= {keys[name]: given for name, given in quantities.items()}
    layout = layout_of(transitions, state, arguments)
    initial, goals = start_of(start, layout.states), goal_of(goal, layout.states)
    matrix, ends = _probabilities(layout)

    read = {name: layout.amounts(name, given) for name, given in arguments.items()}
    amounts = {name: _expected(amount, matrix) for name, amount in read.items()}
    available = (amounts["time"] != np.inf) & (amounts.get("rewards", 0) != -np.inf)
    _check_amounts(layout, amounts, available)
    _check_goals(layout, goals, available, amounts.get("rewards"))

    rows = np.flatnonzero(available & ~goals[layout.owner])
    matrix, ends, amounts = matrix[rows], ends[rows], {name: amount[rows] for name, amount in amounts.items()}
    duration, reward = amounts.pop("time"), amounts.pop("rewards", None)
    if discount == 1 and reward is not None and (duration != 1).any():
        warnings.warn("With `rewards` and a `discount` of 1, `time` has no effect on the total reward.", stacklevel=3)
    if discount is not None:
        if reward is not None and discount < 1 and sparse.issparse(read["time"]):
            raise BadInput(
                "With `rewards` and `discount`, an action's duration sets its discount, so it cannot depend on the "
                "next state. Give `time` one number for each action."
            )
        factors = discount ** (np.ones(len(rows)) if reward is None else duration)
        matrix, ends = scale_rows(matrix, factors), (1 - factors) + factors * ends
    long_run = reward is not None and discount is None
    if reward is not None and long_run:
        amounts |= {TIME: duration, DELIVERED: duration, REWARD: reward}
    else:
        amounts |= {TIME: duration if reward is None else -reward, DELIVERED: ends}

    table = _table(layout.owner[rows], matrix, ends, amounts, goals, long_run)
    table = table if initial[START] == 1 and np.count_nonzero(initial) == 1 else with_start(table, initial)
    limits = tuple(_budget(name, keys[name], bound) for name, bound in budgets.items())
    criterion = AVERAGE_REWARD if long_run else TOTAL_COST
    return UserProcess(
        table.endless() if long_run else table, criterion, limits, layout, rows, keys, maximises=reward is not None
    )


def _by_name(name: str, given: Any) -> Mapping[str, Any]:
    if given is None or (isinstance(given, list | tuple) and not given):
        return {}
    if (is_frame(given) or is_series(given)) and given.keys().is_unique:
        given = dict(given.items())
    if not isinstance(given, Mapping) or not all(isinstance(key, str) for key in given):
        raise BadInput(f"{named(name)} is not a dict by name; give one such as {{'energy': ...}}.")
    return given


def _budget(name: str, quantity: str, bound: Any) -> Budget:
    argument = f"budgets[{name!r}]"
    return Budget(argument, quantity, checked_number(argument, bound, -math.inf, math.inf, "a finite number"))


def _probabilities(layout: Layout) -> tuple[sparse.csr_array, Floats]:
    """The transition matrix, and each row's chance of ending the run.

    A row that sums to 1 but for rounding is scaled to sum to 1, so that rounding error ends no run.
    """
    matrix, entries = layout.matrix.copy(), layout.matrix.tocoo()
    rounding = rounding_of(layout.epsilons, np.diff(matrix.indptr))
    for at in np.flatnonzero(~(np.abs(entries.data - 0.5) <= 0.5 + rounding[entries.row])).tolist():
        raise BadInput(
            f"`transitions` has {entries.data[at]} in {layout.place(entries.row[at])}, column "
            f"{layout.states.label(entries.col[at])!r}; give a probability from 0 to 1."
        )
    matrix.data = np.maximum(matrix.data, 0)
    matrix.eliminate_zeros()
    total = matrix.sum(axis=1)
    for row in np.flatnonzero(total > 1 + rounding).tolist():
        raise BadInput(
            f"In `transitions`, {layout.place(row)} sums to {total[row]:.15g}; give probabilities whose sum is at "
            "most 1. If they were rounded, divide each row by its sum."
        )
    whole, coarse = total >= 1 - rounding, layout.epsilons > np.finfo(float).eps
    return scale_rows(matrix, 1 / np.where(whole & coarse, total, 1.0)), np.where(whole, 0.0, 1 - total)


def _expected(amount: Floats | sparse.csr_array, matrix: sparse.csr_array) -> Floats:
    """The mean amount of each row. The amount of a transition that cannot happen does not count."""
    if isinstance(amount, np.ndarray):
        return amount
    entries = matrix.tocoo()
    if not entries.nnz:
        return np.zeros(matrix.shape[0])
    return sum_by(entries.row, entries.data * amount[entries.row, entries.col], matrix.shape[0])


def _check_amounts(layout: Layout, amounts: Mapping[str, Floats], available: Bools) -> None:
    for name, amount in amounts.items():
        least, wanted = (0, "a duration, 0 or more") if name == "time" else (-np.inf, "a finite number")
        for row in np.flatnonzero(available & ~(np.isfinite(amount) & (amount >= least))).tolist():
            raise BadInput(f"{named(name)} has {amount[row]:g} in {layout.place(row)}; give {wanted}.")


def _check_goals(layout: Layout, goals: Bools, available: Bools, rewards: Floats | None) -> None:
    """Catch two habits from other toolboxes that would mean something else here."""
    at_goal, empty = goals[layout.owner], np.diff(layout.matrix.indptr) == 0
    if goals.any() and layout.actions is not None:
        for row in np.flatnonzero(available & ~at_goal & empty).tolist():
            raise BadInput(
                f"In `transitions`, {layout.place(row)} is all zero, which would end the run as a goal does. Lead it "
                "to a goal; or, if the state has no such action, give it a `time` of inf or a reward of -inf."
            )
    if rewards is not None and rewards[available & at_goal].any() and np.ptp(rewards[available]) > 0:
        warnings.warn(
            "A run ends on entering a `goal` state, so the `rewards` of that state's own actions are never earned. To "
            "reward reaching it, put the reward on the transitions into it.",
            stacklevel=4,
        )


def _table(
    owner: Ints, matrix: sparse.csr_array, ends: Floats, amounts: Mapping[str, Floats], goals: Bools, long_run: bool
) -> Table:
    """The user's actions, followed by one for each goal state."""
    entries, added = matrix.tocoo(), np.ones(np.count_nonzero(goals))
    branches = Branches(entries.row, entries.col, entries.data).where(entries.data > 0)
    padded = {name: np.append(amount, 0 * added) for name, amount in amounts.items()}
    ends = np.append(ends, added)
    padded |= {} if long_run else {DELIVERED: ends}
    return table_of(np.append(owner, np.flatnonzero(goals)), branches, len(goals), ends, padded)
