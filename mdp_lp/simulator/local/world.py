"""The true state of a chain under `signalling`, which no node sees, and what the hardware does to it. Compiled.

Both qubits of a pair hold its Bell weights, without the decay of those two qubits since they were last acted on. Decay
is a Pauli channel, so it can be applied to each qubit when that qubit is next measured.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mdp_lp.arrays import Floats, Ints
from mdp_lp.core.compiled import helper
from mdp_lp.simulator.layout import COUNTS, KEEP, TIME, Hardware, Record
from mdp_lp.simulator.operations import ROUNDING
from mdp_lp.simulator.pair_maps import distilled, fade, load, secret_bits, store, swapped

NO_PAIR, HANDED_OVER = -1, -2
"""In place of a qubit's twin: its pair is lost or it has none; or the other end has handed its qubit over."""

QUBIT = np.dtype(
    [
        ("true", "f8", 4),
        ("exposure", "f8"),  # `fade` adds to it, and nothing reads it
        ("twin", "i8"),  # the other qubit of its pair
        ("node", "i8"),
        ("left", "i8"),  # the nodes of its distillation
        ("right", "i8"),
        ("stamp", "i8"),  # the step up to which it has been aged
        ("attempts", "f8"),  # its node's attempts by then
        ("twin_stamp", "i8"),  # when the other end handed over
        ("measured", "i8"),  # at the right node, the qubit that the left node takes it to measure
        ("readout", "i8"),  # the right node's readout; the left node's counts as 0
    ],
    align=True,
)

SITE = np.dtype(
    [
        ("first", "i8"),  # a node's memories and qubits start here
        ("middle", "i8"),  # those that face right start here
        ("last", "i8"),
        ("is_due", "?"),  # whether it has news in this step
        ("attempts", "f8"),  # all that it has made
        ("attempts_in_a_step", "f8"),
        ("tried", "i8"),  # on the segment to its right, the couples that both nodes try
        ("by_left", "f8"),  # the attempts that each of its two nodes makes there in a step
        ("by_right", "f8"),
        ("counted", "f8"),  # the attempts that count there in a step: those on any couple that either node tries
        ("arrival", "i8"),  # the next step that brings a pair there
    ],
    align=True,
)

RUN = np.dtype(
    [
        *((name, "i8") for name in ("now", "batch_start", "in_flight", "posted", "logged")),
        *((name, "i8") for name in ("ended", "events", "last_delivery", "work")),
        *((name, "f8") for name in ("horizon", "earlier", "clock", *COUNTS[2:])),  # as in the controller's record
        *((name, "?") for name in ("has_begun", "tracing", "disagrees")),
    ],
    align=True,
)


class World(NamedTuple):
    """All that changes in a run, but for the messages in flight."""

    state: Record
    """One `RUN`."""
    sites: Record
    qubits: Record
    nodes: Record
    memories: Record
    """What each node knows, in the order of the qubits."""
    streams: Ints
    """The state of a generator of random numbers for each node, and after those for each segment. So what chance does
    in one place never depends on how many numbers were drawn in another.
    """
    outcomes: Floats
    log: Ints
    """When tracing, rows that say what has happened in this step."""


_GOLDEN, _FIRST_MIX, _SECOND_MIX = (
    np.uint64(0x9E3779B97F4A7C15),
    np.uint64(0xBF58476D1CE4E5B9),
    np.uint64(0x94D049BB133111EB),
)


@helper
def draw(streams: Ints, at: int) -> float:
    """The next number of a stream, uniform on (0, 1], by Steele, Lea and Flood's SplitMix64."""
    streams[at] += _GOLDEN
    bits = streams[at]
    bits = (bits ^ (bits >> np.uint64(30))) * _FIRST_MIX
    bits = (bits ^ (bits >> np.uint64(27))) * _SECOND_MIX
    return (float((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) + 1) / 2.0**53


@helper
def entangle(hardware: Hardware, world: World, segment: int, first: int, second: int) -> None:
    """Give two facing qubits a raw pair."""
    for at, twin in ((first, second), (second, first)):
        qubit = world.qubits[at]
        store(qubit.true, load(hardware.raw[segment]))
        qubit.twin, qubit.stamp, qubit.attempts = twin, world.state[0].now, world.sites[qubit.node].attempts


@helper
def aged(hardware: Hardware, world: World, pair: Record, qubit: Record) -> None:
    """Let a pair's weights suffer what one of its qubits has since it was last aged."""
    node, time = qubit.node, (world.state[0].now - qubit.stamp) * hardware.t_gen
    attempts = world.sites[node].attempts - qubit.attempts
    transverse = time * hardware.dephasing[node] + attempts * hardware.by_attempt[0, node]
    if transverse > 0:
        fade(pair, transverse, time * hardware.relaxation[node] + attempts * hardware.by_attempt[1, node])
    qubit.stamp, qubit.attempts = world.state[0].now, world.sites[node].attempts


@helper
def discard(world: World, at: int) -> None:
    """Empty a qubit, which loses its pair."""
    if world.qubits[at].twin >= 0:
        world.qubits[world.qubits[at].twin].twin = NO_PAIR
    world.qubits[at].twin = NO_PAIR


@helper
def swap(hardware: Hardware, world: World, one: int, other: int) -> bool:
    """Measure two qubits of a node. Returns the outcome that the node sees, whether or not both pairs were alive."""
    qubits, first, second = world.qubits, world.qubits[one], world.qubits[other]
    succeeded, left, right = draw(world.streams, first.node) <= hardware.p_swap[first.node], first.twin, second.twin
    world.state[0].swaps += 1
    discard(world, one)
    discard(world, other)
    if succeeded and left >= 0 and right >= 0:
        for qubit in (first, second):
            aged(hardware, world, qubit, qubit)
        joined = swapped(hardware, first.node, load(first.true), load(second.true))
        for at, twin in ((left, right), (right, left)):
            store(qubits[at].true, joined)
            qubits[at].twin = twin
    return bool(succeeded)


@helper
def distil(hardware: Hardware, world: World, one: int, other: int, rotations: tuple[int, int]) -> int:
    """Carry out one node's half of a distillation, and return its readout. The left node's half comes first."""
    run, qubits, kept, measured = world.state[0], world.qubits, world.qubits[one], world.qubits[other]
    if kept.twin < one:
        run.disagrees |= kept.twin < 0 or kept.measured != other
        kept.measured = NO_PAIR
        return int(kept.readout)
    twin = qubits[kept.twin]
    if measured.twin < 0 or qubits[measured.twin].node != twin.node:
        run.disagrees = True
        return 0
    for pair, qubit in ((kept, kept), (kept, twin), (measured, measured), (measured, qubits[measured.twin])):
        aged(hardware, world, pair, qubit)
    kept.left, kept.right = kept.node, twin.node
    named = rotations[0] + 1 + KEEP, rotations[1] + 1
    success, output = distilled(hardware, kept, load(kept.true), load(measured.true), named)
    store(kept.true, output)
    store(twin.true, output)
    twin.measured, twin.readout = measured.twin, draw(world.streams, kept.node) > success
    run.distillations += 1
    return 0


@helper
def hand_over(hardware: Hardware, world: World, at: int) -> float:
    """An end gives up its qubit. If the other end has too, returns the fidelity of a pair that counts; otherwise 0."""
    run, qubit = world.state[0], world.qubits[at]
    twin, qubit.twin = qubit.twin, NO_PAIR
    run.disagrees |= twin == NO_PAIR
    aged(hardware, world, qubit, qubit)
    if twin >= 0:
        store(world.qubits[twin].true, load(qubit.true))
        world.qubits[twin].twin, world.qubits[twin].twin_stamp = HANDED_OVER, run.now
    if twin != HANDED_OVER:
        return 0.0
    other_end, time = len(hardware.hazard) - qubit.node, (run.now - qubit.twin_stamp) * hardware.t_gen
    fade(qubit, time * hardware.dephasing[other_end], time * hardware.relaxation[other_end])
    fidelity = qubit.true[0]
    reward = secret_bits(hardware.objective, load(qubit.true)) if hardware.target == math.inf else 0.0
    reward += fidelity >= hardware.target - ROUNDING
    if reward <= 0:
        return 0.0
    run.last_delivery = run.events
    if hardware.objective == TIME:  # of several pairs at once, the best alone counts
        run.delivered, run.reward, run.fidelity = 1.0, 1.0, max(run.fidelity, fidelity)
    else:
        run.delivered, run.reward, run.fidelity = run.delivered + 1, run.reward + reward, run.fidelity + fidelity
    return float(fidelity)
