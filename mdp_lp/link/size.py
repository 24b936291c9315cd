"""A model's size and memory by counting alone, so that one too large is refused before it is built."""

from __future__ import annotations

import math
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache

import numpy as np

from mdp_lp.errors import LimitReached, ModelTooLarge
from mdp_lp.link.actions import ActionSet
from mdp_lp.link.states import count_states, multisets
from mdp_lp.physics.discretisation import MOST_LEVELS, MOST_SETS_BESIDE_RAW
from mdp_lp.physics.rounding import Rounding
from mdp_lp.problem.effort import Effort, room, room_words

MOST_MEMORIES = 1000
LISTED_ACTIONS = 150_000
"""Up to here, listing every action is quicker than loading the compiled sweep."""

# Bytes, from the peak memory of runs in tests/benchmarks/scale.py, rounded up.
_PER_PYOMO_ROW, _PER_PYOMO_ENTRY, _PER_LISTED_ROW, _PER_LISTED_ENTRY, _PER_STATE = 1500, 330, 330, 40, 900
# Seconds for a whole solve, from the same runs: to start, for each action or entry swept, and for each entry solved.
_START_SECONDS, _FACTORED_SECONDS, _LISTED_SECONDS, _SOLVE_SECONDS = 0.03, 2e-8, 5e-7, 1e-6


@dataclass(frozen=True)
class LinkSize:
    """The numbers of levels, states, actions and outcomes of a link's model.

    `actions` is exact unless every action may let pairs go; then it is an estimate, like `outcomes` (per action).
    """

    levels: int
    m: int
    states: int
    actions: int
    outcomes: int
    factored: bool
    """Whether sweeps run without a list of the actions."""
    most_levels: int = MOST_LEVELS

    @property
    def cost(self) -> float:
        """The counted work of one solve, which is about its seconds."""
        if self.actions > 1e300:
            return math.inf
        sweeps = self.actions * (_FACTORED_SECONDS if self.factored else _LISTED_SECONDS * self.outcomes)
        return _START_SECONDS + sweeps + _SOLVE_SECONDS * self.states * self.outcomes

    def gigabytes(self, *, whole: bool) -> Decimal:
        """An estimate of the memory to solve it, as a whole Pyomo model or by generating rows."""
        total = self.states * (_PER_STATE + 30 * self.m + 3 * _PER_LISTED_ENTRY * self.outcomes)
        total += 4 * self.levels * multisets(self.levels + 1, self.m - 2) + 100 * self.levels ** (1 + (self.m > 2))
        if whole or not self.factored:
            total += self.actions * (_PER_LISTED_ROW + 12 * self.m + _PER_LISTED_ENTRY * self.outcomes)
        if whole:
            total += self.actions * (_PER_PYOMO_ROW + _PER_PYOMO_ENTRY * self.outcomes)
        return Decimal(total) / 10**9

    def fits(self, effort: Effort, *, whole: bool = False) -> bool:
        """Whether the model is within the limits on actions, memory and levels."""
        within = self.actions <= effort.max_actions and self.gigabytes(whole=whole) <= room(effort)
        return within and self.levels <= self.most_levels

    def require(self, effort: Effort, *, whole: bool = False) -> None:
        """Raise `LimitReached`, naming the option that raises the limit, unless it fits."""
        if self.fits(effort, whole=whole):
            return
        if self.levels > self.most_levels:
            raise ModelTooLarge(
                f"The model has {self.levels:,} levels, and the most is {self.most_levels:,}; use fewer."
            )
        gigabytes, over = self.gigabytes(whole=whole), []
        if self.actions > effort.max_actions:
            over.append(f"`max_actions` (now {effort.max_actions:.3g})")
        if gigabytes > room(effort):
            over.append(room_words(effort))
        raise ModelTooLarge(
            f"The {'whole ' if whole else ''}model is too large: {self.m} memories and {self.levels} levels give "
            f"about {Decimal(self.states):.3g} states and {Decimal(self.actions):.3g} actions, and need an estimated "
            f"{gigabytes:.2g} GB. Lower `m` or the target, or raise {' and '.join(over)}."
        )


def most_levels(slots: int, rounding: Rounding) -> int:
    """The most levels of a model. With two slots it grows only as they do, and no policy file has to hold sets."""
    return MOST_SETS_BESIDE_RAW if slots <= 2 and rounding is Rounding.ENCLOSED else MOST_LEVELS


def require_countable(m: int) -> None:
    """Refuse a number of memories so large that even counting its states would be slow."""
    if m > MOST_MEMORIES:
        raise LimitReached(
            f"The model is too large: `m` is {m:,}, and the most is {MOST_MEMORIES:,} whatever `max_memory` and "
            "`max_actions` are. Lower `m`."
        )


@lru_cache(maxsize=256)
def size_of(levels: int, types: int, with_raw: int, rules: ActionSet, rounding: Rounding, ages: bool) -> LinkSize:
    """Count the states and actions that `States` and `list_actions` would hold.

    Of the `types` of couple that may be distilled, `with_raw` hold a raw pair. `ages` says that pairs decay.
    """
    m = rules.slots
    require_countable(m + rules.spare)
    idle_sets = [multisets(levels, held) for held in range(m + 1)]
    choices = [rules.attempts(np.arange(m + 1), np.bool_(distils))[1].tolist() for distils in (False, True)]
    actions = entries = 0
    for depth in range(rules.max_distill + 1):
        free, matchings = m - 2 * depth, multisets(types, depth)
        for held in range(free + 1):
            count = matchings * idle_sets[held]
            if held == free and levels:
                count -= multisets(types - with_raw, depth) * multisets(levels - 1, held)
            count *= choices[depth > 0][free - held]
            if rules.drops == "within" and free > held:
                count *= multisets(levels + 1, free - held - 1) + multisets(levels, free - held - 1)
            branches = (min(free - held, rules.max_generate) + 1) * (depth + 1)
            if rounding.splits:
                branches *= 2 ** min(held + depth, 30) * 2 // 3 + 1
            actions += count
            entries += count * branches
    if rules.drops == "apart" and levels:
        released = levels * multisets(levels + 1, m - 2) + idle_sets[m - 1] + (levels - 1) * multisets(levels, m - 2)
        actions, entries = actions + released, entries + released
    states = count_states(levels, m)
    factored = not ages and rules.drops != "within" and levels > 0 and actions > LISTED_ACTIONS
    outcomes = min(-(-entries // max(actions, 1)), states)
    return LinkSize(levels, m, states, actions, outcomes, factored, most_levels(m, rounding))
