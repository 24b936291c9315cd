"""Compiles a Pyomo model to an unscaled matrix, and refuses the mistakes that Pyomo would silently ignore."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from pyomo.common.errors import InfeasibleConstraintException, InvalidConstraintError, InvalidExpressionError
from pyomo.core import minimize
from pyomo.core.expr.relational_expr import RelationalExpression
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler, StandardFormFormat
from scipy import sparse

from mdp_lp.arrays import Bools, Floats, Ints
from mdp_lp.errors import BadInput, NoSolution
from mdp_lp.lp.expressions import collection_paused

ATTACH = "Attach each one as in model.name = pyo.Constraint(expr=...)"
WIDE = 1e6
"""The ratio of largest to smallest coefficient above which a row is called wide.

Such a row may lose its small coefficients within a solver's tolerances.
"""


@dataclass(frozen=True)
class Matrix:
    """A linear program, possibly with integer variables, stored as arrays.

    Minimise sign * (cost . v + offset) such that lower <= entries v <= upper and least <= v <= most.
    """

    rows: list[Any]
    columns: list[Any]
    entries: sparse.csc_array
    lower: Floats
    upper: Floats
    least: Floats
    most: Floats
    integers: Bools
    cost: Floats
    offset: float
    sign: float
    added: Bools
    """The rows that are limits or a user's constraints, as opposed to the process's own balance or Bellman rows."""
    stated: Floats
    """Each row's bound as it was written."""

    def column_index(self, variables: Iterable[Any]) -> Ints:
        """Each variable's column; -1 if it is fixed or appears nowhere."""
        return _places(self.columns, variables)

    def row_index(self, constraints: Iterable[Any]) -> Ints:
        """Each constraint's row; -1 if it is inactive or holds no variable."""
        return _places(self.rows, constraints)

    @cached_property
    def sizes(self) -> sparse.csc_array:
        """The absolute values of the entries."""
        return abs(self.entries)

    @cached_property
    def forbidding(self) -> Bools:
        """The added rows that forbid actions, by holding a sum of non-negative terms at or below zero."""
        row, count = self.entries.indices, len(self.rows)
        caps = (self.upper == 0) & (np.bincount(row[self.entries.data < 0], minlength=count) == 0)
        floors = (self.lower == 0) & (np.bincount(row[self.entries.data > 0], minlength=count) == 0)
        return (caps | floors) & self.added & (self.sizes @ (self.least < 0) == 0)

    @cached_property
    def banned(self) -> Bools:
        """The columns that must be zero."""
        return (self.least == 0) & ((self.sizes.T @ self.forbidding > 0) | (self.most == 0))

    @cached_property
    def extremes(self) -> tuple[Floats, Floats]:
        """The smallest and the largest coefficient in each row, among the columns that are not banned."""
        sizes = sparse.csr_array(self.sizes, copy=True)
        sizes.data[self.banned[sizes.indices]] = 0
        sizes.eliminate_zeros()
        smallest, largest, filled = np.ones(len(self.rows)), np.ones(len(self.rows)), np.diff(sizes.indptr) > 0
        if filled.any():
            smallest[filled] = np.minimum.reduceat(sizes.data, sizes.indptr[:-1][filled])
            largest[filled] = np.maximum.reduceat(sizes.data, sizes.indptr[:-1][filled])
        return smallest, largest

    @cached_property
    def wide(self) -> Bools:
        """The added rows whose coefficients span more than `WIDE`."""
        smallest, largest = self.extremes
        return self.added & (largest > WIDE * smallest)

    @property
    def has_contradictory_bounds(self) -> bool:
        """Whether some variable, or some row that holds no variable, has bounds that nothing satisfies."""
        empty = np.bincount(self.entries.indices, minlength=len(self.rows)) == 0
        return bool((self.least > self.most).any() or (empty & ((self.lower > 0) | (self.upper < 0))).any())

    def described(self, row: int) -> str:
        """A row's name and its spread of coefficients."""
        sizes = self.sizes[[row]].data
        spread = f", whose coefficients run from {sizes.min():.3g} to {sizes.max():.3g}" if len(sizes) else ""
        return f"{self.rows[row].name!r}{spread}"

    def with_bounds(self, rows: Ints | Bools, lower: Any, upper: Any) -> Matrix:
        """A copy of the matrix with new bounds on some rows."""
        new_lower, new_upper = self.lower.copy(), self.upper.copy()
        new_lower[rows], new_upper[rows] = lower, upper
        return replace(self, lower=new_lower, upper=new_upper)

    def with_fixed(self, fixed: Bools, values: Floats) -> Matrix:
        """A copy of the matrix with some variables fixed at these values.

        Their terms move into the rows' bounds, where no tolerance can scale them.
        """
        shift = self.entries @ np.where(fixed, values, 0.0)
        entries = sparse.csc_array(self.entries @ sparse.diags_array(1.0 - fixed))
        entries.eliminate_zeros()
        least, most = np.where(fixed, values, self.least), np.where(fixed, values, self.most)
        return replace(
            self, entries=entries, lower=self.lower - shift, upper=self.upper - shift, least=least, most=most,
            integers=self.integers & ~fixed, stated=self.stated - shift,
        )  # fmt: skip

    def per_delivery(self, delivered: Floats) -> Matrix:
        """A long-run copy, in which each added row's bound b becomes b times the deliveries, `delivered` . v."""
        bounds = np.where(self.added, self.stated, 0.0)
        entries = self.entries - sparse.csc_array(bounds[:, None]) @ sparse.csc_array(delivered[None, :])
        return replace(self, entries=sparse.csc_array(entries), lower=self.lower - bounds, upper=self.upper - bounds)


def _places(items: list[Any], wanted: Iterable[Any]) -> Ints:
    """The index in `items` of each wanted object, compared by identity; -1 if it is absent."""
    place = {id(item): index for index, item in enumerate(items)}
    return np.array([place.get(id(item), -1) for item in wanted], dtype=np.int64)


def compile_model(model: Any, own: Iterable[Any]) -> Matrix:
    """Compile a Pyomo model to a `Matrix`. Raises `BadInput` if it is not a linear program.

    `own` lists the rows that define the process; all others count as added.
    """
    compiled = _standard_form(model)
    rows, columns = [row.constraint for row in compiled.rows], compiled.columns
    sides, rhs = np.array([int(row.bound_type) for row in compiled.rows]), np.array(compiled.rhs, dtype=float)
    if not all(np.isfinite(numbers).all() for numbers in (compiled.A.data, compiled.c.data, rhs)):
        raise BadInput("The model has a coefficient or a bound that is not finite; check the added constraints.")
    integers = np.array([not variable.is_continuous() for variable in columns])
    for column in np.flatnonzero(integers).tolist():
        if not columns[column].is_integer():
            raise BadInput(
                f"The variable {columns[column].name!r} has the domain {columns[column].domain}, and solvers know only "
                "intervals of reals or of whole numbers. Write it as a multiple of an integer, or choose with binaries."
            )
    bounds = np.array([variable.bounds for variable in columns], dtype=float)  # None becomes NaN
    return Matrix(
        rows=rows,
        columns=columns,
        entries=sparse.csc_array(compiled.A),
        lower=np.where(sides <= 0, rhs, -np.inf),
        upper=np.where(sides >= 0, rhs, np.inf),
        least=np.where(np.isnan(bounds[:, 0]), -np.inf, bounds[:, 0]),
        most=np.where(np.isnan(bounds[:, 1]), np.inf, bounds[:, 1]),
        integers=integers,
        cost=compiled.c.toarray()[0],
        offset=float(compiled.c_offset[0]),
        sign=1.0 if compiled.objectives[0].sense == minimize else -1.0,
        added=_places(list(own), rows) < 0,
        stated=rhs,
    )


def _standard_form(model: Any) -> Any:
    """Run Pyomo's standard-form compiler, and turn its failures into messages for the user."""
    for block in model.block_data_objects():
        for name, value in vars(block).items():
            members = value if isinstance(value, list | tuple) and not name.startswith("_") else [value]
            if any(isinstance(member, RelationalExpression) for member in members):
                raise BadInput(f"model.{name} is a bare inequality, which would be ignored. {ATTACH}.")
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
    return compiled
