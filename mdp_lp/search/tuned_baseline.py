"""Gives a baseline the cut-offs that suit it best, so that the optimum's gain over it is a fair one."""

from __future__ import annotations

import itertools

from mdp_lp.network.policy import NetworkPolicy
from mdp_lp.networks import network_for
from mdp_lp.search.tuning import finished, race
from mdp_lp.simulator.sampling import trial
from mdp_lp.watch import work_left

_WORK = 0.8


def with_tuned_cutoffs(baseline: NetworkPolicy) -> NetworkPolicy:
    """The winner of a race among the baseline as it is, and the baseline with each of a range of cut-offs."""
    problem, seeds = baseline.problem, itertools.count(1000)
    if baseline.why_it_never_delivers():
        return baseline
    entrants, work = [baseline, *network_for(problem).with_cutoffs(baseline)], min(_WORK, work_left() / 4)
    return finished(race(entrants, lambda each, work: trial(each.simulator(problem), next(seeds), work), work))[0][0]
