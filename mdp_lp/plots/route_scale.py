"""Where a route's nodes lie in a picture that is drawn to scale, and how their labels are kept apart."""

from __future__ import annotations

import numpy as np

from mdp_lp.arrays import Floats
from mdp_lp.problem.lists import values
from mdp_lp.problem.problem import Problem


def node_positions(problem: Problem) -> Floats:
    """Each node's distance from the first: in km, or in segments if no distance is given."""
    lengths = values(1.0 if problem.distance_km is None else problem.distance_km)
    return np.append(0.0, np.cumsum(np.resize(lengths, problem.nodes - 1)))


def length_words(kilometres: float) -> str:
    """A length with a fitting unit."""
    return f"{kilometres:.4g} km" if kilometres >= 1 else f"{1000 * kilometres:.3g} m"


def spread(places: Floats, gap: float) -> Floats:
    """Places for labels that are at least `gap` apart, each near its own of these rising places."""
    steps = gap * np.arange(len(places))
    pushed_on = np.maximum.accumulate(places - steps)
    pushed_back = np.minimum.accumulate((places - steps)[::-1])[::-1]
    return (pushed_on + pushed_back) / 2 + steps
