"""Chooses the picture that each result's `plot` method draws."""

from __future__ import annotations

from functools import singledispatch

from matplotlib.figure import Figure

from mdp_lp.api.compare import Comparison
from mdp_lp.api.evaluate import Evaluation, summary_of
from mdp_lp.api.frontier import Frontier
from mdp_lp.api.policy import Policy, network_policy_of
from mdp_lp.api.solution import Solution
from mdp_lp.errors import NoSolution
from mdp_lp.files import PathLike
from mdp_lp.network.waiting import NetworkWaitingTime
from mdp_lp.plots.curves import draw_frontier, draw_rates, draw_waiting
from mdp_lp.plots.policy import USUAL_STATES, draw_policy
from mdp_lp.plots.runs import draw_rule
from mdp_lp.plots.studies import draw_curve, draw_sensitivity
from mdp_lp.simulator.sampling import Simulation
from mdp_lp.studies.curve_results import CurveResult
from mdp_lp.studies.sensitivity_results import Sensitivity

_UNNAMED = "this policy"


@singledispatch
def draw(result: object, path: PathLike | None) -> Figure:
    """The picture of any result that has one."""
    raise NotImplementedError(type(result))


draw.register(Frontier, draw_frontier)
draw.register(Sensitivity, draw_sensitivity)
draw.register(CurveResult, draw_curve)


@draw.register
def _solution(solution: Solution, path: PathLike | None) -> Figure:
    """Draw the waiting time, as simulated if it was. A long run has none, so it gets its policy."""
    if solution.rate is not None:
        return _policy(solution.policy, path)
    name = "optimal" if solution.status == "optimal" else "policy found"
    return draw_waiting(solution.problem, {name: solution.simulation or solution.waiting_time}, None, path)


@draw.register
def _policy(policy: Policy, path: PathLike | None) -> Figure:
    """Draw a table as a graph, and a rule as its route or its run."""
    return (
        draw_policy(policy, USUAL_STATES, path) if network_policy_of(policy).mdp_policy else draw_rule(policy, path)[1]
    )


@draw.register
def _comparison(result: Comparison, path: PathLike | None) -> Figure:
    """Draw the waiting time of each policy that delivers; or in the long run, each policy's rate."""
    solution = result.solution
    if solution.rate is not None:
        return draw_rates(solution.problem, result.policies, path)
    waits = {name: policy.waiting_time for name, policy in result.policies.items()}
    waits["optimal"] = solution.simulation or waits["optimal"] or solution.waiting_time
    return draw_waiting(solution.problem, {name: wait for name, wait in waits.items() if wait is not None}, None, path)


@draw.register
def _one_policy(result: Evaluation | Simulation, path: PathLike | None) -> Figure:
    """Draw a policy's waiting time, or its rate."""
    if result.rate is not None:
        return draw_rates(result.problem, {_UNNAMED: result}, path)
    if isinstance(result, Evaluation) and result.waiting_time is None:
        raise NoSolution(f"The policy has no waiting time to draw ({summary_of(result)}). Choose another policy.")
    wait = result if isinstance(result, Simulation) else result.waiting_time
    return draw_waiting(result.problem, {_UNNAMED: wait}, None, path)


@draw.register
def _waiting_time(wait: NetworkWaitingTime, path: PathLike | None) -> Figure:
    return draw_waiting(wait.problem, {_UNNAMED: wait}, None, path)
