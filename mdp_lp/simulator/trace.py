"""One simulated run, recorded step by step."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

from mdp_lp.simulator import layout

if TYPE_CHECKING:
    from mdp_lp.simulator.runs import Runs


class TracedPair(NamedTuple):
    """A stored pair. It keeps its serial number through distillations and swaps."""

    serial: int
    left: int
    right: int
    fidelity: float
    age: int
    """In steps; 0 without a `max_age`."""


class TracedStep(NamedTuple):
    """One action of a run. Pairs are named by their position in `before`; `after` includes any that are delivered."""

    start: float
    end: float
    failed_steps: int
    """Steps just before this one in which nothing arrived."""
    swapping: bool
    before: tuple[TracedPair, ...]
    couples: tuple[tuple[int, int], ...]
    succeeded: tuple[bool, ...]
    generate: tuple[int, ...]
    drop: tuple[int, ...]
    use: tuple[int, ...]
    after: tuple[TracedPair, ...]


def record_run(runs: Runs, horizon: float, most_events: float) -> list[TracedStep] | None:
    """The steps of one run; None if it takes more events than this."""
    runs.begin(1, horizon, tracing=True)
    run, steps = runs.run, list[TracedStep]()
    while not run.ended:
        if run.events > most_events:
            return None
        if run.phase in (layout.ACT, layout.SWAP):
            step = _next_step(runs)
            if step.swapping and not step.couples and step.failed_steps:  # the policy only goes on waiting
                run.failed = step.failed_steps
            else:
                steps.append(step)
        else:
            runs.advance()
    return steps


def _next_step(runs: Runs) -> TracedStep:
    """Carry out the action that has been chosen, and record it."""
    run, swapping = runs.run, bool(runs.run.phase == layout.SWAP)
    start, failed, before = float(run.earlier + run.clock), int(run.failed), _stored(runs, at_start=not swapping)
    fates, generate = runs.pairs.fate[: run.held].tolist(), () if swapping else runs.attempts
    couples = tuple((first, second) for first, second in enumerate(fates) if second >= 0)
    drop, use = (tuple(at for at, fate in enumerate(fates) if fate == code) for code in (layout.DROP, layout.USE))
    runs.advance()
    run.failed = 0
    won = tuple(bool(runs.pairs[first].won) for first, _ in couples)
    end = float(run.earlier + run.clock)
    after = _stored(runs, at_start=end == start and not swapping)
    return TracedStep(start, end, failed, swapping, before, couples, won, generate, drop, use, after)


def _stored(runs: Runs, *, at_start: bool) -> tuple[TracedPair, ...]:
    """The pairs that are stored now. At a step's start they are a step older than at the end of the last."""
    from mdp_lp.simulator.pair_maps import age_until

    run, found = runs.run, []
    for pair in runs.pairs[: run.held].copy():
        if pair.stored:
            age_until(runs.hardware, pair, run.clock)
            age = 0 if runs.problem.max_age is None else int(run.step - pair.born_step) + at_start
            found.append(TracedPair(int(pair.serial), int(pair.left), int(pair.right), float(pair.true[0]), age))
    return tuple(found)
