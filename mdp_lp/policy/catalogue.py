"""The rules that a problem can be given: its baselines, and the candidates that a search races."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mdp_lp.arrays import Floats
from mdp_lp.physics.decaying_recipes import best_under_decay
from mdp_lp.physics.objectives import margin, objective_for
from mdp_lp.physics.recipes import FEW_SECTIONS
from mdp_lp.physics.route import route_of
from mdp_lp.physics.wide_recipes import QUICK_SEARCH, any_recipes
from mdp_lp.policy import chain_baselines, link_baselines, selection_baselines
from mdp_lp.policy.link_baselines import LinkBaseline
from mdp_lp.policy.pipeline_plans import first_cutoffs, pipeline_variants, pipelines
from mdp_lp.policy.protocol_plans import Plan, best_planned_pair, plans
from mdp_lp.policy.recipe_rule import RecipeRule
from mdp_lp.policy.rule import Rule
from mdp_lp.problem.problem import Problem, decays, is_chain, is_wide, without_decay

FIXED_TARGET = "fixed_target"
"""A baseline for key that is no rule: the best policy that uses pairs at once from one fidelity up, and no others."""
LINK_NAMES, KEY_NAMES, CHAIN_NAMES = (
    link_baselines.NAMES,
    (link_baselines.NEVER_DISTIL, FIXED_TARGET),
    chain_baselines.NAMES,
)
SELECTION_NAMES = selection_baselines.NAMES
"""These can be run by name on any link that they fit. They are compared only where the optimum has their circuits."""
ALL_BASELINES = (*LINK_NAMES, *KEY_NAMES, *CHAIN_NAMES, *SELECTION_NAMES)
_PLAIN_PIPELINES, _VARIED_PIPELINES, _RECIPES = 4, 3, 6


class RuleFamily(NamedTuple):
    """One kind of rule, as the functions that give a problem's rules of that kind."""

    baselines: Callable[[Problem], Sequence[str]]
    plain: Callable[[Problem], Sequence[Rule]]
    candidates: Callable[[Problem], Iterable[Rule]]
    plans: Callable[[Problem, int], list[Plan]] | None = None
    """For rules whose settings a search tunes, the plans that they start from."""


def _link_names(problem: Problem) -> tuple[str, ...]:
    return LINK_NAMES if objective_for(problem).has_target else (link_baselines.NEVER_DISTIL,)


def _link_rules(problem: Problem, most_pipelines: int | None) -> list[Rule]:
    """The first pipelines and the link's baselines, each with the first cut-off."""
    rules = [*pipelines(problem)[:most_pipelines], *(baseline(problem, name) for name in _link_names(problem))]
    return [replace(rule, cutoff=first_cutoffs(problem)[0]) for rule in rules]


def _plain_link_rules(problem: Problem) -> list[Rule]:
    return [rule for rule in _link_rules(problem, _PLAIN_PIPELINES) if not rule.why_it_never_delivers()]


def _link_candidates(problem: Problem) -> Iterator[Rule]:
    yield from _link_rules(problem, None)
    yield from pipeline_variants(problem, pipelines(problem)[:_VARIED_PIPELINES])


PIPELINES = RuleFamily(_link_names, _plain_link_rules, _link_candidates)
"""The rules that only distil, between two nodes."""
PROTOCOLS = RuleFamily(lambda _: CHAIN_NAMES, chain_baselines.plain_protocols, lambda _: (), plans)


def families(problem: Problem) -> list[RuleFamily]:
    """The kinds of rule that a problem can have. Two nodes with a `max_age` have both."""
    may_pipe = not (problem.swaps_only or problem.signalling)
    return [PIPELINES] * (problem.nodes == 2 and may_pipe) + [PROTOCOLS] * is_chain(problem)


def baseline_rules(problem: Problem) -> tuple[str, ...]:
    """The names of the baselines that are rules, and mean something for this problem."""
    selects = problem.circuit_pairs > 2 and not selection_baselines.obstacle(problem)
    return (*(name for family in families(problem) for name in family.baselines(problem)), *SELECTION_NAMES * selects)


def baseline_names(problem: Problem) -> tuple[str, ...]:
    """The names of all the baselines that mean something for this problem."""
    return baseline_rules(problem) + (FIXED_TARGET,) * (not (objective_for(problem).has_target or problem.signalling))


def baseline(problem: Problem, name: str, bands: Sequence[float] | None = None) -> Rule:
    """The baseline of this name."""
    if name in SELECTION_NAMES:
        return selection_baselines.SelectionBaseline.of(problem, name)
    return chain_baselines.baseline(problem, name) if name in CHAIN_NAMES else LinkBaseline.of(name, problem, bands)


def plain_rules(problem: Problem) -> list[Rule]:
    """A few simple rules that are quick to set up, of which one delivers if any simple rule does."""
    rules = [rule for family in reversed(families(problem)) for rule in family.plain(problem)]
    return rules + recipe_rules(problem, QUICK_SEARCH)[:1]


def recipe_rules(problem: Problem, work: float) -> list[Rule]:
    """With wider circuits: a rule for each good recipe that this much work finds, and the baselines on three pairs."""
    if not is_wide(problem):
        return []
    recipes = best_under_decay(problem, work) if decays(problem) else any_recipes(problem, _RECIPES, work).recipes
    rules: list[Rule] = [RecipeRule(problem, recipe=recipe) for recipe in recipes]
    rules += [baseline(problem, name) for name in SELECTION_NAMES if name in baseline_rules(problem)]
    return [rule for rule in rules if not rule.why_it_never_delivers()]


def candidate_rules(problem: Problem) -> Iterator[Rule]:
    """Rules that need no tuning and may do well where no table can be had, the likeliest winners first."""
    return (rule for family in families(problem) for rule in family.candidates(problem))


def protocol_plans(problem: Problem, count: int) -> list[Plan]:
    """Up to so many plans for the protocols that a search may tune."""
    return [plan for family in families(problem) if family.plans for plan in family.plans(problem, count)]


def best_known_pair(problem: Problem) -> Floats:
    """The Bell weights of the best pair between the ends that a quick search finds a way to, without decay."""
    found = [best_planned_pair(problem)]
    if len(route_of(problem).sections) <= FEW_SECTIONS:
        recipes = any_recipes(without_decay(problem))
        found += [np.array(each.weights) for each in (*recipes.recipes, recipes.best) if each]
    return max(found, key=lambda pair: float(margin(problem, pair)))
