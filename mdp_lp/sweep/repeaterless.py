"""The most key that a route's fibre could carry with no repeater (Pirandola et al., Nat. Commun. 8, 15043, 2017)."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from mdp_lp.arrays import Floats
from mdp_lp.problem.problem import KEY_OBJECTIVES
from mdp_lp.sweep.routes import numbers_in
from mdp_lp.sweep.values import WHOLE_LOSS

REPEATERLESS = "repeaterless_bound"


def repeaterless_bound(row: Mapping[Any, Any]) -> float:
    """The bound for a row of a sweep table, in bits per l/c; NaN unless the row is of key and has its fibre's loss.

    It is -log2(1 - transmission) bits for each use of the whole fibre. The fibre is used as often as the busiest
    segment can try a mode.
    """
    if row.get("objective") not in KEY_OBJECTIVES:
        return math.nan
    segments = int(row.get("nodes", 2)) - 1

    def each(name: str, unset: float = math.nan, count: int = segments) -> Floats:
        try:
            numbers = np.resize(numbers_in(row.get(name, math.nan)), count)
        except ValueError:  # the user's own text, under a heading that is older than the option
            return np.full(count, unset)
        return np.where(np.isnan(numbers), unset, numbers)

    loss = np.fmin(each(WHOLE_LOSS), each("fibre_loss") * each("distance_km")).sum()
    if not loss > 0:
        return math.nan
    emitters = each("emitters", math.inf, segments + 1)
    memories = np.min([each("m"), each("max_generate", math.inf), emitters[:-1], emitters[1:]], axis=0)
    times, lengths = each("t_gen", 1.0), each("distance_km", 1.0)
    if row.get("repeat_attempts") != "true":
        times = np.full(segments, times.max())
    elif len(numbers_in(row.get("t_gen", 1.0))) == 1:
        times = times * lengths / lengths.max()
    uses = (memories * each("modes", 1.0) / times).max()
    transmission = 10 ** (-loss / 10)
    return float(-uses * math.log1p(-transmission) / math.log(2)) if transmission < 1 else math.nan
