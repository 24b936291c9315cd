"""A series of finite models of one problem on different levels: whether each can be afforded, and its optimum."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from mdp_lp.errors import BadInput, NeverDelivers
from mdp_lp.lp.conflicts import BudgetConflict
from mdp_lp.lp.constrained import solve_constrained
from mdp_lp.lp.forms import chosen_form
from mdp_lp.lp.generation import generate
from mdp_lp.lp.optimum import Optimum
from mdp_lp.lp.priced import NeedsWholeModel, solve_priced
from mdp_lp.network.model import ModelUse, NetworkMdp, require_whole_fits
from mdp_lp.networks import network_for
from mdp_lp.physics.discretisation import Discretisation
from mdp_lp.problem.effort import Effort
from mdp_lp.problem.problem import Problem
from mdp_lp.search.flows import model_of
from mdp_lp.search.imitation import require_delivery_is_best, solved_with_more_actions
from mdp_lp.search.task import Requirements
from mdp_lp.search.verdicts import failure_to_deliver
from mdp_lp.watch import spend


class ObjectiveReplaced(Exception):
    """A user's constraints replace the objective, so a search for the least time cannot judge its models by them."""


@dataclass
class ModelSeries:
    """A series of models of one problem, on one set of levels after another, each solved from the values of the last.

    Wherever a method takes `slots`, that is the most pairs that a state of a large link may hold.
    """

    problem: Problem
    effort: Effort
    requirements: Requirements
    relaxation: bool = False
    """Whether its models bound the time from below."""
    last: Optimum | None = None

    @property
    def use(self) -> ModelUse:
        """What will be done with its models."""
        return self.requirements.model_use(relaxation=self.relaxation)

    def model(self, levels: Discretisation, slots: int | None = None) -> NetworkMdp:
        """The model on these levels."""
        return network_for(self.problem).model(levels, self.effort, self.use, slots)

    def fits(self, levels: Discretisation, slots: int | None = None) -> bool:
        """Whether the model is within the limits on size, as far as can be told before it is built."""
        return network_for(self.problem).fits(levels, self.effort, self.use, slots)

    def cost(self, levels: Discretisation, slots: int | None = None) -> float:
        """The counted work of solving the model, or 0 if that is known only once it is built."""
        return network_for(self.problem).cost(levels, self.effort, self.use, slots)

    def affords(self, levels: Discretisation, slots: int | None, work: float = math.inf) -> bool:
        """Whether the model is within the limits on size, and can be solved with this much work."""
        return self.fits(levels, slots) and self.cost(levels, slots) <= work

    def solve(self, levels: Discretisation, slots: int | None = None) -> Optimum:
        """The optimum on these levels. A relaxation that earns nothing raises `NeverDelivers`, with any proof."""
        last = model_of(self.last) if self.last else None
        model = (last and last.levels is levels and last.with_bounds_of(self.problem)) or self.model(levels, slots)
        if self.requirements.whole:
            require_whole_fits(model, self.effort)
        spend(model.solving_cost(self.use))
        try:
            optimum = self.optimum_of(model)
        except NeverDelivers as failure:
            raise failure_to_deliver(model) if self.relaxation else failure from None
        if self.relaxation and math.isinf(optimum.time):
            raise failure_to_deliver(model)
        if not self.relaxation and model.levels.rounding.direction < 0 and model.lacks_a_length_of_step:
            require_delivery_is_best(optimum)
        self.last = optimum
        return optimum

    def solve_nearest(self, levels: Discretisation, slots: int | None = None) -> tuple[Optimum, BudgetConflict | None]:
        """The optimum; or, if these levels cannot meet a budget, the optimum that comes nearest and that conflict.

        Coarse levels may be all that stands in the way, and the nearest policy shows where to refine them.
        """
        asked, first = self.problem, None
        try:
            while True:
                try:
                    return self.solve(levels, slots), first
                except BudgetConflict as conflict:
                    loosened: dict[str, Any] = {conflict.budget.name: conflict.attainable}
                    self.problem, first = replace(self.problem, **loosened), first or conflict
        finally:
            self.problem = asked

    def optimum_of(self, model: NetworkMdp) -> Optimum:
        """Solve one model, under any constraints of the user's."""
        if model.levels.relaxes_in_blocks or (self.relaxation and model.lacks_a_length_of_step):
            return solved_with_more_actions(model)
        constraints = self.requirements.constraints
        if constraints and not self.relaxation:
            found = solve_constrained(model, constraints, "auto", lambda whole: require_whole_fits(whole, self.effort))
            if not found.own_goal:
                raise ObjectiveReplaced
            return found
        if constraints and model.stored_at_most is None:
            try:
                return solve_priced(model, constraints, budgets_only=True)
            except (NeedsWholeModel, BadInput):  # the bound holds without them, and another model reports any error
                self.requirements = replace(self.requirements, constraints=None)
        guess = model.guess_values(self.last.process, self.last.values) if self.last and not model.budgets else None
        return generate(model, chosen_form(None, budgets=bool(model.budgets)), guess)


def largest(least: int, most: int, will_do: Callable[[int], bool]) -> int:
    """The largest number up to `most` that will do, or else `least`. All below one that will do must do too."""
    while least < most:
        middle = (least + most + 1) // 2
        least, most = (middle, most) if will_do(middle) else (least, middle - 1)
    return least
