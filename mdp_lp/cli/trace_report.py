"""One simulated run as text."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from mdp_lp.cli.render import print_table
from mdp_lp.network.wording import fidelity_words
from mdp_lp.problem.problem import Problem, is_chain, target

if TYPE_CHECKING:
    from mdp_lp.chain.simulation import ChainStep
    from mdp_lp.link.simulation import LinkStep

_LISTED_MEMORIES = 12
"""With more, pairs and attempts are counted instead."""


def print_run(problem: Problem, steps: Sequence[Any]) -> None:
    """A row for each step."""
    rows = [[f"{step.end:.10g}", *(_chain_row if is_chain(problem) else _link_row)(problem, step)] for step in steps]
    title, after = ("nodes count from 0", "the chain") if is_chain(problem) else ("memories count from 1", "memories")
    print_table(f"One run ({title})", ["ends at", "step", f"{after} after it"], rows, left=[1, 2])


def _waited(step: LinkStep | ChainStep) -> list[str]:
    return [f"after {step.failed_steps:,} steps with no arrival"] if step.failed_steps else []


def _link_row(problem: Problem, step: LinkStep) -> tuple[str, str]:

    def numbers(memories: Iterable[int]) -> str:
        listed = [str(memory + 1) for memory in memories]
        return ",".join(listed) if len(listed) <= _LISTED_MEMORIES else f"{len(listed)} memories"

    parts = _waited(step)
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


def _chain_row(problem: Problem, step: ChainStep) -> tuple[str, str]:
    from mdp_lp.chain.move import move_words, span, state_words

    before, after = ([f"{pair.fidelity:.4f}" for pair in pairs] for pairs in (step.before, step.after))
    parts = [*_waited(step), move_words(step.move, step.before, before, step.swapping)]
    if step.succeeded:
        parts.append(
            f"{sum(step.succeeded)} of {len(step.succeeded)} succeed"
            if len(step.succeeded) > 1
            else "it succeeds"
            if step.succeeded[0]
            else "it fails"
        )
    parts += (
        ["delivered"]
        if any(span(pair) == problem.nodes - 1 and pair.fidelity >= target(problem) for pair in step.after)
        else []
    )
    return "; ".join(parts), state_words(problem.nodes, step.after, after)
