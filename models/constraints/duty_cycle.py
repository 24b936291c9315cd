"""Every attempt heats the cryostat, so attempts are limited to a mean rate."""

from typing import Any

import pyomo.environ as pyo

RATE = 0.8
"""Attempts per l/c, averaged over many deliveries."""


def constraints(model: Any) -> None:
    """A ratio of two totals is linear once it is multiplied out."""
    model.duty_cycle = pyo.Constraint(expr=model.total_attempts - RATE * model.total_time <= 0)
