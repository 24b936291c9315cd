"""The two series of models in a search: one raises the lower bound, and one finds better policies.

Each round adds levels; or, for a large link, stores more pairs. docs/bounds.md has the arguments.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from mdp_lp.errors import BudgetImpossible, ModelTooLarge, NoRoute, NoSolution
from mdp_lp.link.model import LinkMdp
from mdp_lp.lp.conflicts import BudgetConflict, RowConflict
from mdp_lp.lp.optimum import Optimum
from mdp_lp.network.outcomes import tails
from mdp_lp.physics.discretisation import Discretisation
from mdp_lp.physics.objectives import objective_for
from mdp_lp.problem.problem import Problem, is_chain
from mdp_lp.search.palettes import Palette
from mdp_lp.search.rounds import Rounds, largest
from mdp_lp.search.standing import Standing

UNCAPPED_MEMORIES = 8
"""Up to here every memory gets a slot."""
_FEWEST_SLOTS = 6
_FIRST_SECONDS = 0.5
"""The first model of each series is no larger, so that there is soon an answer."""
_SEED_SECONDS = 3.0
"""What an uncapped lower model may spend on starting from good levels."""
_QUICK = 0.5
"""While a round takes less, few levels are added at a time, which chooses them best. Later more, which wastes least."""
_SLOT_GROWTH = 1.3
_PATIENCE = 4
"""The upper model rests after this many tries in a row that gain nothing, until the lower one has news."""
_NEGLIGIBLE = 0.03
"""Passing the cap is left alone while it is this much rarer than the gap asked for."""


class Line(ABC):
    """`resting` says why it has no round to offer, if it has none."""

    def __init__(self, standing: Standing, rounds: Rounds, palette: Palette) -> None:
        self.standing, self.rounds, self.palette = standing, rounds, palette
        self.problem, self.resting = rounds.problem, ""
        self.slots = self.problem.m

    @abstractmethod
    def advance(self) -> None:
        """One round."""

    @property
    def cappable(self) -> bool:
        """Whether its models may store fewer pairs than there are memories."""
        return self.problem.m > UNCAPPED_MEMORIES and not is_chain(self.problem)

    def _most_slots(self, levels: Discretisation, most: int, seconds: float = math.inf) -> int:
        """As many slots as can be afforded, up to `most`; 0 if too few can."""
        least = min(_FEWEST_SLOTS, most) if self.cappable else self.problem.m
        slots = largest(least, min(most, self.problem.m), lambda count: self.rounds.affords(levels, count, seconds))
        return slots if self.rounds.affords(levels, slots, seconds if slots > least else math.inf) else 0

    def _overflows(self, optimum: Optimum) -> bool:
        """Whether a run passes the cap often enough to matter."""
        mdp, actions = optimum.process, optimum.policy.actions
        if not isinstance(mdp, LinkMdp) or not mdp.rules.spare:
            return False
        free = mdp.rules.slots - mdp.states.stored[actions.idle] - 2 * actions.distillations
        passes = float(optimum.occupancy @ tails(mdp.problem.p, mdp.problem.m)[actions.generate, free])
        return passes / max(optimum.total("delivered"), 1e-300) > _NEGLIGIBLE * max(self.rounds.effort.rel_gap, 1e-9)

    def _first_slots(self, levels: Discretisation) -> int:
        """Room for the arrivals of a few steps, and for a pair waiting at each level."""
        problem = self.problem
        arrivals = problem.p * problem.step_limits.get("max_generate", problem.m)
        wanted = int(3 * arrivals + 3 * math.sqrt(arrivals)) + len(levels) + _FEWEST_SLOTS
        return self._most_slots(levels, wanted if self.cappable else problem.m, _FIRST_SECONDS)


class Lower(Line):
    """Gains the true pairs that its policy profits most from not having to make."""

    def __init__(self, standing: Standing, rounds: Rounds, palette: Palette) -> None:
        super().__init__(standing, rounds, palette)
        self.ideas: list[Any] = []
        self._gains = {"slots": math.inf, "levels": math.inf}

    @property
    def cappable(self) -> bool:
        """A run that never ends cannot be ended by passing a cap."""
        return super().cappable and not objective_for(self.problem).long_run

    def advance(self) -> None:
        last = self.rounds.last
        if last is None:
            return self._begin()
        wanted = self.palette.wanted(last)
        if self._overflows(last) and (self._gains["slots"] >= self._gains["levels"] or not wanted):
            levels = self.palette.lower(self.ideas)
            slots = self._most_slots(levels, math.ceil(_SLOT_GROWTH * self.slots))
            if slots > self.slots:
                return self._solve(self.ideas, levels, slots, "slots")
            self._gains["slots"] = -math.inf
            if not wanted:
                return self._rest(self.rounds.obstacle(levels, self.slots + 1))
        deeper = self.palette.deepen(last)
        if not (wanted or deeper):
            return self._rest("no rounding left")
        known = len(self.ideas) + 2
        step = 1 + known // (10 if self.rounds.duration(self.palette.lower(self.ideas), self.slots) < _QUICK else 5)
        step *= 3 if is_chain(self.problem) else 1
        while True:
            ideas = self.ideas + wanted[:step]
            levels = self.palette.lower(ideas)
            if self.rounds.affords(levels, self.slots):
                return self._solve(ideas, levels, self.slots, "levels")
            if step > 1:
                step //= 2
            elif not (wanted and self.palette.shallower()):
                break
        slots = self._most_slots(levels, self.slots)
        if slots and self._gains["levels"] > 0:
            return self._solve(ideas, levels, slots, "levels")
        return self._rest(self.rounds.obstacle(levels, self.slots))

    def _begin(self) -> None:
        seeds = list(dict.fromkeys(self.palette.seeds(self.standing.best)))
        if self.cappable:  # the shortest recipe leaves the most room for slots
            ideas = seeds and min(self.palette.recipes, key=len, default=[])
            ideas = ideas[
                : largest(
                    0,
                    len(ideas),
                    lambda n: self.rounds.affords(self.palette.lower(ideas[:n]), _FEWEST_SLOTS, _FIRST_SECONDS),
                )
            ]
        else:
            ideas = seeds[
                : largest(
                    0, len(seeds), lambda n: self.rounds.affords(self.palette.lower(seeds[:n]), None, _SEED_SECONDS)
                )
            ]
        levels = self.palette.lower(ideas)
        slots = self._first_slots(levels)
        return (
            self._solve(ideas, levels, slots, None) if slots else self._rest(self.rounds.obstacle(levels, self.slots))
        )

    def _rest(self, why: str) -> None:
        self.resting = why

    def _solve(self, ideas: list[Any], levels: Discretisation, slots: int, grown: str | None) -> None:
        before = self.rounds.last.time if self.rounds.last else 0.0
        try:
            time = self.rounds.solve(levels, slots).time
        except ModelTooLarge:
            return self._rest("size limit")
        except (BudgetConflict, RowConflict) as proof:
            raise self._infeasible(proof) from None
        except NoRoute:
            time = math.inf
        if math.isinf(time):
            raise _never(self.problem)
        if grown:
            self._gains = {
                name: 1.5 * gain for name, gain in self._gains.items()
            }  # what is left untried grows tempting
            self._gains[grown] = time - before + 1e-12 * time
        self.ideas, self.slots, self.standing.floor = ideas, slots, max(self.standing.floor, time)

    def _infeasible(self, proof: BudgetConflict | RowConflict) -> NoSolution:
        if isinstance(proof, RowConflict):
            return RowConflict(str(proof).replace("that can be met is", "that might be met is"))
        how = "fidelities rounded up" if self.palette.lower([]).rounding == "up" else "every unknown pair at its best"
        message, known = (
            f"No policy meets {proof.statement}: even with {how} it takes {proof.tightest}.",
            self.standing.conflict,
        )
        if isinstance(known, BudgetConflict) and known.budget.name == proof.budget.name:
            message += f" The tightest value known to be possible is {known.tightest}."
        return BudgetImpossible(message)


def _never(problem: Problem) -> NoSolution:
    remedy = "Raise `max_age`, or lower" if problem.max_age is not None else "Lower"
    return NoSolution(f"No policy ever delivers within these limits. {remedy} the target.")


class Upper(Line):
    """Starts from a recipe that is known to deliver, and tries the levels that the lower model has come to use."""

    def __init__(self, standing: Standing, rounds: Rounds, palette: Palette, lower: Lower) -> None:
        super().__init__(standing, rounds, palette)
        self._lower, self._rng = lower, np.random.default_rng(0)
        self.tries, self._tried = 0, set[tuple[Discretisation, int]]()

    def wake(self) -> None:
        """The lower model has news."""
        self.tries, self.resting = 0, ""

    def advance(self) -> None:
        base = self.standing.best or self.rounds.last
        gained = self._improve(base) if base else self._begin()
        self.tries = 1 if gained else self.tries + 1
        if self.tries >= _PATIENCE:
            self.resting = self.resting or "no rounding left"

    def _begin(self) -> bool:
        """A first policy: on the cheapest recipe if that is quick, or else on the shortest."""
        recipes, last = self.palette.recipes, self._lower.rounds.last
        options = [self.palette.upper(recipe) for recipe in recipes[self.tries :] or recipes]
        if last and self.tries < 2:
            options.insert(0, self.palette.upper([*self.palette.used(last), *(recipes[0] if recipes else [])]))
        if not options:
            return False
        quick = self.rounds.affords(options[0], _FEWEST_SLOTS if self.cappable else None, 4 * _FIRST_SECONDS)
        levels = options[0] if quick else min(options, key=len)
        slots = max(self._first_slots(levels), self._most_slots(levels, len(levels) + 2) if self.tries else 0)
        if not slots:
            self.resting = self.rounds.obstacle(levels, min(_FEWEST_SLOTS, self.problem.m) if self.cappable else None)
        return bool(slots) and self._try(levels, slots)

    def _improve(self, base: Optimum) -> bool:
        palette, own, last = self.palette, self.palette.used(base), self._lower.rounds.last
        seconds = 1 + max(self._lower.rounds.seconds / 3, self.rounds.seconds / 2)
        if self._overflows(base):
            levels = palette.upper(own)
            slots = self._most_slots(levels, math.ceil(_SLOT_GROWTH**2 * self.slots), 2 * seconds)
            if slots > self.slots and self._try(levels, slots):
                return True
        hints = palette.used(last) if last else []
        ideas = [*own, *palette.nearby(base, None), *hints]
        if self.tries:
            recipe = palette.recipes[self._rng.integers(len(palette.recipes))] if palette.recipes else []
            ideas = [*own, *recipe, *palette.nearby(base, self._rng)]
        ideas = list(dict.fromkeys(ideas))
        most = min(len(ideas), len(own) + 2 + len(own) // 2 + len(hints)) if is_chain(self.problem) else len(ideas)
        count = largest(0, most, lambda n: self.rounds.affords(palette.upper(ideas[:n]), self.slots, seconds))
        if not self.tries and len(hints) <= count < len(ideas):
            ideas = list(dict.fromkeys([*hints, *ideas]))  # the lower model's own policy may be the answer
        elif count <= len(own):
            # No more levels fit, but another recipe's may do in place of these.
            other = palette.upper(palette.recipes[self.tries % len(palette.recipes)] if palette.recipes else own)
            return self.rounds.affords(other, self.slots, seconds) and self._try(other, self.slots)
        levels = palette.upper(ideas[:count])
        return self.rounds.affords(levels, self.slots, 2 * seconds) and self._try(levels, self.slots)

    def _try(self, levels: Discretisation, slots: int) -> bool:
        if (levels, slots) in self._tried:
            return False
        self._tried.add((levels, slots))
        try:
            found, conflict = self.rounds.solve_nearest(levels, slots)
        except NoRoute:
            return False
        except ModelTooLarge:
            self.resting = "" if self.standing.best else "size limit"
            return False
        except RowConflict as refusal:
            self.standing.refuse(refusal)
            return False
        gained = self.standing.refuse(conflict) if conflict else self.standing.offer(found)
        self.slots = slots if gained else self.slots
        if not (gained or conflict or self.standing.best):
            self.rounds.last = None  # it earns nothing, so there is nothing to build on
        return gained
