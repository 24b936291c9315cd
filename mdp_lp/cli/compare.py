"""The `compare` command."""

from __future__ import annotations

from typing import Any

from mdp_lp.cli import render, report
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
    with_shared,
)
from mdp_lp.files import PICTURES, check_outputs
from mdp_lp.problem.options import flag
from mdp_lp.problem.problem import Problem, read_time, unit_seconds
from mdp_lp.problem.units import in_words


@with_shared
def compare(
    shared: Shared,
    bands: Bands = None,
    cutoff: Cutoff = None,
    deadline: Deadline = None,
    plot: Picture = None,
    constraints: ConstraintsFile = None,
) -> None:
    """Pumping, nested, greedy and banded distillation beside the optimum."""
    problem, edges = shared.problem(), read_bands(bands)
    by, age = read_time("deadline", deadline, problem), read_time("cutoff", cutoff, problem)
    check_outputs((plot, PICTURES))

    from mdp_lp.api.compare import compare

    result = compare(
        problem, bands=edges, cutoff=age, constraints=read_constraints_file(constraints), effort=shared.effort
    )
    waiting = {name: policy.waiting_time for name, policy in result.policies.items()}
    waiting["optimal"] = result.solution.simulation or waiting["optimal"]
    document = result.to_dict()
    for name, figures in document["policies"].items():
        figures["waiting_time"] = render.distribution(waiting[name], by)
    if plot:
        from mdp_lp.plots.curves import draw_waiting

        draw_waiting(problem, {name: wait for name, wait in waiting.items() if wait is not None}, by, plot)
        say(f"Wrote {plot}.")
    if shared.json:
        render.print_json(document)
        return

    solution = result.solution
    facts = [render.problem_fact(problem), ("Bands", ", ".join(f"{edge:.6g}" for edge in result.bands) or "one")]
    if solution.rounding != "exact":
        facts += [("Optimum" if label == "Expected time" else label, text) for label, text in report.verdict(solution)]
        facts.append(("Levels", f"{render.levels_words(solution.levels, solution.rounding)}; baselines use none"))
    if problem.coherence_time is not None:
        facts.append(
            ("Cut-off", "baselines drop no pair (see --cutoff)" if age is None else f"{age:.6g} l/c for baselines")
        )
    if constraints:
        facts.append(("Constraints", "they bind the optimum only; baselines may break them"))
    render.print_facts(facts)
    _print_times(problem, document["policies"])
    _print_spreads(document["policies"], by)


def _print_times(problem: Problem, policies: dict[str, Any]) -> None:
    physical, rows = problem.distance_km is not None, []
    for name, figures in policies.items():
        time, status = figures["expected_time"], figures["status"]
        shown = "-" if time is None else f"{time:.{5 if status == 'estimate' else 10}g}"
        shown = render.with_error(time, figures["std_error"]) if figures["std_error"] else shown
        ratios = [figures[key] for key in ("paper_advantage", "time_saved")]
        notes = [": ".join(filter(None, (status if status not in ("exact", "never") else "", figures["note"])))]
        notes += [f"breaks {flag(budget)}" for budget in figures["breaks"]]
        rows.append([
            name, shown,
            *([in_words(time * (unit_seconds(problem) or 0)) if time else ""] * physical),
            *("" if ratio is None or name == "optimal" else f"{round(ratio, 6) + 0:.1%}" for ratio in ratios),
            "; ".join(filter(None, notes)),
        ])  # fmt: skip
    headings = ["policy", "time (l/c)", *["time"] * physical, "paper's advantage", "time saved", ""]
    render.print_table("", headings, rows, left=[0, len(headings) - 1])
    print("\npaper's advantage = (T - T_optimal) / T_optimal on the paper's clock")
    print("time saved        = (T - T_optimal) / T in elapsed time")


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
