"""The compiled loop, which takes runs from event to event.

An event is an arrival, an operation, a cut-off, or a change in what the policy reads. The steps between two events are
counted by one geometric draw, so a small p costs nothing.
"""

from __future__ import annotations

import math

import numpy as np

from mdp_lp.arrays import Floats
from mdp_lp.core.compiled import Compiled, digest_of, helper
from mdp_lp.problem.problem import FEW_AGES
from mdp_lp.simulator.layout import (
    ACT,
    DEADLOCK,
    DECIDE,
    DECIDE_SWAPS,
    DELIVER,
    DONE,
    END_STEP,
    NEEDS_DECISION,
    NEEDS_DRAWS,
    PAUSED,
    SWAP,
    Decisions,
    Extras,
    Hardware,
    ProtocolTables,
    Record,
    Supplies,
)
from mdp_lp.simulator.operations import (
    add_raw,
    attempts_counted,
    close_up,
    deliver,
    draw,
    generate,
    harm,
    let_go_and_distil,
    note_harm,
    pairs_meet,
    swap,
    use_for_key,
)
from mdp_lp.simulator.pair_maps import fade
from mdp_lp.simulator.policy import Reader
from mdp_lp.simulator.protocol import decide, note_expiries
from mdp_lp.simulator.reading import look_up
from mdp_lp.step.action import DROP, IDLE

_MOST_PROTOCOL_WORK = 400_000
"""Protocols and wide circuits work long on few random numbers. So the loop also returns after some milliseconds."""


def _advance(digest: str) -> Compiled:
    """The loop, as a closure that holds the digest of its source.

    The compiler goes over a helper's code again for each caller above it, so the largest are called straight from here.
    It leaves out the parts whose arguments are None, but only where an `if` tests the argument itself with `is`.
    """

    def advance(
        hardware: Hardware,
        extras: Extras,
        reader: Reader | None,
        rules: ProtocolTables | None,
        known: Decisions,
        errors: Floats | None,
        supplies: Supplies,
        state: Record,
        pairs: Record,
    ) -> int:
        """Go on with the run in `state`, and with further runs, until something is needed. Returns the reason.

        The policy has a `reader` or a protocol's `rules`, and room for `errors` once it gives a circuit by its gates.
        """
        _ = digest
        run, draws = state[0], supplies.draws
        while run.ended < len(supplies.outcomes):
            if run.drawn + 2 * len(pairs) > len(draws) or 0 < len(supplies.spells) <= run.skipped:
                return NEEDS_DRAWS
            if (rules is not None or errors is not None) and run.work > _MOST_PROTOCOL_WORK:
                return NEEDS_DRAWS
            if extras is not None and run.phase == DECIDE and not run.held and len(supplies.spells):
                _skip_lone_pairs(hardware, run, pairs, supplies.spells[run.skipped])
            elif extras is not None and run.phase == DECIDE and _mark_expired(hardware, run, pairs):
                run.phase, run.choice = ACT, -1
            elif run.phase == DECIDE or run.phase == DECIDE_SWAPS:
                swapping = run.phase == DECIDE_SWAPS
                if rules is not None:
                    attempts = known.numbers[run.held : run.held + len(hardware.hazard)]
                    acts = decide(hardware, rules, run, pairs, swapping, attempts)
                    decision = _enter_decision(hardware, rules, known, run, pairs, acts)
                if reader is not None:
                    decision = look_up(hardware, reader, extras, known, run, pairs, swapping)
                if decision < 0:
                    return NEEDS_DECISION
                run.events += 1
                if extras is not None and swapping:
                    _choose(known, decision, run, pairs, draws)
                    run.phase = SWAP
                    run.declined = known.decisions[decision].count == 1 and known.choices[run.choice].waits
                elif not _wait_and_choose(hardware, extras, known, decision, run, pairs, draws):
                    return DEADLOCK
            elif run.phase == ACT:
                _act(hardware, extras, known, errors, run, pairs, draws)
            elif extras is not None and run.phase == SWAP:
                _name_rotations(hardware, known, run, pairs)
                swap(hardware, run, pairs, draws)
                run.phase, run.waited_out = END_STEP, run.waited_out if run.declined else -1
            else:
                deliver(hardware, run, pairs)
                delivered_first = run.delivered > 0 and run.horizon == math.inf
                if extras is not None and run.phase == DELIVER and pairs_meet(run, pairs) and not delivered_first:
                    run.phase = DECIDE_SWAPS
                else:
                    _end_step(hardware, extras, run, pairs, supplies.outcomes)
            if run.tracing:
                return PAUSED
        return DONE

    return Compiled(advance, "the simulator", _nrt=False)


@helper
def _enter_decision(
    hardware: Hardware, rules: ProtocolTables, known: Decisions, run: Record, pairs: Record, acts: bool
) -> int:
    """Enter a protocol's decision as the only one that is known, and return its number."""
    attempts = known.numbers[run.held : run.held + len(hardware.hazard)]
    decision, choice = known.decisions[0], known.choices[0]
    for at in range(run.held):
        known.numbers[at] = pairs[at].fate
    decision.count, decision.waiting, choice.waits = 1, -1, not acts
    decision.hold = rules.weighs and hardware.max_age <= FEW_AGES  # each step of age may change its mind
    decision.hazard, decision.idle_attempts = math.inf if acts else 0.0, 0.0
    if run.phase == DECIDE and not acts:
        for segment in range(len(attempts)):
            decision.hazard += attempts[segment] * hardware.hazard[segment]
            decision.idle_attempts += attempts[segment] * attempts_counted(hardware, segment, 1.0)
        note_harm(hardware, attempts, 1.0)
        note_expiries(hardware, run, pairs)
    run.work += 3 + run.held + len(attempts) // 4
    return 0


@helper
def _mark_expired(hardware: Hardware, run: Record, pairs: Record) -> bool:
    """Mark the pairs that have reached the cut-off to be dropped. Returns whether there are any."""
    found = False
    for at in range(run.held if hardware.cutoff < math.inf else 0):
        pairs[at].fate = DROP if run.clock - pairs[at].born >= hardware.cutoff else IDLE
        found |= pairs[at].fate == DROP
    return found


@helper
def _wait_and_choose(
    hardware: Hardware, extras: Extras, known: Decisions, number: int, run: Record, pairs: Record, draws: Floats
) -> bool:
    """Pass the steps in which nothing happens, and choose the next action if there is one. False at a deadlock."""
    decision = known.decisions[number]
    start = known.choices[decision.first].start + run.held
    attempts = known.numbers[start : start + len(hardware.hazard)]
    if extras is not None and run.held and decision.hazard < math.inf and note_harm(hardware, attempts, 1.0):
        for at in range(run.held):  # how long each reading lasts was worked out for other attempts
            pairs[at].read_until = -math.inf
        return True
    if run.waited_out >= 0 and decision.on_lattice and known.decisions[run.waited_out].waiting == decision.waiting:
        known.decisions[run.waited_out].hold += decision.hold  # so later runs pass both waits at once
    run.waited_out = -1
    lasts = _steps_that_decision_lasts(hardware, extras, decision, run, pairs)
    if run.held == 1 and pairs[0].raw and decision.waiting >= 0 and not decision.on_lattice:
        lasts = _lone_wait(hardware, known.lone_waits[pairs[0].left], decision, run, pairs[0], lasts)
    luck = -math.log(draw(run, draws))
    steps = np.floor(luck / decision.hazard) if luck < lasts * decision.hazard else lasts
    if steps == math.inf:
        return False
    run.clock += steps * hardware.t_gen
    run.step += steps
    run.failed += steps
    run.attempts += steps * decision.idle_attempts
    if extras is not None:
        harm(hardware, run, pairs, steps)
    if steps < lasts:
        _choose(known, number, run, pairs, draws)
        run.phase = ACT
    else:
        run.phase = DELIVER
        if steps == decision.hold and decision.on_lattice:
            run.waited_out = number
    return True


@helper
def _steps_that_decision_lasts(
    hardware: Hardware, extras: Extras, decision: Record, run: Record, pairs: Record
) -> float:
    """The steps, at least one, after which the policy must be asked again even if nothing has arrived."""
    if not run.held:
        return math.inf
    if extras is not None and not decision.hold and not run.declined and pairs_meet(run, pairs):
        return 1.0
    lasts, until = decision.hold if decision.hold else math.inf, math.inf
    for at in range(run.held):
        pair = pairs[at]
        lasts = min(lasts, hardware.max_age - (run.step - pair.born_step))
        until = min(until, pair.born + hardware.cutoff, math.inf if decision.hold else pair.read_until)
    if until < math.inf:
        lasts = min(lasts, np.ceil((until - run.clock) / hardware.t_gen))
    return max(lasts, 1.0)


@helper
def _lone_wait(hardware: Hardware, lone: Record, decision: Record, run: Record, pair: Record, lasts: float) -> float:
    """The steps that a lone raw pair is sure to wait. Every such pair ages alike, so one run learns that for all."""
    waited = run.step - pair.born_step
    if lone.steps == 0:
        lone.waiting = decision.waiting
    only_waited = abs(run.clock - pair.born - waited * hardware.t_gen) <= 1e-9 * hardware.t_gen * waited
    if waited == lone.steps and only_waited and decision.waiting == lone.waiting:
        lone.steps += lasts
    return max(lasts, lone.steps) if waited == 0 else lasts


@helper
def _choose(known: Decisions, number: int, run: Record, pairs: Record, draws: Floats) -> None:
    """Draw one of a decision's choices, and give each pair its fate."""
    decision = known.decisions[number]
    run.choice, luck = decision.first, draw(run, draws) if decision.count > 1 else 0.0
    while run.choice < decision.first + decision.count - 1 and known.choices[run.choice].share < luck:
        run.choice += 1
    for at in range(run.held):
        pairs[at].fate = known.numbers[known.choices[run.choice].start + at]


@helper
def _name_rotations(hardware: Hardware, known: Decisions, run: Record, pairs: Record) -> None:
    """Give each pair the rotation that the choice names for it, or else 0."""
    choice = known.choices[max(run.choice, 0)]
    for at in range(run.held):
        named = run.choice >= 0 and choice.rotates
        pairs[at].rotation = known.numbers[choice.start + run.held + len(hardware.hazard) + at] if named else 0


@helper
def _act(
    hardware: Hardware,
    extras: Extras,
    known: Decisions,
    errors: Floats | None,
    run: Record,
    pairs: Record,
    draws: Floats,
) -> None:
    """The first part of a step: let pairs go, distil and generate. Letting go alone takes no time."""
    choice, segments = known.choices[max(run.choice, 0)], len(hardware.hazard) if run.choice >= 0 else 0
    attempts = known.numbers[choice.start + run.held : choice.start + run.held + segments]
    _name_rotations(hardware, known, run, pairs)
    programs = known.numbers[choice.start + 2 * run.held + segments :]
    duration = let_go_and_distil(hardware, extras, run, pairs, draws, programs, errors)
    for count in attempts:
        duration = max(duration, hardware.t_gen if count else 0.0)
    run.step_start, run.duration, run.declined, run.waited_out = run.clock, duration, False, -1
    run.clock += duration
    run.step += duration > 0
    for at in range(run.held):
        if pairs[at].fate >= 0:
            pairs[at].born, pairs[at].born_step = run.clock, run.step
    generate(hardware, extras, run, pairs, draws, attempts, choice.waits)
    run.phase = DELIVER
    if not duration:
        close_up(run, pairs)
        run.phase = DECIDE


@helper
def _skip_lone_pairs(hardware: Hardware, run: Record, pairs: Record, spell: Floats) -> None:
    """Go from empty memories straight to the next time that two pairs are stored."""
    steps, attempts, age, arrivals, beside = spell[0], spell[1], spell[2], spell[3], spell[4]
    run.earlier += run.clock + (steps - age) * hardware.t_gen
    run.clock = run.step = 0.0
    for arrival in range(int(arrivals) + (age > 0)):
        if arrival == (age > 0):
            run.clock, run.step = age * hardware.t_gen, age
        add_raw(hardware, run, pairs, len(hardware.hazard) - 1)
    if hardware.feels_attempts:
        each = hardware.by_attempt
        fade(pairs[0], beside * (each[0, 0] + each[0, 1]), beside * (each[1, 0] + each[1, 1]))
    run.attempts += attempts
    run.skipped += 1
    run.phase = DELIVER


@helper
def _end_step(hardware: Hardware, extras: Extras, run: Record, pairs: Record, outcomes: Floats) -> None:
    """Lose the pairs that have reached `max_age`. If the run or a long run's batch is over, record it and go on."""
    for at in range(run.held if hardware.max_age < math.inf else 0):
        pair = pairs[at]
        pair.stored = run.step - pair.born_step < hardware.max_age
        whole = pair.right - pair.left == len(hardware.hazard)
        if extras is not None and not pair.stored and hardware.target == math.inf and whole:
            use_for_key(hardware, run, pair)
    close_up(run, pairs)
    run.phase, now = DECIDE, run.earlier + run.clock
    if run.delivered > 0 if run.horizon == math.inf else now >= run.horizon:
        row = outcomes[run.ended]
        row[0], row[1] = now, run.earlier + run.step_start
        row[2], row[3], row[4], row[5] = run.fidelity, run.distillations, run.attempts, run.swaps
        row[6], row[7] = run.delivered, run.reward
        run.fidelity = run.distillations = run.attempts = run.swaps = run.delivered = run.reward = 0.0
        run.ended += 1
        if run.horizon == math.inf:
            run.held, run.waited_out = 0, -1
        _restart_clock(run, pairs)
        run.earlier = 0.0
    elif not run.held:
        _restart_clock(run, pairs)


@helper
def _restart_clock(run: Record, pairs: Record) -> None:
    """Count time from now on, which keeps the pairs' ages precise."""
    for at in range(run.held):
        pair = pairs[at]
        pair.stamp -= run.clock
        pair.born -= run.clock
        pair.read_until -= run.clock
        pair.born_step -= run.step
    run.earlier, run.clock, run.step = run.earlier + run.clock, 0.0, 0.0


ADVANCE = _advance(digest_of(_advance))
