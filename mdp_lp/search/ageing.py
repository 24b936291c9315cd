"""Lower bounds under decay. Werner pairs are rounded up on ever finer grids of ages; others are enclosed at any age."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mdp_lp.core.markov_chain import MarkovChain
from mdp_lp.errors import BeyondPrecision, BudgetImpossible, CheckFailed, NoSolution, OutOfTime
from mdp_lp.link.blocks import in_blocks
from mdp_lp.link.model import LinkMdp
from mdp_lp.link.transitions import couple_outcomes
from mdp_lp.lp.conflicts import BudgetConflict
from mdp_lp.lp.generation import generate
from mdp_lp.lp.value import ValueForm
from mdp_lp.physics.distillation import coherence_time, distil
from mdp_lp.physics.fidelity_levels import FidelityLevels, exact_levels
from mdp_lp.physics.objectives import objective_for
from mdp_lp.physics.pairs import pair_model
from mdp_lp.problem.effort import Effort
from mdp_lp.problem.problem import Problem, target, without_decay
from mdp_lp.search.bounds import relaxed
from mdp_lp.search.lines import Lower
from mdp_lp.search.palettes import BellPalette, WernerPalette
from mdp_lp.search.rounds import Needs, Rounds, largest
from mdp_lp.search.standing import Standing, bounds_words
from mdp_lp.search.worth import stateless_floor
from mdp_lp.watch import prefixed, seconds_left

_ENOUGH = 50
"""The bound is left alone once it is within this many times `rel_gap` of the policy's time."""
_FIRST_LEVELS, _WORK_GROWTH = 16, 4.0
"""Each grid takes about this many times as long as the last, so that all before it cost a third more."""
_GRID_MEMORIES = 8
"""With more, no grid that can be afforded is fine enough to beat the bound for perfect memories."""
_BLOCKS_SLOWER = 2.0
_IMMORTAL_USE, _DEEPER = 0.01, 1.6
"""The lowest level never decays. If over this share of distillations use it, the grid is made so much deeper."""
_AGELESS_SECONDS = 2.0
"""A model that leaves out decay soon gains no more."""


def decay_floor(problem: Problem, effort: Effort, time: float, seconds: float) -> float:
    """The best bound that so many nominal seconds give. `time` is what a policy achieves."""
    standing, enough = Standing(problem), time * (1 - _ENOUGH * effort.rel_gap)
    with contextlib.suppress(OutOfTime, CheckFailed, BeyondPrecision), _as_proof():
        standing.floor = stateless_floor(problem)
        ordered = pair_model(problem).ordered
        gridded = ordered and problem.m <= _GRID_MEMORIES
        _ageless(standing, effort, enough, min(seconds, _AGELESS_SECONDS) / 4 if gridded else seconds)
        if gridded:
            _on_grids(standing, effort, enough, seconds, time)
    return standing.floor


@contextlib.contextmanager
def _as_proof() -> Iterator[None]:
    """A budget that a relaxation cannot meet is impossible, but its tightest value there may be impossible too."""
    try:
        yield
    except BudgetConflict as proof:
        message = f"No policy meets {proof.statement}: even with less decay it takes {proof.tightest}."
        raise BudgetImpossible(message) from None


def _ageless(standing: Standing, effort: Effort, enough: float, seconds: float) -> None:
    """Werner pairs do no better than in perfect memories. Others are enclosed with all that they can decay to."""
    problem = relaxed(standing.problem)
    if pair_model(problem).ordered:
        problem = without_decay(problem)
        rounds, exact = Rounds(problem, effort, Needs(), relaxation=True), exact_levels(problem, _FIRST_LEVELS)
        if exact is not None and rounds.affords(exact, None, seconds):
            standing.floor = max(standing.floor, rounds.solve(exact).time)
            return
        line = Lower(standing, rounds, WernerPalette(problem)) if problem.m > _GRID_MEMORIES else None
    else:
        line = Lower(standing, Rounds(problem, effort, Needs(), relaxation=True), BellPalette(problem))
    stalled = 0
    while (
        line
        and not line.resting
        and standing.floor < enough
        and line.rounds.seconds < min(seconds, _AGELESS_SECONDS)
        and stalled < 6
    ):
        before = line.rounds.last.time if line.rounds.last else 0.0
        line.advance()
        stalled = stalled + 1 if line.rounds.last and line.rounds.last.time < before * (1 + effort.rel_gap) else 0


def _on_grids(standing: Standing, effort: Effort, enough: float, seconds: float, time: float) -> None:
    problem = relaxed(standing.problem)
    rounds, depth, count = Rounds(problem, effort, Needs(), relaxation=True), _useful_age(problem), _FIRST_LEVELS
    allowance, last = 0.05, 0
    while standing.floor < enough and rounds.seconds < seconds:
        left = min(seconds - rounds.seconds, seconds_left() * 0.8) / _BLOCKS_SLOWER
        allowance = left if _WORK_GROWTH * allowance > left / 2 else _WORK_GROWTH * allowance
        count = largest(3, min(4 * count, 1500), lambda n: rounds.affords(_grid(problem, depth, n)[0], None, allowance))  # noqa: B023
        levels, steps = _grid(problem, depth, count)
        if len(levels) <= last:
            return
        with prefixed(f"{bounds_words(problem, standing.floor, time)}; {len(levels)} levels"):
            floor, immortal = _solve_grid(rounds, levels, steps)
        standing.floor, last = max(standing.floor, floor), len(levels)
        if immortal > _IMMORTAL_USE and depth < 2 * coherence_time(problem):
            depth, last = depth * _DEEPER, 0
            allowance /= _WORK_GROWTH / 1.5


def _solve_grid(rounds: Rounds, levels: FidelityLevels, steps: int) -> tuple[float, float]:
    """The bound, and the share of the distillations that take a pair of the lowest level."""
    if steps == 1:
        optimum = rounds.solve(levels)
        rows, flow = optimum.policy.actions, optimum.occupancy
        lowest = (rows.couples == np.argmin(levels.array)).any(axis=(1, 2))
        return optimum.time, float(flow @ lowest) / max(float(flow @ rows.distillations), 1e-300)
    mdp = LinkMdp.of(rounds.problem.without(*rounds.problem.budgets), levels)
    rounds.seconds += _BLOCKS_SLOWER * mdp.size.seconds
    optimum = generate(in_blocks(mdp, steps, lowest=int(np.argmin(levels.array))), ValueForm)
    return optimum.time, optimum.total("immortal") / max(optimum.total("distillations"), 1e-300)


def _useful_age(problem: Problem) -> float:
    """The age at which a raw pair is no longer worth distilling with a new one."""
    ages = np.geomspace(1e-3, 3, 200)
    aged = 0.25 + (problem.f0 - 0.25) * np.exp(-ages)
    gains = distil(problem, aged, problem.f0)[1] > problem.f0
    return coherence_time(problem) * float(max(ages[np.argmin(gains)], 0.02))


def _grid(problem: Problem, depth: float, count: int) -> tuple[FidelityLevels, int]:
    """About `count` levels, from the target down to a raw pair of age `depth`; and the steps from one to the next."""
    tau, top = coherence_time(problem), min(target(problem), 1.0)
    if not objective_for(problem).has_target:  # all above a few rounds of doubling is rounded up to a perfect pair
        top = problem.f0 + (1 - problem.f0) * 0.8
    height = tau * math.log((top - 0.25) / (problem.f0 - 0.25))
    spacing = (height + depth) / count / problem.t_gen
    steps = max(math.ceil(spacing), 1)
    apart = problem.t_gen * (steps if spacing > 1 else 1 / math.floor(1 / spacing))
    ages = apart * np.arange(-math.floor(height / apart), math.ceil(depth / apart) + 1)
    fidelities = 0.25 + (problem.f0 - 0.25) * np.exp(-ages / tau)
    return FidelityLevels.of(problem, fidelities[fidelities < min(target(problem), 1.0)], "up"), steps


def require_attainable(problem: Problem, effort: Effort, seconds: float) -> None:
    """Raise `NoSolution` if the luckiest run cannot deliver, even with every Werner fidelity rounded up on a fine grid.

    The ceiling in physics/ceiling.py lets no pair wait for its partner; this one counts every step.
    """
    if not pair_model(problem).ordered or problem.m > _GRID_MEMORIES or not objective_for(problem).has_target:
        return
    lucky = replace(problem.without(*problem.budgets), p=1.0, objective="time")
    lowest, rounds = max(problem.f0 - (problem.ft - problem.f0) / 2, 0.25), Rounds(lucky, effort, Needs())

    def grid(count: int) -> FidelityLevels:
        return FidelityLevels.of(lucky, np.linspace(lowest, problem.ft, count)[:-1], "up")

    mdp = LinkMdp.of(lucky, grid(largest(2, 400, lambda count: rounds.affords(grid(count), None, seconds))))
    actions, table = mdp.listed
    taken = MarkovChain(table).visited[table.owner]
    if not table.deliver[taken].any():
        outputs = couple_outcomes(lucky, mdp.levels, actions[taken])
        best = max(problem.f0, float(np.max(outputs.fidelity, where=outputs.success > 0, initial=0.0)))
        raise NoSolution(
            f"The target {problem.ft:.10g} is unreachable: pairs decay while they wait, and the best fidelity that "
            f"this hardware allows with m={problem.m} is at most {best:.6f}. Lower the target, or raise `m`."
        )
