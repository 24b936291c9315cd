"""The `compare` command."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import mdp_lp
from mdp_lp import wording
from mdp_lp.cli import render
from mdp_lp.cli.hints import hinting
from mdp_lp.cli.progress import wrote
from mdp_lp.cli.shared import (
    Bands,
    ConstraintsFile,
    Cutoff,
    Deadline,
    Picture,
    Shared,
    quantiles_are_late,
    read_bands,
    read_constraints_file,
    read_cutoff,
    read_deadline,
    with_shared,
)
from mdp_lp.files import PICTURES, check_outputs
from mdp_lp.markup import TextTable
from mdp_lp.physics.objectives import objective_for
from mdp_lp.problem.names import flag
from mdp_lp.views import display
from mdp_lp.watch import grace, interruptible

if TYPE_CHECKING:
    from mdp_lp.api.compare import Comparison


@with_shared
def compare(
    shared: Shared,
    bands: Bands = None,
    cutoff: Cutoff = None,
    deadline: Deadline = None,
    plot: Picture = None,
    constraints: ConstraintsFile = None,
) -> None:
    """Fixed policies, such as pumping and nested distillation or swapping at once, beside the optimum."""
    problem, edges = shared.problem(), read_bands(bands)
    by, age = read_deadline(deadline, plot, problem), read_cutoff(cutoff, problem)
    check_outputs((plot, PICTURES))
    own = read_constraints_file(constraints)
    with interruptible(), hinting(problem):
        result = mdp_lp.compare(problem, bands=edges, cutoff=age, constraints=own, effort=shared.effort)
        with grace(math.inf):
            _show(result, by, plot, json=shared.json, constrained=own is not None)


def _show(result: Comparison, by: float | None, plot: str | None, *, json: bool, constrained: bool) -> None:
    solution, document = result.solution, result.to_dict()
    policies, late = document["policies"], quantiles_are_late(solution, plot)
    problem, waiting = solution.problem, {name: policy.waiting_time for name, policy in result.policies.items()}
    waiting["optimal"] = waiting["optimal"] and (solution.simulation or waiting["optimal"])
    for name, figures in policies.items():
        figures["waiting_time"] = wording.distribution(waiting[name], by, late=late and name == "optimal")
    if plot:
        from mdp_lp.plots.curves import draw_waiting

        draw_waiting(problem, {name: wait for name, wait in waiting.items() if wait is not None}, by, plot)
        wrote(plot)
    if json:
        render.print_json(document)
        return

    facts = [*render.problem_facts(problem), *display.comparison_facts(result)]
    if constrained:
        facts.append(("Constraints", "they bind the optimum only; baselines may break them"))
    render.print_facts(facts)
    _print_with_notes(display.comparison_table(problem, policies, flag))
    print()
    for ratio, formula in display.ratio_facts(problem, policies):
        print(f"{ratio:<17} = {formula}")
    if not objective_for(problem).long_run:
        _print_with_notes(_spreads(policies, by))


def _print_with_notes(table: TextTable) -> None:
    render.print_table(*table, left=[0, len(table.headings) - 1])


def _spreads(policies: dict[str, Any], deadline: float | None) -> TextTable:
    """A table of the waiting time of each policy that has one."""
    headings = {"std": "std", "median": "median", "q90": "90% by", "q99": "99% by"}
    if deadline is not None:
        headings["deadline_probability"] = f"P(by {deadline:.6g})"
    rows = []
    for name, figures in policies.items():
        if wait := figures["waiting_time"]:
            remark = "" if wait["method"] == "exact" else wait["method"]
            rows.append([name, *(wording.spread_words(wait, key) for key in headings), remark])
    return TextTable("Waiting time (l/c)", ["policy", *headings.values(), ""], rows)
