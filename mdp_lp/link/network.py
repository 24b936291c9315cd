"""The two-node link's implementation of the `Network` interface."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mdp_lp.core.process import MdpPolicy
from mdp_lp.link.decision import encode
from mdp_lp.link.model import LinkMdp
from mdp_lp.link.open import OpenLink
from mdp_lp.link.size import MOST_MEMORIES, require_countable
from mdp_lp.link.states import count_states
from mdp_lp.network.model import ModelUse
from mdp_lp.network.network import Network, TableEntries
from mdp_lp.physics.assumptions import Assumption
from mdp_lp.physics.discretisation import NOWHERE, RAW, Discretisation
from mdp_lp.physics.fidelity_levels import exact_levels
from mdp_lp.physics.pairs import pair_model
from mdp_lp.physics.recipe_levels import exact_recipe_levels
from mdp_lp.problem.effort import Effort, room
from mdp_lp.problem.kinds import checked_count
from mdp_lp.problem.problem import target
from mdp_lp.watch import spend

_FEW_MEMORIES, _COUNTING_WORK = 5, 0.2
_UNCAPPED_MEMORIES = 8
"""Up to this many memories, a model has a slot for each."""

_MANY_MEMORIES = 64
"""With more, and more than two levels, a rule reaches far more states than can be followed."""
_MOST_EXACT_LEVELS = 300

_DROPPING_ACTIONS = 200_000
"""Up to this many actions, a Werner link under a user's constraints lists every step with every set of drops."""

_CONSTRAINED_BYTES = 200
"""A user's constraints take this much more memory for each action."""


class Link(Network):
    """A network of two nodes with no limit on the age of a pair. Its models are counted before they are built."""

    assumes, has_uneven_blocks = Assumption.ALL, True
    clocks, operations, memories_worth_trying, level_step = ("elapsed", "paper"), ("distillations",), MOST_MEMORIES, 1

    @property
    def is_small(self) -> bool:
        return self.problem.m < _FEW_MEMORIES

    @property
    def may_cap_storage(self) -> bool:
        return self.problem.m > _UNCAPPED_MEMORIES

    def require_supported(self) -> None:
        require_countable(self.problem.m)

    def exact_levels(self) -> Discretisation | None:
        problem = self.problem
        if problem.f0 < target(problem) and not pair_model(problem).ordered:
            return exact_recipe_levels(problem)
        return exact_levels(problem, _MOST_EXACT_LEVELS)

    def model(self, levels: Discretisation, effort: Effort, use: ModelUse, slots: int | None = None) -> LinkMdp:
        """The link's finite model on these levels.

        A capped model tries on all memories or none, which is no relaxation of a budget, so a capped relaxation leaves
        the budgets out.
        """
        capped = use.relaxation and slots is not None and slots < self.problem.m
        problem = self.problem.without(*self.problem.budgets) if capped else self.problem
        if use.any_limits and not use.relaxation:
            dropping = LinkMdp.of(problem, levels, slots, drops=True)
            size = dropping.whole(editable=True).size
            if size.fits(effort, whole=True) and (use.whole or size.actions <= _DROPPING_ACTIONS):
                return dropping
        return LinkMdp.of(problem, levels, slots, overflow_ends=use.relaxation)

    def fits(self, levels: Discretisation, effort: Effort, use: ModelUse, slots: int | None = None) -> bool:
        model = self.model(levels, effort, use, slots)
        size = (
            model.whole(editable=use.editable) if use.whole else model.unreduced() if use.constrained else model
        ).size
        priced = size.actions * _CONSTRAINED_BYTES / 1e9 if use.constrained and size.fits(effort) else 0
        return size.fits(effort, whole=use.whole) and priced <= room(effort)

    def cost(self, levels: Discretisation, effort: Effort, use: ModelUse, slots: int | None = None) -> float:
        return self.model(levels, effort, use, slots).solving_cost(use)

    def in_prism(self, levels: Discretisation, header: Sequence[str]) -> tuple[LinkMdp, str]:
        from mdp_lp.link.prism import prism_text

        model = LinkMdp.of(self.problem, levels)
        return model, prism_text(model, header)

    def least_time(self) -> float:
        from mdp_lp.link.counting import least_time

        spend(_COUNTING_WORK)
        return least_time(self.problem)

    def open_model(self) -> OpenLink | None:
        is_hopeless = self.problem.m > _MANY_MEMORIES and exact_levels(self.problem, most=2) is None
        return None if is_hopeless else OpenLink(self.problem)

    def table_from(self, levels: Discretisation, entries: TableEntries, shape: Mapping[str, Any]) -> MdpPolicy:
        problem = self.problem
        mdp = LinkMdp.of(problem, levels, checked_count("stored_at_most", shape.get("stored_at_most", problem.m), 1))
        slots, held = mdp.rules.slots, [[pair.level for pair in seen.pairs] for seen, _ in entries]
        if len(entries) != count_states(len(levels), slots):
            raise ValueError(f"it lists {len(entries)} states, and its problem has {count_states(len(levels), slots)}")
        for own in held:
            if len(own) > slots or (len(own) == slots and RAW not in own):
                raise ValueError(f"the pairs {own} cannot be stored together")
        rows = [(own, choice) for own, (_, choices) in zip(held, entries, strict=True) for choice in choices]
        actions = encode(slots, ((own, choice.action) for own, choice in rows), mdp.states.index)
        if len(np.unique(actions.state)) < len(entries):
            raise ValueError("a state is listed twice")
        if not (actions.distillations + actions.generate).all():
            raise ValueError("an action does nothing")
        couples = actions.couples[actions.couples[:, :, 0] >= 0]
        made = levels.distilled(problem, couples, 0.0) if len(couples) else None
        if made and not (levels.delivers(problem, made) | (made.places[0][0] != NOWHERE)).all():
            raise ValueError("a distillation makes a pair that is none of its levels")
        return MdpPolicy.of(mdp, actions, np.array([choice.probability for _, choice in rows], dtype=float))
