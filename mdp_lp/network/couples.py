"""How the baseline policies of links and chains choose the pairs to distil together."""

from __future__ import annotations

from collections.abc import Sequence

from mdp_lp.physics.discretisation import SAME

Couples = list[tuple[int, int]]
"""The positions of pairs that are distilled together, in order of priority."""


def nested(pairs: Sequence[float]) -> Couples:
    """The couples of nested distillation, which takes only pairs of equal fidelity, the best first."""
    couples: Couples = []
    for position in range(1, len(pairs)):
        if pairs[position - 1] - pairs[position] <= SAME and not (couples and couples[-1][1] == position - 1):
            couples.append((position - 1, position))
    return couples
