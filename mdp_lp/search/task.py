"""What a search is asked to do: the problem, the limits on effort, and what the caller needs of the answer."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from mdp_lp.lp.optimum import Optimum
from mdp_lp.lp.user import Constraints
from mdp_lp.network.model import ModelUse, NetworkMdp
from mdp_lp.network.network import Network
from mdp_lp.networks import network_for
from mdp_lp.physics.discretisation import Discretisation
from mdp_lp.physics.objectives import Objective, objective_for
from mdp_lp.policy.base import NetworkPolicy
from mdp_lp.problem.effort import SEARCH_SECONDS, Effort
from mdp_lp.problem.problem import Problem, ages_matter, decays, delivers_raw_pairs, most_memories
from mdp_lp.search.constants import (
    AGEING_SHARE,
    CLOSE_ENOUGH,
    COMFORTABLE_WORK,
    FEW_LEVELS,
    MODERATE_WORK,
    MOST_COUNTED_AGE,
    WORTH_SIMULATING,
)
from mdp_lp.search.result import Stop


@dataclass(frozen=True)
class Requirements:
    """What the caller will do with the model that a search finds."""

    constraints: Constraints | None = None
    """A user's own constraints, which every policy must meet."""
    whole: bool = False
    """The model is to be built whole, in Pyomo."""
    editable: bool = False
    """The model may be edited, so no action may be left out of it as never best."""
    table: bool = False
    """A rule will not do; there must be a finite model."""
    later_limits: bool = False
    """Limits that are not the problem's own may be added, and any of those could make it pay to drop a pair."""

    def model_use(self, *, relaxation: bool = False) -> ModelUse:
        """The same, as a network needs to know it to build a model."""
        constrained = self.constraints is not None
        return ModelUse(relaxation, self.whole, self.editable, constrained, constrained or self.later_limits)


@dataclass(frozen=True, eq=False)
class Task:
    """One search's input, with the few things that its workers share."""

    problem: Problem
    effort: Effort
    requirements: Requirements
    solve_exact: Callable[[NetworkMdp], Optimum] | None = None
    """How to solve the exact model, if there is one. Without this, that model is returned unsolved."""
    start: NetworkPolicy | None = None
    """A rule for this problem that did well on like hardware."""

    @cached_property
    def network(self) -> Network:
        """The problem's link or chain."""
        return network_for(self.problem)

    @property
    def objective(self) -> Objective:
        """What the problem asks to be made best."""
        return objective_for(self.problem)

    @cached_property
    def exact_levels(self) -> Discretisation | None:
        """Every pair that can arise, if those are few and equal bins were not asked for in their place."""
        binned = self.effort.bins is not None and not delivers_raw_pairs(self.problem)
        return None if binned else self.network.exact_levels()

    @cached_property
    def needs_exact_model(self) -> bool:
        """Whether the caller wants a model, and the exact one is so plain a choice that none may stand in for it."""
        levels, use = self.exact_levels, ModelUse()
        if levels is None or not self.requirements.table or self.follows_ageing:
            return False
        quick = self.network.fits(levels, self.effort, use) and (
            self.network.exact_cost(levels, self.effort, use) < COMFORTABLE_WORK
        )
        return len(levels) <= FEW_LEVELS or quick

    @property
    def is_limited(self) -> bool:
        """Whether there are budgets or constraints, which only a linear program can keep to."""
        return bool(self.problem.budgets or self.requirements.constraints)

    @property
    def chooses_levels(self) -> bool:
        """Whether models on a few chosen levels can help, with perfect memories. They need something to distil."""
        if decays(self.problem) or self.effort.bins or self.needs_exact_model or not self.network.has_models:
            return False
        if self.follows_ageing and (self.problem.max_age or 0) > MOST_COUNTED_AGE:
            return False
        return self.exact_levels is None or (most_memories(self.problem) > 1 and not self.problem.swaps_only)

    @property
    def has_long_route(self) -> bool:
        """Whether the bounds for long routes may help. They are of no use if a model is what is wanted."""
        return self.network.is_long and not (self.needs_exact_model or self.effort.bins)

    @property
    def follows_ageing(self) -> bool:
        """Whether stored pairs age through so many steps that an exact model, if there is one, may be out of reach."""
        return ages_matter(self.problem)

    @property
    def accepts_blocks(self) -> bool:
        """Whether a policy may come from a model that waits in blocks. Its counts are not the true ones to limit."""
        return not (self.is_limited or self.requirements.editable)

    @property
    def most_work(self) -> float:
        """About the work that the limits allow the whole search."""
        return self.effort.work_limit or self.effort.time_limit or SEARCH_SECONDS

    @property
    def ageing_work(self) -> float:
        """The most work for one worker that follows ageing on ever more levels."""
        return min(self.most_work, MODERATE_WORK) if self.requirements.table else AGEING_SHARE * self.most_work

    def ageing_stop(self, gap: float, spent: float) -> Stop | None:
        """Why such a worker stops at this gap, after so much work; None if it goes on.

        The gap falls only as the levels grow, so these workers settle for a wider one than others do: in proportion to
        a `rel_gap` below the default, and wider again if the user set no limit and has had to wait.
        """
        asked = self.effort.rel_gap
        unlimited = self.effort.work_limit is None and self.effort.time_limit is None
        enough = max(asked, CLOSE_ENOUGH * min(asked / Effort.rel_gap, 1))
        if unlimited and spent > COMFORTABLE_WORK:
            enough *= WORTH_SIMULATING / CLOSE_ENOUGH
        if gap <= enough:
            return Stop.CLOSE
        return Stop.WORK_LIMIT if spent > self.ageing_work else None
