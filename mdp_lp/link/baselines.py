"""The baseline policies that a link's optimum is compared with. Each generates on every empty memory that it may."""

from __future__ import annotations

import bisect
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

from mdp_lp.errors import BadInput
from mdp_lp.link.decision import Action
from mdp_lp.network.couples import Couples, nested
from mdp_lp.physics.discretisation import SAME
from mdp_lp.problem.kinds import checked_number
from mdp_lp.problem.problem import Problem, target

NAMES = ("pumping", "nested", "greedy", "banded")
KEY_NAMES = ("never_distil", "fixed_target")
"""The baselines for key.

The second is no rule: it is the best policy that uses pairs at once from one fidelity up, and no others.
"""


def pumping(pairs: Sequence[float], f0: float) -> Couples:
    """The couples of entanglement pumping: raw pairs go to the best stored pairs first, and those left over pair up."""
    raw = [position for position, fidelity in enumerate(pairs) if abs(fidelity - f0) <= SAME]
    better = sorted(set(range(len(pairs))).difference(raw))
    spare = raw[len(better) :]
    return [*zip(better, raw, strict=False), *zip(spare[::2], spare[1::2], strict=False)]


def greedy(pairs: Sequence[float], edges: Sequence[float] = ()) -> Couples:
    """The couples of the greedy policy: the two closest fidelities in one band, again and again.

    Ties go to the higher.
    """
    band = [bisect.bisect_right(edges, fidelity + SAME) for fidelity in pairs]
    couples = nested(pairs)  # no two are closer than equal ones, and after them few are left
    left = sorted(set(range(len(pairs))).difference(*couples))
    while True:
        neighbours = [(a, b) for a, b in itertools.pairwise(left) if band[a] == band[b]]
        if not neighbours:
            return couples
        closest = min(pairs[a] - pairs[b] for a, b in neighbours)
        couples.append(next((a, b) for a, b in neighbours if pairs[a] - pairs[b] <= closest + SAME))
        left = [position for position in left if position not in couples[-1]]


def band_edges(problem: Problem, bands: Sequence[float] | None) -> tuple[float, ...]:
    """The edges between the banded policy's bands, in rising order.

    By default two bands meet halfway to the target. Two memories get one band, since two bands could deadlock.
    """
    if isinstance(bands, int | float | str):
        raise BadInput("Give bands as a list of the edges between them, such as [0.66, 0.69].")
    if bands is not None:
        return tuple(sorted(checked_number("bands", edge, 0, 1, "fidelities from 0 to 1") for edge in bands))
    return (
        (round((problem.f0 + problem.ft) / 2, 12),) if problem.m > 2 and problem.f0 < target(problem) < math.inf else ()
    )


@dataclass(frozen=True)
class LinkBaseline:
    """A baseline as a `Rule`. Under a per-step cap it keeps its first couples."""

    name: str
    f0: float
    edges: tuple[float, ...]
    max_distill: int | None
    max_generate: float

    @classmethod
    def of(cls, name: str, problem: Problem, bands: Sequence[float] | None = None) -> LinkBaseline:
        """The baseline of this name, within the problem's per-step limits."""
        edges = band_edges(problem, bands) if name == "banded" else ()
        return cls(name, problem.f0, edges, problem.max_distill, problem.step_limits.get("max_generate", math.inf))

    def __call__(self, pairs: tuple[float, ...], empty: int) -> Action:
        if self.name == "never_distil":
            return Action(generate=int(min(empty + len(pairs), self.max_generate)), use=range(len(pairs)))
        if self.name == "pumping":
            couples = pumping(pairs, self.f0)
        else:
            couples = nested(pairs) if self.name == "nested" else greedy(pairs, self.edges)
        return Action(couples[: self.max_distill], int(min(empty, self.max_generate)))
