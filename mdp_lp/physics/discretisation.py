"""Discretisations: finite sets of pairs, called levels, that stand for all the pairs that can arise.

The decision processes see pairs only through this interface.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from mdp_lp.arrays import Bools, Floats, Ints, expand
from mdp_lp.physics import bell
from mdp_lp.physics.circuits import CIRCUITS, FLIPPED, KEPT, UNNAMED, chooses_circuits, offered_circuits
from mdp_lp.physics.objectives import objective_for
from mdp_lp.physics.pairs import BellDiagonal, PairModel, Werner
from mdp_lp.physics.rounding import Rounding
from mdp_lp.physics.route import ends_of, route_of, span_of
from mdp_lp.physics.swaps import chooses_swaps, ways_to_swap, worth_offering
from mdp_lp.problem.kinds import fidelity_text
from mdp_lp.problem.problem import Problem, decays, target
from mdp_lp.watch import checkpoint, spend

SAME = 1e-14
"""Fidelities this close differ by rounding error alone."""
MOST_LEVELS, MOST_SETS_BESIDE_RAW = 2000, 20_000
"""No model has more levels than the first, but for a relaxation on sets in which every couple holds a raw pair."""
_COUPLES_AT_ONCE, _CIRCUIT_WORK = 2000, 5e-7
"""The most couples whose circuits are tried between two looks at the limits, and the counted work of each circuit."""

RAW = 0
"""The level of a new pair; where segments differ, of one on the first."""
NOWHERE = -1
"""The level given to a pair that the discretisation cannot hold. An operation that would make one is not offered."""

Placement = list[tuple[Ints, Floats]]
"""The levels that some pairs are mapped to, as one or two tuples (levels, probabilities)."""
SwapWays = list[list[int]]
"""Some ways to swap one run of pairs, each as the circuits of its swaps from the left."""


class Outputs(NamedTuple):
    """The results of some distillations or swaps: their success probabilities, output pairs and those pairs' levels."""

    success: Floats
    pairs: Floats
    places: Placement

    @property
    def fidelity(self) -> Floats:
        """The fidelity of each output pair."""
        return self.pairs[..., 0]

    def at(self, which: Any) -> Outputs:
        """The outputs that a NumPy index selects."""
        return Outputs(
            self.success[which], self.pairs[which], [(level[which], share[which]) for level, share in self.places]
        )

    def put(self, which: Any, others: Outputs) -> None:
        """Replace the outputs that a NumPy index selects."""
        self.success[which], self.pairs[which] = others.success, others.pairs
        for (level, share), (other_level, other_share) in zip(self.places, others.places, strict=True):
            level[which], share[which] = other_level, other_share


class Blocks(NamedTuple):
    """How a model waits from event to event: one action lasts until a pair arrives, or until `steps` have passed."""

    steps: int
    oldest: int | None = None
    """The model counts each pair's age in blocks, up to this many. With None it does not count ages."""

    @classmethod
    def within(cls, max_age: int, steps: int, rounding: Rounding) -> Blocks:
        """The blocks of a model that counts ages: rounding up keeps pairs longer than `max_age`, and down less."""
        relaxes = rounding.direction > 0 and steps > 1
        return cls(steps, (max_age - 1) // steps if relaxes else max_age // steps)


@dataclass(frozen=True)
class WideOperation:
    """A distillation that a model offers beside those of couples: a circuit, and the kind of each of its inputs."""

    circuit: int
    kinds: tuple[int, ...]


class Discretisation(ABC):
    """A finite set of levels, with a rule that maps any pair onto them.

    `rounding` says how the levels stand for true pairs, and so what a model on them proves.
    """

    rounding: Rounding
    blocks: Blocks | None = None
    """How a model on these levels waits; with None, one step at a time."""
    wide: tuple[WideOperation, ...] = ()
    """The uses of wider circuits that a model on these levels offers. There are too many to offer them all."""
    is_ordered: ClassVar[bool] = False
    """Whether a pair of higher fidelity can do all that one of lower can, so that fidelity alone gives its level."""
    are_pairs: ClassVar[bool] = True
    """Whether each level is one pair, and not a set of them."""
    distils: ClassVar[bool] = True
    """Whether a model on these levels offers distillation."""

    @property
    def block_steps(self) -> int:
        """The steps that one action of a model on these levels may wait, after which each pair is rounded down."""
        return self.blocks.steps if self.blocks and self.rounding.direction < 0 else 1

    @property
    def relaxes_in_blocks(self) -> bool:
        """Whether pairs age only in whole blocks, so that a model on these levels is solved by `in_blocks`."""
        return self.blocks is not None and self.blocks.steps > 1 and self.rounding.direction > 0

    def steps_of_blocks(self, held: Ints) -> Ints:
        """The steps of a link's block in the states that hold these rows of levels, which are padded with NOWHERE."""
        return np.full(len(held), self.blocks.steps if self.blocks else 1)

    @property
    def finished(self) -> Bools:
        """Whether there is nothing to do with the pairs of each level but to use or drop them."""
        return np.zeros(len(self), dtype=bool)

    @property
    @abstractmethod
    def pairs(self) -> Floats:
        """The pair that each level stands for, as a row of a fidelity or of four Bell weights."""

    @abstractmethod
    def place(self, pairs: Floats, sections: Ints) -> Placement:
        """Map pairs, each over the given section of the route, to levels."""

    def __len__(self) -> int:
        return len(self.pairs)

    @property
    def array(self) -> Floats:
        """The fidelity of each level."""
        return self.pairs[:, 0]

    @property
    def sections(self) -> Ints:
        """The section of the route that the pairs of each level lie over."""
        return np.ones(len(self), dtype=np.int64)

    @property
    def kinds(self) -> Ints:
        """The kind of each level. Levels of one kind can take each other's place in a `WideOperation`."""
        return np.arange(len(self))

    @property
    def spans(self) -> Ints:
        """How many segments the pairs of each level span."""
        return span_of(self.sections)

    def raw_level(self, problem: Problem, segment: int) -> int:
        """The level of a new pair on this segment, which is the first of its section."""
        return int(np.argmax(self.sections == route_of(problem).section(segment, segment + 1)))

    def may_start_at(self, problem: Problem, level: Any, left: Any) -> Any:
        """Whether a pair of this level can lie from this node on."""
        right = left + self.spans[level]
        return (left >= 0) & (right < problem.nodes) & (route_of(problem).section(left, right) == self.sections[level])

    @cached_property
    def rank(self) -> Ints:
        """Each level's place in rising order of fidelity."""
        return np.argsort(np.argsort(self.array, kind="stable"))

    @cached_property
    def names(self) -> list[str]:
        """The name under which each level is shown."""
        digits = digits_to_tell(self.array.tolist())
        return [fidelity_text(fidelity, digits) for fidelity in self.array]

    def pair_model_for(self, problem: Problem) -> PairModel:
        """The pair model of these levels on this hardware. Bell-diagonal levels serve for Werner pairs too."""
        return Werner(problem) if self.pairs.shape[1] == 1 else BellDiagonal(problem)

    def origins(self) -> list[str]:
        """How the pairs of each level are made, where that is known."""
        return []

    def distilled(self, problem: Problem, couples: Ints, duration: Any) -> Outputs:
        """The outputs of distilling couples of levels in a step of this duration.

        Along the last axis lie each couple's two levels, and its circuit if one is named. Each distinct one is worked
        out once.
        """
        durations, lasts = np.unique(duration, return_inverse=True)
        circuit = couples[..., 2] if couples.shape[-1] > 2 else np.array(UNNAMED)
        kind = lasts.reshape(np.shape(duration)) * len(FLIPPED) + circuit
        code = (kind * len(self) + couples[..., 0] % len(self)) * len(self) + couples[..., 1] % len(self)
        codes, which = np.unique(code, return_inverse=True)
        lasts, circuit, first, second = np.unravel_index(codes, (len(durations), len(FLIPPED), len(self), len(self)))
        return self._distilled(problem, first, second, circuit, durations[lasts]).at(which.reshape(code.shape))

    def distilled_by(self, problem: Problem, inputs: Ints, circuits: Ints, duration: Any) -> Outputs:
        """The outputs of distilling each row of levels, which is padded with NOWHERE, by a circuit of any width."""
        is_couple, duration = circuits < len(KEPT), np.broadcast_to(duration, len(inputs))
        outputs = self.distilled(problem, np.column_stack([inputs[:, :2], circuits * is_couple]), duration)
        for circuit in np.unique(circuits[~is_couple]).tolist():
            own = circuits == circuit
            outputs.put(own, self._through(problem, inputs[own, : CIRCUITS[circuit].width], circuit, duration[own]))
        return outputs

    def _through(self, problem: Problem, inputs: Ints, circuit: int, duration: Floats) -> Outputs:
        """The outputs of one circuit on Bell-diagonal pairs. Each distinct row of levels is worked out once."""
        _, first, which = np.unique(np.column_stack([inputs, duration]), axis=0, return_index=True, return_inverse=True)
        sections = self.sections[inputs[first, 0]]
        success, output = bell.through(problem, CIRCUITS[circuit], list(self.pairs[inputs[first].T]), sections)
        output = bell.age(problem, output, duration[first], sections)
        return Outputs(success, output, self.place(output, sections)).at(which.ravel())

    def harmed(self, outputs: Outputs, sections: Ints, harm: tuple[Floats, Floats]) -> Outputs:
        """Some outputs after the harm that a step's attempts do to them. A set of pairs holds that already."""
        if not (self.are_pairs and len(sections)):
            return outputs
        pairs = bell.harmed(outputs.pairs, *harm)
        _, first, which = np.unique(np.column_stack([pairs, sections]), axis=0, return_index=True, return_inverse=True)
        places = [
            (level[which.ravel()], share[which.ravel()]) for level, share in self.place(pairs[first], sections[first])
        ]
        return Outputs(outputs.success, pairs, places)

    def with_circuits(self, problem: Problem, couples: Ints, *, reduce: bool = True) -> Ints:
        """Each couple of levels with each circuit that is worth offering for it, as rows (level, level, circuit).

        Of the circuits that make one level, or that deliver, the likeliest to succeed does all that the others do,
        since a pair may be dropped. Without `reduce`, or if its fidelity counts, every distinct delivery is kept.
        """
        circuits = offered_circuits(problem).astype(couples.dtype)
        if len(circuits) > 1 and len(couples) > _COUPLES_AT_ONCE:
            batches = np.array_split(couples, 2)
            return np.vstack([self.with_circuits(problem, each, reduce=reduce) for each in batches])
        rows = np.column_stack([np.repeat(couples, len(circuits), axis=0), np.tile(circuits, len(couples))])
        if not chooses_circuits(problem) or not len(rows):
            return rows
        checkpoint()
        spend(_CIRCUIT_WORK * len(rows))
        success, outcome, fidelity = self._outcomes(problem, rows)
        every_delivery = not reduce or problem.min_fidelity is not None
        told_apart = np.round(fidelity, 12) * (outcome == len(self)) * every_delivery
        order = np.flatnonzero((outcome != NOWHERE) & (success > 0))
        keys = told_apart[order], outcome[order], order // len(circuits)
        ranked = np.lexsort((-np.round(fidelity[order], 12), -np.round(success[order], 12), *keys))
        leads = np.diff(np.column_stack(keys)[ranked], axis=0, prepend=-1).any(axis=1)
        return rows[np.sort(order[ranked[leads]])]

    def _outcomes(self, problem: Problem, rows: Ints) -> tuple[Floats, Ints, Floats]:
        """For `with_circuits`: each row's chance, its output's level or `len(self)` if delivered, and its fidelity."""
        made = self.distilled(problem, rows, 0.0)
        delivered = self.delivers(problem, made, self.sections[rows[:, 0]])
        return made.success, np.where(delivered, len(self), made.places[0][0]), made.fidelity

    def _distilled(self, problem: Problem, first: Ints, second: Ints, circuit: Ints, duration: Floats) -> Outputs:
        """The outputs of distilling each level of `first` with that of `second`, aged for the step's duration."""
        pairs_model, sections = self.pair_model_for(problem), self.sections[first]
        success, output = pairs_model.distil(self.pairs[first], self.pairs[second], sections, circuit)
        output = pairs_model.age(output, duration, sections)
        return Outputs(success, output, self.place(output, sections))

    def joined(self, problem: Problem, runs: Ints, duration: Any = 0.0, circuits: Any = UNNAMED) -> Outputs:
        """The outputs of swapping each row of levels into one pair, which then ages for the swaps' duration.

        The pairs of a row lie end to end, from the left, and rows are padded with NOWHERE. If the levels do not say
        where that is, each swap has the best chance of any node. The circuit in a pair's place rotates all that is
        joined so far, and the next pair.
        """
        duration, circuits = np.broadcast_to(duration, len(runs)), np.broadcast_to(circuits, runs.shape)
        code = np.unique(duration, return_inverse=True)[1] if duration.any() else np.zeros(len(runs), dtype=np.int64)
        for column in (runs + circuits.astype(np.int64) * (len(self) + 1)).T:
            code = code if code.max(initial=0) < 2**40 else np.unique(code, return_inverse=True)[1]
            code = code * (column.max(initial=0) + 2) + column + 1
        _, first, which = np.unique(code, return_index=True, return_inverse=True)
        sections = self.sections[runs[first]]
        chances = route_of(problem).swap_chance(sections[:, :-1], sections[:, 1:])
        success = np.where(runs[first, 1:] != NOWHERE, chances, 1.0).prod(axis=1)
        return Outputs(success, *self._joined(problem, runs[first], duration[first], circuits[first])).at(which)

    def _joined(self, problem: Problem, runs: Ints, duration: Floats, circuits: Ints) -> tuple[Floats, Placement]:
        """The pair that each row of levels is swapped into, and its placement."""
        output, sections = self.pairs[runs[:, 0]], self.sections[runs[:, 0]]
        for column, circuit in zip(runs.T[1:], circuits.T, strict=False):
            goes_on = column != NOWHERE
            made = self.pair_model_for(problem).swap(output, self.pairs[column], ends_of(sections)[1], circuit)
            output, sections = np.where(goes_on[:, None], made, output), sections + goes_on * self.spans[column]
        output = self.pair_model_for(problem).age(output, duration, sections) if duration.any() else output
        return output, self.place(output, sections)

    def with_rotations(self, problem: Problem, runs: Ints) -> tuple[Ints, Ints]:
        """Each way that is worth offering to swap each row of levels, as (the row, the circuits for `joined`)."""
        if not chooses_swaps(problem) or not len(runs):
            return np.arange(len(runs)), np.zeros_like(runs)
        different, which = np.unique(runs, axis=0, return_inverse=True)
        rows = [tuple(level for level in row if level != NOWHERE) for row in different.tolist()]
        known = self._known_swaps[problem]
        for length in {len(row) for row in rows}:
            if new := [row for row in rows if len(row) == length and row not in known]:
                checkpoint()
                known.update(zip(new, self._ways_to_swap(problem, np.array(new)), strict=True))
        counts = np.array([len(known[row]) for row in rows])
        ways = [way + [UNNAMED] * (runs.shape[1] - len(way)) for row in rows for way in known[row]]
        run, choice = expand(counts[which.ravel()])
        chosen = (np.cumsum(counts) - counts)[which.ravel()[run]] + choice
        return run, np.array(ways, dtype=runs.dtype).reshape(-1, runs.shape[1])[chosen]

    @cached_property
    def _known_swaps(self) -> dict[Problem, dict[tuple[int, ...], SwapWays]]:
        return defaultdict(dict)

    def _ways_to_swap(self, problem: Problem, runs: Ints) -> list[SwapWays]:
        """For each of some runs of one length, a way to make each level that it can, or to deliver."""
        run, circuits, made = ways_to_swap(problem, self.pairs[runs], self._nodes_of(runs))
        sections = self.section_of(runs)
        levels, found = self.place(made, sections[run])[0][0], []
        for at, section in enumerate(sections.tolist()):
            own = np.flatnonzero(run == at)
            own = own[worth_offering(problem, section, made[own, 0].tolist())]
            delivers = (made[own, 0] >= target(problem)) & (section == problem.nodes - 1)
            outcomes, first = np.unique(np.where(delivers, len(self), levels[own]), return_index=True)
            found.append(circuits[own[first[outcomes != NOWHERE]]].tolist())
        return found

    def _nodes_of(self, runs: Ints) -> Ints:
        """The node at the right of each pair of some runs of one length; node 1 if their place does not matter."""
        return np.append(ends_of(self.sections[runs[:, 1:]])[0], runs[:, :1] * 0, axis=1).clip(min=1)

    def section_of(self, runs: Ints) -> Ints:
        """The section that each row of levels, laid end to end from the left, lies over."""
        return self.sections[runs[:, 0]] + (self.spans[runs[:, 1:]] * (runs[:, 1:] != NOWHERE)).sum(axis=1)

    def aged_by(self, problem: Problem, durations: Floats) -> Placement:
        """The levels reached after each of several storage times, as arrays [duration, level]."""
        ways = zip(*(self.aged(problem, duration) for duration in durations.tolist()), strict=True)
        return [(np.array([to for to, _ in way]), np.array([share for _, share in way])) for way in ways]

    def aged_beside(self, problem: Problem, level: Ints, duration: Floats, harm: tuple[Floats, Floats]) -> Placement:
        """The levels that some pairs reach, each in its own storage time and with its own harm from attempts."""
        sections = self.sections[level]
        return self.place(bell.harmed(bell.age(problem, self.pairs[level], duration, sections), *harm), sections)

    def each_aged(self, problem: Problem, level: Ints, duration: Floats) -> Placement:
        """The levels that `aged` gives some pairs, each after its own storage time."""
        lengths, lasts = np.unique(duration, return_inverse=True)
        return [(to[lasts, level], share[lasts, level]) for to, share in self.aged_by(problem, lengths)]

    def aged(self, problem: Problem, duration: float) -> Placement:
        """The levels that each level decays to in this storage time."""
        return self.place(self.pair_model_for(problem).age(self.pairs, duration, self.sections), self.sections)

    def best_if_stale(self, level: Ints) -> Floats:
        """For those of these levels that stand for any pair of no use, the most fidelity that it gives the ends."""
        return np.zeros(0)

    def lattice_steps(self, problem: Problem) -> int:
        """The steps of waiting that take each true pair to a level that follows from its own level; 0 if none do."""
        return 0 if decays(problem) else self.blocks.steps if self.blocks else 1

    def secret(self, problem: Problem) -> Floats:
        """The secret bits that a pair of each level gives when it is used up: 0 unless the objective is key."""
        return objective_for(problem).earnings(self.pair_model_for(problem).weights(self.pairs))

    def delivers(self, problem: Problem, outputs: Outputs, sections: Any = 1) -> Bools:
        """Whether each output is delivered, which it is if it joins the end nodes and meets the target."""
        return (outputs.fidelity >= target(problem)) & (sections == problem.nodes - 1)

    def read(self, pairs: Floats, sections: Ints) -> Ints:
        """The level that a policy takes each true pair for: the nearest."""
        return np.argmin(self.distances(pairs, sections), axis=1)

    def edges(self, rising: Floats) -> Floats:
        """For ordered levels with these rising fidelities, the least true fidelity that is read as each."""
        return rising if self.rounding.direction < 0 else (rising + np.append(0.0, rising[:-1])) / 2

    def distances(self, pairs: Floats, sections: Ints) -> Floats:
        """The Euclidean distance from each pair to each level, as [pair, level]; infinite between two sections."""
        squares = np.where(np.asarray(sections)[:, None] == self.sections, 0.0, np.inf)
        for weight in range(pairs.shape[1]):
            squares += (pairs[:, weight, None] - self.pairs[:, weight]) ** 2
        return np.sqrt(squares)


def couple_types(levels: int, *, only_raw: bool = False) -> Ints:
    """Every couple of levels, the higher index first. Those with a raw pair lead, and may be asked for alone."""
    second, first = np.triu_indices(min(levels, 1) if only_raw else levels, m=levels)
    return np.column_stack([first, second]).astype(np.int16)


def digits_to_tell(fidelities: Iterable[float]) -> int:
    """The fewest decimals, from three up, at which these fidelities all look different."""
    different = set(fidelities)
    return next((n for n in range(3, 15) if len({fidelity_text(f, n) for f in different}) == len(different)), 15)


def certain_placement(levels: Ints) -> Placement:
    """The placement that maps each pair to one level with probability 1."""
    return [(levels, np.ones(len(levels)))]
