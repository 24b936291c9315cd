"""Runs a user's constraint function on the model. A constraints file is code, and the only file that is run."""

from __future__ import annotations

import contextlib
import logging
import re
import sys
import traceback
import types
from collections.abc import Callable, Iterator
from typing import Any

from pyomo.core import Constraint
from pyomo.core.expr.relational_expr import RelationalExpression

from mdp_lp.errors import BadInput
from mdp_lp.files import PathLike, read_text

Constraints = Callable[[Any], None]
"""A function that adds constraints to the occupancy model."""

FUNCTION = "constraints"
_HOW = "Attach each one as in model.name = pyo.Constraint(expr=...)"


def read_constraints(path: PathLike) -> tuple[str, str]:
    """A constraints file as (name, source)."""
    if not str(path).lower().endswith(".py"):
        raise BadInput(f"{path} is not a Python file; give a .py file that defines {FUNCTION}(model).")
    return str(path), read_text(path, 10)


def constraints_from(*files: tuple[str, str]) -> Constraints:
    """One function that applies each file's in turn, and reports an error in any of them with its line."""
    functions = [(name, _function_in(name, source)) for name, source in files]

    def combined(model: Any) -> None:
        for name, function in functions:
            before = len(model.component_map())
            with _reported(name):
                apply_constraints(function, model)
            if len(model.component_map()) == before and not any(y.fixed or y.ub is not None for y in model.y.values()):
                print(f"Note: {name} added no constraint to the model. {_HOW}.", file=sys.stderr)

    return combined


def _function_in(name: str, source: str) -> Constraints:
    module = types.ModuleType("mdp_lp_constraints")
    module.__file__ = name
    sys.modules[module.__name__] = module  # dataclasses look their module up there
    with _reported(name):
        exec(compile(source, name, "exec"), module.__dict__)
    function = getattr(module, FUNCTION, None)
    if callable(function):
        return function
    # A file with a single function of its own leaves no doubt.
    own = [f for f in vars(module).values() if isinstance(f, types.FunctionType) and f.__module__ == module.__name__]
    if len(own) != 1:
        raise BadInput(f"{name} has no function named {FUNCTION}; define {FUNCTION}(model) in it.")
    return own[0]


def apply_constraints(function: Constraints, model: Any) -> None:
    """Call a user's function, and refuse the slips after which Pyomo would quietly solve another model."""
    if not callable(function):
        raise BadInput("Give constraints as a function that takes the Pyomo model.")

    def watch(record: logging.LogRecord) -> bool:
        replaced = re.match(r"Implicitly replacing the Component attribute (\S+)", record.getMessage())
        if replaced:
            raise BadInput(f"The name {replaced[1]!r} is taken, and using it again would delete what it names")
        return record.levelno < logging.ERROR  # Pyomo logs an error and then raises it

    logger = logging.getLogger("pyomo.core")
    logger.addFilter(watch)
    try:
        result: Any = function(model)  # type: ignore[func-returns-value]
    finally:
        logger.removeFilter(watch)
    if isinstance(result, RelationalExpression) or (isinstance(result, Constraint) and result.parent_block() is None):
        raise BadInput(f"The function returns a constraint, which would be ignored. {_HOW}")


def require_no_bare_inequality(model: Any) -> None:
    """`model.name = a <= b` is a plain attribute, which no solver sees."""
    for name, value in vars(model).items():
        if isinstance(value, RelationalExpression):
            raise BadInput(f"model.{name} is a bare inequality, which would be ignored. {_HOW}.")


@contextlib.contextmanager
def _reported(name: str) -> Iterator[None]:
    """Turn any failure into one message, and keep the file's own printing out of the results."""
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    except (Exception, SystemExit) as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == name]
        cause = " ".join(str(error).split())[:400]
        if isinstance(error, SyntaxError) and error.filename == name:
            lines, cause = [error.lineno], error.msg
        kind = "" if isinstance(error, BadInput) else f"{type(error).__name__}: "
        where = f"{name}, line {lines[-1]}" if lines else name
        raise BadInput(f"{where}: {kind}{cause.rstrip('.')}. Correct the file.") from None
