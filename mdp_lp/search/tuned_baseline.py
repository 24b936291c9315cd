"""Chooses among fixed rules, and gives one the cut-offs that suit it best, by races in simulation."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

from mdp_lp.network.policy import NetworkPolicy
from mdp_lp.networks import network_for
from mdp_lp.problem.problem import may_drop_for_age
from mdp_lp.search.tuning import finished, race
from mdp_lp.simulator.trials import trial


def fastest(rules: Sequence[NetworkPolicy], work: float) -> NetworkPolicy:
    """The winner of a race of about this much work."""
    if len(rules) == 1:
        return rules[0]
    seeds = itertools.count(1000)
    return finished(race(rules, lambda each, work: trial(each.simulator(each.problem), next(seeds), work), work))[0][0]


def with_tuned_cutoffs(rule: NetworkPolicy, work: float) -> NetworkPolicy:
    """The winner of a race among the rule as it is, and the rule with each of a range of cut-offs."""
    return fastest(_with_each_cutoff(rule), work)


def fastest_with_cutoffs(rules: Sequence[NetworkPolicy], work: float) -> NetworkPolicy:
    """The best of these rules with the cut-offs that suit it. Each race takes up to about this much work.

    The rule that leads under one cut-off may not under another. So all race again under the leader's best.
    """
    leader = fastest(rules, work / 2)
    variants = _with_each_cutoff(leader)
    tuned = fastest(variants, work)
    if len(variants) == 1:
        return tuned
    at, others = variants.index(tuned), [_with_each_cutoff(rule) for rule in rules if rule is not leader]
    rivals = {each[min(at, len(each) - 1)]: each for each in others}
    winner = fastest([tuned, *rivals], work / 2)
    return winner if winner is tuned else fastest([tuned, *rivals[winner]], work)


def _with_each_cutoff(rule: NetworkPolicy) -> list[NetworkPolicy]:
    if not may_drop_for_age(rule.problem) or rule.why_it_never_delivers():
        return [rule]
    return [rule, *network_for(rule.problem).with_cutoffs(rule)]
