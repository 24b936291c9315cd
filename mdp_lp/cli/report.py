"""Prints a `Solution`: its figure, what kind of figure that is, and the model behind it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from mdp_lp.cli import render
from mdp_lp.cli.render import counted, figure_name, figure_words, levels_words, print_table, unit_words, with_error
from mdp_lp.physics.objectives import objective_for
from mdp_lp.problem.kinds import percent
from mdp_lp.problem.lists import as_text
from mdp_lp.problem.problem import decays

if TYPE_CHECKING:
    from mdp_lp.api.solution import Solution

Facts = Iterator[tuple[str, str]]
_STOPPED = {
    "gap": "the bounds are as close as was asked for",
    "settled": "it has settled",
    "close enough": "a lower --rel-gap narrows it",
    "time limit": "a larger model needs a higher --time-limit",
    "work limit": "a larger model needs a higher --work-limit",
    "size limit": "a larger model needs a higher --max-memory or --max-actions",
    "precision limit": "a larger model failed a numerical check",
    "no rounding left": "no further level helps",
    "bins": "equal bins are not refined",
    "interrupted": "interrupted",
}
_MOST_PRICES = 12


def print_solution(
    solution: Solution, waiting: dict[str, Any] | None, relaxed: Mapping[str, float], check: Mapping[str, Any] | None
) -> None:
    """Print the whole text report of the `lp` command."""
    from mdp_lp.cli import policy_report

    render.print_facts([
        *render.problem_facts(solution.problem), *verdict(solution), *_totals(solution),
        *(render.distribution_facts(waiting) if waiting else []), *policy_report.facts(solution),
        *_model_facts(solution), *(_check_facts(check) if check else []),
    ])  # fmt: skip
    _print_limits(solution, relaxed)
    policy_report.print_policy(solution)


def verdict(solution: Solution) -> Facts:
    """The solution's time or rate as text, with what kind of figure it is."""
    from mdp_lp.api.solution import figure_of

    problem, figure, name = solution.problem, figure_of(solution), figure_name(solution.problem)
    if solution.status == "estimate" and solution.simulation is None:
        yield name, "not known: the time ran out before the policy was simulated, or it delivers too rarely for that"
        if solution.states is None:
            yield "Estimate", f"{figure_words(problem, figure, 2)} (rough, for this protocol; NOT confirmed)"
            yield from _proven_bounds(solution, figure)
        else:
            yield "Estimate", f"{figure_words(problem, figure, 5)} (the model's; NOT confirmed)"
            yield from _estimate_facts(solution, figure)
    elif solution.status == "estimate":
        yield name, f"{figure_words(problem, figure, 5)} (an estimate, which simulation confirms)"
        yield from _estimate_facts(solution, figure)
    elif solution.status == "simulated":
        assert solution.simulation is not None
        how = f"simulated, {solution.simulation.runs:,} runs; NOT proven"
        yield name, f"{figure_words(problem, figure, error=solution.std_error)} ({how})"
        yield from _proven_bounds(solution, figure)
    elif solution.status == "feasible":
        yield name, f"{figure_words(problem, figure)} (for your objective, not the best for the problem)"
    elif solution.stopped is None or (
        solution.rounding != "down" and (solution.rel_gap or 0) < 1e-9 and solution.status == "optimal"
    ):
        yield name, f"{figure_words(problem, figure)} (optimal)"
    else:
        proven = "optimal within the gap" if solution.status == "optimal" else "NOT proven optimal"
        side = "an upper" if solution.rate is None else "a lower"
        yield name, f"{figure_words(problem, figure)} ({side} bound that the policy achieves; {proven})"
        gap = solution.rel_gap
        width = "no bound yet" if gap is None else f"gap {percent(gap)}" if gap > 1e-9 else "they meet"
        why = "" if solution.stopped == "gap" else f"; {_STOPPED[solution.stopped]}"
        yield (
            "Bounds",
            f"{solution.lower_bound:.10g} <= optimum <= {solution.upper_bound or float('inf'):.10g} ({width}{why})",
        )


def _proven_bounds(solution: Solution, figure: float) -> Facts:
    """The bound on the optimum that no policy passes, and any that some policy is proven to achieve."""
    objective, unit = objective_for(solution.problem), unit_words(solution.problem)
    label, bound = f"{objective.best_side.capitalize()} bound", getattr(solution, f"{objective.best_side}_bound")
    if bound:
        gap = 1 - min(bound, figure) / max(bound, figure)
        yield label, f"{bound:.6g} {unit} (proven; {percent(gap, 2)} from the figure above)"
    else:
        yield label, "not found within the time limit"
    if achieved := getattr(solution, f"{objective.achieved_side}_bound"):
        yield f"{objective.achieved_side.capitalize()} bound", f"{achieved:.6g} {unit} (proven, on the optimum)"


def _estimate_facts(solution: Solution, figure: float) -> Facts:
    change, run = solution.refinement_change, solution.simulation
    if solution.stopped == "no rounding left":
        yield "Refinement", "the policy splits no pair between levels, so nothing is left to refine"
    else:
        moved = "could not be refined"
        if change is not None:
            direction = "moved" if change == 0 else "rose" if change > 0 else "fell"
            moved = f"{direction} by {percent(abs(change), 2)} as the levels last grew by half"
        yield "Refinement", f"the estimate {moved}; {_STOPPED[solution.stopped or '']}"
    yield from _proven_bounds(solution, figure)
    if run is not None:
        simulated = f"{with_error(run.mean, run.std_error)} {unit_words(solution.problem)}"
        yield "True dynamics", f"{simulated} (this policy, {run.runs:,} simulated runs)"


def _totals(solution: Solution) -> Facts:
    problem, digits = solution.problem, 5 if solution.status in ("estimate", "simulated") else 10
    if solution.paper_time is not None and problem.clock == "elapsed":
        yield "Paper's clock", f"{solution.paper_time:.{digits}g} l/c (leaves out the delivering step)"
    elif solution.paper_time is not None:
        yield "Elapsed clock", f"{figure_words(problem, solution.elapsed_time, digits, clock='elapsed')} (every step)"
    counts = {
        "l/c": solution.elapsed_time if solution.rate is not None else None,
        "steps": solution.expected_steps,
        "distillations": solution.expected_distillations,
        "attempts": solution.expected_attempts,
        "swaps": solution.expected_swaps or None,
        "drops": solution.expected_drops if decays(problem) or solution.expected_drops else None,
    }
    shown = ", ".join(
        f"{count:.{4 if noun == 'drops' else 5}g} {noun}" for noun, count in counts.items() if count is not None
    )
    yield "Per pair", f"{shown}; delivered fidelity {solution.delivered_fidelity:.6f}"


def _model_facts(solution: Solution) -> Facts:
    if solution.states is None or solution.actions is None or solution.rounding is None:
        return
    size = f"{counted(solution.states, 'state')}, {counted(solution.actions, 'action')}"
    cap = f"; at most {solution.stored_at_most} pairs are kept" if solution.stored_at_most else ""
    yield "Model", f"{size}; {levels_words(solution.levels, solution.rounding)}{cap}"
    seen = "all actions" if solution.method == "full" else f"{solution.lp_actions:,} generated actions"
    yield "LP", f"{solution.form} form on {seen}; largest Bellman residual {solution.residual:.0e} (relative)"


def _check_facts(check: Mapping[str, Any]) -> Facts:
    yield "Check", "all agree" + (", and your constraints hold" if check["constraints_hold"] else "")
    yield "  linear solve", "{linear_solve:.12g} (difference {linear_solve_difference:+.1e})".format(**check)
    words = "{value_iteration:.12g} (difference {value_iteration_difference:+.1e}, {sweeps} sweeps".format(**check)
    words += "" if check["converged"] else ", NOT converged, so only a bound"
    yield (
        "  iteration",
        words + ("; a bound, as it cannot see all your edits)" if check["value_iteration_is_lower_bound"] else ")"),
    )


def disagreement(check: Mapping[str, Any]) -> str:
    """The message for a cross-check that failed."""
    broken = " The policy breaks your constraints." if check["constraints_hold"] is False else ""
    return (
        "The cross-checks disagree with the LP, so no result is shown and no file is written: a linear solve "
        f"differs by {check['linear_solve_difference']:+.2e}, and value iteration by "
        f"{check['value_iteration_difference']:+.2e}.{broken} Please report this case."
    )


def _print_limits(solution: Solution, relaxed: Mapping[str, float]) -> None:
    """Print each limit, how much of it is used, and what relaxing it would gain."""
    from mdp_lp.api.solution import figure_of

    problem, figure, rows = solution.problem, figure_of(solution), []
    for name, limit in problem.step_limits.items():
        change = relaxed[name] - figure if name in relaxed else None
        worth = (
            "not computed"
            if change is None
            else "0"
            if abs(change) < 1e-9 * figure
            else f"{change:+.6g} at {limit + 1}"
        )
        rows.append([name, as_text(limit), "", worth])
    names = sorted(solution.used, key=lambda name: (name not in problem.budgets, not solution.shadow_prices.get(name)))
    for name in names[:_MOST_PRICES]:
        bound = f"{problem.budgets[name]:.10g}" if name in problem.budgets else "yours"
        price = solution.shadow_prices.get(name)
        rows.append(
            [name, bound, f"{solution.used[name]:.8g}", "" if price is None else f"{price:+.6g}" if price else "0"]
        )
    if rows:
        more = f" (the first {_MOST_PRICES}; --json has all)" if len(names) > _MOST_PRICES else ""
        print_table(
            f"Limits{more}",
            ["limit", "bound", "used", f"{'time' if solution.rate is None else 'rate'} per unit rise"],
            rows,
            left=[0],
        )
