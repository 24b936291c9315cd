"""Runs of one controller's policy. This feeds the compiled loop with random numbers and with decisions."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

import numpy as np

from mdp_lp.arrays import Floats
from mdp_lp.physics.circuits import UNNAMED
from mdp_lp.physics.discretisation import NOWHERE
from mdp_lp.physics.route import route_of
from mdp_lp.problem.problem import decays, target
from mdp_lp.simulator import layout
from mdp_lp.simulator.decisions import DecisionCache
from mdp_lp.simulator.idle_skipping import IdleSkipping
from mdp_lp.simulator.kernel import ADVANCE
from mdp_lp.simulator.layout import COUNTS, PAIR, RUN, Record, Supplies, hardware_of, records
from mdp_lp.simulator.policy import NEAREST, NOMINAL, Simulator
from mdp_lp.simulator.runs import PausedRun, Runs, deadlock
from mdp_lp.step.action import DROP, operations_of
from mdp_lp.step.observation import Observation, Pair
from mdp_lp.watch import checkpoint, spend

_DRAWS, _SPELLS = 2**15, 2**12
"""The random numbers, and the skipped spells, that are drawn at a time. They last for some milliseconds."""
_PROTOCOL_DRAWS = 2**12
"""A long chain takes more work for each."""

_LOOK_WORK = 2.5e-8
"""The counted work of an event is this for each stored pair, and three times this besides."""
_QUESTION_WORK = 3e-6
"""The counted work of asking the policy is this for each stored pair, and forty times this besides."""

_WITHOUT_DECAY = ", as they would be without decay; a `cutoff` drops pairs that have decayed"
_MOST_LOOKS, _PHASE_WORK = 1000, 4e-5
"""The phases for which a lone pair is followed, to see whether it is dropped; and the counted work of each."""
_SPELL_WORK = 1.5e-7

_pair = functools.lru_cache(maxsize=4096)(Pair._make)
"""A large link stores many pairs that are alike, and finding one is quicker than making it."""


class ControllerRuns(Runs):
    """The runs of a policy that sees every pair, with the decisions that they have met so far."""

    def __init__(self, simulator: Simulator, rng: np.random.Generator) -> None:
        problem = simulator.problem
        self.problem, self._policy, self._rng = problem, simulator.policy, rng
        self.hardware, self._reader = hardware_of(problem, simulator.cutoff), simulator.policy.reader(problem)
        self._protocol, self._state = simulator.protocol, records(RUN, 1)
        self.is_multiplexed = simulator.is_multiplexed
        self.run: Record = self._state[0]
        # Until a step ends, the pairs that are gone keep their places beside those that arrive.
        self.pairs = records(PAIR, 2 * int(route_of(problem).m.sum()) + 2)
        self._cache = DecisionCache(self.hardware, self._reader.lattice_steps, len(self.pairs))
        self._draws = (_PROTOCOL_DRAWS if simulator.protocol else _DRAWS) + 8 * len(self.pairs)
        self._skipping: IdleSkipping | None = None
        self.begin(0)
        self._is_link = len(self.hardware.hazard) == 1
        self._is_plain = self._is_link and not self._link_needs_extras()
        self._loops: dict[bool, Callable[..., int]] = {}
        """The compiled loop, by whether it leaves out the circuits that are given by their gates."""

    def _link_needs_extras(self) -> bool:
        """Whether these runs can reach any of the loop's `Extras` but swaps."""
        hardware = self.hardware
        fades = decays(self.problem) or hardware.feels_attempts or bool(hardware.dephasing.any())
        makes_key = hardware.target == math.inf
        return fades or hardware.cutoff < math.inf or makes_key or hardware.rotates or self._reader.kind == NEAREST

    @property
    def _arguments(self) -> tuple[object, ...]:
        """The loop's arguments, with None for each part that these runs cannot reach.

        Each mix of parts is compiled by itself. So the small parts come together, and with any large one.
        """
        rules, errors = self._protocol, self._cache.errors
        extras = None if self._is_plain and rules is None and errors is None else True
        policy = self._reader if rules is None else None, rules, self._cache.arrays, errors
        return self.hardware, extras, *policy, self._supplies, self._state, self.pairs

    @property
    def _loop(self) -> Callable[..., int]:
        """The compiled loop for the decisions that have been met so far."""
        is_narrow = self._cache.errors is None
        if is_narrow not in self._loops:
            self._loops[is_narrow] = ADVANCE.for_arguments(*self._arguments)
        return self._loops[is_narrow]

    def begin(self, count: int, horizon: float = math.inf, *, tracing: bool = False) -> None:
        self._state[:] = np.zeros(1, dtype=RUN)
        self.run.horizon, self.run.tracing, self.run.waited_out = horizon, tracing, -1
        self._supplies = Supplies(np.zeros(0), np.zeros((0, 5)), np.zeros((count, len(COUNTS))))

    def paused(self) -> PausedRun:
        return PausedRun(self._state.copy(), [self.pairs[: self.run.held].copy()])

    def resume(self, paused: PausedRun, batches: int) -> None:
        drawn, skipped = self.run.drawn, self.run.skipped
        self._state[:], self.pairs[: len(paused.arrays[0])] = paused.state, paused.arrays[0]
        if self.hardware.feels_attempts:  # the attempts that were last noted are another run's
            self.pairs.read_until[: self.run.held] = -math.inf
        self.run.drawn, self.run.skipped, self.run.ended, self.run.waited_out = drawn, skipped, 0, -1
        self._record_in(np.zeros((batches, len(COUNTS))))

    @property
    def _rows(self) -> Floats:
        return self._supplies.outcomes

    def _record_in(self, rows: Floats) -> None:
        self._supplies = self._supplies._replace(outcomes=rows)

    @property
    def attempts(self) -> tuple[int, ...]:
        """The attempts on each segment in the action that is about to be taken."""
        if self.run.choice < 0:
            return (0,) * (self.problem.nodes - 1)
        start = self._cache.arrays.choices[self.run.choice].start + self.run.held
        return tuple(self._cache.arrays.numbers[start : start + self.problem.nodes - 1].tolist())

    @property
    def circuits(self) -> list[int]:
        """For each pair, the circuit that it comes first in, if the next action's are given by gates or are swaps."""
        if not (action := self._cache.by_gates.get(int(self.run.choice))):
            return []
        firsts = {inputs[0]: circuit for inputs, circuit in operations_of(action)}
        return [firsts.get(at, UNNAMED) for at in range(self.run.held)]

    def advance(self) -> bool:
        while True:
            checkpoint()
            reason = self._loop(*self._arguments)
            if reason == layout.NEEDS_DECISION:
                self._ask_policy()
                continue
            if reason == layout.DEADLOCK:
                raise deadlock(self.pairs.nominal[: self.run.held, 0], _WITHOUT_DECAY * decays(self.problem))
            work, self.run.work = self.run.work, 0
            spend(_LOOK_WORK * work)
            if reason == layout.NEEDS_DRAWS:
                self._draw()
            if reason != layout.NEEDS_DRAWS or not self.run.tracing:
                return reason != layout.DONE

    def _draw(self) -> None:
        run, supplies = self.run, self._supplies
        if run.drawn + 2 * len(self.pairs) > len(supplies.draws):
            supplies, run.drawn = supplies._replace(draws=self._rng.random(self._draws)), 0
        if self._skipping and not run.tracing and run.skipped == len(supplies.spells):
            supplies, run.skipped = supplies._replace(spells=self._skipping.skip(self._rng, _SPELLS)), 0
            spend(_SPELL_WORK * _SPELLS)
        self._supplies = supplies

    def _ask_policy(self) -> None:
        run = self._state.view(np.ndarray)[0]
        pairs = self.pairs.view(np.ndarray)[: run["held"]]
        spend(_QUESTION_WORK * (40 + len(pairs)))
        levels = [NOWHERE] * len(pairs)
        if self._reader.kind != NOMINAL:
            levels = np.append(self._reader.level, NOWHERE)[pairs["reading"]].tolist()
        columns = pairs["left"], pairs["right"], pairs["nominal"][:, 0], pairs["age"]
        stored = tuple(map(_pair, zip(*(column.tolist() for column in columns), levels, strict=True)))
        seen = Observation(self.problem, stored, bool(run["phase"] == layout.DECIDE_SWAPS))
        if not self._cache.add(run["key"].tolist(), len(stored), self._policy.decide(seen), seen.swapping):
            run["waited_out"] = -1

    def skip_lone_pairs(self) -> None:
        """From now on skip the spells in which a link's pair waits alone and is dropped, if nearly all are such."""
        problem = self.problem
        if self._is_link and not self._protocol and decays(problem) and problem.m > 1 and problem.p < 1:
            lone = self._follow_lone_pair() if problem.f0 < target(problem) else None
            self._skipping = IdleSkipping.if_worthwhile(problem.p, *lone) if lone else None

    def _follow_lone_pair(self) -> tuple[int, int, int] | None:
        """The attempts with empty memories; the attempts beside a lone pair; and the steps until that is dropped.

        It is None unless the policy does just that, with no random choice. Every draw is 1/2, so that a second pair
        arrives only if it is likely to.
        """
        self.begin(1, tracing=True)
        self._supplies = self._supplies._replace(draws=np.full(self._draws, 0.5))
        run, attempts, life = self.run, list[int](), 0.0
        for _ in range(_MOST_LOOKS):
            deciding, held, failed, before = run.phase == layout.DECIDE, run.held, run.failed, run.attempts
            run.drawn = 0
            spend(_PHASE_WORK)
            is_gone = deciding and len(attempts) and not held
            if held > 1 or is_gone or not self.advance() or run.drawn > 1 + (not deciding):
                return None
            if not deciding or run.phase == layout.DECIDE:
                continue
            if not held:
                attempts.append(sum(self.attempts))
            elif run.failed > failed and run.phase != layout.ACT:
                attempts.append(round((run.attempts - before) / (run.failed - failed)))
                life += run.failed - failed
            else:
                restarts = self.pairs[0].fate == DROP and sum(self.attempts) in (0, attempts[0])
                steady = run.failed == failed and len(set(attempts[1:])) == 1
                return (attempts[0], attempts[1], int(life)) if restarts and steady else None
        return None
