"""The interface to a route's models. The layers above ask a `Network`, and never whether it is a link or a chain."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from mdp_lp.core.process import MdpPolicy
from mdp_lp.core.table import Table
from mdp_lp.errors import BadInput, named
from mdp_lp.network.model import ModelUse, NetworkMdp
from mdp_lp.physics.assumptions import Assumption
from mdp_lp.physics.discretisation import Discretisation
from mdp_lp.physics.rounding import Rounding
from mdp_lp.problem.effort import Effort
from mdp_lp.problem.problem import Problem
from mdp_lp.step.action import Action, PolicyChoice
from mdp_lp.step.observation import Observation

_NOT_IN_PRISM = (
    "circuit_pairs",
    "circuit",
    "t_gate",
    "coherence_time",
    "t1",
    "t2",
    "nodes",
    "max_age",
    "swaps_only",
    "repeat_attempts",
    "dephasing_attempts",
    "signalling",
)
TableEntries = Sequence[tuple[Observation, Sequence[PolicyChoice]]]
"""The states of a look-up table, each with its choices."""


class OpenModel(ABC):
    """A model that rounds nothing, and whose pairs and states are numbered as a rule reaches them."""

    most_followed: int
    """The most states that a rule is asked about."""
    most_known: int
    """The most states, with those that are reached and not yet followed."""
    most_at_once: int
    """The most states whose outcomes are worked out together."""
    work_per_state: float
    has_few_pairs: bool
    """Whether so few pairs can arise that every rule has finitely many states."""

    @abstractmethod
    def seen(self, state: int) -> Observation:
        """A state as a rule sees it."""

    @abstractmethod
    def encoded(self, states: Sequence[int], actions: Sequence[Action]) -> Any:
        """An action for each of these states, as the model's arrays."""

    @abstractmethod
    def tabulate(self, problem: Problem, actions: Any) -> Table:
        """The table of some actions, for a problem that differs from its own in `p` at most. New states are added."""


@dataclass(frozen=True)
class Network(ABC):
    """The nodes of one problem, and the decision processes that can be built on them.

    Wherever a method takes `slots`, that is the most pairs that a state may hold. On a chain it is the most memories
    that are used on a segment.
    """

    problem: Problem

    assumes: ClassVar[Assumption]
    """What its states and transitions take for granted."""
    clocks: ClassVar[tuple[str, ...]]
    """The clocks that its models keep. The paper's leaves out a run's last step, which must be the one to deliver."""
    operations: ClassVar[tuple[str, ...]]
    """The quantities that count its operations."""
    memories_worth_trying: ClassVar[int]
    """The most memories that a study tries unasked."""
    level_step: ClassVar[int]
    """How many levels a search should add at a time, at the least."""
    has_uneven_blocks: ClassVar[bool] = False
    """Whether each state of a relaxation can wait in a block of its own length."""

    @property
    def is_small(self) -> bool:
        """Whether it is a link whose models can hold every pair, and so give a better bound than counting does."""
        return False

    @property
    def may_cap_storage(self) -> bool:
        """Whether there are so many memories that models should store fewer pairs than that."""
        return False

    @property
    def is_long(self) -> bool:
        """Whether it is a chain with so many nodes or memories that its models may give no close bound."""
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

    def require_prism(self) -> None:
        """Refuse a problem that the PRISM encoding cannot express."""
        changed = (name for name in _NOT_IN_PRISM if getattr(self.problem, name) != getattr(Problem, name))
        for name in [*self.problem.budgets, *changed]:
            raise BadInput(f"The PRISM encoding cannot express {named(name)}; leave it out, or export .lp or .mps.")

    def in_prism(self, levels: Discretisation, header: Sequence[str]) -> tuple[NetworkMdp, str]:
        """Its model on these levels, and that model's text in the PRISM language, under some lines of comment."""
        raise BadInput("The PRISM encoding cannot express this hardware; export .lp or .mps.")

    def is_ordered_by_exposure(self, rounding: Rounding) -> bool:
        """Whether it has models on grids of exposure that round this way."""
        return False

    @abstractmethod
    def least_time(self) -> float:
        """A lower bound on any policy's time for a pair or a secret bit, from the raw pairs that one needs."""

    @abstractmethod
    def open_model(self) -> OpenModel | None:
        """An empty model to follow a rule in; None if any rule would reach far too many states."""

    @abstractmethod
    def table_from(self, levels: Discretisation, entries: TableEntries, shape: Mapping[str, Any]) -> MdpPolicy:
        """The policy that makes these choices. Raises `ValueError` unless they are a whole table.

        `shape` may give the model's `mirror` and `stored_at_most`.
        """
