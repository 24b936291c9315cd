"""The interface that a link and a repeater chain share. The layers above ask a `Network`, and never which one it is."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from mdp_lp.arrays import Floats
from mdp_lp.core.process import MdpPolicy
from mdp_lp.network.model import ModelUse, NetworkMdp
from mdp_lp.network.policy import NetworkPolicy
from mdp_lp.physics.discretisation import Discretisation
from mdp_lp.problem.effort import Effort
from mdp_lp.problem.problem import Problem
from mdp_lp.simulator.trace import TracedStep


@dataclass(frozen=True)
class Network(ABC):
    """The nodes of one problem: their finite models, their baselines, and their policies' words and files.

    Wherever a method takes `slots`, that is the most pairs that a state may hold. On a chain it is the most memories
    that are used on a segment.
    """

    problem: Problem

    name: ClassVar[str]
    """Either "link" or "chain"."""
    has_paper_clock: ClassVar[bool]
    """Whether a run ends with a step of its own, which the paper's clock leaves out."""
    has_protocols: ClassVar[bool] = False
    """Whether its rules are protocols, whose settings a search tunes."""
    level_step: ClassVar[int]
    """How many levels a search should add at a time, at the least."""
    trace_headings: ClassVar[tuple[str, str]]
    """How a trace numbers its places, and the heading of its column of states."""

    @property
    def has_swaps(self) -> bool:
        """Whether there is a node between the two ends."""
        return self.problem.nodes > 2

    @property
    def may_cap_storage(self) -> bool:
        """Whether there are so many memories that models should store fewer pairs than that."""
        return False

    @property
    def is_large(self) -> bool:
        """Whether it is a chain on which a tuned protocol is likely to do better than any table that can be had."""
        return False

    @property
    def has_models(self) -> bool:
        """Whether any finite model that uses all the memories might be small enough to build."""
        return True

    @abstractmethod
    def require_supported(self) -> None:
        """Raise `LimitReached` at once for a problem past the fixed limits."""

    @abstractmethod
    def exact_levels(self) -> Discretisation | None:
        """A level for every pair that can be stored, if those are few; otherwise None."""

    @abstractmethod
    def model(self, levels: Discretisation, effort: Effort, use: ModelUse, slots: int | None = None) -> NetworkMdp:
        """The finite model on these levels."""

    @abstractmethod
    def fits(self, levels: Discretisation, effort: Effort, use: ModelUse, slots: int | None = None) -> bool:
        """Whether that model is within the limits on size, as far as can be told before it is built."""

    @abstractmethod
    def cost(self, levels: Discretisation, effort: Effort, use: ModelUse, slots: int | None = None) -> float:
        """The counted work of building and solving that model, or 0 if that is known only once it is built."""

    def exact_cost(self, levels: Discretisation, effort: Effort, use: ModelUse, slots: int | None = None) -> float:
        """An estimate of that work for the exact levels, which may be easier to make."""
        return self.cost(levels, effort, use, slots)

    @property
    @abstractmethod
    def baseline_names(self) -> tuple[str, ...]:
        """The names of the baselines that mean something for this problem."""

    @abstractmethod
    def baseline(self, name: str, bands: Sequence[float] | None = None) -> NetworkPolicy:
        """The baseline policy of this name."""

    @abstractmethod
    def function_policy(self, function: Any) -> NetworkPolicy:
        """A user's function as a policy, or `BadInput` if this network takes none."""

    @abstractmethod
    def candidate_rules(self) -> Iterator[NetworkPolicy]:
        """Rules that may do well where no table can be had, the likeliest winners first."""

    @abstractmethod
    def plain_rules(self) -> list[NetworkPolicy]:
        """A few simple rules that are quick to set up, of which one delivers if any simple rule does."""

    @abstractmethod
    def best_known_pair(self) -> Floats:
        """The Bell weights of the best pair between the ends that a quick search finds a way to, without decay."""

    @abstractmethod
    def transferred(self, rule: Any) -> NetworkPolicy | None:
        """A policy for like hardware, as one for this problem; None if it is a table, or cannot be run here."""

    def may_deadlock(self, baseline: Any) -> bool:
        """Whether a baseline may come to a deadlock too seldom for a simulation to show it."""
        return False

    @abstractmethod
    def with_cutoff(self, rule: Any, cutoff: float) -> NetworkPolicy:
        """A rule that also drops any pair that has been stored this long."""

    @abstractmethod
    def with_cutoffs(self, baseline: Any) -> list[NetworkPolicy]:
        """One of its rules with each of a range of cut-offs, for a race to choose from."""

    @abstractmethod
    def table_policy(self, policy: MdpPolicy) -> NetworkPolicy:
        """A policy of one of its finite models, as a look-up table for true pairs."""

    @abstractmethod
    def policy_fields(self, policy: Any) -> dict[str, Any]:
        """The fields of a policy file that hold the states or the rule of one of its policies."""

    @abstractmethod
    def table_rows(self, policy: Any) -> Iterator[list[object]]:
        """The header and the rows of the CSV file for one of its look-up tables."""

    @abstractmethod
    def read_rule(self, entry: dict[str, Any]) -> NetworkPolicy:
        """The rule in a policy file. Raises `ValueError` if it is damaged."""

    @abstractmethod
    def read_table(self, levels: Discretisation, document: dict[str, Any]) -> NetworkPolicy:
        """The table in a policy file. Raises `ValueError` if it is damaged."""

    @abstractmethod
    def run_steps(self, steps: Sequence[TracedStep]) -> list[Any]:
        """The steps of a simulated run in its own terms, as JSON and pictures show them."""

    @abstractmethod
    def trace_row(self, step: Any) -> tuple[str, str]:
        """One of those steps in words: what was done, and the state after it."""
