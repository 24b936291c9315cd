"""Chooses the levels of a route's flows: a few good pairs at a few ages, then those that splitting flatters most."""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from mdp_lp.arrays import Floats
from mdp_lp.lp.columns import PricedSolution
from mdp_lp.network.flow_layout import Ends, FlowLayout
from mdp_lp.network.flows import Flows
from mdp_lp.physics import bell, route_operations
from mdp_lp.physics.route_operations import tails_of
from mdp_lp.physics.tail_levels import FIXED_LEVELS, MIXED, TailLevels, order_in
from mdp_lp.physics.tails import weights_of
from mdp_lp.search.constants import (
    APART,
    CLOSED,
    FIRST_WAITS,
    LEVELS_PER_NEW_TAILS,
    NEW_LEVELS_APART,
    NOTICEABLE,
    SLIGHT,
)


def first_levels(layout: FlowLayout) -> dict[Ends, TailLevels]:
    """For each section: its pair of swaps alone, at a few ages; and the purest with one or two rounds on its parts."""
    problem, pairs = layout.problem, dict[Ends, Floats]()
    for ends in layout.sections:
        if parts := next(layout.splits(ends), None):
            own = route_operations.swapped(problem, pairs[parts[0]], pairs[parts[1]], parts[2]).diagonal().T
        else:
            own = tails_of(np.tile(bell.raw(problem, ends[0]), (3, 1)))
            for rounds in (1, 2) if layout.may_distil(ends) else ():
                made = route_operations.distilled(problem, own[rounds - 1 : rounds], layout.number(ends))[2]
                own[rounds:] = min([own[rounds], *made], key=lambda tails: tails[0])
        pairs[ends] = own
    return {ends: _with_ages(layout, ends, own) for ends, own in pairs.items()}


def _with_ages(layout: FlowLayout, ends: Ends, pairs: Floats) -> TailLevels:
    change = route_operations.ageing(layout.problem, pairs[:1], layout.number(ends))
    wait = min(layout.unit * (ends[1] - ends[0]), NOTICEABLE / max(float(np.abs(change).max()), 1e-300))
    aged = weights_of(pairs[:1]) + wait * np.array(FIRST_WAITS)[:, None] * change
    return TailLevels(_distinct(np.vstack([pairs, tails_of(np.maximum(aged, 0))])))


def _distinct(tails: Floats) -> Floats:
    tails = tails[(tails[:, 0] > CLOSED) & (tails[:, 0] < MIXED[0] - CLOSED)]
    return tails[np.sort(np.unique((tails / APART).round(), axis=0, return_index=True)[1])]


class _Candidate(NamedTuple):
    """A pair that the flows split: about how much that flatters them, its tails, and how far its parts are from it."""

    flattery: float
    tails: Floats
    spread: float


def refined_levels(flows: Flows, solution: PricedSolution) -> dict[Ends, TailLevels] | None:
    """More levels, which split pairs by their worths in this solution; None if no new level would matter."""
    wanted, earned = _candidates(flows, solution), float(flows.reward @ solution.amounts)
    most = max((each.flattery for own in wanted.values() for each in own), default=0.0)
    least, refined = SLIGHT * max(earned / 100, most * 10), {}
    for ends, known in flows.levels.items():
        new: list[Floats] = []
        for flattery, tails, spread in sorted(wanted[ends], key=lambda each: -each.flattery):
            is_apart = all(np.abs(tails - other).sum() > NEW_LEVELS_APART * spread for other in new)
            if flattery > least and is_apart and len(new) <= len(known) // LEVELS_PER_NEW_TAILS:
                new.append(tails)
        others, worths = _distinct(np.vstack([known.tails[FIXED_LEVELS:], *new])), flows.of_kinds(ends, solution.values)
        every = np.vstack([known.tails[:FIXED_LEVELS], others])
        refined[ends] = TailLevels(others, known.split(every) @ worths.mean(axis=1))
    return refined if any(len(refined[ends]) > len(known) for ends, known in flows.levels.items()) else None


def _candidates(flows: Flows, solution: PricedSolution) -> dict[Ends, list[_Candidate]]:
    """Splitting a pair tells a policy more of it, by the entropy that is lost. That counts by the section's worth."""
    wanted, earned = defaultdict[Ends, list[_Candidate]](list), float(flows.reward @ solution.amounts)
    for ends, tails, made, columns in flows.outputs:
        levels, flow = flows.levels[ends].tails, solution.amounts[columns].sum(axis=0)
        if len(used := np.flatnonzero(flow * made.sum(axis=1) > 0)):
            shares, worths = made[used].toarray(), flows.of_kinds(ends, solution.values)[FIXED_LEVELS:, 0]
            told = shares @ order_in(levels) - shares.sum(axis=1) * order_in(tails[used])
            spread = (shares * np.abs(tails[used, None] - levels).sum(axis=2)).sum(axis=1) / shares.sum(axis=1)
            flattery = flow[used] * told * worths.max(initial=SLIGHT * earned / flow.sum())
            wanted[ends] += map(_Candidate, flattery.tolist(), tails[used], spread.tolist())
    return wanted
