"""One step of a chain's simulated run, in words."""

from __future__ import annotations

from mdp_lp.chain.move import move_words, span, state_words
from mdp_lp.chain.simulation import ChainStep
from mdp_lp.network.wording import waited_words
from mdp_lp.problem.problem import Problem, target


def trace_row(problem: Problem, step: ChainStep) -> tuple[str, str]:
    """What was done in a step, and the chain after it."""
    before, after = ([f"{pair.fidelity:.4f}" for pair in pairs] for pairs in (step.before, step.after))
    parts = [*waited_words(step.failed_steps), move_words(step.move, step.before, before, step.swapping)]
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
