"""Compiles a function with Numba, and keeps the machine code on disk. Importing this module imports Numba."""

from __future__ import annotations

import contextlib
import hashlib
import inspect
import logging
import sys
import time
from collections.abc import Callable, Iterator
from concurrent import futures
from types import CodeType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import is_jitted, register_jitable

from mdp_lp.watch import excuse, in_background, interrupted, out_of_time, report

_LOG = logging.getLogger("mdp_lp")
_LOOK_SECONDS = 0.05
"""How often the caller looks up while it waits for the compiler."""
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}
"""No function is passed to another as a value, so none needs the second entry point that Numba would compile."""

INTERPRETED = not is_jitted(numba.njit(lambda: None))
"""Whether NUMBA_DISABLE_JIT is set. Compiled code sees a constant, so a branch on it costs nothing there."""


Function = TypeVar("Function", bound=Callable[..., Any])


def helper(function: Function) -> Function:
    """Let compiled code that allocates nothing call this function. Called from Python, it is plain Python."""
    return cast(Function, register_jitable(forceinline=True, _nrt=False, **_OPTIONS)(function))


def digest_of(function: Callable[..., Any]) -> str:
    """A hash of all that a function is compiled from: its helpers' source, and the constants that they read.

    Numba's cache watches only a function's own file, but it tells closures apart by what they hold. So a function with
    helpers in other files is compiled as a closure that holds this.
    """
    functions, constants = [function], list[str]()
    for each in functions:  # the list grows meanwhile
        for name in _names_in(each.__code__):
            value = each.__globals__.get(name)
            if inspect.isfunction(value):
                functions += [value] * (value not in functions)
            elif isinstance(value, int | float | str | tuple | np.generic | np.ndarray):
                constants.append(f"{name} = {np.asarray(value).tolist()!r}")
    modules = dict.fromkeys(sys.modules[each.__module__] for each in functions)
    return hashlib.sha256("\n".join([*map(inspect.getsource, modules), *constants]).encode()).hexdigest()


def _names_in(code: CodeType) -> Iterator[str]:
    """The global names and the attributes that some code reads."""
    yield from code.co_names
    for inner in code.co_consts:
        yield from _names_in(inner) if isinstance(inner, CodeType) else ()


class Compiled:
    """A function that Numba compiles when it is first needed. `options` are those of `numba.njit`.

    It has a version for each set of argument types, and None is a type of its own.

    A damaged cache is replaced, and one that cannot be written is done without. Compiling is announced, under the
    function's `name`, and Ctrl-C does not wait for it. It counts against no time limit, though loading from the cache
    does. With NUMBA_DISABLE_JIT=1 the function runs as plain Python. In either case other threads run meanwhile, and
    an array's element that is divided by zero gives inf or NaN with no warning.
    """

    def __init__(self, function: Callable[..., Any], name: str, **options: Any) -> None:
        self._function, self._name = function, name
        self._options = {"nogil": True, **_OPTIONS, **options}
        self._versions: dict[tuple[Any, ...], Callable[..., Any]] = {}
        self._dispatcher: Any = None
        """What is being compiled, or loaded from the cache."""

    def for_arguments(self, *arguments: Any) -> Callable[..., Any]:
        """The compiled function, ready to be called from any thread with arguments of the same types as these."""
        if INTERPRETED:
            return self._interpreted
        signature = tuple(map(numba.typeof, arguments))
        if signature not in self._versions:
            self._versions[signature] = self._awaited(signature)
        return self._versions[signature]

    def _awaited(self, signature: tuple[Any, ...]) -> Any:
        """Compile in the background, and meanwhile say so and listen for Ctrl-C."""
        began, announced, self._dispatcher = time.monotonic(), False, None
        compiling = in_background(lambda: self._compile(signature))
        while futures.wait([compiling], _LOOK_SECONDS).not_done:
            if self._dispatcher and self._dispatcher.stats.cache_misses:
                if not announced:
                    _LOG.info(f"compiling {self._name}, which is done once for problems of this kind.")
                announced = True
                report(f"compiling {self._name}")
                if interrupted():
                    raise out_of_time()
        compiled = compiling.result()
        if not compiled.stats.cache_hits:
            excuse(time.monotonic() - began)
        return compiled

    def _compile(self, signature: tuple[Any, ...]) -> Any:
        """Compile the function for these argument types, using the cache on disk if it works."""
        for _ in range(2):
            try:
                return self._compiled(signature, cache=True)
            except MemoryError:
                raise
            except Exception:  # a cache fails in many ways; a fault in the function is raised again below
                self._empty_cache()
        _LOG.warning(
            f"the machine code of {self._name} cannot be cached, so every run compiles it again. Set NUMBA_CACHE_DIR "
            "to a folder that can be written."
        )
        return self._compiled(signature, cache=False)

    def _compiled(self, signature: tuple[Any, ...], *, cache: bool) -> Any:
        self._dispatcher = dispatcher = numba.njit(cache=cache, **self._options)(self._function)
        dispatcher.compile(signature)
        if signature not in dispatcher.signatures:  # two processes saved different versions under one file name
            raise LookupError(f"The cache of {self._name} holds machine code for other arguments.")
        dispatcher.disable_compile()
        return dispatcher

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
