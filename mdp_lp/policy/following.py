"""The Markov chain of a rule on true pairs, found by following the rule from the empty state.

No set of levels is fixed beforehand, so nothing is rounded. Past the pumping limit a rule may meet ever new
fidelities; then the likeliest states are followed, and the chance of leaving them is reported.
"""

from __future__ import annotations

import contextlib
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from mdp_lp.arrays import Ints
from mdp_lp.core.markov_chain import MarkovChain
from mdp_lp.core.table import Table
from mdp_lp.errors import ModelTooLarge
from mdp_lp.network.model import criterion_of
from mdp_lp.network.network import OpenModel
from mdp_lp.networks import network_for
from mdp_lp.physics.objectives import objective_for
from mdp_lp.policy.base import FollowedPolicy, NetworkPolicy
from mdp_lp.problem.problem import decays
from mdp_lp.watch import checkpoint, spend

_NEGLIGIBLE = 1e-10
"""Following stops once a run is no likelier than this to leave the known states."""
_FOLLOW_ALL, _MOST_IF_ENDLESS = 2_000, 15_000
"""Where pairs may be endless, the most states that are followed without choosing the likeliest, and in all."""
_MOST_ENTRIES = 3e7
"""The most transitions, which take about a gigabyte."""


class _Followed(NamedTuple):
    """A rule's actions in the states that were followed, in order of state, with their table."""

    model: OpenModel
    actions: Any
    table: Table
    unknown: Ints
    """The states that it reaches but that were not followed. There the run is cut short."""


def follow(rule: NetworkPolicy, *, has_few_pairs: bool = False, for_any_p: bool = False) -> FollowedPolicy | None:
    """A rule's Markov chain, until it is closed, or what is left is negligible, or there is too much of it.

    `has_few_pairs` says that the rule makes only finitely many pairs. With `for_any_p`, the rule is one that takes no
    notice of p. Which states it reaches then does not depend on p either, so problems that differ in p share them.
    """
    problem, long_run = rule.problem, objective_for(rule.problem).long_run
    if decays(problem):
        return None
    shares = for_any_p and problem.p != 1 and not (problem.repeat_attempts or long_run)
    found = _shared(replace(rule, problem=replace(problem, p=0.5))) if shares else None
    if found:
        found = found._replace(table=found.model.tabulate(problem, found.actions))
    elif model := network_for(problem).open_model():
        with contextlib.suppress(ModelTooLarge):
            found = _followed(rule, model, has_few_pairs or model.has_few_pairs)
    if not found or (long_run and len(found.unknown)):
        return None
    chain = criterion_of(problem).markov_chain(found.table)
    if (caught := chain.deadlock()) is not None:
        fullest = max((found.model.seen(state).pairs for state in caught.tolist()), key=len)
        stuck_in = tuple(sorted((pair.fidelity for pair in fullest), reverse=True))
        return FollowedPolicy(chain, stuck_in=stuck_in, stays_put=len(caught) == 1)
    escape = float(np.maximum(chain.arrivals[found.unknown], 0).sum()) if len(found.unknown) else None
    return FollowedPolicy(chain, escape=escape)


@lru_cache(maxsize=32)
def _shared(rule: NetworkPolicy) -> _Followed | None:
    """All the states of a rule; None unless they are finitely many."""
    model = network_for(rule.problem).open_model()
    found = _followed(rule, model, True) if model and model.has_few_pairs else None
    return None if not found or len(found.unknown) else found


def _followed(rule: NetworkPolicy, model: OpenModel, is_finite: bool) -> _Followed:
    """Follow a rule breadth first, and from the likeliest states once there are many and there may be no end."""
    most, most_known = model.most_followed, model.most_known
    if not is_finite:
        most = min(most, _FOLLOW_ALL if objective_for(rule.problem).long_run else _MOST_IF_ENDLESS)
        most_known = min(most_known, 2 * most)
    actions, tables, entries = [], list[Table](), 0
    waiting, followed, due = {0}, set[int](), [0]
    while due and len(followed) <= most and len(followed) + len(waiting) <= most_known and entries <= _MOST_ENTRIES:
        checkpoint(f"following a policy: {len(followed):,} states" if len(followed) > _FOLLOW_ALL else None)
        batch, due = due[: model.most_at_once], due[model.most_at_once :]
        spend(len(batch) * model.work_per_state)
        actions.append(model.encoded(batch, [rule.decide(model.seen(state))[0].action for state in batch]))
        tables.append(model.tabulate(rule.problem, actions[-1]))
        followed.update(batch)
        waiting.difference_update(batch)
        waiting.update(set(tables[-1].moves.indices.tolist()) - followed)
        entries += tables[-1].moves.nnz
        if waiting and not due:
            due = sorted(waiting)
            if not is_finite and _FOLLOW_ALL < len(followed) <= most:
                tables = [Table.join(tables)]
                due = _likeliest(MarkovChain(tables[0]), np.array(due), len(followed) // 5)
    joined = actions[0].then(*actions[1:])
    order = np.argsort(joined.state)
    return _Followed(model, joined[order], Table.join(tables)[order], np.array(sorted(waiting), dtype=np.int64))


def _likeliest(chain: MarkovChain, waiting: Ints, count: int) -> list[int]:
    """The waiting states that are worth following next; none if the answer is settled."""
    if chain.deadlock() is not None or not chain.computable or chain.arrivals[waiting].sum() < _NEGLIGIBLE:
        return []
    return waiting[np.argsort(-chain.arrivals[waiting])[:count]].tolist()
