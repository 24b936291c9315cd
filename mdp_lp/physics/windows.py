"""A window of a chain's segments as a chain of its own, in which storage may lose a pair where it truly harms it.

The rate of those losses is a *price* on exposure. docs/proofs.md has the argument, under "A shorter chain".
"""

from __future__ import annotations

import math

import numpy as np

from mdp_lp.arrays import Floats
from mdp_lp.physics.exposure import ExposureScale
from mdp_lp.physics.exposure_grid import exposure_grid
from mdp_lp.physics.memory import memory_of
from mdp_lp.physics.objectives import margin, objective_for
from mdp_lp.physics.rounding import Rounding
from mdp_lp.physics.route import Window, route_of
from mdp_lp.problem.problem import FEW_AGES, SMALLEST_P, Problem, listed_fields, may_distil

_POINTS = 4000
"""The exposures at which a pair's reward is worked out. Its bound is a few parts in this many too high."""


class RewardByExposure:
    """What a pair between the ends earns at each exposure, from none to where it earns nothing."""

    def __init__(self, problem: Problem, scale: ExposureScale) -> None:
        exposures = np.linspace(0, (scale.useful or 0) + 1, _POINTS + 1)
        pairs = scale.exposed(scale.new_pair(0, problem.nodes - 1), exposures, scale.ratios[-1])
        self._exponents = exposures * scale.unit
        self._rewards = objective_for(problem).value_of(margin(problem, pairs) + 1e-9)

    @classmethod
    def of(cls, problem: Problem) -> RewardByExposure | None:
        """None unless exposure alone bounds what a pair earns, and some exposure leaves it nothing."""
        if may_distil(problem) or _counts_ages(problem) or not memory_of(problem).at_nodes.dephasing.any():
            return None
        grid = exposure_grid(problem, 0, Rounding.UP)
        return cls(problem, grid.scale) if grid and math.isfinite(grid.scale.useful or 0) else None

    @property
    def natural_price(self) -> float:
        """The price at which a pair's chance to survive falls about as its reward does."""
        halved = self._exponents[np.argmax(self._rewards <= self._rewards[0] / 2)]
        return 1 / float(halved or self._exponents[-1])

    def most(self, price: float) -> float:
        """A number c such that a pair with the exponent a earns at most c exp(-price a). Rewards fall as a grows."""
        return float((self._rewards[:-1] * np.exp(np.minimum(price * self._exponents[1:], 700))).max())


def window_of(problem: Problem, segments: int, price: float = 0.0) -> Window:
    """A slow window of so many segments, with perfect pairs, and the losses that stand for this price."""
    route, (left, shares) = route_of(problem), _place(problem, segments, price)
    right = left + segments
    losses = price * shares * memory_of(problem).at_nodes.dephasing[left : right + 1] * problem.t_gen
    return Window(
        nodes=segments + 1,
        open_ends=(left > 0, right < route.segments),
        losses=tuple(losses.tolist()) if price else (),
        m=route.m[left:right].tolist(),
        p=_chances(problem, left, segments).tolist(),
        p_swap=route.p_swap[left + 1 : right].tolist(),
        max_generate=route.most_attempts[left:right].tolist(),
        emitters=route.emitters[left : right + 1].tolist() if route.shares_emitters else None,
        max_distill=0,
        max_age=problem.max_age if _counts_ages(problem) else None,
        f0=1.0,
        t_gen=problem.t_gen,
        objective="rate" if objective_for(problem).long_run else "time",
    )


def _counts_ages(problem: Problem) -> bool:
    return problem.max_age is not None and problem.max_age <= FEW_AGES and not may_distil(problem)


def _place(problem: Problem, segments: int, price: float) -> tuple[int, Floats]:
    """The window's first node, and for each of its nodes the multiple of its storage that is charged.

    Where the route holds several windows just like it, with no node charged twice, one is charged for them all.
    """
    nodes, left = problem.nodes, _slowest_start(problem, segments)
    own = np.arange(segments + 1)
    if price and not listed_fields(problem) and segments < nodes - 1:
        if (inner_copies := (nodes - 4) // (segments - 1)) > 1:
            return left, np.where(own % segments > 0, float(inner_copies), 0.0)
        # A window at an end has its mirror image for a copy. But it has one swap fewer, and so may not be worth that.
        route, loss = route_of(problem), price * memory_of(problem).at_nodes.dephasing[0] * problem.t_gen
        if loss * segments**2 / route.step_chance[0] > 1 / route.p_swap[1] - 1:
            return 0, np.where(own < nodes - segments, 2.0, 1.0) * (own < segments)
    return left, np.where((own % segments > 0) | ((left + own) % (nodes - 1) == 0), 1.0, 0.0)


def _slowest_start(problem: Problem, segments: int) -> int:
    """Where a window's segments are slowest, and among equals the middle."""
    route = route_of(problem)

    def slowness(left: int) -> float:
        waits = 1 / (_chances(problem, left, segments) * route.most_attempts[left : left + segments])
        return round(math.log(waits.sum()) - float(np.log(route.p_swap[left + 1 : left + segments]).mean()), 9)

    starts = sorted(range(route.segments - segments + 1), key=lambda left: abs(2 * left + segments - route.segments))
    return max(starts, key=slowness)


def _chances(problem: Problem, left: int, segments: int) -> Floats:
    """A window's chances of generation. A pair at either end counts only if its swap outwards would succeed."""
    route, right = route_of(problem), left + segments
    chances = route.step_chance[left:right].copy()
    chances[[0, -1]] *= route.p_swap[[left, right]]
    return np.maximum(chances, SMALLEST_P)
