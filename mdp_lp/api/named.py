"""Checks whatever a user gives as a policy against the problem, and makes it ready to evaluate or simulate."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from mdp_lp.api.policy import Policy, network_policy_of
from mdp_lp.api.solution import Solution, optimum_of
from mdp_lp.api.solve import solve
from mdp_lp.errors import BadInput, NoPolicyFound, named
from mdp_lp.networks import network_for
from mdp_lp.physics.reach import require_reachable
from mdp_lp.policy.base import NetworkPolicy, check_cutoff
from mdp_lp.policy.catalogue import FIXED_TARGET, SELECTION_NAMES, baseline, baseline_names
from mdp_lp.policy.rule import FunctionRule
from mdp_lp.problem.effort import Effort, leaving_time
from mdp_lp.problem.problem import Problem, on_two_pairs_only
from mdp_lp.search.fixed_target import fixed_target
from mdp_lp.step.action import Action

AnyPolicy = str | Callable[..., Action] | Policy
"""A baseline's name, a function, or a `Policy`."""
_SHAPE = ("m", "f0", "ft", "objective", "nodes", "max_age", "swaps_only", "signalling")
"""What a policy's states and goal depend on, so that it cannot be run with others."""
_UNFELT = ("clock", "distance_km", "light_speed")
"""These change how a figure is shown, and nothing that a policy meets."""


def check_options(problem: Problem, name: object, bands: Sequence[float] | None, cutoff: float | None) -> None:
    """Refuse a problem past the fixed limits, and options that the policy of this name does not take."""
    network_for(problem).require_supported()
    if bands is not None and (name != "banded" or name not in baseline_names(problem)):
        raise BadInput("`bands` applies to the banded baseline only, on a link with a target; leave it out.")
    check_cutoff(problem, cutoff)


def network_policy_for(
    problem: Problem,
    policy: AnyPolicy,
    bands: Sequence[float] | None,
    cutoff: float | None,
    effort: Effort,
    *,
    transfer: bool = False,
    solved: Solution | None = None,
) -> NetworkPolicy:
    """Turn a baseline's name, a `Policy` or a function into a `NetworkPolicy` for this problem.

    One baseline needs the problem's solution; passing it as `solved` spares a second solve.
    """
    check_options(problem, policy, bands, cutoff)
    if isinstance(policy, str) and policy in SELECTION_NAMES:  # they may pass the ceiling of the problem's circuits
        return baseline(problem, policy)
    require_reachable(problem)
    if isinstance(policy, Policy):
        _require_made_for(policy.problem, problem, transfer)
        return network_policy_of(policy)
    if not isinstance(policy, str):
        if not callable(policy):
            raise BadInput("Give the policy as a baseline's name, a Policy, or a function that returns an Action.")
        if problem.signalling:
            raise BadInput("A function sees every pair at once, which no node does under `signalling`; leave that out.")
        return FunctionRule(problem, policy)
    if policy not in baseline_names(problem):
        raise BadInput(
            f"There is no baseline {policy!r} for this problem; choose from {', '.join(baseline_names(problem))}."
        )
    if policy == FIXED_TARGET:
        with leaving_time(effort):
            found = fixed_target(problem, optimum_of(solved or solve(problem, effort=effort)), effort)
        if found is None:
            raise NoPolicyFound("The model is too large to find the best fixed target; lower `m` or `nodes`.")
        return found
    return baseline(problem, policy, bands)


def _require_made_for(made_for: Problem, problem: Problem, transfer: bool) -> None:
    """A policy that uses only circuits on two pairs serves a problem that offers more."""
    problem = on_two_pairs_only(problem) if made_for == on_two_pairs_only(made_for) else problem
    old, new = made_for.to_dict(), problem.to_dict()
    different = [
        name for name in new if old[name] != new[name] and (name in _SHAPE if transfer else name not in _UNFELT)
    ]
    if different:
        changes = "; ".join(f"{named(name)} {old[name]}, not {new[name]}" for name in different)
        offer = "" if set(_SHAPE) & set(different) else ", or give `transfer` to run it on this hardware"
        raise BadInput(f"The policy was made for another problem ({changes}). Solve this problem afresh{offer}.")
