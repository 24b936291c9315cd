"""Runs of a local protocol, one after another. This gives the compiled loop its room, and judges why it stopped."""

from __future__ import annotations

import math

import numpy as np

from mdp_lp.arrays import Floats
from mdp_lp.errors import CheckFailed, LimitReached
from mdp_lp.simulator import layout
from mdp_lp.simulator.layout import COUNTS, hardware_of, records
from mdp_lp.simulator.local import kernel
from mdp_lp.simulator.local.fibre import Fibre, with_room
from mdp_lp.simulator.local.layout import EMPTY, LEFT, MEMORY, MESSAGES_FOR_A_MEMORY, NODE, desk_for
from mdp_lp.simulator.local.world import QUBIT, RUN, SITE, World
from mdp_lp.simulator.policy import Simulator
from mdp_lp.simulator.runs import PausedRun, Runs, deadlock
from mdp_lp.watch import checkpoint, spend

_UNIT_WORK, _STARTING_WORK = 1e-8, 3e-3
"""The counted work of one unit of the compiled loop's own count; and that of setting the runs up."""
_MOST_IN_FLIGHT = 4_000_000
"""So many messages take half a gigabyte."""
_LOGGED_FOR_A_MEMORY = 64


class LocalRuns(Runs):
    """The runs of a protocol that each node carries out alone."""

    def __init__(self, simulator: Simulator, rng: np.random.Generator) -> None:
        assert simulator.local is not None
        self.problem, self.rules, self.hardware = (
            simulator.problem,
            simulator.local,
            hardware_of(simulator.problem, None),
        )
        counts, sites = self.rules.nodes.memories.sum(axis=1), records(SITE, self.problem.nodes)
        sites.last = np.cumsum(counts)
        sites.first = sites.last - counts
        sites.middle = sites.first + self.rules.nodes.memories[:, LEFT]
        qubits = records(QUBIT, counts.sum())
        qubits.node = np.repeat(np.arange(len(sites)), counts)
        known = records(NODE, len(sites)), records(MEMORY, len(qubits))
        streams = rng.bit_generator.random_raw(2 * len(sites) - 1)
        log = np.zeros((0, 5), dtype=np.int64)
        self.world = World(records(RUN, 1), sites, qubits, *known, streams, np.zeros((0, len(COUNTS))), log)
        self.run, self.is_multiplexed = self.world.state[0], simulator.is_multiplexed
        self._fibre, self._desk = with_room(None, 2 * MESSAGES_FOR_A_MEMORY * len(qubits)), desk_for(self.rules)
        spend(_STARTING_WORK)
        self._loop = kernel.ADVANCE.for_arguments(*self._arguments)

    @property
    def _arguments(self) -> tuple[object, ...]:
        return self.hardware, self.rules, self.world, self._fibre, self._desk

    @property
    def _rows(self) -> Floats:
        return self.world.outcomes

    def _record_in(self, rows: Floats) -> None:
        self.world = self.world._replace(outcomes=rows)

    def begin(self, count: int, horizon: float = math.inf, *, tracing: bool = False) -> None:
        self.world.state[:] = np.zeros(1, dtype=RUN)
        self.run.horizon, self.run.tracing = horizon, tracing
        log = np.zeros((_LOGGED_FOR_A_MEMORY * len(self.world.qubits) * tracing, 5), dtype=np.int64)
        self.world = self.world._replace(outcomes=np.zeros((count, len(COUNTS))), log=log)

    def paused(self) -> PausedRun:
        return PausedRun(self.world.state.copy(), [each.copy() for each in (*self.world[1:5], *self._fibre)])

    def resume(self, paused: PausedRun, batches: int) -> None:
        for own, saved in zip(self.world[:5], (paused.state, *paused.arrays), strict=False):
            own[:] = saved
        self._fibre, self.run.ended = Fibre(*(each.copy() for each in paused.arrays[-2:])), 0
        self._record_in(np.zeros((batches, len(COUNTS))))

    def advance(self) -> bool:
        while True:
            checkpoint()
            reason = self._loop(*self._arguments)
            work, self.run.work = self.run.work, 0
            spend(_UNIT_WORK * work)
            if reason == layout.DEADLOCK:
                held = self.world.qubits[(self.world.memories.state != EMPTY) & (self.world.qubits.twin >= 0)]
                raise deadlock(held["true"][held["node"] < self.world.qubits.node[held["twin"]], 0])
            if reason == kernel.DISAGREEMENT:
                raise CheckFailed("Two nodes disagreed about a pair, so no result is shown. Please report this case.")
            if reason != kernel.NEEDS_ROOM:
                return reason != layout.DONE
            if len(self._fibre.heap) > _MOST_IN_FLIGHT:
                raise LimitReached(
                    f"Over {_MOST_IN_FLIGHT:,} messages are on their way at once, too many to simulate; raise `t_gen`."
                )
            self._fibre = with_room(self._fibre, 2 * len(self._fibre.heap))
