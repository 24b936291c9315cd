"""What a search comes back with."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass

from mdp_lp.core.process import MdpPolicy
from mdp_lp.errors import Interrupted, MdpLpError, NoPolicyFound, NoSolution, OutOfTime
from mdp_lp.link.model import LinkMdp
from mdp_lp.link.policies import LinkTablePolicy, NetworkPolicy
from mdp_lp.link.table_lookup import in_whole_steps
from mdp_lp.lp.conflicts import RowConflict
from mdp_lp.lp.optimum import Optimum
from mdp_lp.network.model import NetworkMdp
from mdp_lp.network.sampling import Simulation


@dataclass(frozen=True)
class Found:
    """A finite model or a rule for a problem, and what it says about the true optimum.

    Times are those of `Optimum.time`: to delivery, or for a unit of reward.
    """

    process: NetworkMdp | None
    status: str = "optimal"
    """optimal: exact, or within the gap asked for. bounded: a valid policy, not proven optimal. estimate. simulated."""
    optimum: Optimum | None = None
    """The optimum of `process`, if finding it needed that."""
    floor: float | None = None
    """No policy takes less time. None if `process` is exact."""
    stopped: str | None = None
    """Why the search ended."""
    change: float | None = None
    """How far an estimate moved, as a fraction, when the levels last grew by half."""
    rule: NetworkPolicy | None = None
    """If the status is "simulated": the policy, which did better than the optimum of `process`."""
    simulation: Simulation | None = None
    """Of the policy, on true pairs."""


def table_of(mdp_policy: MdpPolicy) -> NetworkPolicy:
    """The plan of a link or a chain, as a policy."""
    if isinstance(mdp_policy.process, LinkMdp):
        return LinkTablePolicy(mdp_policy.process, in_whole_steps(mdp_policy))
    from mdp_lp.chain.policies import ChainTablePolicy

    return ChainTablePolicy.of(mdp_policy)


def time_of(run: Simulation) -> tuple[float, float]:
    """A simulation's `Optimum.time`, and its standard error."""
    time = run.mean if run.rate is None else 1 / run.rate
    return time, (run.std_error or 0.0) * time / (run.mean or 1.0)


@contextlib.contextmanager
def proofs_from(process: NetworkMdp) -> Iterator[None]:
    """Let a model say that no policy exists only if it holds every pair and every action that a true policy has."""
    try:
        yield
    except NoSolution as error:
        if process.levels.rounding != "exact":
            raise NoPolicyFound(f"On the levels tried, and not proven for others: {error}") from None
        if isinstance(error, RowConflict) and not error.complete:
            raise NoPolicyFound(
                f"Among the policies that drop no pair, since the model is too large with drops: {error}"
            ) from None
        raise


def stop_reason(error: MdpLpError) -> str:
    """A round that is cut short or fails a check is discarded, and the checked rounds before it stand."""
    if isinstance(error, Interrupted):
        return "interrupted"
    return "time limit" if isinstance(error, OutOfTime) else "precision limit"
