"""Solves a process under a user's constraints.

It builds the whole model if that is small or the constraints need it, and otherwise uses column generation.
"""

from __future__ import annotations

from collections.abc import Callable

from mdp_lp.core.policy_iteration import Unbounded
from mdp_lp.core.process import Process
from mdp_lp.errors import LimitReached
from mdp_lp.lp.occupancy import OccupancyForm
from mdp_lp.lp.optimum import Optimum
from mdp_lp.lp.priced import NeedsWholeModel, solve_priced
from mdp_lp.lp.user import Constraints, apply_constraints
from mdp_lp.lp.whole_model import WholeModel

WHOLE_ACTIONS = 10_000
"""The number of actions up to which the whole model is built.

It then takes a second or two, and gives the most: every shadow price, and any conflict.
"""


def solve_constrained(
    process: Process, constraints: Constraints, method: str, require_whole: Callable[[Process], None]
) -> Optimum:
    """Find the optimum under a user's constraints, by generation or from the whole model.

    `require_whole` raises `LimitReached` for a process that is too large to build whole.
    """
    whole = process.whole(editable=True)
    if method == "generate" or (method == "auto" and whole.action_count > WHOLE_ACTIONS):
        try:
            return solve_priced(process, constraints)
        except NeedsWholeModel as need:
            why = str(need)
        except Unbounded:
            why = "a run could gain by never ending, at their prices"
        try:
            require_whole(whole)
        except LimitReached as limit:
            raise LimitReached(f"The constraints need the whole model, since {why}. {limit}") from None
    require_whole(whole)
    model = WholeModel.build(process, OccupancyForm, editable=True)
    apply_constraints(constraints, model.form.model)
    return model.solve()
