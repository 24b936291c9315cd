"""The fastest way to a high-fidelity entangled pair, as a linear program.

The names in `__all__` are the public API; every module of the package is private. They load on first use, so that
the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mdp_lp.effort import Effort
    from mdp_lp.errors import BadInput, CheckFailed, LimitReached, MdpLpError, NoSolution
    from mdp_lp.policies.action import Action
    from mdp_lp.policies.policy import Policy
    from mdp_lp.policies.storage import load_policy
    from mdp_lp.problem import Problem
    from mdp_lp.scenario import load_scenario
    from mdp_lp.studies.compare import compare
    from mdp_lp.studies.evaluate import evaluate
    from mdp_lp.studies.export import export
    from mdp_lp.studies.frontier import frontier
    from mdp_lp.studies.iteration import value_iteration
    from mdp_lp.studies.simulate import simulate
    from mdp_lp.studies.solution import Solution
    from mdp_lp.studies.solve import build_model, solve, solve_model

__version__ = "0.1.0"

__all__ = [
    "Action", "BadInput", "CheckFailed", "Effort", "LimitReached", "MdpLpError", "NoSolution", "Policy", "Problem",
    "Solution", "build_model", "compare", "evaluate", "export", "frontier", "load_policy", "load_scenario",
    "simulate", "solve", "solve_model", "value_iteration",
]  # fmt: skip

_HOMES = {
    "effort": ["Effort"],
    "errors": ["BadInput", "CheckFailed", "LimitReached", "MdpLpError", "NoSolution"],
    "policies.action": ["Action"],
    "policies.policy": ["Policy"],
    "policies.storage": ["load_policy"],
    "problem": ["Problem"],
    "scenario": ["load_scenario"],
    "studies.compare": ["compare"],
    "studies.evaluate": ["evaluate"],
    "studies.export": ["export"],
    "studies.frontier": ["frontier"],
    "studies.iteration": ["value_iteration"],
    "studies.simulate": ["simulate"],
    "studies.solution": ["Solution"],
    "studies.solve": ["build_model", "solve", "solve_model"],
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
