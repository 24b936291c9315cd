"""The best fidelity that pumping, m memories and bbpssw allow, and the refusal of targets past it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

from mdp_lp.errors import NoSolution
from mdp_lp.physics.distillation import age, distil
from mdp_lp.problem.kinds import fidelity_text, number_text
from mdp_lp.problem.problem import Problem, decays, may_distil

_MOST_ROUNDS = 5000
"""Ceilings stop rising in double precision well before so many memories."""
_HARDWARE = ("t_gen", "t_distill", "gate_fidelity", "readout_fidelity", "coherence_time", "t1", "t2")


def pump(problem: Problem, stored: float, partner: float) -> float:
    """The best fidelity after one successful pumping round, whose output has aged for its own step and no longer.

    With two memories, the stored pair must also wait one step while its partner is generated.
    """
    if problem.m == 2:
        stored = max(age(problem, stored, problem.t_gen), partner)
    return float(age(problem, distil(problem, stored, partner)[1], problem.t_distill))


def pumping_limit(problem: Problem, partner: float) -> float:
    """f_inf: the fidelity that pumping with pairs of fidelity `partner` approaches, or `partner` if that is no gain."""
    return _fixed_point(Problem(m=min(problem.m, 3), **{name: getattr(problem, name) for name in _HARDWARE}), partner)


@lru_cache(maxsize=1024)
def _fixed_point(problem: Problem, partner: float) -> float:
    """The fidelity at which one more pumping round gains nothing, found by bisection."""
    low, high = partner, 1.0
    if pump(problem, partner, partner) <= partner:
        return partner
    while low < (middle := (low + high) / 2) < high:
        low, high = (middle, high) if pump(problem, middle, partner) > middle else (low, middle)
    return high


def _ceilings(problem: Problem) -> Iterator[float]:
    """The limiting fidelities for 1, 2, ... memories, until they stop rising: each is f_inf of the one before."""
    fidelity = problem.f0
    for _ in range(_MOST_ROUNDS):
        yield fidelity
        higher = pumping_limit(problem, fidelity)
        if higher <= fidelity:
            return
        fidelity = higher


def ceiling(problem: Problem, memories: int) -> float:
    """The fidelity that this many memories approach and never reach (with decay: an upper bound on it)."""
    return max(fidelity for _, fidelity in zip(range(memories), _ceilings(problem), strict=False))


def require_werner_target(problem: Problem) -> None:
    """Raise `NoSolution`, with the remedy, if no policy on Werner pairs can ever meet the target."""
    if problem.f0 >= problem.ft:
        return
    needed = _least_memories(problem) if problem.ft < 1 else None
    if needed is not None and needed <= problem.m:
        return
    about = "at most " if decays(problem) else ""
    here = f"The target {number_text(problem.ft)} is unreachable: the ceiling for m={problem.m} is {about}"
    here += fidelity_text(ceiling(problem, problem.m), 6)
    if needed is not None:
        remedy = f"It takes at least m={needed}" if decays(problem) else f"The least m that would do is {needed}"
        raise NoSolution(f"{here}. {remedy}; raise `m` or lower the target.").out_of_reach()
    if problem.ft == 1 and not decays(problem) and problem.gate_fidelity == problem.readout_fidelity == 1:
        raise NoSolution(
            f"{here}, and no number of memories makes a perfect pair from imperfect ones; lower `ft`."
        ).out_of_reach()
    best = ceiling(_roomy(problem), _MOST_ROUNDS)
    raise NoSolution(
        f"{here}, and the best fidelity that bbpssw gives here with any number of memories is {about}"
        f"{fidelity_text(best, 6)}. {remedy_for(problem, memories=False)}, or lower the target."
    ).out_of_reach()


def remedy_for(problem: Problem, *, memories: bool = True) -> str:
    """What may bring a goal within reach, as the start of a sentence. The limit may be that of the circuits alone."""
    remedies = ["raise `m`"] * memories + ["allow other circuits"] * may_distil(problem)
    remedies += ["lengthen the memories' coherence"] if decays(problem) else []
    text = ", ".join(remedies or ["improve the pairs and gates"])
    return text[0].upper() + text[1:]


def _roomy(problem: Problem) -> Problem:
    """The problem with enough memories that a stored pair need not wait for its partner."""
    return replace(problem, m=max(problem.m, 3))


def _least_memories(problem: Problem) -> int | None:
    """The fewest memories whose limiting fidelity is above the target; None if no number is enough."""
    if problem.m <= 2 and ceiling(problem, problem.m) > problem.ft:
        return problem.m
    ceilings = enumerate(_ceilings(_roomy(problem)), start=1)
    needed = next((memories for memories, fidelity in ceilings if fidelity > problem.ft), None)
    return needed and (max(needed, problem.m + 1) if problem.m <= 2 else needed)
