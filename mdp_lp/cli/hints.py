"""Suggests other circuits where those given make a target slow or unreachable."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

from mdp_lp import wording
from mdp_lp.cli.progress import note
from mdp_lp.errors import BudgetImpossible, LimitReached, NoPolicyFound, NoSolution
from mdp_lp.problem.kinds import fidelity_text
from mdp_lp.problem.problem import Problem, decays, most_memories, target
from mdp_lp.watch import interrupted

if TYPE_CHECKING:
    from mdp_lp.api.rotations import BetterCircuit
    from mdp_lp.api.solution import Solution

_UNTWIRL = "bbpssw twirls each pair, which throws away most of the gain, so try `protocol` dejmps."
_SAME_FIGURE = 1e-3
"""Two figures this close, relatively, are not worth a note."""


@dataclass
class Hints:
    """A command that has a solution under the problem's own limits puts it here, so that a hint can compare figures."""

    solution: Solution | None = None


@contextlib.contextmanager
def hinting(problem: Problem) -> Iterator[Hints]:
    """Suggest a protocol that may do better than that of the solve which runs in this block.

    The hint is a note after the solve, or a sentence in the error if the goal is out of reach.
    """
    from mdp_lp.api.wider_circuits import for_a_budget, what_wider_circuits_save, whether_wider_circuits_do

    hints = Hints()
    try:
        yield hints
    except (NoSolution, NoPolicyFound) as error:
        with contextlib.suppress(LimitReached):
            if (
                error.goal_out_of_reach and (hint := whether_wider_circuits_do(problem) or _for_unmet_goal(problem))
            ) or (isinstance(error, BudgetImpossible) and (hint := for_a_budget(problem))):
                error.args = (f"{error} Note that {hint}",)
        raise
    with contextlib.suppress(LimitReached):
        if (not interrupted() and (hint := _against_twirl(problem) or _for_rotations(problem, hints.solution))) or (
            not interrupted() and (hint := what_wider_circuits_save(problem))
        ):
            note(hint)


def _twirls(problem: Problem) -> bool:
    return problem.protocol == "bbpssw" and most_memories(problem) > 1 and not problem.swaps_only


def _for_unmet_goal(problem: Problem) -> str | None:
    from mdp_lp.api.rotations import better_circuit, could_rotate, rotations_reach_goal

    if not could_rotate(problem):
        return _UNTWIRL if _twirls(problem) else None
    if not decays(problem) and rotations_reach_goal(problem):
        return "other local rotations can reach it, so try `protocol` clifford."
    found = better_circuit(problem)
    return _better_circuit_words(found) if found else None


def _against_twirl(problem: Problem) -> str | None:
    from mdp_lp.physics.ceiling import pumping_limit
    from mdp_lp.physics.pairs import pair_model

    distils = pair_model(problem).ordered and problem.f0 < target(problem) <= 1
    if _twirls(problem) and distils and pumping_limit(problem, problem.f0) <= problem.ft:
        return f"the target is past the pumping limit; {_UNTWIRL}"
    return None


def _for_rotations(problem: Problem, solution: Solution | None) -> str | None:
    """Both figures, if a brief search beats the solution; nothing if it shows no gain; or else the better circuit."""
    from mdp_lp.api.rotations import better_circuit, could_rotate, quick_solution

    if not (could_rotate(problem) and (found := better_circuit(problem))):
        return None
    if solution and (rotated := quick_solution(problem)):
        ours, theirs = (each.rate or each.expected_time or 0.0 for each in (solution, rotated))
        gain = (theirs - ours if solution.rate else ours - theirs) / (ours or 1)
        if gain > _SAME_FIGURE and rotated.status in ("optimal", "bounded"):
            figures = f"{theirs:.4g} {wording.unit_words(problem)}, against {ours:.4g}"
            return f"other local rotations do better: a policy under `protocol` clifford gives {figures}."
        if rotated.status == "optimal":
            return None
    return None if solution and not solution.expected_distillations else _better_circuit_words(found)


def _better_circuit_words(found: BetterCircuit) -> str:
    rotated, dejmps = (f"{fidelity_text(f)} with chance {chance:.3f}" for chance, f in (found.rotated, found.dejmps))
    return (
        f"other local rotations distil {' + '.join(map(fidelity_text, found.inputs))} to {rotated}, where dejmps "
        f"makes {dejmps}, so try `protocol` clifford."
    )
