"""The baseline policies for two nodes. Each generates on every empty memory that it may."""

from __future__ import annotations

import bisect
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

from mdp_lp.errors import BadInput
from mdp_lp.physics import bell
from mdp_lp.physics.ceiling import pumping_limit
from mdp_lp.physics.circuits import couple_words, rotations_of
from mdp_lp.physics.discretisation import SAME
from mdp_lp.physics.objectives import margin
from mdp_lp.physics.pairs import EQUAL, BellDiagonal, pair_model
from mdp_lp.physics.recipe_levels import letters
from mdp_lp.physics.route import route_of
from mdp_lp.policy.base import FollowedPolicy
from mdp_lp.policy.distillations import Distillation, PolicyDistillations, default_circuit
from mdp_lp.policy.following import follow
from mdp_lp.policy.rule import Rule, best_first
from mdp_lp.problem.kinds import checked_number, fidelity_text
from mdp_lp.problem.problem import Problem, decays, target
from mdp_lp.step.action import Action
from mdp_lp.step.observation import Observation

NAMES = ("pumping", "nested", "greedy", "banded")
NEVER_DISTIL = "never_distil"
"""The baseline for key, which uses every raw pair up at once."""
_MOST_PAIRS = 30
"""A baseline such as greedy makes new pairs without end. Only so many are listed, the simplest first."""
_SHARED_MEMORIES = 12
"""With no more memories, a baseline's Markov chain is small enough to keep for other values of p."""

Couples = list[tuple[int, int]]
"""The positions of pairs that are distilled together, in order of priority."""


def nested(pairs: Sequence[float]) -> Couples:
    """The couples of nested distillation, which takes only pairs of equal fidelity, the best first."""
    couples: Couples = []
    for position in range(1, len(pairs)):
        if pairs[position - 1] - pairs[position] <= SAME and not (couples and couples[-1][1] == position - 1):
            couples.append((position - 1, position))
    return couples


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
class LinkBaseline(Rule):
    """A baseline for two nodes. Under a per-step cap it keeps its first couples."""

    name: str
    edges: tuple[float, ...] = ()

    @classmethod
    def of(cls, name: str, problem: Problem, bands: Sequence[float] | None = None) -> LinkBaseline:
        """The baseline of this name."""
        return cls(problem, name, band_edges(problem, bands) if name == "banded" else ())

    def _couples(self, fidelities: Sequence[float]) -> Couples:
        """The couples that it distils of these pairs, which come best first."""
        if self.name == NEVER_DISTIL:
            return []
        if self.name == "pumping":
            couples = pumping(fidelities, self.problem.f0)
        else:
            couples = nested(fidelities) if self.name == "nested" else greedy(fidelities, self.edges)
        return couples[: self.problem.max_distill]

    def action(self, seen: Observation) -> Action:
        problem, (order, fidelities) = self.problem, best_first(seen.pairs)
        couples = self._couples(fidelities)
        use = order if self.name == NEVER_DISTIL else ()
        generate = min(problem.m - len(order) + len(use), int(route_of(problem).most_attempts[0]))
        return Action([(order[first], order[second]) for first, second in couples], generate, use=use)

    def followed(self) -> FollowedPolicy | None:
        return follow(self, for_any_p=self.problem.m <= _SHARED_MEMORIES)

    def why_it_never_delivers(self) -> str | None:
        problem = self.problem.without("max_age")
        if self.name == NEVER_DISTIL and margin(problem, bell.raw(problem)) < 0:
            return "a raw pair gives no key"
        if self.name == "pumping" and pair_model(problem).ordered and problem.f0 < problem.ft:
            limit = pumping_limit(problem, problem.f0)
            return f"pumping stays below {fidelity_text(limit, 6)}" if limit <= problem.ft else None
        return None

    def in_words(self) -> str:
        return f"the baseline {self.name}"

    def distillations(self) -> PolicyDistillations:
        """The couples that it distils when it holds just those two pairs, among the pairs that this makes."""
        problem = self.problem
        pairs, tags, origins, couples = [bell.raw(problem)], ["raw"], ["generated"], []
        complete = not decays(problem)  # decay can leave a pair short of the target, to be distilled again

        def name(level: int) -> str:
            return f"{fidelity_text(pairs[level][0])} {tags[level]}"

        for newest, _ in enumerate(pairs):  # the list grows meanwhile
            for other in range(newest + 1):
                first, second = sorted((newest, other), key=lambda level: -pairs[level][0])
                fidelities = float(pairs[first][0]), float(pairs[second][0])
                if problem.m < 2 or fidelities[0] >= target(problem) or not self._couples(fidelities):
                    continue
                circuit = default_circuit(problem, pairs[first], pairs[second])
                couples.append(Distillation(name(first), name(second), rotations_of(circuit)))
                made = BellDiagonal(problem).distil(pairs[first], pairs[second], circuit=circuit)[1]
                if made[0] >= target(problem) or any(abs(made - pair).max() <= EQUAL for pair in pairs):
                    continue
                if len(pairs) == _MOST_PAIRS:
                    complete = False
                    continue
                origins.append(f"distil {couple_words(tags[first], tags[second], circuit)}")
                tags.append(letters(len(pairs)))
                pairs.append(made)
        return PolicyDistillations(
            couples, {name(level): origin for level, origin in enumerate(origins)}, complete or not couples
        )
