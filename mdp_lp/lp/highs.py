"""The interface to the HiGHS solver, which loads a matrix, solves it, and checks what comes back.

Pyomo's own HiGHS interfaces load rows before they apply options, take no basis, and swallow Ctrl-C.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from concurrent import futures
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Any, Literal

import highspy
import numpy as np

from mdp_lp.arrays import Floats, Ints
from mdp_lp.errors import CheckFailed
from mdp_lp.lp.certificates import proves_infeasible, proves_unbounded
from mdp_lp.lp.matrix import Matrix
from mdp_lp.lp.scaling import Scaling, unit_for
from mdp_lp.watch import checkpoint, in_background, out_of_time, seconds_left, spend, work_left

Status = Literal["optimal", "infeasible", "unbounded"]

_OPTIONS = {
    "output_flag": False,
    "threads": 1,  # the simplex method uses no more, and each solve would have to start the others
    "small_matrix_value": 1e-12,
    "primal_feasibility_tolerance": 1e-10,
    "dual_feasibility_tolerance": 1e-10,
    "mip_rel_gap": 1e-9,
    "mip_feasibility_tolerance": 1e-9,
    "simplex_dual_edge_weight_strategy": 1,  # exact steepest-edge weights would cost a solve for every row
}
"""The options that HiGHS always gets. Each tolerance is the tightest that it takes."""
_FIRST_TRY: dict[str, Any] = {"solver": "choose", "presolve": "choose", "simplex_strategy": 0}
"""The options of the first attempt at a solve.

Strategy 0 is the primal or the dual simplex method, whichever suits the basis; 1 is the dual, and 4 the primal.
"""
_FALLBACKS: tuple[dict[str, Any], ...] = (
    {"simplex_strategy": 4, "presolve": "off"},
    {"simplex_strategy": 1},
    {"solver": "ipm", "presolve": "off"},
)
"""The changes to those options that are tried in turn if an attempt fails."""
_STATUSES: dict[Any, Status] = {
    highspy.HighsModelStatus.kOptimal: "optimal",
    highspy.HighsModelStatus.kInfeasible: "infeasible",
    highspy.HighsModelStatus.kUnbounded: "unbounded",
}
_BRIEF = 5000
"""The number of matrix entries below which an LP is solved before Ctrl-C could matter."""
_LOOK_SECONDS = 0.1
"""How often a longer solve looks for Ctrl-C and at the time limit."""
_DRIFT = 1e-11
"""The violation above which the basis is factorised afresh, to remove the rounding error left by pivots."""
_AT_BOUND = 1e-9
"""The distance within which a scaled variable counts as being on its bound."""
_PIVOT_WORK = 8e-9
"""The counted work of a pivot, for each entry of the matrix."""
_counts_pivots = ContextVar("counts_pivots", default=False)


@contextmanager
def counting_pivots() -> Iterator[None]:
    """Run a block whose solvers count their pivots as work, and so stop at the limit on it."""
    token = _counts_pivots.set(True)
    try:
        yield
    finally:
        _counts_pivots.reset(token)


@dataclass(frozen=True)
class SolverResult:
    """An optimum in the model's own units and sense. A dual is the objective's change per unit rise of a bound."""

    primal: Floats
    dual: Floats
    objective: float
    violation: float
    """The worst relative breach of primal or dual feasibility, recomputed from the unrounded matrix."""


class Solver:
    """A linear program loaded into HiGHS, which can be solved again after a change of objective or bounds."""

    def __init__(self, matrix: Matrix, scaling: Scaling) -> None:
        self.matrix, self.scaling = matrix, scaling
        self._pivot_work = _PIVOT_WORK * matrix.entries.nnz * _counts_pivots.get()
        self.iterations = 0
        entries = matrix.entries
        data = entries.data * scaling.rows[entries.indices] * np.repeat(scaling.columns, np.diff(entries.indptr))
        self._highs = highspy.Highs()
        for name, value in _OPTIONS.items():
            _accept(self._highs.setOptionValue(name, value), name)
        loaded = self._highs.passModel(
            len(matrix.columns), len(matrix.rows), len(data),
            int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize), 0.0,
            self._scaled_cost(), *self._scaled_column_bounds(),
            matrix.lower * scaling.rows, matrix.upper * scaling.rows,
            entries.indptr.astype(np.int32), entries.indices.astype(np.int32), data,
            matrix.integers.astype(np.int32),
        )  # fmt: skip
        _accept(loaded, "the model")
        if (self._highs.getNumRow(), self._highs.getNumCol()) != entries.shape:
            raise CheckFailed("HiGHS loaded only part of the model; no result is shown.")

    def start_from(self, basic_columns: Ints, tight_rows: Ints) -> None:
        """Give HiGHS a starting basis. One that does not fit, as after a user's edits, is ignored."""
        if len(basic_columns) != len(tight_rows) or min(basic_columns.min(), tight_rows.min()) < 0:
            return
        status, matrix = highspy.HighsBasisStatus, self.matrix
        columns = np.full(len(matrix.columns), status.kZero, dtype=object)
        columns[np.isfinite(matrix.most)] = status.kUpper
        columns[np.isfinite(matrix.least)] = status.kLower
        columns[basic_columns] = status.kBasic
        rows = np.full(len(matrix.rows), status.kBasic, dtype=object)
        rows[tight_rows] = status.kLower
        rows[tight_rows[np.isfinite(matrix.upper[tight_rows])]] = status.kUpper
        basis = highspy.HighsBasis()
        basis.col_status, basis.row_status = columns.tolist(), rows.tolist()
        basis.valid, basis.alien = True, False
        _accept(self._highs.setBasis(basis), "the basis")

    def basis(self) -> tuple[Ints, Ints]:
        """The last run's basic columns and tight rows, as `start_from` takes them."""
        basis, basic = self._highs.getBasis(), highspy.HighsBasisStatus.kBasic
        columns, rows = ([status == basic for status in each] for each in (basis.col_status, basis.row_status))
        return np.flatnonzero(columns), np.flatnonzero(np.logical_not(rows))

    def set_cost(self, cost: Floats, size: float | None = None) -> None:
        """Replace the objective's coefficients, keeping the basis. `size` is the rough size of the new optimum."""
        self.matrix = replace(self.matrix, cost=cost, offset=0.0)
        if size is not None:
            self.scaling = replace(self.scaling, cost=unit_for(size))
        every = np.arange(len(cost), dtype=np.int32)
        _accept(self._highs.changeColsCost(len(cost), every, self._scaled_cost()), "the objective")

    def set_bounds(self, rows: Ints, lower: Any, upper: Any) -> None:
        """Replace the bounds of some rows, keeping the basis."""
        self.matrix = matrix = self.matrix.with_bounds(rows, lower, upper)
        for row in rows.tolist():
            scale = self.scaling.rows[row]
            _accept(self._highs.changeRowBounds(row, matrix.lower[row] * scale, matrix.upper[row] * scale), "a bound")
        every = np.arange(len(matrix.columns), dtype=np.int32)
        _accept(self._highs.changeColsBounds(len(every), every, *self._scaled_column_bounds()), "a bound")

    def run(self) -> Status:
        """Solve the model and return its status.

        If HiGHS fails, or makes a claim that its ray does not prove, each of its methods is tried afresh.

        With integer variables there is no ray, so the caller must confirm a status other than "optimal".
        """
        for fallback in ({}, *_FALLBACKS):
            if fallback:
                self._highs.clearSolver()
            for name, value in (_FIRST_TRY | fallback).items():
                _accept(self._highs.setOptionValue(name, value), name)
            status = self._run_once()
            if status in _STATUSES and (self.matrix.integers.any() or self._is_proven(_STATUSES[status])):
                return _STATUSES[status]
            if status == highspy.HighsModelStatus.kUnboundedOrInfeasible and self.matrix.integers.any():
                feasibility = Solver(replace(self.matrix, cost=0 * self.matrix.cost), self.scaling)
                return "unbounded" if self.matrix.cost.any() and feasibility.run() == "optimal" else "infeasible"
        if status == highspy.HighsModelStatus.kMemoryLimit:
            raise MemoryError
        unproven = ", and no proof of it that passes our check" if status in _STATUSES else ""
        raise CheckFailed(
            f"HiGHS ended with the status {self._highs.modelStatusToString(status)!r}{unproven}; no result is shown."
        )

    def _is_proven(self, status: Status) -> bool:
        """Whether there is a ray that proves HiGHS's claim. An optimum is checked later, by `answer` and its caller."""
        highs, matrix = self._highs, self.matrix
        if status == "optimal":
            return True
        if status == "unbounded":
            _, exists, ray = _started_apart(highs, highs.getPrimalRay).result()
            return bool(exists) and proves_unbounded(matrix, self.scaling, np.array(ray))
        if matrix.has_contradictory_bounds:
            return True
        if highs.getDualRayExist()[1]:
            ray = _started_apart(highs, highs.getDualRay).result()[2]
            if proves_infeasible(matrix, self.scaling, np.array(ray)):
                return True
        return proves_infeasible(matrix, self.scaling, self._duals_of_least_breach())

    def _duals_of_least_breach(self) -> Floats:
        """The duals of the elastic LP, which may violate every row and minimises the total violation.

        If that total is not zero, they are a ray that proves infeasibility.
        """
        elastic = Solver(replace(self.matrix, cost=0 * self.matrix.cost), self.scaling)
        count = 2 * len(self.matrix.rows)
        slacks, ones = np.arange(count, dtype=np.int32), np.ones(count)
        signs = np.where(slacks % 2, -1.0, 1.0)
        added = elastic._highs.addCols(count, ones, 0 * ones, np.inf * ones, count, slacks, slacks // 2, signs)
        _accept(added, "the slack variables")
        elastic._run_once()
        return np.array(elastic._highs.getSolution().row_dual)

    def answer(self) -> SolverResult:
        """The optimum of the last run. If pivots have left rounding error in it, its basis is factorised afresh."""
        answer = self._read()
        if answer.violation > _DRIFT and not self.matrix.integers.any():
            _accept(self._highs.setBasis(self._highs.getBasis()), "its own basis")
            if self.run() == "optimal":
                return self._read()
        return answer

    def _read(self) -> SolverResult:
        """Read HiGHS's solution, undo the scaling, and measure its worst violation."""
        matrix, scaling, solution = self.matrix, self.scaling, self._highs.getSolution()
        primal = np.array(solution.col_value) * scaling.columns
        activity, size = matrix.entries @ primal, matrix.sizes @ np.abs(primal)
        breach = np.maximum(matrix.lower - activity, activity - matrix.upper)
        worst = np.max(breach / np.maximum(size, 1 / scaling.rows), initial=0.0)
        dual = np.zeros(len(matrix.rows))
        if not matrix.integers.any():
            dual = np.array(solution.row_dual) * scaling.rows * scaling.cost
            worst = max(worst, self._dual_breach(primal, dual))
        return SolverResult(primal, matrix.sign * dual, float(matrix.cost @ primal) + matrix.offset, float(worst))

    def _dual_breach(self, primal: Floats, dual: Floats) -> float:
        """The worst violation of dual feasibility: the largest relative reduced cost of a variable that is free to
        move.

        A wide row is no part of the yardstick: its huge terms would make any reduced cost look small.
        """
        matrix, scaling = self.matrix, self.scaling
        dual = np.where(((dual > 0) & np.isinf(matrix.lower)) | ((dual < 0) & np.isinf(matrix.upper)), 0.0, dual)
        reduced = matrix.sign * matrix.cost - matrix.entries.T @ dual
        room = np.where(reduced < 0, np.where(matrix.banned, 0, matrix.most) - primal, primal - matrix.least)
        size = matrix.sizes.T @ np.where(matrix.wide, 0.0, np.abs(dual)) + np.abs(matrix.cost)
        size = np.maximum(size, scaling.cost / scaling.natural)
        return float(np.max(np.abs(reduced) / size, where=room > _AT_BOUND * scaling.columns, initial=0.0))

    def _scaled_cost(self) -> Floats:
        """The objective's coefficients as HiGHS sees them: scaled, and to be minimised."""
        return self.matrix.sign * self.matrix.cost * self.scaling.columns / self.scaling.cost

    def _scaled_column_bounds(self) -> tuple[Floats, Floats]:
        """The variables' lower and upper bounds as HiGHS sees them."""
        # A tolerance on a row would let a little flow through a forbidden action; a bound of zero does not.
        matrix = self.matrix
        return matrix.least / self.scaling.columns, np.where(matrix.banned, 0, matrix.most) / self.scaling.columns

    def _run_once(self) -> Any:
        """Run HiGHS once within the time that is left, and return its own status."""
        checkpoint()
        highs = self._highs
        # HiGHS counts its time limit over all the runs of one object.
        _accept(highs.setOptionValue("time_limit", highs.getRunTime() + max(seconds_left(), 1e-3)), "time_limit")
        if self._pivot_work:  # just more than can be afforded, so that counting them raises
            most = int(min(work_left() / self._pivot_work + 2, highspy.kHighsIInf))
            _accept(highs.setOptionValue("simplex_iteration_limit", most), "simplex_iteration_limit")
        if self.matrix.entries.nnz < _BRIEF and not self.matrix.integers.any():
            _started_apart(highs, highs.run).result()
        else:
            _run_interruptibly(highs)
        pivots = max(highs.getInfo().simplex_iteration_count, 0)
        self.iterations += pivots
        if highs.getModelStatus() == highspy.HighsModelStatus.kTimeLimit:
            raise out_of_time()
        if self._pivot_work:
            spend(self._pivot_work * pivots)
        return highs.getModelStatus()


def _started_apart(highs: Any, call: Callable[[], Any]) -> futures.Future[Any]:
    """Start a call that may solve, in a thread of its own.

    HiGHS keeps a scheduler for each thread, whose first solve fixes the option `threads` for all that follow. So a
    solve of ours in the caller's thread could make a later one of the caller's own fail.
    """

    def call_and_tidy() -> Any:
        try:
            return call()
        finally:
            highs.resetThreadScheduler(False)

    return in_background(call_and_tidy)


def _run_interruptibly(highs: Any) -> None:
    """Run HiGHS so that Ctrl-C or the time limit can stop it.

    highspy's `startSolve` does the same, but under a lock that all solvers share, so only one thread could use it.
    """
    cancelled = threading.Event()

    def interrupt_if_cancelled(event: Any) -> None:
        if cancelled.is_set():
            event.interrupt()

    callbacks = (highs.cbSimplexInterrupt, highs.cbIpmInterrupt, highs.cbMipInterrupt)
    for callback in callbacks:
        callback.subscribe(interrupt_if_cancelled)
    solving = _started_apart(highs, highs.run)
    try:
        while futures.wait([solving], _LOOK_SECONDS).not_done:
            checkpoint()
    finally:
        cancelled.set()
        futures.wait([solving])
        for callback in callbacks:
            callback.unsubscribe(interrupt_if_cancelled)
    solving.result()


def _accept(status: Any, what: str) -> None:
    """Raise `CheckFailed` if a call to HiGHS returned an error."""
    if status == highspy.HighsStatus.kError:
        raise CheckFailed(f"HiGHS refused {what}; no result is shown.")
