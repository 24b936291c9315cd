"""The `compare` command."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from mdp_lp.cli import render, report
from mdp_lp.cli.hints import hinting
from mdp_lp.cli.progress import say
from mdp_lp.cli.shared import (
    Bands,
    ConstraintsFile,
    Cutoff,
    Deadline,
    Picture,
    Shared,
    read_bands,
    read_constraints_file,
    read_cutoff,
    read_deadline,
    with_shared,
)
from mdp_lp.files import PICTURES, check_outputs
from mdp_lp.physics.objectives import objective_for
from mdp_lp.problem.kinds import percent
from mdp_lp.problem.options import flag
from mdp_lp.problem.problem import Problem, decays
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

    from mdp_lp.api.compare import compare

    own = read_constraints_file(constraints)
    with interruptible(), hinting(problem):
        result = compare(problem, bands=edges, cutoff=age, constraints=own, effort=shared.effort)
        with grace(math.inf):
            _show(result, by, plot, json=shared.json, constrained=own is not None)


def _show(result: Comparison, by: float | None, plot: str | None, *, json: bool, constrained: bool) -> None:
    solution, document = result.solution, result.to_dict()
    problem, waiting = solution.problem, {name: policy.waiting_time for name, policy in result.policies.items()}
    waiting["optimal"] = waiting["optimal"] and (solution.simulation or waiting["optimal"])
    for name, figures in document["policies"].items():
        figures["waiting_time"] = render.distribution(waiting[name], by)
    if plot:
        from mdp_lp.plots.curves import draw_waiting

        draw_waiting(problem, {name: wait for name, wait in waiting.items() if wait is not None}, by, plot)
        say(f"Wrote {plot}.")
    if json:
        render.print_json(document)
        return

    facts = render.problem_facts(problem)
    if "banded" in result.policies:
        facts.append(("Bands", ", ".join(f"{edge:.6g}" for edge in result.bands) or "one"))
    if solution.stopped is not None:
        (_, first), *others = report.verdict(solution)
        facts += [("Optimum", first), *others]
    if solution.rounding in ("down", "split"):
        facts.append(("Levels", f"{render.levels_words(solution.levels, solution.rounding)}; baselines use none"))
    if decays(problem) and not problem.swaps_only:
        age, none = result.cutoff, "tuned for each baseline (see --cutoff)" if result.tuned else "none for baselines"
        facts.append(("Cut-off", none if age is None else f"{age:.6g} l/c for baselines"))
    if constrained:
        facts.append(("Constraints", "they bind the optimum only; baselines may break them"))
    render.print_facts(facts)
    _print_figures(problem, document["policies"])
    if not objective_for(problem).long_run:
        _print_spreads(document["policies"], by)


def _print_figures(problem: Problem, policies: dict[str, Any]) -> None:
    long_run, physical, rows = objective_for(problem).long_run, problem.distance_km is not None, []
    ratios = {"time_saved": "time saved"}
    ratios = ratios if policies["optimal"]["paper_time"] is None else {"paper_advantage": "paper's advantage"} | ratios
    for name, figures in policies.items():
        value, status = figures["rate" if long_run else "expected_time"], figures["status"]
        shown = "-" if value is None else f"{value:.{5 if status == 'estimate' else 10}g}"
        row = [name, render.with_error(value, figures["std_error"]) if figures["std_error"] else shown]
        row += [render.physical(problem, value or 0)] if physical else []
        row += [
            "" if figures[key] is None or name == "optimal" else percent(figures[key], decimals=1) for key in ratios
        ]
        notes = [": ".join(filter(None, (status if status not in ("exact", "never") else "", figures["note"])))]
        notes += [f"breaks {flag(budget)}" for budget in figures["breaks"]]
        rows.append([*row, "; ".join(filter(None, notes))])
    quantity = "rate" if long_run else "time"
    headings = [
        "policy",
        render.unit_words(problem) if long_run else "time (l/c)",
        *[quantity] * physical,
        *ratios.values(),
        "",
    ]
    render.print_table("", headings, rows, left=[0, len(headings) - 1])
    print()
    if "paper_advantage" in ratios:
        print("paper's advantage = (T - T_optimal) / T_optimal on the paper's clock")
    print(f"time saved        = {'1 - rate / optimal rate' if long_run else '(T - T_optimal) / T in elapsed time'}")


def _print_spreads(policies: dict[str, Any], deadline: float | None) -> None:
    rows = [
        [
            name,
            *(render.spread_words(wait, key) for key in ("std", *render.QUANTILES)),
            *([] if deadline is None else [render.spread_words(wait, "deadline_probability")]),
            "" if wait["method"] == "exact" else wait["method"],
        ]
        for name, figures in policies.items()
        if (wait := figures["waiting_time"])
    ]
    headings = [
        "policy",
        "std",
        "median",
        "90% by",
        "99% by",
        *([] if deadline is None else [f"P(by {deadline:.6g})"]),
        "",
    ]
    render.print_table("Waiting time (l/c)", headings, rows, left=[0, len(headings) - 1])
