"""What every search needs: the process on a new set of levels, whether it can be afforded, and its optimum."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mdp_lp.arrays import Floats, Ints, sum_by
from mdp_lp.chain.model import ChainMdp
from mdp_lp.core.process import Process
from mdp_lp.errors import BadInput, ModelTooLarge
from mdp_lp.link.model import LinkMdp
from mdp_lp.link.size import LinkSize
from mdp_lp.link.states import NO_PAIR
from mdp_lp.lp.conflicts import BudgetConflict
from mdp_lp.lp.constrained import solve_constrained
from mdp_lp.lp.forms import chosen_form
from mdp_lp.lp.generation import generate
from mdp_lp.lp.optimum import Optimum
from mdp_lp.lp.priced import NeedsWholeModel, solve_priced
from mdp_lp.lp.user import Constraints
from mdp_lp.network.model import NetworkMdp
from mdp_lp.physics.discretisation import NOWHERE, Discretisation
from mdp_lp.physics.fidelity_levels import FidelityLevels
from mdp_lp.problem.effort import Effort, room, room_words
from mdp_lp.problem.problem import Problem, is_chain
from mdp_lp.watch import seconds_left

_CHAIN_SECONDS = 4e-6
"""For each entry of a chain's table: listing it, and solving."""
_CONSTRAINED_SLOWER, _CONSTRAINED_BYTES = 5, 200
"""A user's constraints take so many times as long as a plain solve, and so much more memory for each action."""
_DROPPING_ACTIONS = 200_000
"""Up to this many actions, a Werner link under a user's constraints lists every step with every set of drops."""

_MARGIN = 0.7
"""A round is begun only if it is expected to take less than this share of the time left."""
_TIMED = 0.3
"""Quicker solves are mostly start-up, and say nothing of the machine's pace."""
_WHOLE_BYTES = 4000
"""For each action of a chain, as a Pyomo model."""


class OtherGoal(Exception):
    """A user's constraints replace the objective, so a search for the least time cannot judge by them."""


@dataclass(frozen=True)
class Needs:
    """What the caller will do with the model that a search finds."""

    constraints: Constraints | None = None
    whole: bool = False
    """It is to be built whole, in Pyomo."""
    editable: bool = False
    table: bool = False
    """A rule will not do; there must be a finite model."""
    later_limits: bool = False
    """Limits that are not the problem's own may be added, and any of those could make it pay to drop a pair."""


def require_whole(process: Process, effort: Effort) -> None:
    """Raise `LimitReached` unless a process, with all its actions, fits in Pyomo."""
    if isinstance(process, LinkMdp):
        process.size.require(effort, whole=True)
    elif process.action_count * _WHOLE_BYTES / 1e9 > room(effort):
        raise ModelTooLarge(
            f"The whole model is too large: it has {process.action_count:,} actions. Lower `nodes`, `m` or `max_age`, "
            f"or raise {room_words(effort)}."
        )


@dataclass
class Rounds:
    """Solves one problem on a series of level sets, each warm-started from the last.

    Its seconds are nominal ones, from the models' sizes. Only a deadline is judged by the clock, so a search that ends
    before its time limit gives the same result on any machine.
    """

    problem: Problem
    effort: Effort
    needs: Needs
    relaxation: bool = False
    """Whether its models bound the time from below."""
    last: Optimum | None = None
    seconds: float = 0.0
    """Spent so far."""
    _pace: float = 1.0
    """Real seconds to a nominal one."""

    def link(self, levels: Discretisation, slots: int | None = None) -> LinkMdp:
        """The link's process. A capped one tries on all memories or none, which is no relaxation of a budget."""
        capped = self.relaxation and slots is not None and slots < self.problem.m
        problem = self.problem.without(*self.problem.budgets) if capped else self.problem
        if not self.relaxation and (self.needs.constraints or self.needs.later_limits):
            dropping = LinkMdp.of(problem, levels, slots, drops=True)
            size = dropping.whole(editable=True).size
            if size.fits(self.effort, whole=True) and (self.needs.whole or size.actions <= _DROPPING_ACTIONS):
                return dropping
        return LinkMdp.of(problem, levels, slots, overflow_ends=self.relaxation)

    def solve(self, levels: Discretisation, slots: int | None = None) -> Optimum:
        """The optimum on these levels."""
        began = time.monotonic()
        process: NetworkMdp
        if is_chain(self.problem):
            self.seconds += _TIMED  # at the least, even if it turns out too large
            process = ChainMdp.of(self.problem, levels, self.effort, reduce=not self.needs.editable)
            if self.needs.whole:
                require_whole(process, self.effort)
            nominal = _CHAIN_SECONDS * process.sweep_work
            self.seconds -= _TIMED * (nominal < _TIMED)
        else:
            process, nominal = self.link(levels, slots), self.duration(levels, slots)
        self.seconds += nominal
        self.last = self._optimum(process)
        if nominal > _TIMED:
            self._pace = (time.monotonic() - began) / nominal
        return self.last

    def solve_nearest(self, levels: Discretisation, slots: int | None = None) -> tuple[Optimum, BudgetConflict | None]:
        """The optimum; or, if these levels cannot meet a budget, that conflict and the optimum that comes nearest.

        Coarse levels may be all that stands in the way, and the nearest policy shows where to refine them.
        """
        asked, first = self.problem, None
        try:
            while True:
                try:
                    return self.solve(levels, slots), first
                except BudgetConflict as conflict:
                    loosened: dict[str, Any] = {conflict.budget.name: conflict.attainable}
                    self.problem, first = replace(self.problem, **loosened), first or conflict
        finally:
            self.problem = asked

    def _optimum(self, process: NetworkMdp) -> Optimum:
        constraints = self.needs.constraints
        if constraints and not self.relaxation:
            found = solve_constrained(process, constraints, "auto", lambda whole: require_whole(whole, self.effort))
            if not found.own_goal:
                raise OtherGoal
            return found
        if constraints and not (isinstance(process, LinkMdp) and process.rules.spare):
            try:
                return solve_priced(process, constraints, budgets_only=True)
            except (NeedsWholeModel, BadInput):  # the bound holds without them, and the other model reports any error
                self.needs = replace(self.needs, constraints=None)
        guess = _carried_over(self.last, process) if self.last and not process.budgets else None
        return generate(process, chosen_form(None, budgets=bool(process.budgets)), guess)

    def size(self, levels: Discretisation, slots: int | None = None) -> LinkSize:
        """The size of the link's model, as it will be built."""
        mdp = self.link(levels, slots)
        if self.needs.whole:
            return mdp.whole(editable=self.needs.editable).size
        return (mdp.unreduced() if self.needs.constraints else mdp).size

    def fits(self, levels: Discretisation, slots: int | None = None) -> bool:
        """Whether the model is within the limits on size. A chain's size is known only once it is built."""
        if is_chain(self.problem):
            return True
        size = self.size(levels, slots)
        charged = size.actions * _CONSTRAINED_BYTES / 1e9 if self.needs.constraints else 0
        return size.fits(self.effort, whole=self.needs.whole) and charged <= room(self.effort)

    def duration(self, levels: Discretisation, slots: int | None = None) -> float:
        """The nominal seconds for a solve."""
        if is_chain(self.problem):
            return 0.0
        if self.needs.constraints:
            return _CONSTRAINED_SLOWER * replace(self.size(levels, slots), factored=False, outcomes=2).seconds
        return self.link(levels, slots).size.seconds

    def affords(self, levels: Discretisation, slots: int | None, seconds: float = np.inf) -> bool:
        """Whether a solve fits the limits, `seconds` and the time left."""
        return self.fits(levels, slots) and self.duration(levels, slots) <= min(
            seconds, _MARGIN * seconds_left() / self._pace
        )

    def obstacle(self, levels: Discretisation, slots: int | None = None) -> str:
        """Why a solve cannot be afforded."""
        return "time limit" if self.fits(levels, slots) else "size limit"


def largest(least: int, most: int, will_do: Callable[[int], bool]) -> int:
    """The largest number up to `most` that will do, or else `least`. All below one that will do must do too."""
    while least < most:
        middle = (least + most + 1) // 2
        least, most = (middle, most) if will_do(middle) else (least, middle - 1)
    return least


def _carried_over(earlier: Optimum, process: Process) -> Floats | None:
    """A guess at T on new Werner levels: the earlier T with each pair rounded down.

    A guess that errs high leads to a first policy that delivers; one that errs low invites loops.
    """
    old = earlier.process
    if not (isinstance(old, LinkMdp) and isinstance(process, LinkMdp) and isinstance(old.levels, FidelityLevels)):
        return None
    if old.rules.slots != process.rules.slots or process.criterion.long_run:
        return None
    below = np.append(old.levels.bracket(process.levels.array)[0], NO_PAIR).astype(np.int16)
    return earlier.values[old.states.index(below[process.states.pairs])]


def network_of(optimum: Optimum) -> NetworkMdp:
    """The link or the chain that was solved."""
    assert isinstance(optimum.process, NetworkMdp)
    return optimum.process


def level_use(optimum: Optimum) -> Floats:
    """How often a run changes state with a pair stored at each level."""
    process, taken = network_of(optimum), optimum.occupancy > 0
    pairs = process.stored(optimum.policy.actions[taken])
    flow = np.broadcast_to((optimum.occupancy * optimum.policy.markov_chain.table.leave)[taken, None], pairs.shape)
    return sum_by(pairs[pairs != NOWHERE], flow[pairs != NOWHERE], len(process.levels))


def used_levels(optimum: Optimum) -> Ints:
    """The levels that the policy stores, the most used first."""
    use = level_use(optimum)
    return np.argsort(-use, kind="stable")[: np.count_nonzero(use)]


def operation_flows(optimum: Optimum) -> list[tuple[tuple[int, ...], bool, float]]:
    """The policy's distillations and runs of swaps: (its inputs' levels, a swap?, how often), most first."""
    taken, found = np.flatnonzero(optimum.occupancy > 0), []
    for action, inputs, swap in network_of(optimum).operations(optimum.policy.actions[taken]):
        kinds, which = np.unique(inputs, axis=0, return_inverse=True)
        flows = sum_by(which.ravel(), optimum.occupancy[taken[action]], len(kinds))
        found += [
            (tuple(k for k in kind if k != NOWHERE), swap, flow)
            for kind, flow in zip(kinds.tolist(), flows.tolist(), strict=True)
        ]
    return sorted(found, key=lambda each: -each[2])
