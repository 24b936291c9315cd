"""Draws one simulated run, in the way that suits its network."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from matplotlib.figure import Figure

from mdp_lp.api.policy import Policy, network_policy_of
from mdp_lp.files import PathLike
from mdp_lp.plots.chain_run import draw_chain_run
from mdp_lp.plots.history import draw_histories
from mdp_lp.plots.route import draw_route
from mdp_lp.problem.problem import Problem, is_chain
from mdp_lp.simulator.sampling import history


def draw_run(problem: Problem, name: str, steps: Sequence[Any], path: PathLike | None) -> Figure:
    """Draw one simulated run: a link's by memory, and a chain's by node. `name` is that of the policy."""
    if is_chain(problem):
        return draw_chain_run(problem, name, steps, path)
    return draw_histories(problem, {name: steps}, path)


def draw_rule(policy: Policy, path: PathLike | None) -> tuple[str, Figure]:
    """Draw a rule, which has no graph, and say how: a chain's as its route, and a link's as one simulated run."""
    problem = policy.problem
    if problem.nodes > 2:
        return "route", draw_route(policy, path)
    return "run", draw_run(problem, "as saved", history(network_policy_of(policy).simulator(problem), 0), path)
