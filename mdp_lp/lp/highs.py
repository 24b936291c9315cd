"""Hands a Pyomo model to HiGHS as a matrix, and trusts nothing that comes back until it is checked.

Pyomo's own HiGHS interfaces load rows before they apply options, take no basis, and swallow Ctrl-C.
"""

from __future__ import annotations

import threading
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal

import highspy
import numpy as np
from pyomo.common.errors import InfeasibleConstraintException, InvalidConstraintError, InvalidExpressionError
from pyomo.core import minimize
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler, StandardFormFormat
from scipy import sparse

from mdp_lp.arrays import Bools, Floats, Ints
from mdp_lp.errors import BadInput, CheckFailed, NoSolution
from mdp_lp.lp.expressions import collection_paused
from mdp_lp.lp.user import require_no_bare_inequality
from mdp_lp.watch import checkpoint, out_of_time, seconds_left

Status = Literal["optimal", "infeasible", "unbounded"]

_OPTIONS = {
    "output_flag": False,
    "small_matrix_value": 1e-12,
    "primal_feasibility_tolerance": 1e-10,
    "dual_feasibility_tolerance": 1e-10,
    "mip_rel_gap": 1e-9,
    "mip_feasibility_tolerance": 1e-9,
    "simplex_dual_edge_weight_strategy": 1,  # exact steepest-edge weights would cost a solve for every row
}
_FIRST_TRY: dict[str, Any] = {"solver": "choose", "presolve": "choose", "simplex_strategy": 0}
"""Strategy 0 is the primal or the dual simplex method, whichever suits the basis; 1 is the dual, and 4 the primal."""
_FALLBACKS: tuple[dict[str, Any], ...] = (
    {"simplex_strategy": 4, "presolve": "off"},
    {"simplex_strategy": 1},
    {"solver": "ipm", "presolve": "off"},
)
_STATUSES: dict[Any, Status] = {
    highspy.HighsModelStatus.kOptimal: "optimal",
    highspy.HighsModelStatus.kInfeasible: "infeasible",
    highspy.HighsModelStatus.kUnbounded: "unbounded",
}
_TYPICAL = 512.0
"""HiGHS's tolerances are absolute, so times are scaled to about this, where they mean 2e-13 of the answer."""


@dataclass(frozen=True)
class Answer:
    """An optimum in the model's own units and sense. A dual is the objective's change per unit rise of a bound."""

    primal: Floats
    dual: Floats
    objective: float
    violation: float
    """The worst relative breach of primal or dual feasibility, recomputed from the unrounded matrix."""


def _power_of_two(values: Any) -> Any:
    """Scaling by these changes no digit."""
    return np.exp2(np.round(np.log2(np.where(values > 0, values, 1.0))))


class Solver:
    """One compiled model, which can be solved again after a change of objective or bounds.

    `time_scale` is the rough size of the optimum. With `values` the variables are times, as in the value form;
    otherwise the costs are. `own` holds the rows that make it an MDP, as opposed to limits on it.
    """

    def __init__(self, model: Any, time_scale: float, own: Iterable[Any], *, values: bool) -> None:
        compiled = compile_model(model)
        self.rows = [row.constraint for row in compiled.rows]
        self.columns = compiled.columns
        self.matrix = sparse.csc_array(compiled.A)
        sides, rhs = np.array([int(row.bound_type) for row in compiled.rows]), np.array(compiled.rhs, dtype=float)
        self.lower, self.upper = np.where(sides <= 0, rhs, -np.inf), np.where(sides >= 0, rhs, np.inf)
        self.sign = 1.0 if compiled.objectives[0].sense == minimize else -1.0
        self.cost, self._offset = compiled.c.toarray()[0], float(compiled.c_offset[0])
        bounds = np.array([variable.bounds for variable in self.columns], dtype=float)  # None becomes NaN
        self._least = np.where(np.isnan(bounds[:, 0]), -np.inf, bounds[:, 0])
        self._most = np.where(np.isnan(bounds[:, 1]), np.inf, bounds[:, 1])
        self.integers = np.array([not variable.is_continuous() for variable in self.columns])
        self._column_of = {id(variable): index for index, variable in enumerate(self.columns)}
        self._row_of = {id(constraint): index for index, constraint in enumerate(self.rows)}
        self._size = abs(self.matrix)
        self._values = values
        self._unit = float(_power_of_two(np.float64(time_scale / _TYPICAL)))
        self.added = ~np.isin(np.arange(len(self.rows)), self.row_index(own))
        self.banned = self._find_banned()
        """Columns that must be zero, because an added row holds a sum of non-negative terms at or below zero."""
        self.iterations = 0
        self._load()

    def column_index(self, variables: Iterable[Any]) -> Ints:
        """Each variable's column; -1 if it is fixed or appears nowhere."""
        return np.array([self._column_of.get(id(variable), -1) for variable in variables], dtype=np.int64)

    def row_index(self, constraints: Iterable[Any]) -> Ints:
        """Each constraint's row; -1 if it is inactive or holds no variable."""
        return np.array([self._row_of.get(id(constraint), -1) for constraint in constraints], dtype=np.int64)

    def _find_banned(self) -> Bools:
        nonnegative, rows, count = self._least >= 0, self.matrix.indices, len(self.rows)
        caps = (self.upper == 0) & (np.bincount(rows[self.matrix.data < 0], minlength=count) == 0)
        floors = (self.lower == 0) & (np.bincount(rows[self.matrix.data > 0], minlength=count) == 0)
        self.forbidding = (caps | floors) & self.added & (self._size @ ~nonnegative == 0)
        return nonnegative & ((self._size.T @ self.forbidding > 0) | (self._most == 0))

    def start_from(self, basic_columns: Ints, tight_rows: Ints) -> None:
        """Offer a basis. One that does not fit, as after a user's edits, is passed over."""
        if len(basic_columns) != len(tight_rows) or min(basic_columns.min(), tight_rows.min()) < 0:
            return
        status = highspy.HighsBasisStatus
        kinds = np.array([status.kLower, status.kUpper, status.kZero, status.kBasic], dtype=object)
        columns = np.where(np.isfinite(self._least), 0, np.where(np.isfinite(self._most), 1, 2))
        rows = np.full(len(self.rows), 3)
        columns[basic_columns], rows[tight_rows] = 3, np.where(np.isfinite(self.upper[tight_rows]), 1, 0)
        basis = highspy.HighsBasis()
        basis.col_status, basis.row_status = kinds[columns].tolist(), kinds[rows].tolist()
        basis.valid, basis.alien = True, False
        _accept(self._highs.setBasis(basis), "the basis")

    def set_cost(self, cost: Floats, scale: float | None = None) -> None:
        """Replace the objective's coefficients, keeping the basis. `scale` is the rough size of the new optimum."""
        self.cost, self._offset = cost, 0.0
        if scale is not None:
            self._cost_unit = float(_power_of_two(np.float64(scale / _TYPICAL)))
        every = np.arange(len(cost), dtype=np.int32)
        _accept(self._highs.changeColsCost(len(cost), every, self._scaled_cost()), "the objective")

    def set_bounds(self, rows: Ints, lower: Any, upper: Any) -> None:
        """Replace the bounds of some rows, keeping the basis."""
        self.lower[rows], self.upper[rows] = lower, upper
        self.banned = self._find_banned()
        for row in rows.tolist():
            scaled = self.lower[row] * self._row_scale[row], self.upper[row] * self._row_scale[row]
            _accept(self._highs.changeRowBounds(row, *scaled), "a bound")
        every = np.arange(len(self.columns), dtype=np.int32)
        _accept(self._highs.changeColsBounds(len(every), every, *self._scaled_column_bounds()), "a bound")

    def run(self) -> Status:
        """Solve. If HiGHS loses its way from the basis, it starts afresh with each of its methods in turn."""
        for fallback in ({}, *_FALLBACKS):
            if fallback:
                self._highs.clearSolver()
            for name, value in (_FIRST_TRY | fallback).items():
                _accept(self._highs.setOptionValue(name, value), name)
            status = self._run_once()
            if status in _STATUSES:
                return _STATUSES[status]
        raise CheckFailed(
            f"HiGHS ended with the status {self._highs.modelStatusToString(status)!r}; no result is shown."
        )

    def answer(self) -> Answer:
        """The optimum of the last run. If pivots have left rounding error in it, its basis is factorised afresh."""
        answer = self._read()
        if answer.violation > 1e-11 and not self.integers.any():
            _accept(self._highs.setBasis(self._highs.getBasis()), "its own basis")
            if self.run() == "optimal":
                return self._read()
        return answer

    def _read(self) -> Answer:
        solution = self._highs.getSolution()
        primal = np.array(solution.col_value) * self._column_scale
        activity, size = self.matrix @ primal, self._size @ np.abs(primal)
        breach = np.maximum(self.lower - activity, activity - self.upper)
        worst = np.max(breach / np.maximum(size, 1 / self._row_scale), initial=0.0)
        dual = np.zeros(len(self.rows))
        if not self.integers.any():
            dual = np.array(solution.row_dual) * self._row_scale * self._cost_unit
            reduced = self.sign * self.cost - self.matrix.T @ dual
            room = np.where(reduced < 0, np.where(self.banned, 0, self._most) - primal, primal - self._least)
            size = np.maximum(self._size.T @ np.abs(dual) + np.abs(self.cost), self._cost_unit / self._column_scale)
            worst = max(worst, np.max(np.abs(reduced) / size, where=room > 1e-9 * self._column_scale, initial=0.0))
        return Answer(primal, self.sign * dual, float(self.cost @ primal) + self._offset, float(worst))

    def _scaled_cost(self) -> Floats:
        return self.sign * self.cost * self._column_scale / self._cost_unit

    def _scaled_column_bounds(self) -> tuple[Floats, Floats]:
        # A tolerance on a row would let a little flow through a forbidden action; a bound of zero does not.
        return self._least / self._column_scale, np.where(self.banned, 0, self._most) / self._column_scale

    def _load(self) -> None:
        self._row_scale, self._column_scale = np.ones(len(self.rows)), np.ones(len(self.columns))
        self._cost_unit = self._unit
        if self._values:
            largest = self._size.max(axis=0).toarray().ravel()
            self._row_scale /= self._unit
            self._column_scale = np.where(self.integers, 1.0, self._unit / _power_of_two(largest))
        else:
            self._row_scale /= _power_of_two(self._size.max(axis=1).toarray().ravel())
        columns = np.repeat(self._column_scale, np.diff(self.matrix.indptr))
        data = self.matrix.data * self._row_scale[self.matrix.indices] * columns
        self._highs = highspy.Highs()
        for name, value in _OPTIONS.items():
            _accept(self._highs.setOptionValue(name, value), name)
        loaded = self._highs.passModel(
            len(self.columns), len(self.rows), len(data),
            int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize), 0.0,
            self._scaled_cost(), *self._scaled_column_bounds(),
            self.lower * self._row_scale, self.upper * self._row_scale,
            self.matrix.indptr.astype(np.int32), self.matrix.indices.astype(np.int32), data,
            self.integers.astype(np.int32),
        )  # fmt: skip
        _accept(loaded, "the model")
        if (self._highs.getNumRow(), self._highs.getNumCol()) != self.matrix.shape:
            raise CheckFailed("HiGHS loaded only part of the model; no result is shown.")

    def _run_once(self) -> Any:
        checkpoint()
        highs = self._highs
        # HiGHS counts its time limit over all the runs of one object.
        _accept(highs.setOptionValue("time_limit", highs.getRunTime() + max(seconds_left(), 1e-3)), "time_limit")
        if self.matrix.nnz < 5000 and not self.integers.any():
            highs.run()
        else:
            _run_interruptibly(highs)
        self.iterations += max(highs.getInfo().simplex_iteration_count, 0)
        if highs.getModelStatus() == highspy.HighsModelStatus.kTimeLimit:
            raise out_of_time()
        return highs.getModelStatus()


def _run_interruptibly(highs: Any) -> None:
    """Python sees Ctrl-C only between its own instructions, so HiGHS runs in a thread while this one waits."""
    cancelled = threading.Event()

    def poll(event: Any) -> None:
        if cancelled.is_set():
            event.interrupt()

    for callback in (highs.cbSimplexInterrupt, highs.cbIpmInterrupt, highs.cbMipInterrupt):
        callback.clear()
        callback.subscribe(poll)
    worker = threading.Thread(target=highs.run)
    worker.start()
    try:
        while worker.is_alive():
            worker.join(0.1)
            checkpoint()
    finally:
        cancelled.set()


def _accept(status: Any, what: str) -> None:
    if status == highspy.HighsStatus.kError:
        raise CheckFailed(f"HiGHS refused {what}; no result is shown.")


def compile_model(model: Any) -> Any:
    """The model as a matrix; raises `BadInput` if it is not a linear program."""
    require_no_bare_inequality(model)
    try:
        with collection_paused():
            form = StandardFormFormat.MIXED_STANDARD_FORM
            compiled = LinearStandardFormCompiler().write(model, format=form, set_sense=None)
    except InfeasibleConstraintException as error:
        raise NoSolution(f"No policy meets the constraints: the {error}. Loosen or remove it.") from None
    except (InvalidConstraintError, InvalidExpressionError) as error:
        culprit = str(error).partition(" contains")[0]
        raise BadInput(f"{culprit} is not linear, and only linear programs can be solved. Rewrite it.") from None
    except (ValueError, ArithmeticError) as error:
        raise BadInput(f"The model is not a linear program: {' '.join(str(error).split())}. Rewrite it.") from None
    if len(compiled.objectives) != 1 or not compiled.rows:
        raise BadInput("The model needs exactly one active objective, and its own rows; restore them.")
    if not all(
        np.isfinite(numbers).all() for numbers in (compiled.A.data, compiled.c.data, np.array(compiled.rhs, float))
    ):
        raise BadInput(
            "The model has a coefficient or a bound that is not a finite number; check the added constraints."
        )
    return compiled
