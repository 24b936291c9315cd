"""One simulated run, recorded step by step."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

from mdp_lp.simulator import layout
from mdp_lp.step.action import Action, action_from
from mdp_lp.step.observation import Pair

if TYPE_CHECKING:
    from mdp_lp.simulator.controller_runs import ControllerRuns


class TracedStep(NamedTuple):
    """One action of a run. Pairs are named by their position in `before`; `after` includes any that are delivered."""

    start: float
    end: float
    failed_steps: int
    """Steps just before this one in which nothing arrived."""
    swapping: bool
    before: tuple[Pair, ...]
    action: Action
    succeeded: tuple[bool, ...]
    """For each of its distillations or swaps."""
    after: tuple[Pair, ...]
    serials_before: tuple[int, ...]
    """A number for each pair, which it keeps as the first input of a distillation or a swap."""
    serials_after: tuple[int, ...]


def record_run(runs: ControllerRuns, horizon: float, most_events: float) -> list[TracedStep] | None:
    """The steps of one run; None if it takes more events than this."""
    runs.begin(1, horizon, tracing=True)
    run, steps = runs.run, list[TracedStep]()
    while not run.ended:
        if run.events > most_events:
            return None
        if run.phase in (layout.ACT, layout.SWAP):
            step = _next_step(runs)
            if step.swapping and not step.action.swap and step.failed_steps:  # the policy only goes on waiting
                run.failed = step.failed_steps
            else:
                steps.append(step)
        else:
            runs.advance()
    return steps


def _next_step(runs: ControllerRuns) -> TracedStep:
    """Carry out the action that has been chosen, and record it."""
    run, swapping = runs.run, bool(runs.run.phase == layout.SWAP)
    start, failed, before = float(run.earlier + run.clock), int(run.failed), _stored(runs, at_start=not swapping)
    action = action_from(runs.pairs.fate[: run.held].tolist(), runs.attempts, swapping, runs.circuits)
    runs.advance()
    run.failed = 0
    won = tuple(bool(runs.pairs[inputs[0]].won) for inputs in action.distil or action.swap)
    end = float(run.earlier + run.clock)
    after = _stored(runs, at_start=end == start and not swapping)
    pairs_before, pairs_after = tuple(before.values()), tuple(after.values())
    return TracedStep(start, end, failed, swapping, pairs_before, action, won, pairs_after, tuple(before), tuple(after))


def _stored(runs: ControllerRuns, *, at_start: bool) -> dict[int, Pair]:
    """The stored pairs by their serial numbers. At a step's start they are a step older than at the end of the last."""
    from mdp_lp.simulator.pair_maps import age_until

    run, found = runs.run, {}
    for pair in runs.pairs[: run.held].copy():
        if pair.stored:
            age_until(runs.hardware, pair, run.clock)
            age = 0 if runs.problem.max_age is None else int(run.step - pair.born_step) + at_start
            found[int(pair.serial)] = Pair(int(pair.left), int(pair.right), float(pair.true[0]), age)
    return found
