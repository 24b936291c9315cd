"""Runs a user's constraint function on the model. A constraints file is code, and the only file that is run."""

from __future__ import annotations

import contextlib
import logging
import sys
import traceback
import types
from collections.abc import Callable, Iterator
from typing import Any

from mdp_lp.errors import BadInput
from mdp_lp.files import PathLike, read_text

Constraints = Callable[[Any], None]
"""A function that adds constraints to the occupancy model."""

FUNCTION = "constraints"


def read_constraints(path: PathLike) -> tuple[str, str]:
    """A constraints file as (name, source)."""
    if not str(path).lower().endswith(".py"):
        raise BadInput(f"{path} is not a Python file; give a .py file that defines {FUNCTION}(model).")
    return str(path), read_text(path, 10)


def constraints_from(name: str, source: str) -> Constraints:
    """The function `constraints` of a Python file, wrapped so that its errors are reported with their line."""
    module = types.ModuleType("mdp_lp_constraints")
    module.__file__ = name
    sys.modules[module.__name__] = module  # dataclasses look their module up there
    with _reported(name):
        exec(compile(source, name, "exec"), module.__dict__)
    function = getattr(module, FUNCTION, None)
    if not callable(function):
        # A file with a single function of its own leaves no doubt.
        own = [
            f for f in vars(module).values() if isinstance(f, types.FunctionType) and f.__module__ == module.__name__
        ]
        if len(own) != 1:
            raise BadInput(f"{name} has no function named {FUNCTION}; define {FUNCTION}(model) in it.")
        function = own[0]

    def guarded(model: Any) -> None:
        with _reported(name):
            result = function(model)
        if result is not None and result is not model:
            raise BadInput(
                f"{name}: its function returns a value, which would be ignored. "
                "Attach each constraint to the model, as in model.name = pyo.Constraint(expr=...)."
            )

    return guarded


@contextlib.contextmanager
def _reported(name: str) -> Iterator[None]:
    """Turn any failure into one message, and keep the file's own printing out of the results."""
    logger = logging.getLogger("pyomo")
    level = logger.level
    logger.setLevel(logging.CRITICAL)  # Pyomo logs an error and then raises it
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
    finally:
        logger.setLevel(level)
