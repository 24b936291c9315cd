"""Prices for raw pairs and distillations at which no step gains more than a fixed worth in each unit of time.

A pair's cost at these prices, over that rate, is then a time that no policy beats. docs/proofs.md has the argument.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mdp_lp.physics.route import route_of
from mdp_lp.problem.problem import Problem


class Prices(NamedTuple):
    """The worth of a raw pair by its section, the charge for a distillation by its width, and that rate."""

    raw: dict[int, float]
    charges: dict[int, float]
    rate: float


def prices_of(problem: Problem) -> Prices:
    """A slow segment's pairs are dear. A distillation is charged for the generation that its step goes without."""
    route = route_of(problem)
    supply = np.maximum(route.most_attempts, 1) * route.step_chance
    raw = supply.max() / supply if route.by_place else np.ones(route.segments)
    rate = route.most_in_a_step(raw * route.step_chance) / problem.t_gen
    shortest = min(float(route.distil_time(section)) for section in route.raw_sections)

    def charge(width: int) -> float:
        """The least slack for each distillation, in any step whose widest circuit takes so many pairs."""
        duration, spare = shortest + (width - 2) * problem.t_gate, max(int(route.m.sum()) - width, 0)
        count = np.arange(1, spare // 2 + 2)
        gained = np.full(len(count), route.most_in_a_step(raw * route.arrival_chance(duration)))
        if len(route.sections) == 1:
            count = count[: max(route.max_distill[0], 1)]
            gained = np.minimum(spare - 2 * (count - 1), route.most_attempts[0]) * route.arrival_chance(duration)[0]
        slack = np.minimum(rate * duration, rate * max(duration, problem.t_gen) - gained)
        return max(float((slack / count).min()), 0.0)

    return Prices(dict(zip(route.raw_sections, raw.tolist(), strict=False)), {2: charge(2), 3: charge(3)}, rate)
