"""The steps of a link's simulated run, by memory and in words."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from mdp_lp.network.wording import fidelity_words, waited_words
from mdp_lp.problem.kinds import fidelity_text
from mdp_lp.problem.problem import Problem, target
from mdp_lp.simulator.trace import TracedPair, TracedStep

_LISTED_MEMORIES = 12
"""With more memories than this, pairs and attempts are counted and not listed."""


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


def by_memory(m: int, steps: Iterable[TracedStep]) -> Iterator[LinkStep]:
    """A run's steps with each pair in a memory of its own. New pairs take the first memories that are tried."""
    memory_of: dict[int, int] = {}

    def fidelities(pairs: Iterable[TracedPair]) -> tuple[float, ...]:
        held = {memory_of[pair.serial]: pair.fidelity for pair in pairs}
        return tuple(held.get(memory, 0.0) for memory in range(m))

    for step in steps:
        at = [memory_of[pair.serial] for pair in step.before]
        dropped, used = (tuple(sorted(at[position] for position in gone)) for gone in (step.drop, step.use))
        tried = sorted(set(range(m)).difference(at).union(dropped, used))[: step.generate[0]]
        memory_of.update(zip([pair.serial for pair in step.after if pair.serial not in memory_of], tried, strict=False))
        couples = tuple(sorted((at[kept], at[spent]) for kept, spent in step.couples))
        before, after = fidelities(step.before), fidelities(step.after)
        yield LinkStep(step.start, step.end, step.failed_steps, before, dropped, couples, tuple(tried), after, used)


def trace_row(problem: Problem, step: LinkStep) -> tuple[str, str]:
    """What was done in a step, and the memories after it."""

    def numbers(memories: Iterable[int]) -> str:
        """Memories in words, counted from 1; or how many there are, if they are too many to list."""
        listed = [str(memory + 1) for memory in memories]
        return ",".join(listed) if len(listed) <= _LISTED_MEMORIES else f"{len(listed)} memories"

    parts = waited_words(step.failed_steps)
    parts += [
        f"{verb} {numbers(memories)}" for verb, memories in (("use", step.used), ("drop", step.dropped)) if memories
    ]
    if problem.m <= _LISTED_MEMORIES:
        parts += [
            f"distil {kept + 1}+{spent + 1} {'succeeds' if step.after[kept] else 'fails'}"
            for kept, spent in step.distilled
        ]
    elif step.distilled:
        parts.append(
            f"{sum(step.after[kept] > 0 for kept, _ in step.distilled)} of {len(step.distilled)} distillations succeed"
        )
    if step.tried:
        parts.append(f"generate on {numbers(step.tried)} gives {sum(step.after[memory] > 0 for memory in step.tried)}")
    parts += ["delivered"] if max(step.after) >= target(problem) else []
    if problem.m > _LISTED_MEMORIES:
        return "; ".join(parts), fidelity_words(sorted((round(each, 4) for each in step.after if each), reverse=True))
    return "; ".join(parts), " ".join(fidelity_text(fidelity) if fidelity else "  --  " for fidelity in step.after)
