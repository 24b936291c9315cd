"""The objectives that a user can choose: what a pair earns, what the figure is called, and which way is better.

The solver and the search work with a time under every objective: the expected time to a delivery, or in the long run
the time for one pair or one secret bit. An objective turns that time into the figure that a user sees.
The command line loads this module at its start, so NumPy is imported only where it is needed.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from mdp_lp.problem.kinds import gap_words
from mdp_lp.problem.problem import KEY_OBJECTIVES, Problem
from mdp_lp.problem.units import in_words

if TYPE_CHECKING:
    from mdp_lp.arrays import Floats


@dataclass(frozen=True)
class Objective:
    """The objective of least expected time to a first pair that meets the target. The others derive from it."""

    name: str

    long_run = False
    """Whether a run never ends, so that the figure is a rate."""
    has_target = True
    """Whether a pair is delivered as soon as it meets the target. If not, the policy chooses when to use each pair."""
    label = "Expected time"
    quantity = "time"
    field = "expected_time"
    """The name of the figure in results and in JSON."""
    best = "the least expected time"
    unit = "l/c"
    best_side = "lower"
    """The side, "lower" or "upper", of the bound on the figure that no policy passes."""
    achieved_side = "upper"
    """The side, "lower" or "upper", of the bound on the best figure that a policy gives."""

    def figure(self, time: float) -> float:
        """The figure that corresponds to a time."""
        return time

    def bounds(self, least_time: float | None, achieved_time: float | None) -> tuple[float | None, float | None]:
        """The lower and the upper bound on the figure, from the time that no policy beats and one that is achieved."""
        return least_time, achieved_time

    def bounds_in_words(self, least_time: float, achieved_time: float) -> str:
        """Both bounds as text, such as "12.1 <= T <= 13.4, gap 9.7%"."""
        low, high = self.bounds(least_time, achieved_time)
        gap = max(1 - least_time / achieved_time, 0.0) if achieved_time else 0.0
        name = "rate" if self.long_run else "T"
        words = f"{low or 0:.7g} <= {name} <= {math.inf if high is None else high:.7g}"
        return f"{words}, {gap_words(gap)}" if gap < 1 else words

    def in_seconds(self, figure: float, unit_seconds: float) -> str:
        """The figure in physical units, given the length of l/c."""
        return in_words(figure * unit_seconds)

    def earnings(self, weights: Floats) -> Floats:
        """What using up each of these Bell-diagonal pairs earns. With a target, pairs are delivered and never used."""
        return 0.0 * weights[..., 0]

    def most_earnings(self, corners: Floats) -> float:
        """The most that any mixture of these pairs earns."""
        return 0.0

    def margin(self, problem: Problem, weights: Floats) -> Floats:
        """The amount by which each end-to-end pair exceeds what the objective needs; negative if it is of no use."""
        return weights[..., 0] - problem.ft

    def is_met_within(self, problem: Problem, corners: Floats) -> bool:
        """Whether any mixture of these pairs could be good enough."""
        return bool(corners[:, 0].max() >= problem.ft)

    def value_of(self, margin: Floats) -> Floats:
        """The reward of pairs with these margins, for comparing recipes: 1 for each pair, or for each secret bit."""
        return (margin >= 0).astype(float)

    def gains_from_longer_t1(self, weights: Floats) -> bool:
        """Whether this pair, however long it is stored, is worth no less if T1 is longer and T2 is the same."""
        return True


class PairRate(Objective):
    """The objective of delivering the most pairs that meet the target in each unit of time."""

    long_run = True
    label, quantity, field, best, unit = "Rate", "rate", "rate", "the best rate", "pairs per l/c"
    best_side, achieved_side = "upper", "lower"
    counted = "pairs"

    def figure(self, time: float) -> float:
        return 1 / time if time else math.inf

    def bounds(self, least_time: float | None, achieved_time: float | None) -> tuple[float | None, float | None]:
        return achieved_time and 1 / achieved_time, 1 / least_time if least_time else None

    def in_seconds(self, figure: float, unit_seconds: float) -> str:
        return f"{figure / unit_seconds:.4g} {self.counted}/s"


class KeyRate(PairRate):
    """The objective of making the most secret bits in each unit of time, under the protocol of this name."""

    has_target = False
    label, unit, counted = "Key rate", "secret bits per l/c", "secret bits"

    def earnings(self, weights: Floats) -> Floats:
        from mdp_lp.physics.key import secret_fraction

        return secret_fraction(self.name, weights)

    def most_earnings(self, corners: Floats) -> float:
        from mdp_lp.physics.key import most_secret

        return most_secret(self.name, corners)

    def margin(self, problem: Problem, weights: Floats) -> Floats:
        from mdp_lp.physics.key import secret_balance

        return secret_balance(self.name, weights) - 1e-9

    def is_met_within(self, problem: Problem, corners: Floats) -> bool:
        return self.most_earnings(corners) > 0

    def value_of(self, margin: Floats) -> Floats:
        return margin.clip(min=0)

    def gains_from_longer_t1(self, weights: Floats) -> bool:
        """The entropy of the weights falls as <ZZ> rises only while I Z >= X Y. Storage keeps that so."""
        identity, z, x, y = weights.tolist()
        return self.name != "six-state" or identity * z >= x * y - 1e-15


OBJECTIVES = {each.name: each for each in (Objective("time"), PairRate("rate"), *map(KeyRate, KEY_OBJECTIVES))}


def objective_for(problem: Problem) -> Objective:
    """The objective that a problem names."""
    return OBJECTIVES[problem.objective]


def margin(problem: Problem, weights: Floats) -> Floats:
    """The amount by which each end-to-end pair exceeds what the objective needs; negative if it falls short."""
    return objective_for(problem).margin(problem, weights)
