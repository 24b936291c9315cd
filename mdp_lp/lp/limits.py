"""The built-in limits. Each is a plain function of the occupancy model, just as a user's own is."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from pyomo.core import Constraint

Limits = Mapping[str, float]
"""Bounds, by the name of their limit."""


def max_distill(model: Any, most: float) -> None:
    """sum of x(a) over the actions with more than `most` distillations <= 0."""
    model.max_distill = Constraint(expr=model.total(model.actions["distillations"] > most) <= 0)


def max_generate(model: Any, most: float) -> None:
    """sum of x(a) over the actions with more than `most` generation attempts <= 0."""
    model.max_generate = Constraint(expr=model.total(model.actions["attempts"] > most) <= 0)


def budget_distill(model: Any, most: float) -> None:
    """sum of distillations(a) x(a) <= most."""
    model.budget_distill = Constraint(expr=model.total_distillations <= most)


def budget_attempts(model: Any, most: float) -> None:
    """sum of attempts(a) x(a) <= most."""
    model.budget_attempts = Constraint(expr=model.total_attempts <= most)


def min_fidelity(model: Any, least: float) -> None:
    """sum of fidelity(a) x(a) >= least, where fidelity(a) is weighted by the chance that a delivers it."""
    model.min_fidelity = Constraint(expr=model.delivered_fidelity >= least)


BUILT_IN = {
    limit.__name__: limit for limit in (max_distill, max_generate, budget_distill, budget_attempts, min_fidelity)
}

CAPPED = {"max_distill": "distillations", "max_generate": "attempts"}
"""The quantity that each per-step limit caps."""

SPENT = {"budget_distill": "distillations", "budget_attempts": "attempts", "min_fidelity": "infidelity"}
"""The quantity that each budget holds down. A least fidelity is a most infidelity, so that no cost is negative."""


def as_ceiling(name: str, amount: float) -> float:
    """A budget's amount in terms of the quantity that it holds down, or the reverse."""
    return 1 - amount if name == "min_fidelity" else amount


def slope(name: str) -> float:
    """The rise of `as_ceiling` for a unit rise of the amount."""
    return as_ceiling(name, 1) - as_ceiling(name, 0)


def lagrangian(shadow_prices: Mapping[str, float], budgets: Limits) -> tuple[dict[str, float], float]:
    """The price of each budget's quantity, and what the whole of the budgets would cost at those prices."""
    multipliers = {name: max(-slope(name) * shadow_prices[name], 0.0) for name in budgets}
    charged = sum(price * as_ceiling(name, budgets[name]) for name, price in multipliers.items())
    return {SPENT[name]: price for name, price in multipliers.items()}, charged
