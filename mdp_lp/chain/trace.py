"""One step of a chain's simulated run, in words."""

from __future__ import annotations

from dataclasses import dataclass

from mdp_lp.chain.move import ChainAction, Pair, move_words, span, state_words
from mdp_lp.network.wording import waited_words
from mdp_lp.problem.kinds import fidelity_text
from mdp_lp.problem.problem import Problem, target
from mdp_lp.simulator.trace import TracedStep


@dataclass(frozen=True)
class ChainStep:
    """One action of one run, with the pairs before and after it. `after` includes any that are delivered."""

    start: float
    end: float
    failed_steps: int
    """Steps just before this one in which nothing arrived."""
    swapping: bool
    before: tuple[Pair, ...]
    move: ChainAction
    succeeded: tuple[bool, ...]
    """For each of its distillations or swaps."""
    after: tuple[Pair, ...]

    @classmethod
    def of(cls, step: TracedStep) -> ChainStep:
        """The simulator's record of an action, in the chain's terms."""
        before, after = (tuple(Pair(*pair[1:]) for pair in pairs) for pairs in (step.before, step.after))
        move = ChainAction(step.couples, step.generate, step.drop, step.use)
        move = ChainAction(swap=step.couples) if step.swapping else move
        return cls(step.start, step.end, step.failed_steps, step.swapping, before, move, step.succeeded, after)


def trace_row(problem: Problem, step: ChainStep) -> tuple[str, str]:
    """What was done in a step, and the chain after it."""
    before, after = ([fidelity_text(pair.fidelity) for pair in pairs] for pairs in (step.before, step.after))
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
