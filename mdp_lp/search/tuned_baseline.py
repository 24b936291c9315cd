"""A baseline with the cut-offs that suit it best, for a fair comparison."""

from __future__ import annotations

from mdp_lp.policy.base import NetworkPolicy
from mdp_lp.search.tuning import Tuner, finished, with_each_cutoff


def with_tuned_cutoffs(rule: NetworkPolicy, work: float) -> NetworkPolicy:
    """The winner of a race among the rule as it is, and the rule with each of a range of cut-offs."""
    return finished(Tuner().fastest(with_each_cutoff(rule), work))
