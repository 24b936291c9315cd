"""The two linear programs of a decision process, their limits, their solution by HiGHS, and export.

Nothing here knows a fidelity formula.
"""

import sys
from types import ModuleType


def _introduce_scipy_to_pyomo() -> None:
    """Let Pyomo detect SciPy without importing three subpackages that no LP needs and that double the start-up time.

    Empty stand-ins answer those imports and are then removed. SciPy loads a subpackage when it is first used, so
    whatever does need them later still gets the real ones.
    """
    spared = [name for name in ("scipy.stats", "scipy.integrate", "scipy.spatial") if name not in sys.modules]
    sys.modules.update({name: ModuleType(name) for name in spared})
    try:
        from pyomo.common.dependencies import scipy_available

        bool(scipy_available)
    finally:
        for name in spared:
            del sys.modules[name]


_introduce_scipy_to_pyomo()
