"""What every policy for a link or a chain offers, whether it is a look-up table or a rule."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from mdp_lp.core.markov_chain import MarkovChain
from mdp_lp.core.process import MdpPolicy
from mdp_lp.errors import BadInput
from mdp_lp.network.distillations import PolicyDistillations, table_distillations
from mdp_lp.network.model import NetworkMdp
from mdp_lp.physics.discretisation import NOWHERE, Discretisation
from mdp_lp.physics.rounding import Rounding
from mdp_lp.problem.figures import Figures
from mdp_lp.problem.kinds import checked_number
from mdp_lp.problem.problem import Problem, decays
from mdp_lp.simulator.policy import Simulator


@dataclass(frozen=True)
class FollowedPolicy:
    """A policy's Markov chain, from which its figures follow by linear solves."""

    markov_chain: MarkovChain
    rounding: Rounding = Rounding.EXACT
    """How the chain's pairs stand for true ones, as in `Discretisation`."""
    stuck_in: tuple[float, ...] | None = None
    """The fidelities stored in a state from which it never delivers, if a run can get to one."""
    stays_put: bool = False
    """Whether it stays in that one state. Otherwise it circles through several."""
    escape: float | None = None
    """If only its likeliest states were followed, the chance that a run leaves those."""

    @classmethod
    def of(cls, policy: MdpPolicy) -> FollowedPolicy:
        """The Markov chain of a finite model's policy, with any state in which it deadlocks."""
        model, caught, stuck_in = policy.process, policy.markov_chain.deadlock(), None
        assert isinstance(model, NetworkMdp)
        if caught is not None:
            levels = model.stored(policy.actions[policy.rows_of(int(caught[0]))])[0]
            stuck_in = tuple(sorted(model.levels.array[levels[levels != NOWHERE]].tolist(), reverse=True))
        return cls(policy.markov_chain, model.levels.rounding, stuck_in)


class RoughEstimate(NamedTuple):
    """A rule's figures by an approximation, for when it delivers too rarely to be simulated."""

    time: float
    """The time to a delivery, or in the long run for one pair or secret bit."""
    figures: Figures


class RuleCutoff(NamedTuple):
    """How long a rule keeps a pair between two nodes, in l/c."""

    left: int
    right: int
    time: float
    fidelity: float
    """The pair's fidelity by then."""
    kind: str
    """"raw", "swapped", "distilled", or "unfinished" for one that is still to be distilled."""


class NetworkPolicy(Protocol):
    """A policy for a link or a chain. The public `Policy` wraps one of these."""

    @property
    def problem(self) -> Problem:
        """The problem that it was made for."""

    @property
    def mdp_policy(self) -> MdpPolicy | None:
        """A table's actions in its finite model; None for a rule."""

    @property
    def levels(self) -> Discretisation | None:
        """The levels of a table's finite model; None for a rule."""

    def choices(self, pairs: Iterable[Any], swapping: bool = False) -> list[tuple[float, Any]]:
        """The actions that the policy may take with these pairs stored, as (probability, action)."""

    def simulator(self, problem: Problem, cutoff: float | None = None) -> Simulator:
        """A simulator that runs it on this problem's hardware."""

    def followed(self) -> FollowedPolicy | None:
        """The policy's Markov chain; None if it has too many states."""

    def why_it_never_delivers(self) -> str | None:
        """The reason why the policy never delivers, if a simple argument shows that; otherwise None."""

    def cutoffs(self) -> list[RuleCutoff]:
        """A rule's cut-offs. A table lists none."""

    def distillations(self) -> PolicyDistillations:
        """The couples that it distils under dejmps or clifford, with their rotations."""

    def in_words(self) -> str:
        """A sentence that describes a rule, or says that it is a table."""


class TablePolicy:
    """The methods of `NetworkPolicy` that are the same for a link's look-up table and a chain's."""

    mdp_policy: MdpPolicy

    def followed(self) -> FollowedPolicy:
        return FollowedPolicy.of(self.mdp_policy)

    def why_it_never_delivers(self) -> None:
        return None

    def cutoffs(self) -> list[RuleCutoff]:
        return []

    def distillations(self) -> PolicyDistillations:
        return table_distillations(self.mdp_policy)

    def in_words(self) -> str:
        return "a look-up table"


def check_cutoff(problem: Problem, cutoff: float | None) -> None:
    """Refuse a cut-off that is not a positive duration, or that this problem has no use for."""
    if cutoff is not None and cutoff != math.inf:
        checked_number("cutoff", cutoff, 1e-6, math.inf, "a positive duration")
        if not decays(problem):
            raise BadInput("`cutoff` drops pairs that have decayed, so it needs `coherence_time`, or `t1` and `t2`.")
        if problem.swaps_only:
            raise BadInput("`cutoff` drops pairs, which `swaps_only` forbids; give `max_age` in its place.")


def finite_cutoff(cutoff: float | None) -> float | None:
    """A cut-off, or None for an infinite one."""
    return None if cutoff == math.inf else cutoff


def require_probabilities(chances: list[float]) -> None:
    """Raise `ValueError` unless these can be the probabilities of one state's choices."""
    if not all(0 < chance <= 1 for chance in chances) or not math.isclose(sum(chances), 1):
        raise ValueError("the probabilities are not positive with sum 1")
