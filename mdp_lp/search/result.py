"""The result of a search, and the reasons for which one stops."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from mdp_lp.errors import NoPolicyFound, NoSolution
from mdp_lp.lp.conflicts import RowConflict
from mdp_lp.lp.optimum import Optimum
from mdp_lp.network.model import NetworkMdp
from mdp_lp.policy.base import NetworkPolicy, RoughEstimate
from mdp_lp.simulator.sampling import Simulation


class Stop(StrEnum):
    """Why a search, or one of its workers, has stopped. If there are several reasons, the earliest here is reported."""

    INTERRUPTED = "interrupted"
    GAP = "gap"
    """The bounds are as close as was asked for."""
    TIME_LIMIT = "time limit"
    WORK_LIMIT = "work limit"
    SIZE_LIMIT = "size limit"
    PRECISION_LIMIT = "precision limit"
    """A model failed a numerical check."""
    BINS = "bins"
    """Equal bins were asked for, and those are never refined."""
    CLOSE = "close enough"
    """Pairs age, and the gap is as small as such a search aims for."""
    SETTLED = "settled"
    """An estimate no longer moves as levels are added."""
    NOTHING_LEFT = "no rounding left"
    """There is nothing more to try."""


class Methods(NamedTuple):
    """The methods that gave an answer's policy, the bound that no policy passes, and the one that is achieved."""

    policy: str | None = None
    best: str | None = None
    achieved: str | None = None


_NO_METHODS = Methods()


@dataclass(frozen=True)
class SearchResult:
    """A finite model or a rule for a problem, and what it says about the true optimum.

    Every time here is the expected time to a delivery, or in the long run the time for one pair or secret bit.
    """

    process: NetworkMdp | None
    status: str = "optimal"
    """optimal: exact, or within the gap asked for. bounded: a valid policy, not proven optimal. estimate. simulated."""
    optimum: Optimum | None = None
    """The optimum of `process`, if the search has solved it."""
    lower_bound: float | None = None
    """No policy takes less time. None if `process` is exact."""
    stopped: Stop | None = None
    change: float | None = None
    """How far an estimate moved, as a fraction, when the levels last grew by half."""
    rule: NetworkPolicy | None = None
    """The policy, if it is no table."""
    simulation: Simulation | None = None
    """The policy's simulation on true pairs."""
    achieved: float | None = None
    """If the status is "simulated": the least time that any policy is proven to achieve."""
    rough: RoughEstimate | None = None
    """If the policy is a rule that could not be simulated: an estimate of its figures."""
    methods: Methods = _NO_METHODS


@contextlib.contextmanager
def proofs_from(process: NetworkMdp) -> Iterator[None]:
    """Let a model say that no policy exists only if it holds every pair and every action that a true policy has."""
    try:
        yield
    except NoSolution as error:
        if not process.levels.rounding.is_exact:
            raise NoPolicyFound(f"On the levels tried, and not proven for others: {error}") from None
        if isinstance(error, RowConflict) and not error.complete:
            raise NoPolicyFound(
                f"Among the policies that drop no pair, since the model is too large with drops: {error}"
            ) from None
        raise
