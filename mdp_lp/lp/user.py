"""Runs a user's constraint function on the model. A constraints file is code, and the only file that is run."""

from __future__ import annotations

import contextlib
import os
import sys
import traceback
import types
from collections.abc import Callable, Iterator
from typing import Any

from pyomo.core import Constraint, Var
from pyomo.core.expr.relational_expr import RelationalExpression

from mdp_lp.errors import BadInput
from mdp_lp.files import PathLike, read_text
from mdp_lp.lp.matrix import ATTACH
from mdp_lp.lp.model import names_guarded

Constraints = Callable[[Any], None]
"""A function that adds constraints to the occupancy model."""
FUNCTION = "constraints"
_VARIABLES_ONLY = ("fix", "unfix", "setlb", "setub", "lb", "ub", "bounds", "domain", "fixed")


def read_constraints(path: PathLike) -> tuple[str, str]:
    """Read a constraints file, and return its name and its source code."""
    if not str(path).lower().endswith(".py"):
        raise BadInput(f"{path} is not a Python file; give a .py file that defines {FUNCTION}(model).")
    return str(path), read_text(path, 10)


def constraints_from(*files: tuple[str, str]) -> Constraints:
    """One function that applies each file's in turn, and reports an error in any of them with its line."""
    functions, idle = [(name, _function_in(name, source)) for name, source in files], set()

    def combined(model: Any) -> None:
        for name, function in functions:
            before = _outline(model)
            with _running(name):
                apply_constraints(function, model)
            if _outline(model) == before and name not in idle:
                idle.add(name)
                print(f"Note: {name} added no constraint to the model. {ATTACH}.", file=sys.stderr)

    return combined


def _outline(model: Any) -> list[Any]:
    """A summary of a model, detailed enough to tell whether it has been edited."""
    rows = sum(1 for _ in model.component_data_objects(Constraint, active=True))
    held = [
        (each.fixed, each.lb, each.ub)
        for each in model.component_data_objects(Var)
        if each.fixed or each.lb or each.has_ub()
    ]
    goal = model.component("objective")
    return [rows, held, goal is not None and (id(goal.expr), goal.sense, goal.active)]


def _function_in(name: str, source: str) -> Constraints:
    """Run the source of a constraints file, and return the constraint function that it defines."""
    module = types.ModuleType("mdp_lp_constraints")
    module.__file__ = name
    sys.modules[module.__name__] = module  # dataclasses look their module up there
    with _running(name):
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
    try:
        with names_guarded():
            result: Any = function(model)  # type: ignore[func-returns-value]
    except AttributeError as error:
        if "Expression" in str(error) and any(f"'{name}'" in str(error) for name in _VARIABLES_ONLY):
            raise BadInput(
                "model.x and the named totals are expressions, which cannot be fixed or bounded. To forbid actions "
                "write model.name = pyo.Constraint(expr=model.total(condition) <= 0), or model.y[row].fix(0)"
            ).with_traceback(error.__traceback__) from None
        raise
    for each in result if isinstance(result, list | tuple) else [result]:
        if isinstance(each, RelationalExpression) or (isinstance(each, Constraint) and each.parent_block() is None):
            raise BadInput(f"The function returns a constraint, which would be ignored. {ATTACH}")


@contextlib.contextmanager
def _running(name: str) -> Iterator[None]:
    """Run a block of a user's file, and turn any failure in it into one message.

    The file may import modules from its own folder, and what it prints is kept out of the results.
    """
    folder, known = os.path.dirname(os.path.abspath(name)), set(sys.modules)
    sys.path.insert(0, folder)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    except MemoryError:
        raise
    except (Exception, SystemExit) as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == name]
        cause = " ".join(str(error).split())[:400]
        if isinstance(error, SyntaxError) and error.filename == name:
            lines, cause = [error.lineno], error.msg
        kind = "" if isinstance(error, BadInput) else f"{type(error).__name__}: "
        where = f"{name}, line {lines[-1]}" if lines else name
        raise BadInput(f"{where}: {kind}{cause.rstrip('.')}. Correct the file.") from None
    finally:
        with contextlib.suppress(ValueError):
            sys.path.remove(folder)
        for module in sys.modules.keys() - known:  # another file may have a neighbour of the same name
            if os.path.dirname(getattr(sys.modules[module], "__file__", None) or "") == folder:
                del sys.modules[module]
