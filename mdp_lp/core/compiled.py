"""Compiles a function with Numba, and keeps the machine code on disk. Importing this module imports Numba."""

from __future__ import annotations

import contextlib
import hashlib
import inspect
import time
from collections.abc import Callable
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import is_jitted, register_jitable

from mdp_lp.watch import excuse

INTERPRETED = not is_jitted(numba.njit(lambda: None))
"""Whether NUMBA_DISABLE_JIT is set. Compiled code sees a constant, so a branch on it costs nothing there."""


Function = TypeVar("Function", bound=Callable[..., Any])


def helper(function: Function) -> Function:
    """Let compiled code that allocates nothing call this function. Called from Python, it is plain Python."""
    return cast(Function, register_jitable(error_model="numpy", forceinline=True, _nrt=False)(function))


def source_digest(*modules: ModuleType) -> str:
    """A hash of these modules' source.

    Numba's cache watches only a function's own file, but it tells closures apart by what they hold. So a function with
    helpers in other files is compiled as a closure that holds this.
    """
    return hashlib.sha256("".join(map(inspect.getsource, modules)).encode()).hexdigest()


class Compiled:
    """A function that Numba compiles when it is first needed. `options` are those of `numba.njit`.

    A damaged cache is replaced, and one that cannot be written is done without. Compiling counts against no time
    limit, though loading from the cache does. With NUMBA_DISABLE_JIT=1 the function runs as plain Python. In either
    case other threads run meanwhile, and an array's element that is divided by zero gives inf or NaN with no warning.
    """

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        self._function = function
        self._options = {"nogil": True, "error_model": "numpy", **options}
        self._versions: dict[tuple[Any, ...], Callable[..., Any]] = {}

    def for_arguments(self, *arguments: Any) -> Callable[..., Any]:
        """The compiled function, ready to be called from any thread with arguments of the same types as these."""
        if INTERPRETED:
            return self._interpreted
        signature = tuple(map(numba.typeof, arguments))
        if signature not in self._versions:
            began = time.monotonic()
            self._versions[signature] = compiled = self._compile(signature)
            if not compiled.stats.cache_hits:
                excuse(time.monotonic() - began)
        return self._versions[signature]

    def _compile(self, signature: tuple[Any, ...]) -> Any:
        """Compile the function for these argument types, using the cache on disk if it works."""
        for _ in range(2):
            try:
                return numba.njit([signature], cache=True, **self._options)(self._function)
            except MemoryError:
                raise
            except Exception:  # a cache fails in many ways; a fault in the function is raised again below
                self._empty_cache()
        return numba.njit([signature], **self._options)(self._function)

    def _empty_cache(self) -> None:
        """Discard the function's cached machine code.

        Recompiling discards what is cached, and a function with no signature yet has nothing to compile.
        """
        with contextlib.suppress(OSError, RuntimeError):  # there is nowhere to write
            numba.njit(cache=True, **self._options)(self._function).recompile()

    def _interpreted(self, *arguments: Any) -> Any:
        """Call the function as plain Python, with NumPy's floating-point warnings off."""
        with np.errstate(all="ignore"):
            return self._function(*arguments)
