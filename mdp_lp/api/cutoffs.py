"""A table's cut-offs: for how long it keeps each kind of pair while no other is stored.

The table is asked as the simulator asks it, about a true pair that ages, so the times are those of real runs.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mdp_lp.api.pair_kinds import RAW_KIND, duration_words, pair_kinds
from mdp_lp.api.policy import Policy, network_policy_of
from mdp_lp.api.table_rows import rows_of
from mdp_lp.arrays import Floats, Ints
from mdp_lp.network.policy import NetworkPolicy
from mdp_lp.physics.discretisation import NOWHERE, RAW
from mdp_lp.physics.exposure_grid import ExposureGrid
from mdp_lp.problem.problem import Problem, decays, lifetimes, unit_seconds
from mdp_lp.simulator.policy import PolicyChoice, SeenPair

_LOOKS = 600
"""The number of ages, in equal ratios, at which a table is asked before the search narrows to one step."""
_RARE = 1e-3
"""A pair that is not raw is left out if it waits alone for less than this share of the time. A cut-off is rare if
fewer waits than this share last so long.
"""
_AGE_WORDS = {"pair": "", "parts": ", counting its parts' storage", "oldest part": ", counted from its oldest part"}


@dataclass(frozen=True)
class Cutoff:
    """When a policy lets go of one kind of pair, if that waits with no other pair stored."""

    kind: str
    span: int
    left_nodes: tuple[int, ...]
    """The nodes at which such a pair starts."""
    time: float | None
    """Its age in l/c when it is let go; None if it is kept until another comes."""
    fidelity: float | None
    """Its fidelity then."""
    used: bool = False
    """Whether it is then used for key, and not dropped."""
    age_of: str = "pair"
    """What `time` measures: a key of `_AGE_WORDS`. A swapped pair's parts are the pairs that it was made of."""
    is_rare: bool = False
    """Whether another pair nearly always comes first."""

    def to_dict(self, problem: Problem) -> dict[str, Any]:
        """Its fields as `--json` prints them."""
        unit = unit_seconds(problem)
        return {
            "pair": self.kind,
            "span": self.span,
            "nodes": [[left, left + self.span] for left in self.left_nodes],
            "time": self.time,
            "seconds": self.time * unit if unit and self.time is not None else None,
            "fidelity": self.fidelity,
            "then": None if self.time is None else "use" if self.used else "drop",
            "age_of": self.age_of,
            "is_rare": self.is_rare,
            "words": self.in_words(problem),
        }

    def limit_words(self, problem: Problem) -> str:
        """For how long the pair is kept, such as "for at most 31 ms"."""
        if self.time is None:
            return "until another pair comes"
        words = f"for at most {duration_words(problem, self.time)}"
        return words + _AGE_WORDS[self.age_of] + ", then use it" * self.used

    def in_words(self, problem: Problem) -> str:
        """The cut-off as an instruction, such as "keep a raw pair for at most 31 ms (down to fidelity 0.7892)"."""
        pair = {RAW_KIND: "a raw pair", "swapped": "a pair"}.get(self.kind, f"pair {self.kind}")
        pair += f" over {self.span} segments" * (self.span > 1)
        if len(self.left_nodes) < problem.nodes - self.span:
            pair += " on " + " or ".join(f"{left}-{left + self.span}" for left in self.left_nodes)
        worn = f" (down to fidelity {self.fidelity:.4f})" if self.fidelity is not None and decays(problem) else ""
        return f"keep {pair} {self.limit_words(problem)}{worn}" + "; it hardly ever waits that long" * self.is_rare


def pairs_age(problem: Problem) -> bool:
    """Whether a stored pair changes with time: it decays, or it is lost at `max_age`."""
    return decays(problem) or problem.max_age is not None


def cutoffs(policy: Policy) -> list[Cutoff]:
    """The cut-offs of the pairs that wait alone under a table, the raw pair's first. A rule gives none."""
    table, problem = network_policy_of(policy), policy.problem
    if table.mdp_policy is None or not table.levels or not pairs_age(problem):
        return []
    places: dict[Cutoff, list[int]] = {}
    mirror = rows_of(table.mdp_policy).mirror
    for levels, left in _lone_pairs(table):
        each = [_cutoff(table, level, left) for level in levels]
        cutoff = max(each, key=lambda cutoff: np.inf if cutoff.time is None else cutoff.time)
        if cutoff.time != 0:
            places.setdefault(cutoff, []).extend([left, problem.nodes - 1 - cutoff.span - left][: 1 + mirror])
    found = [replace(cutoff, left_nodes=tuple(sorted(set(lefts)))) for cutoff, lefts in places.items()]
    return sorted(found, key=lambda cutoff: (cutoff.span, cutoff.kind != RAW_KIND, cutoff.kind, cutoff.left_nodes))


def _lone_pairs(table: NetworkPolicy) -> list[tuple[list[int], int]]:
    """For each kind of pair and each place where it waits alone: its youngest levels there, and its left node."""
    assert table.mdp_policy is not None and table.levels is not None
    rows, chain = rows_of(table.mdp_policy), table.mdp_policy.markov_chain
    kinds, stored = pair_kinds(table.problem, table.levels), rows.model.stored(table.mdp_policy.actions)
    time = chain.occupancy * chain.table.quantities["elapsed"]
    alone = (np.count_nonzero(stored != NOWHERE, axis=1) == 1) & (time > 0)
    level, left, share = stored[alone].max(axis=1), rows.left_nodes()[alone].max(axis=1), time[alone] / time.sum()
    kind, found = kinds.of_level[level], list[tuple[list[int], int]]()
    for own_kind, own_left in sorted(set(zip(kind.tolist(), left.tolist(), strict=True))):
        own = (kind == own_kind) & (left == own_left)
        if own_kind == kinds.of_level[RAW]:
            found.append(([RAW], own_left))
        elif share[own].sum() >= _RARE:
            ages = kinds.ages[level[own]] if decays(table.problem) else np.zeros(np.count_nonzero(own))
            # A distilled Werner pair has no age. It decays through the raw pair's fidelities, and shares its fate.
            if youngest := np.unique(level[own][ages == ages.min()]).tolist():
                found.append((youngest, own_left))
    return found


def _cutoff(table: NetworkPolicy, level: int, left: int) -> Cutoff:
    """Follow a true pair from this level, with nothing else arriving, until the table is sure to let it go."""
    problem, levels = table.problem, table.levels
    assert levels is not None
    kinds, lookup = pair_kinds(problem, levels), table.simulator(problem).lookup
    span, age_unit, start = int(levels.spans[level]), lookup.reader.age_unit, float(np.nan_to_num(kinds.ages[level]))

    def aged(steps: Ints) -> Floats:
        pairs = np.tile(levels.pairs[level], (len(steps), 1))
        return levels.pair_model_for(problem).age(pairs, steps * problem.t_gen)

    def choices(steps: Ints) -> list[list[PolicyChoice]]:
        pairs = aged(steps)
        read = levels.read(pairs, np.full(len(steps), span)) if decays(problem) else np.full(len(steps), level)
        ages = -(-steps // age_unit) + 1 if age_unit else 0 * steps
        seen = list(zip(read.tolist(), ages.tolist(), strict=True))
        known = {
            (at, age): lookup.choices([SeenPair(left, left + span, at, float(levels.array[at]), age)], False)
            for at, age in set(seen)
        }
        return [known[each] for each in seen]

    def lets_go(looks: Ints) -> list[bool]:
        return [all(choice.drop or choice.use for choice in each) for each in choices(looks * hold)]

    at_first = choices(np.zeros(1, dtype=np.int64))[0]
    hold, attempts = max(1, *(each.hold for each in at_first)), min(sum(each.generate) for each in at_first)
    longest = _settled_after(problem) if problem.max_age is None else problem.max_age - 1
    look = _first(lets_go, longest // hold)
    kept = Cutoff(kinds.names[kinds.of_level[level]], span, (), None, None)
    if look is None and problem.max_age is None:
        return kept
    steps = np.array([problem.max_age if look is None else look * hold])
    by_exposure = isinstance(levels, ExposureGrid) and decays(problem) and look is not None
    age_of = "parts" if by_exposure else "pair" if problem.max_age is None else "oldest part"
    return replace(
        kept,
        time=start + float(steps[0]) * problem.t_gen,
        fidelity=float(aged(steps)[0, 0]),
        used=look is not None and all(choice.use for choice in choices(steps)[0]),
        age_of=age_of if span > 1 else "pair",
        is_rare=(1 - problem.p) ** (attempts * float(steps[0])) < _RARE,
    )


def _settled_after(problem: Problem) -> int:
    """The steps after which a stored pair no longer changes enough to be read differently."""
    slowest = max(lifetime for lifetime in lifetimes(problem) if np.isfinite(lifetime))
    return int(min(10 * slowest / problem.t_gen, 1e18))


def _first(holds: Callable[[Ints], list[bool]], most: int) -> int | None:
    """The least whole number up to `most` at which something holds; None if it holds at none that is tried."""
    tried = np.unique(np.geomspace(1, max(most, 0) + 1, _LOOKS).round().astype(np.int64)) - 1
    found = np.flatnonzero(holds(tried))
    if not len(found):
        return None
    low, high = int(tried[max(found[0] - 1, 0)]), int(tried[found[0]])
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if holds(np.array([middle]))[0] else (middle, high)
    return high
