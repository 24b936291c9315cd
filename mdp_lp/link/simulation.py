"""Runs a policy on labelled memories with true fidelities, many runs at a time.

This is a deliberate second implementation of a step: it shares the distillation and decay formulas with the MDP,
and nothing else. Steps in which every attempt fails are counted by one geometric draw, so small p costs nothing.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mdp_lp.arrays import Bools, Floats, Ints
from mdp_lp.errors import NoSolution
from mdp_lp.link.controllers import Controller
from mdp_lp.link.decision import Action, state_words
from mdp_lp.physics.distillation import age, distil
from mdp_lp.problem.problem import Problem


class Deadlock(NoSolution):
    """A run came to a state in which the policy does nothing."""

    pairs: tuple[float, ...]


@dataclass(frozen=True)
class Step:
    """One step of one run, by memory. Fidelities are 0 where a memory is empty."""

    start: float
    end: float
    failed_steps: int
    """Steps just before this one in which nothing arrived."""
    before: tuple[float, ...]
    dropped: tuple[int, ...]
    distilled: tuple[tuple[int, int], ...]
    """(kept, sacrificed). It succeeded if the kept memory is occupied afterwards."""
    tried: tuple[int, ...]
    after: tuple[float, ...]


class _Menu:
    """The controller's choices for each reading met so far, as arrays [reading, choice] over positions."""

    def __init__(self, problem: Problem, controller: Controller) -> None:
        self._problem, self._controller = problem, controller
        self._number: dict[bytes, int] = {}
        self._choices: list[list[tuple[float, Action]]] = []
        self._mixer = np.random.default_rng(0).integers(1, 2**63, problem.m, dtype=np.uint64) | np.uint64(1)
        self._allocate(64, 1)

    def look_up(self, readings: Floats) -> Ints:
        """The number of each row of readings, which are sorted best first."""
        bits = readings.view(np.uint64)
        _, first, which = np.unique(
            (bits ^ bits >> np.uint64(29)) @ self._mixer, return_index=True, return_inverse=True
        )
        if not np.array_equal(readings[first][which], readings):  # two rows share a hash
            _, first, which = np.unique(readings, axis=0, return_index=True, return_inverse=True)
        return np.array([self._learn(row) for row in readings[first]])[which]

    def _allocate(self, readings: int, width: int) -> None:
        self.eventful = np.zeros((readings, width))
        """The running sum of the chance that a choice is made and changes something."""
        self.waits = np.zeros((readings, width), dtype=bool)
        self.generate = np.zeros((readings, width), dtype=np.int64)
        self.partner = np.full((readings, width, self._problem.m), -1, dtype=np.int16)
        self.drop = np.zeros((readings, width, self._problem.m), dtype=bool)
        for number in range(len(self._choices)):
            self._enter(number)

    def _learn(self, row: Floats) -> int:
        key = row.tobytes()
        if key not in self._number:
            self._number[key] = len(self._choices)
            self._choices.append(self._controller.choices(tuple(row[row > 0].tolist())))
            readings, width = self.waits.shape
            if len(self._choices) > readings or len(self._choices[-1]) > width:
                self._allocate(max(readings, 2 * len(self._choices)), max(width, len(self._choices[-1])))
            self._enter(self._number[key])
        return self._number[key]

    def _enter(self, number: int) -> None:
        total = 0.0
        for choice, (chance, action) in enumerate(self._choices[number]):
            waits = not (action.distil or action.drop)
            total += chance * (float(_any_success(self._problem.p, action.generate)) if waits else 1.0)
            self.eventful[number, choice:] = total
            self.waits[number, choice], self.generate[number, choice] = waits, action.generate
            self.drop[number, choice, list(action.drop)] = True
            for couple in action.distil:
                self.partner[number, choice, min(couple)] = max(couple)


def _any_success(p: float, attempts: Ints | int) -> Floats:
    return -np.expm1(attempts * np.log1p(-p)) if p < 1 else np.asarray(attempts > 0, dtype=float)


class Runs:
    """A batch of runs in progress, a row each and a column for each memory."""

    def __init__(
        self, problem: Problem, controller: Controller, cutoff: float | None, rng: np.random.Generator
    ) -> None:
        self.problem, self._controller, self._cutoff, self._rng = problem, controller, cutoff, rng
        self._menu = _Menu(problem, controller)
        self.begin(0)

    def __len__(self) -> int:
        return len(self._clock)

    def begin(self, count: int, trace: list[Step] | None = None) -> None:
        """Start afresh with so many runs. If `trace` is given, the steps of the first run are added to it."""
        self._true, self._nominal, self._born = np.zeros((3, count, self.problem.m))
        self._clock, self._spent = np.zeros(count), np.zeros((count, 2))
        self._trace, self._failed = trace, 0

    def advance(self) -> Floats:
        """Take each run to its next event. For each that ends, returns a row of its time on the elapsed clock and
        on the paper's, its delivered fidelity, its distillations and its attempts."""
        problem, menu = self.problem, self._menu
        expired = np.zeros_like(self._true, dtype=bool)
        if self._cutoff is not None:
            expired = (self._true > 0) & (self._clock[:, None] - self._born >= self._cutoff * (1 - 1e-12))
            self._true[expired] = 0
        held = self._true > 0
        readings = np.zeros_like(self._true)
        readings[held] = self._controller.read(self._true[held], self._nominal[held])
        memory_at = np.argsort(-readings, axis=1, kind="stable")
        reading = menu.look_up(np.take_along_axis(readings, memory_at, axis=1))

        eventful = np.minimum(menu.eventful[reading, -1], 1.0)
        acts = self._wait(reading, eventful, held)
        pick = self._rng.random(len(self)) * eventful
        choice = np.minimum((menu.eventful[reading] <= pick[:, None]).sum(axis=1), menu.waits.shape[1] - 1)
        before, start = self._true.copy(), self._clock.copy()

        run, position = np.nonzero(menu.drop[reading, choice] & acts[:, None])
        self._true[run, memory_at[run, position]] = 0
        attempts = menu.generate[reading, choice] * acts
        turn = np.cumsum(self._true == 0, axis=1) * (self._true == 0)
        tried = (turn > 0) & (turn <= attempts[:, None])
        partner = menu.partner[reading, choice]
        couple, position = np.nonzero((partner >= 0) & acts[:, None])
        kept, spent = memory_at[couple, position], memory_at[couple, partner[couple, position]]
        distillations = np.bincount(couple, minlength=len(self))
        duration = np.maximum((distillations > 0) * problem.t_distill, (attempts > 0) * problem.t_gen)
        dropped = expired | ((before > 0) & (self._true == 0))

        self._distil(couple, kept, spent, start + duration)
        self._pass(duration)
        self._generate(tried, turn, attempts, certain=menu.waits[reading, choice] & acts)
        self._spent += np.column_stack([distillations, attempts])
        if self._trace is not None and (acts[0] or dropped[0].any()):
            step = Step(
                float(start[0]), float(self._clock[0]), self._failed, tuple(before[0].tolist()),
                tuple(np.flatnonzero(dropped[0]).tolist()),
                tuple(zip(kept[couple == 0].tolist(), spent[couple == 0].tolist(), strict=True)),
                tuple(np.flatnonzero(tried[0]).tolist()), tuple(self._true[0].tolist()),
            )  # fmt: skip
            self._trace.append(step)
            self._failed = 0
        return self._finish(start)

    def _wait(self, reading: Ints, eventful: Floats, held: Bools) -> Bools:
        """Skip the steps in which nothing arrives. Returns which runs act before their reading would change."""
        steps = np.full(len(self), np.inf)
        steps[eventful > 0] = self._rng.geometric(eventful[eventful > 0]) - 1
        horizon = self._horizon(held) if self.problem.coherence_time is not None else np.inf
        acts, steps = steps < horizon, np.minimum(steps, horizon)
        if np.isinf(steps).any():
            run = np.argmax(steps)
            pairs = tuple(sorted(self._nominal[run][held[run]].tolist(), reverse=True))
            error = Deadlock(f"The policy deadlocks: it sticks in [{state_words(pairs, 4)}]. Choose another policy.")
            error.pairs = pairs
            raise error
        self._pass(steps * self.problem.t_gen)
        self._spent[:, 1] += steps * self._attempts_when_failing(reading)
        if self._trace is not None:
            self._failed += int(steps[0])
        return acts

    def _attempts_when_failing(self, reading: Ints) -> Floats:
        """The mean attempts of a step in which nothing arrives."""
        menu = self._menu
        generate = menu.generate[reading] * menu.waits[reading]
        if generate.shape[1] == 1:
            return generate[:, 0].astype(float)
        success = _any_success(self.problem.p, generate)
        eventful = np.diff(menu.eventful[reading], axis=1, prepend=0.0)
        weight = np.divide(eventful * (1 - success), success, out=np.zeros_like(success), where=success > 0)
        return (weight * generate).sum(axis=1) / np.maximum(weight.sum(axis=1), 1e-300)

    def _horizon(self, held: Bools) -> Floats:
        """For how many steps of waiting each run's reading stays the same and no pair expires."""
        true, steps = self._true[held], np.full(held.shape, np.inf)
        floor = self._controller.lowest_alike(true, (held & (held.sum(axis=1, keepdims=True) == 1))[held]) - 0.25
        ratio = np.divide(true - 0.25, floor, out=np.full(len(true), np.inf), where=floor > 0)
        steps[held] = np.floor(np.log(np.maximum(ratio, 1)) * self.problem.coherence_time / self.problem.t_gen) + 1
        if self._cutoff is not None:
            left = (self._cutoff * (1 - 1e-12) - (self._clock[:, None] - self._born)) / self.problem.t_gen
            steps = np.minimum(steps, np.where(held, np.maximum(np.ceil(left), 1), np.inf))
        return steps.min(axis=1)

    def _pass(self, duration: Floats) -> None:
        self._clock = self._clock + duration
        if self.problem.coherence_time is not None:
            self._true = np.where(self._true > 0, age(self.problem, self._true, duration[:, None]), 0.0)

    def _distil(self, run: Ints, kept: Ints, spent: Ints, end: Floats) -> None:
        chance, output = distil(self.problem, self._true[run, kept], self._true[run, spent])
        self._true[run, kept] = np.where(self._rng.random(len(run)) < chance, output, 0.0)
        self._true[run, spent] = 0
        self._nominal[run, kept] = distil(self.problem, self._nominal[run, kept], self._nominal[run, spent])[1]
        self._born[run, kept] = end[run]

    def _generate(self, tried: Bools, turn: Ints, attempts: Ints, certain: Bools) -> None:
        """Each attempt succeeds with chance p; where an arrival is `certain`, given that at least one does."""
        p = self.problem.p
        first = np.zeros(len(self))
        if p < 1:
            draw = self._rng.random(np.count_nonzero(certain)) * _any_success(p, attempts[certain])
            first[certain] = np.minimum(np.floor(np.log1p(-draw) / np.log1p(-p)) + 1, attempts[certain])
        lucky = self._rng.random(tried.shape) < p
        arrived = tried & ((turn == first[:, None]) | ((turn > first[:, None]) & lucky))
        self._true[arrived] = self._nominal[arrived] = self.problem.f0
        self._born = np.where(arrived, self._clock[:, None], self._born)

    def _finish(self, start: Floats) -> Floats:
        best = self._true.max(axis=1)
        done = best >= self.problem.ft
        ended = np.column_stack([self._clock[done], start[done], best[done], self._spent[done]])
        if done[0]:
            self._trace = None
        going = ~done
        self._true, self._nominal, self._born = self._true[going], self._nominal[going], self._born[going]
        self._clock, self._spent = self._clock[going], self._spent[going]
        return ended
