"""Refuses a goal that no policy can meet, and reports the best fidelity that can be had."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mdp_lp.arrays import Floats
from mdp_lp.errors import BudgetImpossible, NoSolution, named
from mdp_lp.physics import bell, hulls
from mdp_lp.physics.assumptions import Assumption
from mdp_lp.physics.ceiling import ceiling, remedy_for, require_werner_target
from mdp_lp.physics.circuits import chooses_circuits, first_free_weight
from mdp_lp.physics.corner_ceiling import corner_ceiling
from mdp_lp.physics.key import threshold
from mdp_lp.physics.memory import memory_of
from mdp_lp.physics.objectives import margin, objective_for
from mdp_lp.physics.pairs import pair_model
from mdp_lp.physics.recipes import FEW_SECTIONS, CheapRecipes, cheap_recipes
from mdp_lp.physics.route import ends_of, route_of, span_of
from mdp_lp.physics.swaps import best_swapped_raw, chooses_swaps, distinct_swaps, errors_are_rare, may_rotate
from mdp_lp.physics.wide_recipes import QUICK_SEARCH, any_recipes
from mdp_lp.problem.kinds import fidelity_text, number_text
from mdp_lp.problem.lists import as_text, values
from mdp_lp.problem.problem import Problem, decays, may_distil, most_memories, node_lifetimes, target
from mdp_lp.watch import checkpoint, spend, within_work

_WIDENINGS = (3e-3, 1e-3, 1e-4, 1e-5, 1e-6)
"""How far a set is widened when it must grow. A wide widening closes it in few rounds; a narrow one proves more."""
_MOST_CORNERS, _MOST_ROUNDS = 400, 60
"""Past either, a set is given up on. Two sets of so many corners take a few tenths of a second for each round."""
_SWAP_WORK, _POINT_WORK = 5e-4, 2e-6
"""The counted work of swapping two sets, and more for each point that makes."""
_SHARPENING_WORK = 1.0
"""Once a goal is proven out of reach, no further set is begun after this much counted work."""

_LONG_ROUTE_WORK = 2.0
"""On a route with many sections no recipe is sought here, and a set is given up on after this much work."""

_UNLIKELY_WORK = 0.3
"""If a recipe meets the goal without decay, a proof that decay forbids it is unlikely, and gets this much work."""

_COUNTED_MEMORIES = 6
"""With more than this, memories are taken to be unlimited, which is quicker and no less true."""


def require_reachable(problem: Problem) -> None:
    """Raise `NoSolution`, with the remedy, if it can be proven that no policy ever delivers."""
    by_swaps_alone = margin(problem, best_swapped_raw(problem, 0, problem.nodes - 1)) >= 0
    for name, limit in problem.step_limits.items():
        if 0 in values(limit) if name == "max_generate" else limit == 0 and not by_swaps_alone:
            raise NoSolution(f"No pair can be delivered with {named(name)} 0; the tightest value that can be met is 1.")
    if not _can_be_perfect(problem):
        if problem.min_fidelity == 1:
            raise BudgetImpossible(f"No policy meets `min_fidelity` 1: {_NEVER_PERFECT}. Lower it.")
        if target(problem) == 1 and not pair_model(problem).ordered:
            raise NoSolution(f"The target 1 is unreachable: {_NEVER_PERFECT}. Lower `ft`.").out_of_reach()
    if by_swaps_alone:
        return
    if not Assumption.TWO_PAIR_CIRCUITS.holds(problem):
        require_wide_goal(problem, QUICK_SEARCH)
    elif not pair_model(problem).ordered:
        _require_bell_goal(problem)
    elif objective_for(problem).has_target:
        require_werner_target(problem)
    elif (best := ceiling(problem, problem.m)) <= threshold(problem.objective):
        raise _no_key(problem, f"these memories make no pair above {best:.6f}")


def _no_key(problem: Problem, why: str) -> NoSolution:
    """The error for a problem in which no pair gives key, with the reason `why`."""
    return NoSolution(
        f"No key can be had: {problem.objective} needs a Werner pair of fidelity above the threshold "
        f"{threshold(problem.objective):.6f}, and {why}. {remedy_for(problem)}, or raise `f0`."
    ).out_of_reach()


def require_wide_goal(problem: Problem, work: float) -> None:
    """Raise `NoSolution` if no recipe is found, and a few corners that beat every pair all miss the goal."""
    found = any_recipes(problem, work=QUICK_SEARCH)
    if found.recipes or (proven := corner_ceiling(problem, work)) is None:
        return
    best = f"at most {fidelity_text(proven, 6)}"
    best += (
        f" (a recipe reaches {fidelity_text(found.best.weights[0], 6)})" if found.best and not decays(problem) else ""
    )
    if not objective_for(problem).has_target:
        raise _no_key(problem, f"no pair that can be made here gives any, the best fidelity being {best}")
    raise _unreachable(problem, best, remedy_for(problem))


def _require_bell_goal(problem: Problem) -> None:
    """Raise `NoSolution` if a convex set holds every Bell-diagonal pair that can be made, and none meets the goal."""
    key, long = not objective_for(problem).has_target, len(route_of(problem).sections) > FEW_SECTIONS
    found = CheapRecipes([], None) if long else cheap_recipes(problem)
    if found.recipes and not decays(problem):
        return
    reached = found.best.weights[0] if found.best else float(best_swapped_raw(problem, 0, problem.nodes - 1)[0])
    proven = None
    spent = 0.0
    for widening in _WIDENINGS[: 1 if found.recipes else None]:
        if proven is not None and spent > _SHARPENING_WORK:
            break
        ends = None
        with within_work(_LONG_ROUTE_WORK - spent if long else _UNLIKELY_WORK if found.recipes else math.inf) as meter:
            ends = _ReachableSets(problem, widening).between_ends()
        spent += meter.spent
        if ends is None:
            break
        if not objective_for(problem).is_met_within(problem, ends):
            proven = float(ends[:, 0].max())
            if proven - reached < 10 * _WIDENINGS[-1] or decays(problem):
                break
    if proven is None and not (found.recipes or long):
        proven = corner_ceiling(problem, _LONG_ROUTE_WORK)
    if proven is None:
        return
    loose = decays(problem) or (long and proven - reached > 5e-7)
    best = f"at most {fidelity_text(proven, 6)}" if loose else fidelity_text(reached, 6)
    if not loose and fidelity_text(proven, 6) != fidelity_text(reached, 6):
        best += f" (by a recipe; none is proven to pass {fidelity_text(proven, 6)})"
    if key:
        raise _no_key(problem, f"no pair that can be made here gives any, the best fidelity being {best}")
    few = min(values(problem.m)) < _COUNTED_MEMORIES
    more = few and not long and cheap_recipes(replace(problem, m=_COUNTED_MEMORIES)).recipes
    remedy = "Raise `m`" if more and not decays(problem) else remedy_for(problem, memories=bool(more or (few and long)))
    if problem.swaps_only and most_memories(problem) > 1:
        remedy = "Leave out `swaps_only`, which rules out distillation"
    raise _unreachable(problem, best, remedy)


def _unreachable(problem: Problem, best: str, remedy: str) -> NoSolution:
    return NoSolution(
        f"The target {number_text(problem.ft)} is unreachable: the best fidelity that can be had with {problem.nodes} "
        f"nodes and m={as_text(problem.m)} is {best}. {remedy}, or lower the target."
    ).out_of_reach()


_NEVER_PERFECT = "neither a distillation nor a swap makes a perfect pair from imperfect ones"


def _can_be_perfect(problem: Problem) -> bool:
    """Whether a pair between the ends can have no error at all. Rounding would settle this wrongly.

    Any error of one input, with any error of the other, gives some error a positive weight in the output.
    """
    route = route_of(problem)
    return problem.f0 == 1 and bool((route.gate[1:-1] == 1).all() and (route.readout[1:-1] == 1).all())


def _in_order(points: Floats, free: int) -> Floats:
    """The different pairs that are left when each has its weights from this one on in falling order."""
    return np.unique(np.hstack([points[:, :free], -np.sort(-points[:, free:], axis=1)]), axis=0)


class _ReachableSets:
    """The hulls that hold every pair which can be made over a section, with so many memories free at its two ends.

    At each end, one pair of a couple is made while the other already holds a memory. That may be the same pair at
    both ends, or a different one at each. A set is grown until it holds the outputs of both cases, which is the proof.
    """

    def __init__(self, problem: Problem, widening: float) -> None:
        self._problem, self._widening = problem, widening
        self._route = route_of(problem)
        self._memories = np.minimum(
            self._route.m if may_distil(problem) else 0 * self._route.m + 1, _COUNTED_MEMORIES + 1
        ).tolist()
        self.made = functools.cache(self._made)

    def between_ends(self) -> Floats | None:
        """The corners of a hull that holds every end-to-end pair; None if the sets grew too complicated."""
        from scipy.spatial import QhullError

        problem = self._problem
        if may_rotate(problem) and errors_are_rare(problem) and not may_distil(problem):
            return best_swapped_raw(problem, 0, self._route.whole)[None]  # it does all that any other can
        try:
            return self.made(self._route.whole, self._memories[0], self._memories[-1])
        except (OverflowError, QhullError):
            return None

    def _made(self, section: int, left: int, right: int) -> Floats:
        """Points whose hull holds every pair over a section, with so many memories free at each end."""
        problem, route, memories = self._problem, self._route, self._memories
        seeds = [bell.raw(problem, ends_of(section)[0])[None, :]] if span_of(section) == 1 else []
        commute = max(memories) == 1 and not chooses_swaps(problem)  # as plain swaps alone do
        for first, second in route.splits(section)[: 1 if commute else None]:
            node = route.meeting_node(first, second)
            parts = self._stored(first, left, memories[node - 1]), self._stored(second, memories[node], right)
            spend(_POINT_WORK * len(parts[0]) * len(parts[1]) + _SWAP_WORK)
            seeds.append(self._swapped(*parts, node))
        points = hulls.corners(np.vstack(seeds))
        if min(left, right) == 1 or not route.may_distil(section):
            return points
        if min(left, right) > _COUNTED_MEMORIES:
            return self._closed(section, points, lambda stored: stored)
        fewer_left, fewer_right = (free - (free <= _COUNTED_MEMORIES) for free in (left, right))
        partners = self.made(section, fewer_left, fewer_right)
        # Over one segment a pair needs as many memories at one end as at the other.
        if span_of(section) > 1 and max(left, right) <= _COUNTED_MEMORIES:
            fewer = self.made(section, fewer_left, right), self.made(section, left, fewer_right)
            points = np.vstack([points, *fewer, self._outputs(section, *fewer)])
        return self._closed(section, np.vstack([points, partners]), lambda _: partners)

    def _swapped(self, first: Floats, second: Floats, node: int) -> Floats:
        """Points whose hull holds all that swapping two sets makes, or a pair that can do just the same."""
        problem = self._problem
        if not chooses_swaps(problem):
            return hulls.swapped(problem, first, second, node, distinct_swaps(problem, first, second))[0]
        first, second = (_in_order(hulls.corners(hulls.rotated(problem, each)), 1) for each in (first, second))
        circuits = distinct_swaps(problem, first, second)
        if len(circuits) * len(first) * len(second) > 4 * _MOST_CORNERS**2:
            raise OverflowError
        made = hulls.swapped(problem, first, second, node, circuits).reshape(-1, 4)
        spend(_POINT_WORK * len(made))
        return _in_order(made, first_free_weight(problem))

    def _stored(self, section: int, left: int, right: int) -> Floats:
        """The same set, for a swap. Where nodes decay alike, storage before a swap is the same as storage after it."""
        made = self.made(section, left, right)
        alike = len(node_lifetimes(self._problem)) == 1 and Assumption.AGEING_BY_TIME.holds(self._problem)
        if chooses_swaps(self._problem):  # a rotation moves what a biased memory has done
            alike &= not memory_of(self._problem).biases
        else:
            alike |= max(self._memories) == 1
        return made if alike else hulls.corners(hulls.at_any_age(self._problem, made, section))

    def _outputs(self, section: int, first: Floats, second: Floats) -> Floats:
        """Points whose hull holds all that distilling two sets makes, after any wait."""
        problem = self._problem
        rotations = 6 if chooses_circuits(problem) else 1
        spend(2e-3 + 1e-5 * len(first) * len(second) * rotations)
        first, second = (
            hulls.corners(hulls.rotated(problem, hulls.at_any_age(problem, each, section))) for each in (first, second)
        )
        if rotations > 1 and len(first) * len(second) > 4 * _MOST_CORNERS**2:
            raise OverflowError
        made = hulls.distilled(problem, first, second, section)[1]
        return hulls.corners(bell.age(problem, made, self._route.distil_time(section), section))

    def _closed(self, section: int, points: Floats, partners: Callable[[Floats], Floats]) -> Floats:
        """Grow a hull until it is closed under distillation with the set that `partners` gives for it.

        Raises `OverflowError` if that takes too many corners or rounds.
        """
        from scipy.spatial import ConvexHull

        problem, points = self._problem, np.vstack([points, self._widened(points[:1])])  # so that it has a volume
        for _ in range(_MOST_ROUNDS):
            checkpoint()
            points = hulls.corners(points)
            if len(points) > _MOST_CORNERS:
                break
            made = self._outputs(section, points, partners(points))
            faces = ConvexHull(hulls.at_any_age(problem, points, section)[:, 1:], qhull_options="Qt Q12").equations
            outside = (made[:, 1:] @ faces[:, :3].T + faces[:, 3]).max(axis=1) > hulls.HULL_TOLERANCE
            if not outside.any():
                return points
            points = np.vstack([points, self._widened(made[outside])])
        raise OverflowError

    def _widened(self, points: Floats) -> Floats:
        """A small simplex about each point, within the set of all pairs."""
        return (points[:, None] + self._widening * (hulls.ANY_PAIR - points[:, None])).reshape(-1, 4)
