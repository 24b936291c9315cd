"""The discretisation that shows what waiting costs Bell-diagonal pairs.

A level is one pair with all that Pauli noise can make of it, and does the best that any of those can. Levels come in
families: one pair at rising ages. docs/proofs.md has the argument.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mdp_lp.arrays import Floats, Ints, expand
from mdp_lp.physics import bell, flips, hulls
from mdp_lp.physics.circuits import offered_circuits
from mdp_lp.physics.discretisation import NOWHERE, RAW, Blocks, Placement, certain_placement
from mdp_lp.physics.enclosed_levels import SWAP, EnclosedLevels
from mdp_lp.physics.memory import memory_of
from mdp_lp.physics.objectives import objective_for
from mdp_lp.physics.pairs import BellDiagonal
from mdp_lp.physics.route import route_of
from mdp_lp.physics.swaps import distinct_swaps
from mdp_lp.problem.problem import Problem, is_chain, target
from mdp_lp.watch import checkpoint, spend

_OPERATION_WORK, _PLACING_WORK, _BATCH_WORK = 4e-6, 1e-7, 1e-3
"""The counted work of one operation on two levels, more for each family that may hold its output, and for a batch."""
_BATCH = 20_000
"""The number of couples that are worked out at once."""


class Family(NamedTuple):
    """A pair over some section, by its flips, whose levels are that pair at rising ages."""

    section: int
    flips: tuple[float, ...]

    @classmethod
    def of(cls, problem: Problem, section: int, weights: Floats) -> Family:
        """The family that begins with this pair."""
        return cls(section, tuple(flips.in_one_order(problem, flips.flips_above(weights[None])).tolist()))

    @classmethod
    def raw(cls, problem: Problem) -> list[Family]:
        """The family of each kind of raw pair."""
        sections = route_of(problem).raw_sections
        return [cls.of(problem, section, bell.raw(problem, at)) for at, section in enumerate(sections)]

    @classmethod
    def perfect(cls, problem: Problem) -> list[Family]:
        """The family of a perfect pair over each section. Its first level holds any pair."""
        return [cls(section, (0.0, 0.0, 0.0)) for section in route_of(problem).sections]


class AgedSets(EnclosedLevels):
    """The levels of a relaxation. Each holds all that its pairs can decay to.

    `stays` gives the steps for which each of a family's levels holds a pair. After the last its pairs join a longer
    family that holds them, or else age no more. So an older level always has a higher number. `usual_wait`, in steps,
    only guides the choice between levels that hold a pair.
    """

    def __init__(
        self, problem: Problem, stays: Mapping[Family, Sequence[int]], blocks: Blocks, usual_wait: float
    ) -> None:
        super().__init__(problem)
        self.blocks = blocks
        others = sorted([*Family.perfect(problem), *stays], key=lambda key: sum(stays.get(key, ())))
        keys = list(dict.fromkeys([*Family.raw(problem), *others]))
        step = flips.flips_of_a_step(problem, np.array([key.section for key in keys]))
        own = [
            stays.get(key, [blocks.steps])[: None if each.any() else 1] for key, each in zip(keys, step, strict=True)
        ]
        counts = np.array([len(each) for each in own])
        family, ends = expand(counts)[0], np.cumsum(counts).tolist()
        self.families = {key: range(end - len(each), end) for key, each, end in zip(keys, own, ends, strict=True)}
        """The levels of each family, the youngest first."""
        self.stays: Ints = np.concatenate(own).astype(np.int64)
        """The steps after which each level's pairs are in its older one."""
        self._ages = np.concatenate([np.cumsum(each) - each for each in own])
        self.flips: Floats = np.array([key.flips for key in keys])[family] + self._ages[:, None] * step[family]
        """The flips of each level's best pair."""
        self._sections, self._outputs = np.array([key.section for key in keys])[family], [np.zeros((0, 3))]
        self.older: Ints = np.arange(1, len(family) + 1)
        """The level that holds each level's pairs after their stay."""
        self._wear = flips.wear(problem, self.flips)
        """How poor each level seems, less the wear that its pairs will be spared while they wait."""
        self._link_families(usual_wait)
        route = route_of(problem)
        for first, second in itertools.combinations_with_replacement(route.sections, 2):
            if first == second and route.may_distil(first):
                self._tabulate(first, second, swap=False)
            if route.joined(first, second):
                self._tabulate(first, second, swap=True)

    def _link_families(self, usual_wait: float) -> None:
        """Choose where each family's pairs go on to."""
        later: list[Family] = []
        for key, levels in reversed(self.families.items()):
            last = levels[-1]
            after = self.flips[[last]] + self.stays[last] * flips.flips_of_a_step(self._problem, key.section)
            found, due = int(self._holding(after, key.section, later)[0]), flips.wear(self._problem, after)[0]
            unaged = self._wear[last] - (due - self._wear[last]) / math.expm1(min(self.stays[last] / usual_wait, 100))
            joins = found != NOWHERE and self._wear[found] > unaged
            self.older[last] = found if joins else last
            waits = np.exp((self._ages[levels] - self._ages[last] - self.stays[last]) / usual_wait)
            self._wear[levels] -= waits * (due - (self._wear[found] if joins else unaged))
            later.append(key)

    def steps_of_blocks(self, held: Ints) -> Ints:
        """The longest stay of any pair that ages, so that each of them does."""
        assert self.blocks
        longest = np.append(self.stays * (self.older > np.arange(len(self))), 0)[held].max(axis=1)
        return np.where(longest > 0, longest, self.blocks.steps)

    @cached_property
    def pairs(self) -> Floats:
        return flips.pair_with(self.flips)

    @property
    def sections(self) -> Ints:
        return self._sections

    def _most_earnings(self) -> list[float]:
        return [objective_for(self._problem).most_earnings(each[None]) for each in flips.nearest_true(self.pairs)]

    def _tabulate(self, first: int, second: int, *, swap: bool) -> None:
        """Work out the swaps, or the distillations, of all the levels of two sections."""
        problem, route = self._problem, route_of(self._problem)
        one, other = (np.flatnonzero(self.sections == section) for section in (first, second))
        if not is_chain(problem) and problem.m <= 2:  # such a link is full when it can distil, and so holds a new pair
            other = np.array([RAW])
        grid = np.stack(np.meshgrid(one, other), axis=-1).reshape(-1, 2)
        couples = -np.sort(-grid[(grid[:, 0] >= grid[:, 1]) | (first != second)], axis=1)
        section = int(route.joined(first, second)) if swap else first
        any_pair = self.families[Family(section, (0.0, 0.0, 0.0))][0]
        for high, low in (each.T for each in np.split(couples, range(_BATCH, len(couples), _BATCH))):
            inputs = self.pairs[high], self.pairs[low]
            for circuit in (distinct_swaps(problem, *inputs) if swap else offered_circuits(problem)).tolist():
                checkpoint()
                spend(_BATCH_WORK + len(high) * (_OPERATION_WORK + _PLACING_WORK * len(self.families)))
                if swap:
                    made = bell.swap(problem, *inputs, route.meeting_node(first, second), circuit)[None]
                    success = np.full(len(high), route.swap_chance(first, second))
                else:
                    success, made = _distilled(problem, *inputs, section, circuit)
                fidelity, level = made[..., 0].max(axis=0) + hulls.HULL_TOLERANCE, np.full(len(high), NOWHERE)
                stored = (section != route.whole) | (np.maximum(fidelity, 0.5) < target(problem))
                self._outputs.append(outputs := np.zeros((len(high), 3)))
                outputs[stored] = flips.in_one_order(problem, flips.flips_above(made[:, stored]))
                level[stored] = self._holding(outputs[stored], section, self.families)
                level[stored & (level == NOWHERE)] = any_pair
                keys = zip(high.tolist(), low.tolist(), itertools.repeat(SWAP - circuit if swap else circuit))
                rows = zip(success.tolist(), np.where(stored, fidelity, 1.0).tolist(), level.tolist(), strict=True)
                self._made.update(zip(keys, rows, strict=True))

    def _holding(self, pairs: Floats, section: int, families: Iterable[Family]) -> Ints:
        """The most worn level of these families that is no worse than the pair with each of these flips, or NOWHERE."""
        step, columns = flips.flips_of_a_step(self._problem, section), np.ascontiguousarray(pairs.T)
        found, wear = np.full(len(pairs), NOWHERE), np.append(self._wear, -np.inf)
        for key in families:
            if key.section == section:
                levels, age = self.families[key], flips.steps_between(key.flips, columns, step)
                level = levels.start + np.searchsorted(self._ages[levels], age, "right") - 1
                found = np.where((age >= 0) & (wear[level] > wear[found]), level, found)
        return found

    def output_of(self, first: Ints, second: Ints, circuit: Ints, *, swap: bool) -> tuple[Floats, Floats, Ints]:
        """Each operation's chance, its output's flips before rounding, and its level or NOWHERE if it delivers."""
        row = self._row_of(first, second, circuit, swap=swap)
        return self._rows[row, 0], np.vstack([*self._outputs, np.zeros(3)])[row], self._rows[row, 2].astype(np.int64)

    def place(self, pairs: Floats, sections: Ints) -> Placement:
        return certain_placement(np.full(len(pairs), NOWHERE))  # a set is reached by operations and by ageing alone

    def aged_beside(self, problem: Problem, level: Ints, duration: Floats, harm: tuple[Floats, Floats]) -> Placement:
        """A step counts only if the pair has had its harm too."""
        least = memory_of(problem).least_harm(self.sections[level]) / problem.t_gen
        for suffered, rate in zip(harm, least.T, strict=True):
            duration = np.where(rate > 0, np.minimum(duration, suffered / np.maximum(rate, 1e-300)), duration)
        return self.each_aged(problem, level, duration)

    def aged(self, problem: Problem, duration: float) -> Placement:
        level, left = np.arange(len(self)), np.full(len(self), duration / problem.t_gen * (1 + 1e-12))
        while (goes := (left >= self.stays[level]) & (self.older[level] > level)).any():
            level, left = np.where(goes, self.older[level], level), left - goes * self.stays[level]
        return certain_placement(level)


def _distilled(problem: Problem, first: Floats, second: Floats, section: int, circuit: int) -> tuple[Floats, Floats]:
    """The best chance of distilling each couple of levels, and pairs of which every output is a noisy mixture.

    Those come from the levels' best pairs, as they are and with either one dephased. With readout errors it matters
    which pair is kept, and either may be the better one.
    """
    ones = np.concatenate([first[None], flips.dephased(first), [first] * 3])
    others = np.concatenate([[second] * 4, flips.dephased(second)])
    if circuit:
        success, made = BellDiagonal(problem).distil(ones, others, section, circuit)
    else:
        success, made = bell.distil(problem, ones, others, section)
    if not circuit and route_of(problem).distil_noise(section)[1] < 1:
        made = np.concatenate([made, bell.distil(problem, others, ones, section)[1]])
    return success[0], bell.age(problem, made, route_of(problem).distil_time(section), section)
