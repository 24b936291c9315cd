"""What a search says when it has no policy: a proof that there is none, or how far it got."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterator

import numpy as np

from mdp_lp.core.markov_chain import MarkovChain
from mdp_lp.core.table import DELIVERED
from mdp_lp.errors import (
    CheckFailed,
    LimitReached,
    MdpLpError,
    NeverDelivers,
    NoPolicyFound,
    NoSolution,
    NotSureToDeliver,
)
from mdp_lp.network.model import NetworkMdp
from mdp_lp.physics import bell
from mdp_lp.physics.ceiling import remedy_for
from mdp_lp.physics.memory import memory_of
from mdp_lp.physics.objectives import margin, objective_for
from mdp_lp.physics.route import route_of
from mdp_lp.physics.signalling import last_word, least_age
from mdp_lp.physics.swaps import best_swapped_raw, in_every_order, may_rotate
from mdp_lp.physics.wide_recipes import uses_three_pairs
from mdp_lp.policy.catalogue import best_known_pair
from mdp_lp.problem.kinds import fidelity_text, number_text
from mdp_lp.problem.problem import Problem, decays, delivers_raw_pairs, may_distil
from mdp_lp.watch import grace, unmetered

_MOST_LISTED = 1e7
"""The graph of a model with more actions than this is not searched for a proof."""
_SECONDS_FOR_ADVICE, _ROUNDING = 3.0, 1e-12
_DISTILLING = {
    "bbpssw": "two pairs at a time by bbpssw, keeping the better",
    "dejmps": "two pairs at a time by dejmps, keeping the better",
    "clifford": "two pairs at a time by any bilocal Clifford circuit",
}


def with_scope(problem: Problem, verdict: NoSolution) -> NoSolution:
    """A verdict that also says, ahead of any remedy, how it was proven and for which policies."""
    if problem.swaps_only:
        policies = "that generates wherever it can, and never drops or distils a pair"
    elif may_distil(problem):
        policies = f"that generates, drops, swaps at any repeater, and distils {_circuits(problem)}"
    else:
        policies = "that these memories and limits allow, none of which can distil"
    sentences = re.split(r"(?<=\.) (?=[A-Z])", str(verdict))
    sentences.insert(max(len(sentences) - 1, 1), f"The proof, by {verdict.method}, covers every policy {policies}.")
    verdict.args = (" ".join(sentences),)
    return verdict


def _circuits(problem: Problem) -> str:
    three = "two pairs at a time by any bilocal Clifford circuit, or three by any with two CNOTs"
    words = three if uses_three_pairs(problem) else _DISTILLING[problem.protocol]
    return words + ", or by your own circuits" * bool(problem.circuit)


@contextlib.contextmanager
def proven_by(method: str) -> Iterator[None]:
    """Credit a verdict that is raised in a block to this method, unless it already names one."""
    try:
        yield
    except NoSolution as verdict:
        verdict.method = verdict.method or method
        raise


def failure_to_deliver(model: NetworkMdp) -> NeverDelivers:
    """The error for a model in which a solve found no delivery. It is a proof only if the graph has no path to one."""
    if model.action_count <= _MOST_LISTED:
        actions, table = model.listed
        reached = MarkovChain(table).visited[table.owner]
        if not table.quantities[DELIVERED][reached].any():
            return NeverDelivers.proven(model.best_fidelity(actions[reached]))
    return NeverDelivers("No delivery was found in this model.")


def verdict_from(problem: Problem, failure: NeverDelivers) -> NoSolution | CheckFailed:
    """What follows for a problem if its exact model, or a relaxation, does not deliver."""
    if not failure.is_proven:
        return CheckFailed("A model gave no delivery, though it was not shown to have none; no result is shown.")
    best = fidelity_text(failure.best_fidelity, 6)
    if failure.by_luck_only:
        return _may_be_blocked(problem, best)
    remedy = "Raise `max_age`" if problem.max_age is not None else remedy_for(problem)
    found = f"the best fidelity that can be had is at most {best}"
    found = found if failure.best_fidelity else "no pair ever joins the two ends"
    if not objective_for(problem).has_target:
        return NoSolution(f"No key can be had within these limits: {found}. {remedy}, or raise `f0`.").out_of_reach()
    return NoSolution(
        f"The target {number_text(problem.ft)} is unreachable within these limits: {found}. {remedy}, or lower the "
        "target."
    ).out_of_reach()


def require_sure_delivery(problem: Problem) -> None:
    """Raise `NotSureToDeliver` if stale pairs that are never dropped can block every policy.

    With some chance, raw pairs come one at a time, each long after the last, and every swap succeeds. Every pair
    between the ends then has a part that has decayed in full. None is ever freed, so the memories fill for good.
    """
    route = route_of(problem)
    if not (
        problem.swaps_only
        and problem.max_age is None
        and not problem.signalling
        and not delivers_raw_pairs(problem)
        and objective_for(problem).has_target
    ):
        return
    segments = np.arange(route.segments)
    dephases, relaxes = ((rates > 0).all() for rates in memory_of(problem).rates(route.section(segments, segments + 1)))
    fresh = best_swapped_raw(problem, 0, route.whole)
    stale = 0.25 if relaxes else max(float(fresh[:2].mean()), 0.25)  # dephasing mixes the first two weights
    if dephases and (route.step_chance < 1).all() and problem.ft > stale:
        raise _may_be_blocked(problem, fidelity_text(float(fresh[0]), 6))


def require_word_in_time(problem: Problem) -> None:
    """Under `signalling`, raise `NoSolution` if every pair is lost or spoilt before both ends can have heard of it."""
    if not problem.signalling or may_distil(problem):
        return
    whole, wait = route_of(problem).whole, last_word(problem)
    fresh = best_swapped_raw(problem, 0, whole)
    stored = bell.age(problem, in_every_order(fresh) if may_rotate(problem) else fresh[None], wait, whole)
    best = stored[np.argmax(margin(problem, stored))]
    if problem.max_age is not None and (age := least_age(problem)) > problem.max_age:
        raise NoSolution(
            f"No pair can be delivered: it is {age} steps old or more before both ends have heard of all its swaps. "
            "Raise `max_age`."
        ).out_of_reach()
    lead = f"No pair can be delivered: word of its last swap takes at least {wait:.6g} l/c to reach both ends"
    if margin(problem, best) < -_ROUNDING:
        fidelity = fidelity_text(float(best[0]), 6)
        raise NoSolution(
            f"{lead}, and its fidelity is then at most {fidelity}. Improve the memories, or ask for less."
        ).out_of_reach()


def _may_be_blocked(problem: Problem, best: str) -> NotSureToDeliver:
    outcome = "long-run rate is 0" if objective_for(problem).long_run else "expected time is infinite"
    return NotSureToDeliver(
        f"No policy is sure to deliver, so the {outcome}, though most runs may deliver, at a fidelity of up to {best}. "
        "With `swaps_only` a pair that is of no use is never dropped, and can block the chain for ever. Give "
        "`max_age`, or leave out `swaps_only`."
    )


def with_best_found(problem: Problem, error: MdpLpError) -> MdpLpError:
    """The error of a search that reached a limit with no policy; or if the goal is the obstacle, one that says so."""
    found = None
    with contextlib.suppress(LimitReached), grace(_SECONDS_FOR_ADVICE), unmetered():
        found = best_known_pair(problem)
    if found is None or margin(problem, found) >= 0:
        return error
    goal = f"the target {number_text(problem.ft)}" if objective_for(problem).has_target else "any key"
    perfect = ", even with perfect memories" * decays(problem)
    return NoPolicyFound(
        f"No policy was found, and no way is known to reach {goal}: the best fidelity found is "
        f"{fidelity_text(float(found[0]), 6)}{perfect}. It is not proven out of reach. Lower the target, raise `m`, "
        "or for a longer search raise `time_limit` or `work_limit`."
    ).out_of_reach()
