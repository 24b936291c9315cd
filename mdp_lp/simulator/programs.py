"""Runs a circuit that is given by its gates, forwards through the joint errors of its inputs. Compiled.

The errors of all the inputs are one number, with two bits for each: its phase flip, and above that its bit flip.
"""

from __future__ import annotations

from mdp_lp.arrays import Floats, Ints
from mdp_lp.core.compiled import helper
from mdp_lp.simulator.layout import CNOT, END, READ, Hardware, Record
from mdp_lp.simulator.pair_maps import noise_between, rotated


@helper
def run_program(hardware: Hardware, run: Record, program: Ints, errors: Floats, pairs: Record, first: int) -> float:
    """Make the first input the output, as it is and as it would be without decay. Returns the chance of success."""
    success = 0.0
    for nominal in (True, False):
        success = _run(hardware, run, program, errors, pairs, first, nominal)
    return success


@helper
def cnots_in(program: Ints) -> int:
    """The number of a program's CNOTs."""
    count = row = 0
    while program[row] != END:
        count, row = count + int(program[row] == CNOT), row + 3
    return count


@helper
def _run(
    hardware: Hardware, run: Record, program: Ints, errors: Floats, pairs: Record, first: int, nominal: bool
) -> float:
    size, at, errors[0] = 1, first, 1.0
    while at >= 0:
        weights = pairs[at].nominal if nominal else pairs[at].true
        for joint in range(4 * size - 1, -1, -1):
            errors[joint] = errors[joint % size] * weights[joint // size]
        size, at = 4 * size, pairs[at].fate
    (gates, agree), row = noise_between(hardware, pairs[first].left, pairs[first].right), 0
    while program[row] != END:
        _apply(program[row], 2 * program[row + 1], 2 * program[row + 2], gates, agree, errors, size)
        row, run.work = row + 3, run.work + size // 6
    for joint in range(4, size):
        errors[joint % 4] += errors[joint]
    success, output = (
        errors[0] + errors[1] + errors[2] + errors[3],
        pairs[first].nominal if nominal else pairs[first].true,
    )
    for error in range(4):
        output[error] = errors[error] / success if success > 0 else 0.25
    return success


@helper
def _apply(gate: int, one: int, other: int, gates: float, agree: float, errors: Floats, size: int) -> None:
    """Apply a gate to the inputs whose errors lie so many bits up. The second half of `errors` is spare."""
    for joint in range(size):
        errors[size + joint], errors[joint] = errors[joint], 0.0
    for joint in range(size):
        chance, error, other_error = errors[size + joint], joint >> one & 3, joint >> other & 3
        rest = joint & ~(3 << one | 3 << other)
        if gate == READ:
            errors[joint] = chance * (1 - agree if error & 2 else agree)
        elif gate == CNOT:
            errors[joint ^ (other_error & 1) << one ^ (error & 2) << other] += gates * chance
            if joint == rest:  # once for each choice of the other pairs' errors
                failed = 0.0
                for mixed in range(16):
                    failed += (1 - gates) / 16 * errors[size + (rest | mixed % 4 << one | mixed // 4 << other)]
                for mixed in range(16):
                    errors[rest | mixed % 4 << one | mixed // 4 << other] += failed
        else:
            source = int(rotated((0.0, 1.0, 2.0, 3.0), gate)[error])
            errors[joint] = errors[size + (rest | source << one)]
