"""The two linear programs of a decision process, their limits, their solution by HiGHS, and export.

Nothing here knows a fidelity formula.
"""

import importlib
import sys
from types import ModuleType
from typing import Any


class _Alias(ModuleType):
    """A second name for a module, which is imported when something is first asked of it."""

    def __getattr__(self, attribute: str) -> Any:
        if attribute.startswith("__") and attribute != "__all__":
            raise AttributeError(attribute)
        return getattr(importlib.import_module(self.__name__), attribute)


def _introduce_scipy_to_pyomo() -> None:
    """Let Pyomo detect SciPy without importing three subpackages that no LP needs and that double the start-up time.

    Empty stand-ins answer those imports and are then removed. SciPy loads a subpackage when it is first used, so
    whatever does need them later still gets the real ones. So does an import through `pyomo.common.dependencies`.
    """
    spared = [name for name in ("scipy.stats", "scipy.integrate", "scipy.spatial") if name not in sys.modules]
    sys.modules.update({name: ModuleType(name) for name in spared})
    try:
        from pyomo.common.dependencies import scipy_available

        bool(scipy_available)
    finally:
        for name in spared:
            del sys.modules[name]
    for name in (*spared, "scipy.sparse"):
        sys.modules.setdefault(f"pyomo.common.dependencies.{name}", _Alias(name))


_introduce_scipy_to_pyomo()
