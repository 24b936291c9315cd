"""What happens to the pairs of one run when a decision is carried out. Compiled."""

from __future__ import annotations

import math

from mdp_lp.arrays import Floats, Ints
from mdp_lp.core.compiled import helper
from mdp_lp.simulator.layout import ACT, FURTHER_INPUT, TIME, Extras, Hardware, Record
from mdp_lp.simulator.pair_maps import (
    age_until,
    distilled,
    exposure_of,
    fade,
    load,
    purest_rotations,
    rotated,
    secret_bits,
    store,
    swapped,
)
from mdp_lp.simulator.programs import cnots_in, run_program
from mdp_lp.step.action import DROP, IDLE, USE

ROUNDING = 1e-15
"""A pair that is this little short of the target is so by rounding error."""


@helper
def draw(run: Record, draws: Floats) -> float:
    """The next random number, uniform on (0, 1]."""
    run.drawn += 1
    return 1 - draws[run.drawn - 1]


@helper
def copy_record(target: Record, source: Record) -> None:
    """Copy a record of a `copyable` type. An assignment would move each byte by itself, which is slow to compile."""
    for word in range(len(source.words)):
        target.words[word] = source.words[word]


@helper
def add_raw(hardware: Hardware, run: Record, pairs: Record, segment: int) -> None:
    """Store a new pair on a segment."""
    pair = pairs[run.held]
    store(pair.true, load(hardware.raw[segment]))
    store(pair.nominal, load(hardware.raw[segment]))
    pair.left, pair.right, pair.serial, pair.fate, pair.age = segment, segment + 1, run.serial, IDLE, 0
    pair.stamp, pair.born, pair.born_step, pair.read_until = run.clock, run.clock, run.step, -math.inf
    pair.stored = pair.new = pair.raw = True
    pair.reading, pair.rounds, pair.exposure = -1, 0, 0.0
    run.held += 1
    run.serial += 1


@helper
def close_up(run: Record, pairs: Record) -> None:
    """Move the pairs that are still stored to the front."""
    held = 0
    for at in range(run.held):
        if pairs[at].stored:
            if at > held:
                copy_record(pairs[held], pairs[at])
            held += 1
    if held < run.held:
        run.held, run.declined, run.waited_out = held, False, -1


@helper
def let_go_and_distil(
    hardware: Hardware,
    extras: Extras,
    run: Record,
    pairs: Record,
    draws: Floats,
    programs: Ints,
    errors: Floats | None,
) -> float:
    """Drop, use and distil the pairs by their fates. Returns the duration of the longest distillation."""
    duration = 0.0
    for at in range(run.held):
        pair = pairs[at]
        if extras is not None and pair.fate == USE:
            use_for_key(hardware, run, pair)
        if pair.fate == USE or pair.fate == DROP:
            pair.stored = False
        elif pair.fate >= 0 and pair.rotation != FURTHER_INPUT:
            other = pair
            age_until(hardware, pair, run.clock)
            while other.fate >= 0:
                other = pairs[other.fate]
                age_until(hardware, other, run.clock)
                pair.rounds, other.stored = max(pair.rounds, other.rounds), False
            lasts = (hardware.position[pair.right] - hardware.position[pair.left]) * hardware.t_distill
            if errors is None or pair.rotation >= 0:
                if extras is not None and hardware.rotates and not pair.rotation:
                    pair.rotation, other.rotation = purest_rotations(hardware, pair, other)
                success = _distil_couple(hardware, pair, other)
            else:
                program = programs[-2 - pair.rotation :]
                success = run_program(hardware, run, program, errors, pairs, at)
                lasts += hardware.t_gate * (cnots_in(program) - 1)
            pair.rounds, pair.exposure = pair.rounds + 1, exposure_of(pair.true[0], pair.nominal[0])
            pair.stored = pair.won = draw(run, draws) <= success
            pair.new, pair.raw, pair.read_until = True, False, -math.inf
            duration = max(duration, lasts)
            run.distillations += 1
    return duration


@helper
def _distil_couple(hardware: Hardware, pair: Record, other: Record) -> float:
    """Make the first pair the output, by the closed form for two pairs. Returns the chance of success."""
    rotations = pair.rotation, other.rotation
    success, output = distilled(hardware, pair, load(pair.true), load(other.true), rotations)
    store(pair.true, output)
    store(pair.nominal, distilled(hardware, pair, load(pair.nominal), load(other.nominal), rotations)[1])
    return success


@helper
def note_harm(hardware: Hardware, attempts: Ints, stretch: float) -> bool:
    """Note the harm of a step with these attempts, which lasts `stretch` times `t_gen`. Returns whether that is new."""
    is_new, on_left = False, 0.0
    for node in range(len(attempts) + 1 if hardware.feels_attempts else 0):
        on_right = attempts[node] * attempts_counted(hardware, node, stretch) if node < len(attempts) else 0.0
        for which in range(2):
            added = (on_left + on_right) * hardware.by_attempt[which, node]
            is_new |= added != hardware.harm[which, node]
            hardware.harm[which, node] = added
        on_left = on_right
    return is_new


@helper
def harm(hardware: Hardware, run: Record, pairs: Record, steps: float) -> None:
    """Let the stored pairs suffer so many steps of the harm that was last noted. Each must then be read again."""
    for at in range(run.held if hardware.feels_attempts else 0):
        pair, each = pairs[at], hardware.harm
        transverse, longitudinal = each[0, pair.left] + each[0, pair.right], each[1, pair.left] + each[1, pair.right]
        if steps * (transverse + longitudinal) > 0:
            fade(pair, steps * transverse, steps * longitudinal)
            run.work += 1
        pair.read_until = -math.inf
        pair.raw &= run.phase != ACT  # only pairs that have just waited are sure to have fared alike


@helper
def use_for_key(hardware: Hardware, run: Record, pair: Record) -> None:
    """Count the secret bits that a pair between the ends gives now, if it gives any."""
    age_until(hardware, pair, run.clock)
    secret = secret_bits(hardware.objective, load(pair.true))
    if secret > 0:
        _count_delivery(run, pair.true[0], secret)


@helper
def attempts_counted(hardware: Hardware, segment: int, stretch: float) -> float:
    """The attempts that a memory makes on average, if it is tried for so many times `t_gen` or until it succeeds."""
    return -math.expm1(-stretch * hardware.hazard[segment]) / hardware.p[segment] if hardware.repeats else 1.0


@helper
def generate(
    hardware: Hardware, extras: Extras, run: Record, pairs: Record, draws: Floats, attempts: Ints, certain: bool
) -> None:
    """Store the pairs that these attempts on each segment bring; if an arrival is `certain`, given that one does.

    One exponential draw passes over all the attempts that fail before the next success.
    """
    total, stretch = 0.0, max(run.duration / hardware.t_gen, 1.0) if hardware.repeats else 1.0
    for segment in range(len(attempts)):
        total += attempts[segment] * hardware.hazard[segment] * stretch
        run.attempts += attempts[segment] * attempts_counted(hardware, segment, stretch)
    if total == 0:
        return
    if extras is not None:
        note_harm(hardware, attempts, stretch)
        harm(hardware, run, pairs, 1.0)
    luck = draw(run, draws)
    ahead = -math.log1p((1 - luck) * math.expm1(-total)) if certain else -math.log(luck)
    for segment in range(len(attempts)):
        left, hazard = float(attempts[segment]), hardware.hazard[segment] * stretch
        while ahead < left * hazard:
            left = max(left - math.floor(ahead / hazard) - 1, 0.0)
            add_raw(hardware, run, pairs, segment)
            ahead = -math.log(draw(run, draws))
        ahead -= left * hazard


@helper
def pairs_meet(run: Record, pairs: Record) -> bool:
    """Whether one pair ends at a node where another starts."""
    starts = ends = 0
    for at in range(run.held):
        starts |= 1 << pairs[at].left
        ends |= 1 << pairs[at].right
    return (starts & ends) > 0


@helper
def swap(hardware: Hardware, run: Record, pairs: Record, draws: Floats) -> None:
    """Swap each pair with the one that its fate names, after any rotations. One failure loses the whole run of swaps.

    The step then lasts as much longer as its slowest swap, and every pair ages meanwhile.
    """
    duration = 0.0
    for at in range(run.held):
        if pairs[at].rotation > 0:
            age_until(hardware, pairs[at], run.clock)
            store(pairs[at].true, rotated(load(pairs[at].true), pairs[at].rotation))
            store(pairs[at].nominal, rotated(load(pairs[at].nominal), pairs[at].rotation))
        if pairs[at].fate >= 0:
            pairs[at].won = draw(run, draws) <= hardware.p_swap[pairs[at].right]
            pairs[pairs[at].fate].stored = False
            run.swaps += 1
            duration = max(duration, hardware.t_swap[pairs[at].right])
    for at in range(run.held):
        head = last = pairs[at]
        if head.stored and head.fate >= 0:
            age_until(hardware, head, run.clock)
            while last.fate >= 0:
                head.stored &= last.won
                last = pairs[last.fate]
                age_until(hardware, last, run.clock)
                store(head.true, swapped(hardware, last.left, load(head.true), load(last.true)))
                store(head.nominal, swapped(hardware, last.left, load(head.nominal), load(last.nominal)))
                head.rounds, head.exposure = 0, head.exposure + last.exposure
                head.born, head.born_step = min(head.born, last.born), min(head.born_step, last.born_step)
            head.right, head.new, head.raw, head.read_until = last.right, True, False, -math.inf
    run.clock += duration


@helper
def deliver(hardware: Hardware, run: Record, pairs: Record) -> None:
    """Deliver the new pairs between the ends that meet the target. A run for the first pair takes the best alone."""
    best = 0.0
    for at in range(run.held):
        pair = pairs[at]
        if pair.stored and pair.new and pair.right - pair.left == len(hardware.hazard):
            age_until(hardware, pair, run.clock)
            if pair.true[0] >= hardware.target - ROUNDING:
                pair.stored, best = False, max(best, pair.true[0])
                if hardware.objective != TIME:
                    _count_delivery(run, pair.true[0], 1.0)
        pair.new = False
    if best > 0 and hardware.objective == TIME:
        _count_delivery(run, best, 1.0)
    close_up(run, pairs)


@helper
def _count_delivery(run: Record, fidelity: float, reward: float) -> None:
    run.delivered += 1
    run.fidelity += fidelity
    run.reward += reward
    run.last_delivery = run.events
