"""Runs a policy on a chain's labelled memories with true pairs, many runs at a time.

This is a deliberate second implementation of a step: it shares the formulas for pairs with the model, and nothing else.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mdp_lp.arrays import Bools, Floats, Ints
from mdp_lp.chain.move import ChainAction, Pair
from mdp_lp.network.batch import Batch, first_success
from mdp_lp.network.outcomes import any_success
from mdp_lp.physics.objectives import objective_for
from mdp_lp.physics.pairs import BellDiagonal
from mdp_lp.problem.problem import Problem, decays, target
from mdp_lp.watch import spend

Choices = list[tuple[float, ChainAction]]
"""(probability, move)."""
Reader = Callable[[Floats, Floats, Ints], Floats]
"""What a policy takes each pair for, from its true weights, those that it would have without decay, and its span."""
_QUESTION_WORK = 1e-5
"""The counted work of asking a policy about one state, for each memory."""

_MOST_REMEMBERED = 200_000


@dataclass(frozen=True)
class ChainStep:
    """One move of one run, with the pairs before and after it. `after` includes any that are delivered."""

    start: float
    end: float
    failed_steps: int
    """Steps just before this one in which nothing arrived."""
    swapping: bool
    before: tuple[Pair, ...]
    move: ChainAction
    succeeded: tuple[bool, ...]
    """For each of its distillations or swaps."""
    after: tuple[Pair, ...]


class _Decided(NamedTuple):
    """[run, memory]: the memory of each pair's partner or -1, and what is let go. [run, segment]: the attempts."""

    partner: Ints
    drop: Bools
    use: Bools
    generate: Ints
    certain: Bools
    """Whether the run's move was its only choice."""


class ChainRuns(Batch):
    """A pair is kept at its right-facing memory: column i m + k is memory k of node i. `_right` is 0 if empty."""

    def __init__(
        self,
        problem: Problem,
        read: Reader,
        choose: Callable[[Sequence[Pair], bool], Choices],
        rng: np.random.Generator,
    ) -> None:
        self._read, self._choose, self._kind = read, choose, BellDiagonal(problem)
        self._left = np.repeat(np.arange(problem.nodes - 1), problem.m)
        self._known: dict[tuple[bool, bytes], tuple[list[float], list[ChainAction], list[Ints]]] = {}
        super().__init__(problem, rng)

    @property
    def cells(self) -> int:
        return 8 * len(self._left)

    def _clear(self, count: int) -> None:
        self._true, self._nominal = np.zeros((2, count, len(self._left), 4))
        self._right, self._age = np.zeros((2, count, len(self._left)), dtype=np.int64)

    def _keep(self, going: Bools) -> None:
        self._true, self._nominal = self._true[going], self._nominal[going]
        self._right, self._age = self._right[going], self._age[going]

    def advance(self) -> Floats:
        problem, start, before = self.problem, self.clock.copy(), self._pairs()
        decided = self._decide(np.ones(len(self), dtype=bool), swapping=False)
        timed, failed = self._start_step(decided)
        self._record(start[0] + failed * problem.t_gen, failed, False, before)
        self._deliver_finished()

        swapping = timed & self._meet() & ((self.counts["delivered"] == 0) | (objective_for(problem).long_run))
        if swapping.any():
            before = self._pairs()
            self._swap(self._decide(swapping, swapping=True).partner)
            if swapping[0]:
                self._record(self.clock[0], 0, True, before)
            self._deliver_finished()
        if problem.max_age is not None:
            self._right[timed[:, None] & (self._age >= problem.max_age)] = 0
            self._age[timed] += 1
        return self._finish(start)

    def _decide(self, runs: Bools, *, swapping: bool) -> _Decided:
        held, width = self._right[runs] > 0, len(self._left)
        self._won, self._first_held = np.zeros(self._right.shape, dtype=bool), np.flatnonzero(self._right[0])
        seen = np.zeros((*held.shape, 3))
        seen[held, 0], seen[held, 1] = self._right[runs][held], self._age[runs][held]
        seen[held, 2] = self._read(
            self._true[runs][held], self._nominal[runs][held], (self._right[runs] - self._left)[held]
        )
        keys, first, which = np.unique(
            seen.reshape(len(seen), -1).view(f"V{24 * width}"), return_index=True, return_inverse=True
        )
        known = [
            self._remembered(swapping, key, seen[row]) for key, row in zip(keys.tolist(), first.tolist(), strict=True)
        ]
        counts, which = np.array([len(chances) for chances, _, _ in known]), which.ravel()
        # Choice c of reading r owns the stretch from r + its running chance downwards.
        edges = np.concatenate([reading + np.array(chances) for reading, (chances, _, _) in enumerate(known)])
        choice = np.minimum(
            np.searchsorted(edges, which + self.rng.random(len(which)), "right"), np.cumsum(counts)[which] - 1
        )
        self._first_move = [move for _, moves, _ in known for move in moves][choice[0]]
        table = np.zeros((len(self), 3 * width + self.problem.nodes - 1), dtype=np.int64)
        table[runs] = np.array([row for _, _, rows in known for row in rows])[choice]
        partner, drop, use, generate = np.split(table, [width, 2 * width, 3 * width], axis=1)
        certain = np.zeros(len(self), dtype=bool)
        certain[runs] = counts[which] == 1
        return _Decided(partner - 1, drop > 0, use > 0, generate, certain)

    def _remembered(
        self, swapping: bool, key: bytes, seen: Floats
    ) -> tuple[list[float], list[ChainAction], list[Ints]]:
        if (swapping, key) not in self._known:
            spend(_QUESTION_WORK * (10 + len(self._left)))
            if len(self._known) > _MOST_REMEMBERED:
                self._known.clear()
            memory, width = np.flatnonzero(seen[:, 0]), len(self._left)
            pairs = [Pair(int(self._left[at]), int(seen[at, 0]), float(seen[at, 2]), int(seen[at, 1])) for at in memory]
            choices, rows = self._choose(pairs, swapping), list[Ints]()
            for _, move in choices:
                rows.append(np.zeros(3 * width + self.problem.nodes - 1, dtype=np.int64))
                for first, second in (*move.distil, *move.swap):
                    rows[-1][memory[first]] = memory[second] + 1
                rows[-1][width + memory[list(move.drop)]] = rows[-1][2 * width + memory[list(move.use)]] = 1
                rows[-1][3 * width : 3 * width + len(move.generate)] = move.generate
            self._known[swapping, key] = (
                np.cumsum([chance for chance, _ in choices]).tolist(),
                [move for _, move in choices],
                rows,
            )
        return self._known[swapping, key]

    def _start_step(self, decided: _Decided) -> tuple[Bools, int]:
        """Let go, distil and generate. Returns the runs for which time passes, and the steps that the first skipped."""
        problem, let_go = self.problem, decided.drop | decided.use
        if decided.use.any():
            self._deliver(self._true[:, :, 0], objective_for(problem).earnings(self._true) * decided.use)
        self._right[let_go] = 0
        empty, attempts = self._right == 0, decided.generate.sum(axis=1)
        run, kept = np.nonzero(decided.partner >= 0)
        spent, busy = decided.partner[run, kept], let_go.any(axis=1) | (decided.partner >= 0).any(axis=1)
        duration = ((attempts > 0) | ~busy) * problem.t_gen
        np.maximum.at(duration, run, (self._right[run, kept] - self._left[kept]) * problem.t_distill)

        # Where a step in which nothing arrives changes nothing, such steps are counted by one draw.
        still = empty.all(axis=1) | (~self._meet() & (problem.max_age is None and not decays(problem)))
        skips = ~busy & decided.certain & (attempts > 0) & still
        failed, first = np.zeros((2, len(self)), dtype=np.int64)
        failed[skips] = self.rng.geometric(any_success(problem.p, attempts[skips])) - 1
        first[skips] = first_success(self.rng, problem.p, attempts[skips])

        chance, self._true[run, kept] = self._kind.distil(self._true[run, kept], self._true[run, spent])
        self._nominal[run, kept] = self._kind.distil(self._nominal[run, kept], self._nominal[run, spent])[1]
        self._won[run, kept] = self.rng.random(len(run)) < chance
        self._right[run, kept] *= self._won[run, kept]
        self._right[run, spent] = self._age[run, kept] = 0
        self._true = self._kind.age(self._true, duration[:, None])

        place = np.cumsum(empty.reshape(len(self), -1, problem.m), axis=2).reshape(empty.shape)
        tried = empty & (place <= decided.generate[:, self._left])
        turn = np.cumsum(tried, axis=1)
        new = tried & (
            (turn == first[:, None]) | ((turn > first[:, None]) & (self.rng.random(tried.shape) < problem.p))
        )
        self._true[new] = self._nominal[new] = self._kind.raw
        self._right, self._age = np.where(new, self._left + 1, self._right), self._age * ~new
        self.clock = self.clock + duration + failed * problem.t_gen
        self.counts["attempts"] += attempts * (1 + failed)
        self.counts["distillations"] += np.bincount(run, minlength=len(self))
        return duration > 0, int(failed[0])

    def _swap(self, partner: Ints) -> None:
        """From the right, each pair takes in the one it is swapped with. One failure loses the run of swaps."""
        lost = np.zeros(partner.shape, dtype=bool)
        for memory in reversed(range(partner.shape[1])):
            run = np.flatnonzero(partner[:, memory] >= 0)
            other = partner[run, memory]
            for pairs in (self._true, self._nominal) if len(run) else ():
                pairs[run, memory] = self._kind.swap(pairs[run, memory], pairs[run, other])
            self._won[run, memory] = self.rng.random(len(run)) < self.problem.p_swap
            lost[run, memory] = lost[run, other] | ~self._won[run, memory]
            self._age[run, memory] = np.maximum(self._age[run, memory], self._age[run, other])
            self._right[run, memory], self._right[run, other] = self._right[run, other], 0
            self.counts["swaps"][run] += 1
        self._right[lost] = 0

    def _meet(self) -> Bools:
        """Whether each run has a node at which one pair ends and another starts."""
        starts = np.zeros((len(self), self.problem.nodes), dtype=bool)
        run, memory = np.nonzero(self._right)
        starts[run, self._left[memory]] = self._left[memory] > 0
        return np.count_nonzero(np.take_along_axis(starts, self._right, axis=1), axis=1) > 0

    def _deliver_finished(self) -> None:
        good = (self._right - self._left == self.problem.nodes - 1) & (self._true[:, :, 0] >= target(self.problem))
        self._deliver(self._true[:, :, 0], good.astype(float))
        self._right[good] = 0

    def _pairs(self) -> tuple[Pair, ...]:
        """The first run's, if it is traced."""
        held = np.flatnonzero(self._right[0]).tolist() if self.trace is not None else []
        return tuple(
            Pair(int(self._left[at]), int(self._right[0, at]), float(self._true[0, at, 0]), int(self._age[0, at]))
            for at in held
        )

    def _record(self, start: float, failed: int, swapping: bool, before: tuple[Pair, ...]) -> None:
        if self.trace is not None:
            move = self._first_move
            won = tuple(bool(self._won[0, self._first_held[first]]) for first, _ in move.distil or move.swap)
            self.trace.append(
                ChainStep(float(start), float(self.clock[0]), failed, swapping, before, move, won, self._pairs())
            )
