"""Runs a policy on labelled memories with true pairs, many runs at a time.

This is a deliberate second implementation of a step: it shares the formulas for pairs with the MDP, and nothing else.
Steps in which every attempt fails are counted by one geometric draw, so small p costs nothing.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mdp_lp.arrays import Bools, Floats, Ints
from mdp_lp.link.decision_cache import DecisionCache
from mdp_lp.link.idle_skipping import IdleSkipping
from mdp_lp.link.policy_lookup import PolicyLookup
from mdp_lp.network.batch import Batch, Deadlock, successes
from mdp_lp.network.outcomes import DROP, IDLE, USE, any_success
from mdp_lp.network.wording import fidelity_words
from mdp_lp.physics.objectives import objective_for
from mdp_lp.physics.pairs import pair_model
from mdp_lp.problem.problem import Problem, decays, target

_FIRST_WIDTH = 6
"""Memories that are tracked at first. More are added as pairs need them, so a large, sparse link costs little."""


@dataclass(frozen=True)
class LinkStep:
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
    used: tuple[int, ...] = ()


class LinkRuns(Batch):
    """Arrays have a row for each run and a column for each memory."""

    def __init__(self, problem: Problem, lookup: PolicyLookup, cutoff: float | None, rng: np.random.Generator) -> None:
        self._lookup, self._cutoff, self._kind = lookup, cutoff, pair_model(problem)
        self._cache, self._width = DecisionCache(problem, lookup), min(problem.m, _FIRST_WIDTH)
        self._skipping = IdleSkipping.of(problem, lookup, cutoff) if decays(problem) else None
        super().__init__(problem, rng)

    @property
    def cells(self) -> int:
        return self._width

    @property
    def _held(self) -> Bools:
        return self._true[:, :, 0] > 0

    def _clear(self, count: int) -> None:
        self._true, self._nominal = np.zeros((2, count, self._width, len(self._kind.raw)))
        self._born, self._failed = np.zeros((count, self._width)), 0

    def _keep(self, going: Bools) -> None:
        self._true, self._nominal, self._born = self._true[going], self._nominal[going], self._born[going]

    def advance(self) -> Floats:
        problem, cache = self.problem, self._cache
        expired = self._expire()
        if self._skipping and self.trace is None:
            self._skip_lone_pairs(self._skipping)
        held = self._held
        readings = np.zeros(held.shape)
        readings[held] = self._lookup.read(self._true[held], self._nominal[held])
        memory_at = np.argsort(-readings, axis=1, kind="stable")
        reading = cache.look_up(np.take_along_axis(readings, memory_at, axis=1))

        eventful = np.minimum(cache.eventful[reading, -1], 1.0)
        acts = self._wait(reading, eventful, held)
        pick = self.rng.random(len(self)) * eventful
        choice = np.minimum((cache.eventful[reading] <= pick[:, None]).sum(axis=1), cache.waits.shape[1] - 1)
        fate = np.full(held.shape, IDLE)
        np.put_along_axis(
            fate, memory_at, np.where(acts[:, None], cache.fate[reading, choice, : self._width], IDLE), axis=1
        )
        before, start = self._true[:1, :, 0].copy(), self.clock.copy()

        self._let_go(fate)
        empty, attempts = ~self._held, cache.generate[reading, choice] * acts
        run, kept = np.nonzero(fate >= 0)
        spent = memory_at[run, fate[run, kept]]
        distillations = np.bincount(run, minlength=len(self))
        duration = np.maximum((distillations > 0) * problem.t_distill, (attempts > 0) * problem.t_gen)
        self._distil(run, kept, spent, start + duration)
        self._pass(duration)
        self._store(empty, successes(self.rng, problem.p, attempts, cache.waits[reading, choice] & acts))
        self.counts["distillations"] += distillations
        self.counts["attempts"] += attempts

        if self.trace is not None and (acts[0] or expired[0].any()):
            couples = tuple(zip(kept[run == 0].tolist(), spent[run == 0].tolist(), strict=True))
            tried = [*_where(empty[0]), *range(empty.shape[1], problem.m)][: attempts[0]]
            dropped = tuple(sorted(_where(expired[0]) + _where(fate[0] == DROP)))
            self.trace.append(LinkStep(
                float(start[0]), float(self.clock[0]), self._failed, self._padded(before[0]), dropped, couples,
                tuple(tried), self._padded(self._true[0, :, 0]), _where(fate[0] == USE),
            ))  # fmt: skip
            self._failed = 0
        good = self._true[:, :, 0] >= target(problem)
        self._deliver(self._true[:, :, 0], good.astype(float))
        self._true[good] = 0
        return self._finish(start)

    def _padded(self, fidelities: Floats) -> tuple[float, ...]:
        return (*fidelities.tolist(), *[0.0] * (self.problem.m - len(fidelities)))

    def _expire(self) -> Bools:
        expired = self._held & (self.clock[:, None] - self._born >= (self._cutoff or np.inf) * (1 - 1e-12))
        self._true[expired] = 0
        return expired

    def _skip_lone_pairs(self, skipping: IdleSkipping) -> None:
        runs = np.flatnonzero(~self._held.any(axis=1))
        steps, attempts, age, new = skipping.skip(self.rng, len(runs))
        self.clock[runs] += steps * self.problem.t_gen
        self.counts["attempts"][runs] += attempts
        older, stored_for = runs[age > 0], age[age > 0] * self.problem.t_gen
        self._true[older, 0], self._nominal[older, 0] = self._kind.age(self._kind.raw, stored_for), self._kind.raw
        self._born[older, 0] = self.clock[older] - stored_for
        self._store(~self._held, np.bincount(runs, new, len(self)).astype(np.int64))
        self._expire()

    def _wait(self, reading: Ints, eventful: Floats, held: Bools) -> Bools:
        """Skip the steps in which nothing arrives. Returns which runs act before their reading would change."""
        steps = np.full(len(self), np.inf)
        steps[eventful > 0] = self.rng.geometric(eventful[eventful > 0]) - 1
        horizon = self._steady(held & (steps > 0)[:, None], held) if decays(self.problem) else np.inf
        acts, steps = steps < horizon, np.minimum(steps, horizon)
        if np.isinf(steps).any():
            run = np.argmax(steps)
            pairs = tuple(sorted(self._nominal[run, held[run], 0].tolist(), reverse=True))
            error = Deadlock(f"The policy deadlocks: it sticks in [{fidelity_words(pairs)}]. Choose another policy.")
            error.pairs = pairs
            raise error
        self._pass(steps * self.problem.t_gen)
        self.counts["attempts"] += steps * self._attempts_when_failing(reading)
        if self.trace is not None:
            self._failed += int(steps[0])
        return acts

    def _attempts_when_failing(self, reading: Ints) -> Floats:
        """The mean attempts of a step in which nothing arrives."""
        cache = self._cache
        generate = cache.generate[reading] * cache.waits[reading]
        if generate.shape[1] == 1:
            return generate[:, 0].astype(float)
        success = any_success(self.problem.p, generate)
        eventful = np.diff(cache.eventful[reading], axis=1, prepend=0.0)
        weight = np.divide(eventful * (1 - success), success, out=np.zeros_like(success), where=success > 0)
        return (weight * generate).sum(axis=1) / np.maximum(weight.sum(axis=1), 1e-300)

    def _steady(self, waiting: Bools, held: Bools) -> Floats:
        """For how many steps each run's `waiting` pairs are read the same, and none expires."""
        steps, alone = np.full(held.shape, np.inf), held & (held.sum(axis=1, keepdims=True) == 1)
        if waiting.any():
            steps[waiting] = self._lookup.steady(self._true[waiting], alone[waiting])
        if self._cutoff is not None:
            left = (self._cutoff * (1 - 1e-12) - (self.clock[:, None] - self._born)) / self.problem.t_gen
            steps = np.minimum(steps, np.where(held, np.maximum(np.ceil(left), 1), np.inf))
        return steps.min(axis=1)

    def _pass(self, duration: Floats) -> None:
        self.clock = self.clock + duration
        if decays(self.problem):
            run, memory = np.nonzero(self._held & (duration > 0)[:, None])
            self._true[run, memory] = self._kind.age(self._true[run, memory], duration[run])

    def _let_go(self, fate: Ints) -> None:
        if (used := fate == USE).any():
            secret = np.zeros(used.shape)
            secret[used] = objective_for(self.problem).earnings(self._kind.weights(self._true[used]))
            self._deliver(self._true[:, :, 0], secret)
        self._true[used | (fate == DROP)] = 0

    def _distil(self, run: Ints, kept: Ints, spent: Ints, end: Floats) -> None:
        chance, output = self._kind.distil(self._true[run, kept], self._true[run, spent])
        nominal = (
            self._kind.distil(self._nominal[run, kept], self._nominal[run, spent])[1]
            if decays(self.problem)
            else output
        )
        self._true[run, kept] = output * (self.rng.random(len(run)) < chance)[:, None]
        self._true[run, spent] = 0
        self._nominal[run, kept], self._born[run, kept] = nominal, end[run]

    def _store(self, empty: Bools, arrivals: Ints) -> None:
        """New pairs take the first memories that were `empty`."""
        if (short := int((arrivals - empty.sum(axis=1)).max(initial=0))) > 0:
            more = min(short + self._width // 4, self.problem.m - self._width)
            self._true, self._nominal = (
                np.pad(each, ((0, 0), (0, more), (0, 0))) for each in (self._true, self._nominal)
            )
            self._born, empty = (
                np.pad(self._born, ((0, 0), (0, more))),
                np.pad(empty, ((0, 0), (0, more)), constant_values=True),
            )
            self._width += more
        run, memory = np.nonzero(empty & (np.cumsum(empty, axis=1) <= arrivals[:, None]))
        self._true[run, memory] = self._nominal[run, memory] = self._kind.raw
        self._born[run, memory] = self.clock[run]


def _where(marked: Bools) -> tuple[int, ...]:
    return tuple(np.flatnonzero(marked).tolist())
