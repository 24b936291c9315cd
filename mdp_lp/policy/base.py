"""What every policy offers, whether it is a look-up table or a rule."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

from mdp_lp.arrays import Floats
from mdp_lp.core.markov_chain import MarkovChain
from mdp_lp.core.process import MdpPolicy
from mdp_lp.errors import BadInput
from mdp_lp.physics.discretisation import Discretisation
from mdp_lp.physics.rounding import Rounding
from mdp_lp.policy.distillations import PolicyDistillations
from mdp_lp.policy.given import observation_of
from mdp_lp.problem.figures import Figures
from mdp_lp.problem.kinds import checked_number
from mdp_lp.problem.problem import Problem, decays
from mdp_lp.simulator.policy import Reader, Simulator
from mdp_lp.step.action import Action, PolicyChoice
from mdp_lp.step.observation import Observation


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


@dataclass(frozen=True, eq=False)
class NetworkPolicy(ABC):
    """A policy for any number of nodes. The public `Policy` wraps one of these."""

    problem: Problem
    """The problem that it was made for."""

    @property
    def mdp_policy(self) -> MdpPolicy | None:
        """A table's actions in its finite model; None for a rule."""
        return None

    @property
    def levels(self) -> Discretisation | None:
        """The levels of a table's finite model; None for a rule."""
        return None

    @abstractmethod
    def reader(self, hardware: Problem) -> Reader:
        """What it is told of each stored pair on this hardware."""

    @abstractmethod
    def decide(self, seen: Observation) -> list[PolicyChoice]:
        """What it does with the pairs so read. Raises `BadInput` if the hardware cannot do that."""

    @staticmethod
    def _checked(seen: Observation, choices: list[PolicyChoice]) -> list[PolicyChoice]:
        for choice in choices:
            if fault := choice.action.fault(seen.problem, seen.pairs, seen.swapping):
                raise BadInput(f"This hardware cannot run the policy: {fault}. Solve the problem with these options.")
        return choices

    def choices(self, pairs: Iterable[Any], swapping: bool = False) -> list[tuple[float, Action]]:
        """What it does with the pairs that a user gives, as (probability, action)."""
        seen, weights = observation_of(self.problem, pairs, swapping)
        if swapping and {pair.right for pair in seen.pairs}.isdisjoint(pair.left for pair in seen.pairs):
            return [(1.0, Action(generate=()))]
        return [choice[:2] for choice in self._asked(seen, weights)]

    def _asked(self, seen: Observation, weights: Floats | None) -> list[PolicyChoice]:
        """Its choices for true pairs, which have not been read yet."""
        return self.decide(seen)

    def simulator(self, problem: Problem, cutoff: float | None = None) -> Simulator:
        """A simulator that runs it on this problem's hardware."""
        return Simulator(problem, self, cutoff)

    @abstractmethod
    def followed(self) -> FollowedPolicy | None:
        """Its Markov chain; None if it has too many states."""

    def why_it_never_delivers(self) -> str | None:
        """The reason why it never delivers, if a simple argument shows that; otherwise None."""
        return None

    def may_deadlock(self) -> bool:
        """Whether it may come to a deadlock too seldom for a simulation to show it."""
        return False

    def transferred(self, problem: Problem) -> NetworkPolicy | None:
        """The policy on like hardware, as a start for a search there; None if it is of no use as that."""
        return None

    def cutoffs(self) -> list[RuleCutoff]:
        """A rule's cut-offs. A table lists none."""
        return []

    def distillations(self) -> PolicyDistillations:
        """The couples that it is known to distil under dejmps or clifford, with their rotations."""
        return PolicyDistillations([], complete=False)

    @abstractmethod
    def in_words(self) -> str:
        """A sentence that describes a rule, or says that it is a table."""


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
