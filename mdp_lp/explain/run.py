"""One simulated run in words, and as the fields of JSON."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from mdp_lp.explain.local_run import local_run_fields
from mdp_lp.physics.circuit_names import circuit_name, goes_by_name
from mdp_lp.physics.circuits import CIRCUITS
from mdp_lp.problem.kinds import fidelity_text
from mdp_lp.problem.problem import Problem, is_chain, target
from mdp_lp.simulator.trace import TracedStep
from mdp_lp.step.action import Action, attempts_of, operations_of
from mdp_lp.step.observation import Pair
from mdp_lp.step.words import StateWords
from mdp_lp.wording import counted


def delivers(problem: Problem, step: TracedStep) -> bool:
    """Whether a step leaves a pair between the ends that meets the target."""
    return any(pair.span == problem.nodes - 1 and pair.fidelity >= target(problem) for pair in step.after)


def step_words(problem: Problem, step: TracedStep) -> tuple[str, str]:
    """What was done in a step and what came of it, and the pairs that are stored after it."""

    def words(pairs: Sequence[Pair]) -> StateWords:
        return StateWords(problem, pairs, [fidelity_text(pair.fidelity) for pair in pairs])

    parts = [f"after {counted(step.failed_steps, 'step')} with no arrival"] * (step.failed_steps > 0)
    parts.append(words(step.before).swaps(step.action) if step.swapping else words(step.before).step(step.action))
    if len(step.succeeded) > 1:
        parts.append(f"{sum(step.succeeded)} of {len(step.succeeded)} succeed")
    elif step.succeeded:
        parts.append(
            f"the {'swap' if step.swapping else 'distillation'} {'succeeds' if step.succeeded[0] else 'fails'}"
        )
    if attempts_of(step.action):
        arrivals = len(set(step.serials_after).difference(step.serials_before))
        parts.append(f"{arrivals or 'no'} new pair{'s' * (arrivals > 1)}")
    parts += ["delivered"] * delivers(problem, step)
    return "; ".join(parts), words(sorted(step.after, key=lambda pair: -pair.fidelity)).state()


def circuit_names(problem: Problem, action: Action) -> list[str | None]:
    """For each distillation or swap of an action, the name of its circuit if that has one."""
    numbers = (each.circuit for each in operations_of(action))
    return [circuit_name(problem, CIRCUITS[each]) if goes_by_name(each) else None for each in numbers]


class MemoryStep(NamedTuple):
    """One step of a link's run, by memory. Fidelities are 0 where a memory is empty."""

    start: float
    end: float
    failed_steps: int
    before: tuple[float, ...]
    dropped: tuple[int, ...]
    distilled: tuple[tuple[int, ...], ...]
    """The memory that is kept, and then those that are measured. It succeeded if the first is occupied afterwards."""
    tried: tuple[int, ...]
    after: tuple[float, ...]
    used: tuple[int, ...]
    circuits: tuple[str | None, ...] = ()
    """For each distillation, the name of its circuit if that has one. Its memories are then in the circuit's order."""


def by_memory(problem: Problem, steps: Iterable[TracedStep]) -> Iterator[MemoryStep]:
    """A link's run with each pair in a memory of its own. New pairs take the first memories that are tried."""
    m, memory_of = problem.m, dict[int, int]()

    def fidelities(pairs: Sequence[Pair], serials: Sequence[int]) -> tuple[float, ...]:
        held = {memory_of[serial]: pair.fidelity for pair, serial in zip(pairs, serials, strict=True)}
        return tuple(held.get(memory, 0.0) for memory in range(m))

    for step in steps:
        at, before = [memory_of[serial] for serial in step.serials_before], fidelities(step.before, step.serials_before)
        dropped, used = (
            tuple(sorted(at[position] for position in gone)) for gone in (step.action.drop, step.action.use)
        )
        tried = sorted(set(range(m)).difference(at).union(dropped, used))[: sum(attempts_of(step.action))]
        memory_of.update(zip([serial for serial in step.serials_after if serial not in memory_of], tried, strict=False))
        names = {}
        for (inputs, _), name in zip(operations_of(step.action), circuit_names(problem, step.action), strict=True):
            memories = tuple(at[position] for position in (inputs if name else sorted(inputs)))
            memory_of[step.serials_before[inputs[0]]], names[memories] = memories[0], name
        distilled = tuple(sorted(names))
        after = fidelities(step.after, step.serials_after)
        times, circuits = (step.start, step.end, step.failed_steps), tuple(map(names.__getitem__, distilled))
        yield MemoryStep(*times, before, dropped, distilled, tuple(tried), after, used, circuits)


def run_fields(problem: Problem, steps: Sequence[Any]) -> list[dict[str, Any]]:
    """A run as `--json` prints it: a link's by memory, a chain's by pair, and a local protocol's by node."""
    if problem.signalling:
        return local_run_fields(steps)
    if not is_chain(problem):
        return [step._asdict() for step in by_memory(problem, steps)]
    parts = ("distil", "generate", "drop", "use", "swap", "rotations", "keep")
    return [
        {name: getattr(step, name) for name in ("start", "end", "failed_steps", "swapping", "succeeded")}
        | {name: [pair[:4] for pair in getattr(step, name)] for name in ("before", "after")}
        | {"move": {name: getattr(step.action, name) for name in parts}}
        | {"circuits": [] if step.swapping else circuit_names(problem, step.action)}
        for step in steps
    ]
