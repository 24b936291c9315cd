"""The fastest way to a high-fidelity entangled pair, as a linear program.

The names in `__all__` are the public API; every module of the package is private. They load on first use, so that
the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mdp_lp.api.compare import compare
    from mdp_lp.api.evaluate import evaluate
    from mdp_lp.api.export import export
    from mdp_lp.api.frontier import frontier
    from mdp_lp.api.iteration import value_iteration
    from mdp_lp.api.policy import Policy, load_policy
    from mdp_lp.api.simulate import simulate
    from mdp_lp.api.solution import Solution
    from mdp_lp.api.solve import build_model, solve, solve_model
    from mdp_lp.api.tables.solve import solve_table
    from mdp_lp.errors import BadInput, CheckFailed, LimitReached, MdpLpError, NoSolution
    from mdp_lp.problem.effort import Effort
    from mdp_lp.problem.problem import Problem
    from mdp_lp.problem.scenario import load_scenario
    from mdp_lp.step.action import Action
    from mdp_lp.step.observation import Observation
    from mdp_lp.studies.require import require
    from mdp_lp.studies.sensitivity import sensitivity
    from mdp_lp.studies.tune import tune
    from mdp_lp.sweep.frame import run_sweep

__version__ = "0.2.0"
__all__ = [
    "Action", "BadInput", "CheckFailed", "Effort", "LimitReached", "MdpLpError", "NoSolution", "Observation", "Policy",
    "Problem", "Solution", "build_model", "compare", "evaluate", "export", "frontier", "load_policy",
    "load_scenario", "require", "run_sweep", "sensitivity", "simulate", "solve", "solve_model", "solve_table",
    "tune", "value_iteration",
]  # fmt: skip

_HOMES = {
    "api.compare": ["compare"],
    "api.evaluate": ["evaluate"],
    "api.export": ["export"],
    "api.frontier": ["frontier"],
    "api.iteration": ["value_iteration"],
    "api.policy": ["Policy", "load_policy"],
    "api.simulate": ["simulate"],
    "api.solution": ["Solution"],
    "api.solve": ["build_model", "solve", "solve_model"],
    "api.tables.solve": ["solve_table"],
    "errors": ["BadInput", "CheckFailed", "LimitReached", "MdpLpError", "NoSolution"],
    "step.action": ["Action"],
    "problem.effort": ["Effort"],
    "problem.problem": ["Problem"],
    "problem.scenario": ["load_scenario"],
    "step.observation": ["Observation"],
    "studies.require": ["require"],
    "studies.sensitivity": ["sensitivity"],
    "studies.tune": ["tune"],
    "sweep.frame": ["run_sweep"],
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
