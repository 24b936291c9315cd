"""A solution's policy as labelled lines and tables: what it does with each pair, and its most visited states."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mdp_lp.api.policy import network_policy_of
from mdp_lp.api.solution import Solution, flow_of, occupancy_rows, optimum_of
from mdp_lp.arrays import Ints
from mdp_lp.explain.cutoffs import cutoffs
from mdp_lp.explain.folding import FoldedPolicy
from mdp_lp.explain.kinds import pair_kinds, pairs_age
from mdp_lp.formats.levels import described
from mdp_lp.lp.optimum import Optimum
from mdp_lp.markup import TextTable
from mdp_lp.physics.circuit_names import circuit_name
from mdp_lp.physics.objectives import objective_for
from mdp_lp.physics.route import ends_of, route_of
from mdp_lp.problem.kinds import fidelity_text, percent
from mdp_lp.problem.problem import Problem, decays, is_wide
from mdp_lp.search.flows import model_of, operation_flows, used_levels
from mdp_lp.step.observation import Observation
from mdp_lp.step.words import StateWords

_BUSIEST, _MOST_DROPS, _MOST_PAIRS = 8, 4, 12
_MOST_RANDOMISED, _MOST_CUTOFFS, _MOST_CIRCUITS = 12, 6, 8
_RARE = 0.01
"""A pair that meets some fate less often than this, for each pair delivered, is not mentioned with it."""


class PolicyTable(NamedTuple):
    """A table of text, with the columns that hold words and are aligned to the left."""

    text: TextTable
    left: list[int]


def facts(solution: Solution) -> Iterator[tuple[str, str]]:
    """Labelled lines that sum up the policy, where a line or two can do that."""
    policy = network_policy_of(solution.policy)
    if policy.mdp_policy is None:
        yield "Policy", policy.in_words()
        yield from _cutoff_facts(solution)
        return
    if solution.status == "simulated":
        yield "Policy", "the look-up table of the model below; the tables of states count that model's visits"
    if route_of(solution.problem).shares_emitters:
        empty = Observation(solution.problem, ())
        first = (StateWords(empty.problem, (), ()).step(choice.action) for choice in policy.decide(empty))
        yield "Side", f"with empty memories, {' or '.join(first)}; the table below has the sides after that"
    if not objective_for(solution.problem).has_target:
        yield from _key_facts(solution)
    yield from _cutoff_facts(solution)


def _key_facts(solution: Solution) -> Iterator[tuple[str, str]]:
    optimum = optimum_of(solution)
    assert optimum is not None
    levels, amounts, least = (
        model_of(optimum).levels,
        optimum.policy.markov_chain.table.quantities,
        _RARE * optimum.total("delivered"),
    )
    least /= len(levels) if decays(solution.problem) else 1  # a kind of pair is spread over many ages
    single = np.flatnonzero(amounts["delivered"] == 1)
    nearest = np.abs(
        amounts["fidelity"][single, None] - np.where(levels.secret(solution.problem) > 0, levels.array, np.inf)
    ).argmin(axis=1)
    used, distilled = np.bincount(nearest, optimum.occupancy[single], len(levels)), np.zeros(len(levels))
    for inputs, swap, _, flow in operation_flows(optimum):
        np.add.at(distilled, list(inputs), flow * (not swap))
    groups = {
        "Used at once": (used > least) & (distilled <= least),
        "Either": (used > least) & (distilled > least),
        "Distilled first": (used <= least) & (distilled > least),
    }
    for label, members in groups.items():
        if label == "Distilled first" and not levels.distils:
            continue
        names = [levels.names[level] for level in np.argsort(-levels.array) if members[level]]
        listed = ", ".join(names) if len(names) < 7 else f"{names[0]} down to {names[-1]}"
        if names and decays(solution.problem):  # the ages between them are too many to name
            ends = map(fidelity_text, (levels.array[members].max(), levels.array[members].min()))
            listed = " down to ".join(dict.fromkeys(ends))
        if label == "Either" and names:
            yield label, f"pairs of {listed}: used or distilled, by what else is stored"
        elif label != "Either":
            yield label, f"pairs of {listed}" if names else "none"


def _cutoff_facts(solution: Solution) -> Iterator[tuple[str, str]]:
    found = cutoffs(solution.policy)
    for order, cutoff in enumerate(found[:_MOST_CUTOFFS]):
        yield "" if order else "Cut-offs", cutoff.in_words(solution.problem)
    if len(found) > _MOST_CUTOFFS:
        yield "", f"and {len(found) - _MOST_CUTOFFS} more, which --json has"
    if solution.states and any(cutoff.time for cutoff in found) and route_of(solution.problem).m.sum() > 2:
        yield "", "these are for a pair that waits alone; beside others, it may be kept longer or dropped sooner"


def tables(solution: Solution) -> Iterator[PolicyTable]:
    """Tables of how the policy's pairs are made, its main states, and when it drops a pair; then its circuits.

    The main states are the most visited, and any others where it randomises.
    """
    own = list(_model_tables(solution))
    yield from own
    if is_wide(solution.problem):
        yield from _circuits_table(solution, {word for table in own for word in re.findall(r"\w+", str(table.text))})


def _circuits_table(solution: Solution, mentioned: set[str]) -> Iterator[PolicyTable]:
    """The gates of each circuit that goes by name: those that are `mentioned`, and as many others as fit."""
    uses = network_policy_of(solution.policy).distillations().by_name
    rows = sorted([circuit_name(solution.problem, each), str(each)] for each in {use.circuit for use in uses})
    rows.sort(key=lambda row: row[0] not in mentioned)
    shown = rows[: max(_MOST_CIRCUITS, sum(name in mentioned for name, _ in rows))]
    more = "; export FILE.qasm has all" * (len(shown) < len(rows))
    if shown:
        title = f"Circuits (pairs count from 0 in the order given, and 0 is kept{more})"
        yield PolicyTable(TextTable(title, ["circuit", "gates"], shown), [0, 1])


def _model_tables(solution: Solution) -> Iterator[PolicyTable]:
    flow, optimum = flow_of(solution), optimum_of(solution)
    if flow is None or optimum is None:
        return
    yield from _pairs_table(solution.problem, optimum)
    (mdp_policy, x), state = flow, flow[0].actions.state
    randomised = np.flatnonzero((mdp_policy.probability < 1) & (x > 0))[:_MOST_RANDOMISED]
    if pairs_age(solution.problem):
        yield from _folded_tables(FoldedPolicy(solution.policy, x))
        if len(randomised):
            yield _rows_table(solution, "Randomised states", randomised)
        return
    visits = np.bincount(state, x)
    busiest = np.argsort(-visits, kind="stable")[: min(_BUSIEST, np.count_nonzero(visits))]
    shown = np.flatnonzero(np.isin(state, [*busiest, *state[randomised]]))
    yield _rows_table(
        solution, "Most visited states", shown[np.lexsort((-x[shown], state[shown], -visits[state[shown]]))]
    )
    drops = np.flatnonzero((mdp_policy.markov_chain.table.quantities["drops"] > 0) & (x > 1e-9 * x.sum()))
    if len(drops):
        yield _rows_table(solution, "Most frequent drops", drops[np.argsort(-x[drops], kind="stable")[:_MOST_DROPS]])


def _pairs_table(problem: Problem, optimum: Optimum) -> Iterator[PolicyTable]:
    """How each kind of pair is made, and its errors when it is new."""
    levels = model_of(optimum).levels
    if not (pairs := described(levels)):
        return
    names = {level: pair["name"] for level, pair in enumerate(pairs)}
    if pairs_age(problem):
        kinds = pair_kinds(problem, levels)
        youngest = np.unique(kinds.of_level, return_index=True)[1]
        stored = np.unique(kinds.of_level[used_levels(optimum)]).tolist()
        names = {
            int(youngest[kind]): f"{fidelity_text(levels.array[youngest[kind]])} {kinds.names[kind]}"
            for kind in stored
            if kinds.names[kind] != "mixed"
        }
    if route_of(problem).by_place:
        names = {level: "{}-{} ".format(*ends_of(levels.sections[level])) + name for level, name in names.items()}
    rows = [
        [name, pairs[level]["made"], *map(_error_text, pairs[level]["weights"][1:])]
        for level, name in list(names.items())[:_MOST_PAIRS]
    ]
    notes = ["before they age"] * decays(problem) + ["@ is an age in l/c"] * any("@" in row[1] for row in rows)
    notes += ["--json has all"] * (len(names) > len(rows))
    title = f"Pairs ({'; '.join(notes)})" if notes else "Pairs"
    yield PolicyTable(TextTable(title, ["pair", "made", "Z error", "X error", "Y error"], rows), [0, 1])


def _error_text(weight: float) -> str:
    return f"{weight:.1e}" if 1e-17 < weight < 1e-5 else f"{weight:.5f}"


def _folded_tables(folded: FoldedPolicy) -> Iterator[PolicyTable]:
    """The states that are entered most, each with its pairs at every age, and the most frequent drops."""
    yield PolicyTable(TextTable(*folded.busiest_table()), [2, 3])
    drops = folded.total("drops")
    dropping = [
        (action.count, folded.state_words(state), action.words)
        for state in np.argsort(-drops, kind="stable")[:_MOST_DROPS].tolist()
        for action in folded.actions(state)
        if action.drops and action.count > _RARE * np.clip(drops.sum(), _RARE, 1)
    ]
    if dropping:
        cells = [[f"{count:.4g}", *words] for count, *words in sorted(dropping, reverse=True)[:_MOST_DROPS]]
        yield PolicyTable(TextTable("Most frequent drops", ["drops", "stored", "action"], cells), [1, 2])


def _rows_table(solution: Solution, title: str, rows: Ints) -> PolicyTable:
    header, *values = occupancy_rows(solution, rows)
    cells = []
    for row in (dict(zip(header, each, strict=True)) for each in values):
        visits = row["occupancy"] if solution.rate is None else row["frequency"] * solution.elapsed_time
        action = (
            row["action"] if row["probability"] == 1 else f"{row['action']} (probability {row['probability']:.10g})"
        )
        cells.append(
            [f"{visits:.4g}", percent(row["time"] / (solution.expected_time or 1.0), decimals=1), row["state"], action]
        )
    return PolicyTable(TextTable(title, ["visits", "time", "stored", "action"], cells), [2, 3])
