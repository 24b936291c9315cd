"""Whatever a user gives as a policy, checked against the problem and made ready to evaluate or simulate."""

from __future__ import annotations

from collections.abc import Sequence

from mdp_lp.api.policy import Policy, network_policy_of
from mdp_lp.api.solution import Solution, optimum_of
from mdp_lp.api.solve import solve
from mdp_lp.chain import baselines as chain_baselines
from mdp_lp.chain.model import require_supported
from mdp_lp.chain.policies import ChainRulePolicy
from mdp_lp.errors import BadInput, NoPolicyFound, named
from mdp_lp.link import baselines
from mdp_lp.link.decision import Rule
from mdp_lp.link.policies import LinkRulePolicy, NetworkPolicy
from mdp_lp.physics.objectives import objective_for
from mdp_lp.physics.reach import require_reachable
from mdp_lp.problem.effort import Effort, leaving_time
from mdp_lp.problem.problem import Problem, is_chain
from mdp_lp.search.fixed import fixed_target

AnyPolicy = str | Rule | Policy
"""A baseline's name, a function, or a `Policy`."""
ALL_BASELINES = (*baselines.NAMES, *baselines.KEY_NAMES, *chain_baselines.NAMES)
_SHAPE = ("m", "f0", "ft", "objective", "nodes", "max_age", "swaps_only")
"""What a policy's states and goal depend on, so that it cannot be run with others."""
_UNFELT = ("clock", "distance_km", "light_speed")
"""These change how a figure is shown, and nothing that a policy meets."""


def baseline_names(problem: Problem) -> tuple[str, ...]:
    """The baselines that mean something for a problem."""
    key = not objective_for(problem).has_target
    if is_chain(problem):
        return chain_baselines.NAMES + ("fixed_target",) * key
    return baselines.KEY_NAMES if key else baselines.NAMES


def check_options(problem: Problem, name: object, bands: Sequence[float] | None, cutoff: float | None) -> None:
    """Refuse a problem past the fixed limits, and options that the policy of this name does not take."""
    require_supported(problem)
    if bands is not None and (name != "banded" or name not in baseline_names(problem)):
        raise BadInput("`bands` applies to the banded baseline only, on a link with a target; leave it out.")
    baselines.check_cutoff(problem, cutoff)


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
    """`solved` spares a solve, for the baseline that needs one."""
    check_options(problem, policy, bands, cutoff)
    require_reachable(problem)
    if isinstance(policy, Policy):
        _require_made_for(policy.problem, problem, transfer)
        return network_policy_of(policy)
    if not isinstance(policy, str):
        if not callable(policy):
            raise BadInput("Give the policy as a baseline's name, a Policy, or a function (pairs, empty) -> Action.")
        if is_chain(problem):
            raise BadInput(
                "A function (pairs, empty) -> Action is a policy for one link; give a chain a baseline or a Policy."
            )
        return LinkRulePolicy(problem, policy)
    if policy not in baseline_names(problem):
        raise BadInput(
            f"There is no baseline {policy!r} for this problem; choose from {', '.join(baseline_names(problem))}."
        )
    if policy == "fixed_target":
        with leaving_time(effort):
            found = fixed_target(problem, optimum_of(solved or solve(problem, effort=effort)), effort)
        if found is None:
            raise NoPolicyFound("The model is too large to find the best fixed target; lower `m` or `nodes`.")
        return found
    if is_chain(problem):
        return ChainRulePolicy(problem, chain_baselines.ChainBaseline(policy, problem))
    return LinkRulePolicy(problem, baselines.LinkBaseline.of(policy, problem, bands))


def _require_made_for(made_for: Problem, problem: Problem, transfer: bool) -> None:
    old, new = made_for.to_dict(), problem.to_dict()
    different = [
        name for name in new if old[name] != new[name] and (name in _SHAPE if transfer else name not in _UNFELT)
    ]
    if different:
        changes = "; ".join(f"{named(name)} {old[name]}, not {new[name]}" for name in different)
        offer = "" if set(_SHAPE) & set(different) else ", or give `transfer` to run it on this hardware"
        raise BadInput(f"The policy was made for another problem ({changes}). Solve this problem afresh{offer}.")
