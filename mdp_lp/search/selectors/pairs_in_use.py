"""A sample of the pairs that a relaxation on aged sets uses, as they would be if its levels did not round them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mdp_lp.arrays import Floats, Ints, sum_by
from mdp_lp.core.table import START
from mdp_lp.lp.optimum import Optimum
from mdp_lp.physics import flips
from mdp_lp.physics.aged_sets import AgedSets, Family
from mdp_lp.physics.discretisation import NOWHERE
from mdp_lp.search.constants import COST_OF_A_FLIP, SLIGHT, UNSEEN_COST
from mdp_lp.search.flows import level_totals, model_of

_TINY = 1e-100
"""It keeps a sum of flows from being 0."""


class PairsInUse(NamedTuple):
    """Some pairs, each at the moment when it is used up. Every array has a row for each."""

    section: Ints
    born: Floats
    """Its flips when it was made."""
    flips: Floats
    cost: Floats
    """What a unit of each of its flips costs a run, as a share of the run's worth."""
    rate: Floats
    """The same for a step of its age."""
    stay: Ints
    """The steps for which its level held a pair."""

    def weighted(self, share: float) -> PairsInUse:
        """The same pairs, each counting for this share of what it did."""
        return self._replace(cost=share * self.cost, rate=share * self.rate)


def spread(amounts: Floats, count: int) -> Ints:
    """So many places, each standing for an equal part of these amounts."""
    return np.searchsorted(np.cumsum(amounts), (np.arange(count) + 0.5) / count * amounts.sum())


def pairs_in_use(optimum: Optimum, levels: AgedSets, count: int, rng: np.random.Generator) -> PairsInUse:
    """Follow so many new pairs through the levels, and take each at one age, by the cost of its wear there."""
    problem, elapsed = model_of(optimum).problem, optimum.policy.markov_chain.table.quantities["elapsed"]
    ageing, slope = level_totals(optimum, elapsed) / problem.t_gen / levels.stays, _slopes(optimum, levels)
    born, level, flow = _new_pairs(optimum, levels, ageing)
    entering = sum_by(level, flow, len(levels)) + sum_by(levels.older, ageing, len(levels))
    kept = np.minimum(ageing / (entering + _TINY), 1)

    rounded = np.maximum(flips.wear(problem, born) - flips.wear(problem, levels.flips[level]), 0)
    share = flow * (rounded + flow @ rounded / flow.sum() + _TINY)  # a rare pair counts if it is much flattered
    some = spread(share, count)
    level, age, weight = _when_used(levels, level[some], kept, slope + COST_OF_A_FLIP, rng)
    weight *= flow[some] / share[some] * share.sum() / count

    step = flips.flips_of_a_step(problem, levels.sections[level])
    aged = born[some] + age[:, None] * step
    seen = slope[level, None] * flips.wear_of_each(problem, aged)
    cost, rate = weight[:, None] * (seen + COST_OF_A_FLIP), weight * ((seen + UNSEEN_COST) * step).sum(axis=1)
    return PairsInUse(levels.sections[level], born[some], aged, cost, rate, levels.stays[level])


def _when_used(
    levels: AgedSets, level: Ints, kept: Floats, importance: Floats, rng: np.random.Generator
) -> tuple[Ints, Floats, Floats]:
    """For pairs that begin at these levels: a level at which each is used, its age then, and that draw's weight.

    Each level has the chance `kept` that a pair outlasts its stay, and is drawn in proportion to its `importance`.
    """
    drawn, alive, (total, age, since) = level.copy(), np.ones(len(level)), np.zeros((3, len(level)))
    for left in reversed(range(4 * max(map(len, levels.families.values())))):  # a last level could keep one for ever
        used = alive * importance[level] * (1 - kept[level] * (left > 0))
        total += used
        now = rng.random(len(level)) * total < used
        age[now], drawn[now] = since[now], level[now]
        alive, since, level = alive * kept[level], since + levels.stays[level], levels.older[level]
        if alive.max() < SLIGHT:
            break
    within = rng.random(len(level)) * (levels.stays * np.minimum(2 * kept, 1))[drawn]
    return drawn, age + within, total / importance[drawn]


def _new_pairs(optimum: Optimum, levels: AgedSets, ageing: Floats) -> tuple[Floats, Ints, Floats]:
    """The flips of the pairs that a policy stores, the level of each, and how often a run makes it.

    A new raw pair is not rounded, so those count only as often as one outlasts its first stay.
    """
    model, taken = model_of(optimum), np.flatnonzero(optimum.occupancy > 0)
    raw = np.array([levels.families[key][0] for key in Family.raw(model.problem)])
    found = [(levels.flips[raw], raw, ageing[raw] + _TINY)]
    for action, inputs, swap, circuits in model.operations(optimum.policy.actions[taken]):
        level, flow = inputs[:, 0], optimum.occupancy[taken[action]]
        for other, circuit in zip(inputs.T[1:], circuits.T if swap else [circuits], strict=False):
            chance, made, level = levels.output_of(level, other, circuit, swap=swap)
            flow, stored = flow * chance, level != NOWHERE
            found.append((made[stored], level[stored], flow[stored]))
    made, level, flow = map(np.concatenate, zip(*found, strict=True))
    return made, level, flow


def _slopes(optimum: Optimum, levels: AgedSets) -> Floats:
    """For each level, how much a unit of wear changes the value of the states that wait with it, in runs' worths."""
    model, taken = model_of(optimum), optimum.policy.actions
    every, held = model.listed[0], model.stored(taken)
    marks = np.append(np.random.default_rng(0).integers(2**56, size=len(levels)), 0)  # a state is known by their sum
    known, first = np.unique(marks[model.stored(every)].sum(axis=1), return_index=True)
    values, waits = optimum.values[every.state[first]], optimum.policy.markov_chain.table.quantities["elapsed"].copy()
    for each in model.operations(taken):
        waits[each.action] = 0
    row, position = np.nonzero((held != NOWHERE) & (optimum.occupancy * waits > 0)[:, None])
    own, level = marks[held].sum(axis=1)[row], held[row, position]
    later = own - marks[level] + marks[levels.older[level]]
    before, after = (np.minimum(np.searchsorted(known, each), len(known) - 1) for each in (own, later))
    wear = flips.wear(model.problem, levels.flips)
    gained = (wear[levels.older] - wear)[level]
    time = (optimum.occupancy * waits)[row] * (known[after] == later) * (gained > 0)
    change = sum_by(level, time * np.abs(values[after] - values[before]), len(levels))
    worth = np.ptp(np.append(values[before], optimum.values[START]))
    return change / (worth * sum_by(level, time * gained, len(levels)) + _TINY)
