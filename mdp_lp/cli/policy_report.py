"""Prints a solution's policy: what it does with each pair, and its most visited states."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

import numpy as np

from mdp_lp.api.policy import network_policy_of
from mdp_lp.api.solution import Solution, flow_of, occupancy_rows, optimum_of
from mdp_lp.arrays import Ints
from mdp_lp.cli.render import print_table
from mdp_lp.formats.levels import described
from mdp_lp.physics.distillation import coherence_time
from mdp_lp.physics.objectives import objective_for
from mdp_lp.physics.pairs import pair_model
from mdp_lp.problem.kinds import percent
from mdp_lp.problem.problem import decays
from mdp_lp.search.flows import model_of, operation_flows, used_levels

_BUSIEST, _MOST_DROPS, _MOST_PAIRS = 8, 4, 12
_MOST_RANDOMISED = 12
_RARE = 0.01
"""A pair that meets some fate less often than this, for each pair delivered, is not mentioned with it."""


def facts(solution: Solution) -> Iterator[tuple[str, str]]:
    """Labelled lines that sum up the policy, where a line or two can do that."""
    problem = solution.problem
    if solution.status == "simulated":
        yield "Policy", network_policy_of(solution.policy).in_words()
    elif not objective_for(problem).has_target:
        yield from _key_facts(solution)
    elif decays(problem) and solution.levels and pair_model(problem).ordered and solution.stored_at_most != 1:
        yield "Cut-off", _cutoff_words(solution)


def _key_facts(solution: Solution) -> Iterator[tuple[str, str]]:
    optimum = optimum_of(solution)
    assert optimum is not None
    levels, amounts, least = (
        model_of(optimum).levels,
        optimum.policy.markov_chain.table.quantities,
        _RARE * optimum.total("delivered"),
    )
    single = np.flatnonzero(amounts["delivered"] == 1)
    nearest = np.abs(
        amounts["fidelity"][single, None] - np.where(levels.secret(solution.problem) > 0, levels.array, np.inf)
    ).argmin(axis=1)
    used, distilled = np.bincount(nearest, optimum.occupancy[single], len(levels)), np.zeros(len(levels))
    for inputs, swap, flow in operation_flows(optimum):
        np.add.at(distilled, list(inputs), flow * (not swap))
    groups = {
        "Used at once": (used > least) & (distilled <= least),
        "Either": (used > least) & (distilled > least),
        "Distilled first": (used <= least) & (distilled > least),
    }
    for label, members in groups.items():
        names = [levels.names[level] for level in np.argsort(-levels.array) if members[level]]
        listed = ", ".join(names) if len(names) < 7 else f"{names[0]} down to {names[-1]}"
        if label == "Either" and names:
            yield label, f"pairs of {listed}: used or distilled, by what else is stored"
        elif label != "Either":
            yield label, f"pairs of {listed}" if names else "none"


def _cutoff_words(solution: Solution) -> str:
    """Say when the policy drops a raw pair that waits alone. Below the last level is only the fully mixed one."""
    policy, problem = solution.policy, solution.problem
    falling = [level for level in reversed(policy.levels) if level <= problem.f0]
    kept, dropped = next(
        (above, level)
        for above, level in itertools.pairwise(falling)
        if level == falling[-1] or any(action.drop for _, action in policy.choices([level]))
    )
    age = coherence_time(problem) * math.log((problem.f0 - 0.25) / (kept - 0.25))
    end = "hardly ever waits longer" if dropped == falling[-1] else f"is dropped by {dropped:.4f}"
    return f"a raw pair that waits alone is kept down to fidelity {kept:.4f} (age {age:.3g} l/c), and {end}"


def print_policy(solution: Solution) -> None:
    """Print how the policy's pairs are made, its main states, and when it drops a pair.

    The main states are the most visited, and any others where it randomises.
    """
    flow, optimum = flow_of(solution), optimum_of(solution)
    if flow is None or optimum is None:
        return
    if pairs := described(model_of(optimum).levels):
        stored = [level for level in used_levels(optimum).tolist() if level < len(pairs)]
        named = (
            range(len(pairs))
            if not decays(solution.problem)
            else [level for level in stored if "@" not in pairs[level]["name"]]
        )
        rows = [
            [pairs[k]["name"], pairs[k]["made"], *(f"{weight:.5f}" for weight in pairs[k]["weights"][1:])]
            for k in sorted(named)[:_MOST_PAIRS]
        ]
        title = (
            "Pairs"
            + (" (@ is an age in l/c)" if decays(solution.problem) else "")
            + (" (--json has all)" if len(named) > len(rows) else "")
        )
        print_table(title, ["pair", "made", "Z error", "X error", "Y error"], rows, left=[0, 1])
    (mdp_policy, x), state = flow, flow[0].actions.state
    visits = np.bincount(state, x)
    busiest = np.argsort(-visits, kind="stable")[: min(_BUSIEST, np.count_nonzero(visits))]
    shown = np.flatnonzero(
        np.isin(state, [*busiest, *state[(mdp_policy.probability < 1) & (x > 0)][:_MOST_RANDOMISED]])
    )
    _print_rows(solution, "Most visited states", shown[np.lexsort((-x[shown], state[shown], -visits[state[shown]]))])
    drops = np.flatnonzero((mdp_policy.markov_chain.table.quantities["drops"] > 0) & (x > 1e-9 * x.sum()))
    if len(drops):
        _print_rows(solution, "Most frequent drops", drops[np.argsort(-x[drops], kind="stable")[:_MOST_DROPS]])


def _print_rows(solution: Solution, title: str, rows: Ints) -> None:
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
    print_table(title, ["visits", "time", "stored", "action"], cells, left=[2, 3])
