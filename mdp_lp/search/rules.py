"""Policies past the reach of any table: a few rules are raced in simulation, and the winner is simulated afresh.

For a link they are the baselines, and pipelines whose couples an additive value function chooses and ranks.
"""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mdp_lp.chain import baselines as chain_baselines
from mdp_lp.chain.policies import ChainRulePolicy
from mdp_lp.errors import LimitReached, NoSolution, OutOfTime
from mdp_lp.link import baselines
from mdp_lp.link.actions import couple_types
from mdp_lp.link.pipeline import Pipeline
from mdp_lp.link.policies import LinkRulePolicy, NetworkPolicy
from mdp_lp.lp.optimum import Optimum
from mdp_lp.network.sampling import NoDeliverySeen, Simulation, sample
from mdp_lp.physics.discretisation import NOWHERE, RAW
from mdp_lp.physics.objectives import margin, objective_for
from mdp_lp.physics.recipe_levels import RecipeLevels
from mdp_lp.physics.recipes import Recipe, cheap_recipes
from mdp_lp.problem.effort import SEARCH_SECONDS
from mdp_lp.problem.problem import Problem, decays, is_chain, lifetimes, target, without_decay
from mdp_lp.search.found import Found, time_of
from mdp_lp.search.lines import UNCAPPED_MEMORIES
from mdp_lp.search.rounds import Needs, network_of
from mdp_lp.watch import checkpoint, prefixed, seconds_left, watched

_SHARE, _SHARE_ALONE = 0.25, 0.6
"""Of the time left, what rules get beside a table, and with none."""
_RACING = 0.65
"""Of that, what goes to the race. The rest simulates the winner, whose figure in the race is flattered by its luck."""
_HEAT_EVENTS, _FINAL_EVENTS = 2e4, 4e6
_FIRST_RUNS = 40
"""Enough for a standard error that means something, and few enough to take well under a second."""
_SURE = 2.0
"""A rule beats a table only by this many standard errors."""
_WASTE = (0.999, 0.8)
"""A couple is allowed if it keeps this share of its inputs' worth."""
_MARGINS = (0.15, 0.4)
"""With decay, recipes also aim higher than the target, by these shares of its infidelity."""


@dataclass(frozen=True)
class Ruled:
    """A rule, and its simulation."""

    policy: NetworkPolicy
    simulation: Simulation

    def beats(self, time: float, error: float) -> bool:
        """Whether it is surely better than a time with this standard error."""
        own, own_error = time_of(self.simulation)
        return own + _SURE * math.hypot(own_error, error) < time

    def found(self, table: Optimum | None, floor: float, stopped: str | None) -> Found:
        """As a search's result, beside the best table, if there is one."""
        process = network_of(table) if table else None
        return Found(process, "simulated", table, floor, stopped, None, self.policy, self.simulation)


def first_rule(problem: Problem) -> Ruled | None:
    """The first candidate that delivers, simulated briefly."""
    for rule in _candidates(problem):
        with contextlib.suppress(NoDeliverySeen, NoSolution):
            return Ruled(rule, sample(rule.simulator(problem), _FIRST_RUNS, 0))
    return None


def share_for_rules(problem: Problem, needs: Needs, best: Optimum | None) -> float:
    """The seconds to spend on rules. They know no budgets or constraints, and a small link's table does better."""
    if needs.table or needs.constraints or problem.budgets or (best and problem.m <= UNCAPPED_MEMORIES):
        return 0.0
    return max(min(seconds_left(), SEARCH_SECONDS), 0) * (_SHARE if best else _SHARE_ALONE)


def better_by_rule(problem: Problem) -> Ruled | None:
    """The best rule that the time left can find, if any delivers. The race drops the slower half after each heat."""
    try:
        field, results = list(dict.fromkeys(_candidates(problem))), dict[NetworkPolicy, Simulation]()
        with watched(_RACING * seconds_left()), contextlib.suppress(OutOfTime):
            heats = max(math.ceil(math.log2(max(len(field), 1))), 1)
            for heat in range(heats):
                with watched(seconds_left() / (heats - heat) * (2 if not heat else 1)):
                    ran = _heat(problem, field, _HEAT_EVENTS * 3**heat, heat)
                results = ran or results
                field = sorted(results, key=lambda each: time_of(results[each])[0])[: max(len(results) // 2, 1)]
                if len(field) < 2:
                    break
    except OutOfTime:
        return None
    if not results:
        return None
    winner = min(results, key=lambda each: time_of(results[each])[0])
    with prefixed("the best rule"), contextlib.suppress(LimitReached, NoSolution):
        return Ruled(winner, sample(winner.simulator(problem), None, 0, _FINAL_EVENTS))
    return Ruled(winner, results[winner])


def _heat(problem: Problem, field: list[NetworkPolicy], events: float, heat: int) -> dict[NetworkPolicy, Simulation]:
    """Until one has finished, a rule may take half of the time left; then its share, twice over."""
    results: dict[NetworkPolicy, Simulation] = {}
    for done, rule in enumerate(field):
        share = min(2 / (len(field) - done), 1) if results else 0.5
        with watched(share * seconds_left()), contextlib.suppress(LimitReached, NoSolution):
            checkpoint(f"racing rule {done + 1} of {len(field)}")
            results[rule] = sample(rule.simulator(problem), None, 1 + heat, events)
    return results


def _candidates(problem: Problem) -> Iterator[NetworkPolicy]:
    """The likeliest winners come first."""
    if is_chain(problem):
        rules = (chain_baselines.ChainBaseline(name, problem) for name in chain_baselines.NAMES)
        yield from (ChainRulePolicy(problem, rule) for rule in rules if rule.rounds[1])
        return
    key = not objective_for(problem).has_target
    arrivals = problem.p * problem.step_limits.get("max_generate", problem.m)
    batches = [1] + [size for size in (2, 4) if size < problem.m / 4 and size / 30 < arrivals < 4 * size]
    lines, cutoffs = pipelines(problem), _cutoffs(problem)
    yield from (LinkRulePolicy(problem, line, cutoffs[0]) for line in lines)
    names = ("never_distil",) if key else baselines.NAMES
    yield from (LinkRulePolicy(problem, baselines.LinkBaseline.of(name, problem), cutoffs[0]) for name in names)
    for line, batch, cutoff in itertools.product(lines[:3], batches, cutoffs):
        yield LinkRulePolicy(problem, replace(line, batch=batch), cutoff)


def _cutoffs(problem: Problem) -> list[float | None]:
    """Ages at which a raw pair has lost a tenth and a third of its distance from a perfect one; and none."""
    if not decays(problem):
        return [None]
    scale = min(lifetimes(problem)) / 2 * max(1 - problem.f0, 0.01) / (problem.f0 - 0.25)
    return [*(max(share * scale, 2 * max(problem.t_gen, problem.t_distill)) for share in (0.3, 0.1)), None]


def pipelines(problem: Problem) -> list[Pipeline]:
    """Pipelines on the cheapest recipes, alone and together, and on doubling, which takes the fewest rounds."""
    plain, key = without_decay(problem), not objective_for(problem).has_target
    aims = [plain]
    if decays(problem) and not key:
        aims = [replace(plain, ft=plain.ft + share * (1 - plain.ft)) for share in _MARGINS] + aims
    found = []
    for aim in aims:
        recipes = cheap_recipes(aim).recipes
        groups = [recipes[:1], recipes[:4], _doubled(aim)] if not key else [[recipe] for recipe in recipes[:3]]
        for group, waste in itertools.product(filter(None, groups), _WASTE[: 1 if key else None]):
            found.append(_pipeline(aim, group, waste, spare=decays(problem) and not key))
    return list(dict.fromkeys(found))


def _doubled(problem: Problem) -> list[Recipe]:
    recipe = Recipe.raw(problem)
    for _ in range(min(problem.m - 1, 40)):
        recipe = recipe.combined(problem, recipe)
        if margin(problem, np.array(recipe.weights)) >= 0:
            return [recipe]
    return []


def _pipeline(problem: Problem, recipes: list[Recipe], waste: float, *, spare: bool) -> Pipeline:
    """With `spare`, an output that decay has left short of the target is kept, and distilled with its like."""
    recipe_levels = RecipeLevels.of(replace(problem, ft=1.0) if spare else problem, recipes)
    couples = couple_types(len(recipe_levels)).astype(np.int64)
    made = recipe_levels.distilled(problem, couples, 0.0)
    output = np.where(made.fidelity >= target(problem), len(recipe_levels), made.places[0][0])
    couples, success, output = couples[output != NOWHERE], made.success[output != NOWHERE], output[output != NOWHERE]
    worth = np.where(np.arange(len(recipe_levels) + 1) == RAW, 1.0, np.inf)
    for _ in range(len(recipe_levels)):
        np.minimum.at(worth, output, worth[couples].sum(axis=1) / success)
    finished = recipe_levels.array >= target(problem)
    worth[:-1][finished] = worth[-1]
    kept = success * worth[output] / worth[couples].sum(axis=1)
    uses = () if objective_for(problem).has_target else (recipe_levels.level_of(recipes[0]),)
    allowed = ((kept >= waste) | (finished[couples].all(axis=1) & (output == len(recipe_levels)))) & ~np.isin(
        couples, uses
    ).any(axis=1)
    order = [index for index in np.lexsort((-kept, -worth[output])).tolist() if allowed[index]]
    return Pipeline(
        fidelities=tuple(recipe_levels.array.tolist()),
        couples=tuple((int(couples[index, 0]), int(couples[index, 1])) for index in order),
        urgent=int(np.count_nonzero(output[order] == len(recipe_levels))) * (not objective_for(problem).long_run),
        batch=1,
        uses=uses,
        max_distill=problem.step_limits.get("max_distill", problem.m),
        max_generate=problem.step_limits.get("max_generate", problem.m),
    )
