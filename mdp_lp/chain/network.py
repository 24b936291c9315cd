"""The repeater chain's implementation of the `Network` interface."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from mdp_lp.chain.counting import least_time
from mdp_lp.chain.model import ChainMdp, may_be_listed, require_supported
from mdp_lp.chain.open import OpenChain, most_outcomes, policy_of_table
from mdp_lp.chain.states import PairCoding
from mdp_lp.core.process import MdpPolicy
from mdp_lp.network.model import ModelUse
from mdp_lp.network.network import Network, TableEntries
from mdp_lp.physics.assumptions import Assumption
from mdp_lp.physics.discretisation import Discretisation
from mdp_lp.physics.exposure_grid import exposure_grid
from mdp_lp.physics.recipe_levels import exact_recipe_levels
from mdp_lp.physics.rounding import Rounding
from mdp_lp.physics.route import route_of
from mdp_lp.problem.effort import Effort
from mdp_lp.problem.problem import ages_matter, decays, delivers_raw_pairs, is_wide, may_distil
from mdp_lp.watch import spend

_MOST_EXACT_AGE = 10_000
"""No exact model counts more steps of age or of exposure."""
_FOLLOWED_OUTCOMES = 1e5
"""The most outcomes of one step's generation for which a rule's states are listed at all."""
_FEW_MEMORIES = 6
"""With no more memories than this facing one way, or one fewer if pairs age, tables come close to the optimum."""
_LONG = 6
"""From so many nodes, or memories facing one way, the bounds for long routes are worth their work."""
_WIDE_SLOTS = 6
"""The most memories a side in a model with wider circuits, which is the most pairs that a circuit takes."""
_COUNTING_WORK = 0.05
_WORK_PER_AGE = 2e-3
"""States are listed one step of age after another, and each such round has a cost of its own."""
_WORK_PER_STATE = 1.5e-5
"""With one memory a side, the counted work for each way to hold pairs is this times 2^(nodes / 2)."""


class RepeaterChain(Network):
    """A network of any number of nodes in a line. The size of its models is known only as they are listed."""

    assumes = Assumption.NONE
    clocks, operations, memories_worth_trying, level_step = ("elapsed",), ("distillations", "swaps"), 64, 3

    def require_supported(self) -> None:
        require_supported(self.problem)

    @property
    def is_long(self) -> bool:
        route = route_of(self.problem)
        return route.segments > 1 and max(self.problem.nodes, int(route.m.sum())) >= _LONG

    @property
    def is_large(self) -> bool:
        has_many = route_of(self.problem).m.sum() > _FEW_MEMORIES - ages_matter(self.problem)
        return self.problem.signalling or (self.problem.nodes > 2 and has_many)

    @property
    def has_models(self) -> bool:
        return may_be_listed(self.problem, self._slots(None))

    def _slots(self, asked: int | None) -> int | None:
        """With wider circuits no model is a relaxation, so each may use just a few of the memories."""
        return min(asked or _WIDE_SLOTS, _WIDE_SLOTS) if is_wide(self.problem) else asked

    def exact_levels(self) -> Discretisation | None:
        problem = self.problem
        if not (self.has_models and Assumption.TWO_PAIR_CIRCUITS.holds(problem)):
            return None
        if not ages_matter(problem):
            return exact_recipe_levels(problem)
        if (problem.max_age or 0) > _MOST_EXACT_AGE:
            return None
        if not decays(problem):
            return exact_recipe_levels(problem)
        grid = None if may_distil(problem) else exposure_grid(problem, _MOST_EXACT_AGE, Rounding.DOWN)
        return grid if grid and grid.rounding.is_exact else None

    def model(self, levels: Discretisation, effort: Effort, use: ModelUse, slots: int | None = None) -> ChainMdp:
        return ChainMdp.of(self.problem, levels, effort, reduce=not use.editable, slots=self._slots(slots))

    def fits(self, levels: Discretisation, effort: Effort, use: ModelUse, slots: int | None = None) -> bool:
        return may_be_listed(self.problem, self._slots(slots), one_swap_at_a_time=levels.relaxes_in_blocks)

    def cost(self, levels: Discretisation, effort: Effort, use: ModelUse, slots: int | None = None) -> float:
        return 0.0

    def exact_cost(self, levels: Discretisation, effort: Effort, use: ModelUse, slots: int | None = None) -> float:
        """An estimate of the work of solving the exact model.

        It comes from the number of ways to lay pairs end to end with one memory a side. With more, the work is greater.
        """
        problem, counted = self.problem, PairCoding(self.problem, levels).oldest
        if delivers_raw_pairs(problem):
            return 0.0
        pairs_by_span = np.bincount(levels.spans, minlength=problem.nodes) * float(max(counted or 1, 1))
        route = route_of(problem)
        if route.by_place:
            pairs_by_span /= np.maximum(np.arange(problem.nodes, 0, -1), 1)
        if levels.blocks and decays(problem):  # a raw pair's age follows from its level
            pairs_by_span[1] /= max(counted or 1, 1)
        ways = [1.0]
        for length in range(1, problem.nodes):
            ways.append(ways[-1] + sum(pairs_by_span[span] * ways[length - span] for span in range(1, length + 1)))
        states = float(ways[-1])
        if levels.blocks and not (use.editable or problem.budgets or problem.swaps_only):
            states -= float(pairs_by_span[1]) ** (problem.nodes - 1)  # a full chain of raw pairs never waits
        if ages_matter(problem):
            memories = min(float(route.m.mean()), slots or 8, 8)
            states = min(states, 1e30) ** memories / math.gamma(memories + 1)
        states *= 1 if route.is_symmetric else 2
        return _WORK_PER_STATE * states * 2 ** (problem.nodes / 2) + _WORK_PER_AGE * (counted or 0)

    def is_ordered_by_exposure(self, rounding: Rounding) -> bool:
        return self.problem.nodes > 2 and exposure_grid(self.problem, 0, rounding) is not None

    def least_time(self) -> float:
        spend(_COUNTING_WORK)
        return least_time(self.problem)

    def open_model(self) -> OpenChain | None:
        return OpenChain(self.problem) if most_outcomes(self.problem) <= _FOLLOWED_OUTCOMES else None

    def table_from(self, levels: Discretisation, entries: TableEntries, shape: Mapping[str, Any]) -> MdpPolicy:
        return policy_of_table(self.problem, levels, entries, mirror=bool(shape["mirror"]))
