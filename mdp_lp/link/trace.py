"""One step of a link's simulated run, in words."""

from __future__ import annotations

from collections.abc import Iterable

from mdp_lp.link.simulation import LinkStep
from mdp_lp.network.wording import fidelity_words, waited_words
from mdp_lp.problem.problem import Problem, target

_LISTED_MEMORIES = 12
"""With more memories than this, pairs and attempts are counted and not listed."""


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
    return "; ".join(parts), " ".join(f"{fidelity:.4f}" if fidelity else "  --  " for fidelity in step.after)
