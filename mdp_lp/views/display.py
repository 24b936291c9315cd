"""Puts results into labelled lines and tables, for the command line and for a notebook."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

from mdp_lp.markup import TextTable
from mdp_lp.physics.objectives import objective_for
from mdp_lp.physics.rounding import Rounding
from mdp_lp.problem.kinds import distance_words, fidelity_text, gap_words, number_text, percent
from mdp_lp.problem.lists import as_text
from mdp_lp.problem.problem import Problem, decays
from mdp_lp.wording import (
    brief_figure,
    counted,
    distribution,
    distribution_facts,
    figure_name,
    figure_of,
    figure_words,
    levels_words,
    per_pair_words,
    physical,
    price_words,
    runs_words,
    unit_words,
    with_error,
)

if TYPE_CHECKING:
    from mdp_lp.api.compare import Comparison
    from mdp_lp.api.iteration import Iteration
    from mdp_lp.api.solution import Solution
    from mdp_lp.simulator.sampling import Simulation

Facts = Iterator[tuple[str, str]]
_STOPPED = {
    "gap": "the bounds are as close as was asked for",
    "settled": "it has settled",
    "close enough": "a lower `rel_gap` narrows it",
    "time limit": "a larger model needs a higher `time_limit`",
    "work limit": "a larger model needs a higher `work_limit`",
    "size limit": "a larger model needs a higher `max_memory` or `max_actions`",
    "precision limit": "a larger model failed a numerical check",
    "no rounding left": "no further level helps",
    "bins": "equal bins are not refined",
    "interrupted": "interrupted",
}
_KINDS = {"upper bound": "an upper bound on", "lower bound": "a lower bound on", "estimate": "an estimate of"}
_MOST_PRICES = 12
"""The most budgets and constraints that a table of limits lists."""
_NO_GAP = 1e-9
"""Two figures that are relatively this close differ only by the LP's own error."""


def headline(solution: Solution) -> str:
    """The solution's time or rate, and what that rests on, in a few words."""
    status, gap, digits = solution.status, solution.rel_gap, 6
    width = gap_words(gap) if gap is not None and gap > _NO_GAP else ""
    if status == "estimate":
        run, digits = solution.simulation, 2 if solution.states is None else 5
        basis = "estimate, NOT confirmed" if run is None else f"estimate, confirmed by simulation {_tolerance(run)}"
    else:
        basis = {
            "optimal": ", ".join(filter(None, ("optimal", width))),
            "bounded": ", ".join(filter(None, ("achieved, NOT proven optimal", width))),
            "simulated": "simulated, NOT proven optimal",
            "feasible": "feasible, for your objective",
        }[status]
    return f"{brief_figure(solution.problem, figure_of(solution), solution.std_error, digits)}, {basis}"


def _tolerance(run: Simulation) -> str:
    from mdp_lp.search.incumbent import confirmed_within

    share = confirmed_within(run)
    return f"to {percent(share, 2)}" if share else "exactly"


def verdict(solution: Solution) -> Facts:
    """The solution's time or rate as text, with what kind of figure it is."""
    problem, figure, name = solution.problem, figure_of(solution), figure_name(solution.problem)
    status, run, gap = solution.status, solution.simulation, solution.rel_gap
    if status == "estimate" and run is None:
        yield name, "not known: the time ran out before the policy was simulated, or it delivers too rarely for that"
        digits, source = (2, "rough, for this protocol") if solution.states is None else (5, "the model's")
        yield "Estimate", f"{figure_words(problem, figure, digits)} ({source}; NOT confirmed)"
        yield from _proven_bounds(solution, figure) if solution.states is None else _estimate_facts(solution, figure)
    elif status == "estimate" and run:
        yield name, f"{figure_words(problem, figure, 5)} (an estimate, which simulation confirms {_tolerance(run)})"
        yield from _estimate_facts(solution, figure)
    elif status == "simulated" and run:
        how = f"simulated, {runs_words(run)}; NOT proven"
        yield name, f"{figure_words(problem, figure, error=solution.std_error)} ({how})"
        yield from _proven_bounds(solution, figure)
    elif status == "feasible":
        yield name, f"{figure_words(problem, figure)} (for your objective, not the best for the problem)"
    elif solution.stopped is None or (status == "optimal" and (gap or 0) < _NO_GAP and not _rounds(solution)):
        yield name, f"{figure_words(problem, figure)} (optimal)"
    else:
        proven = "optimal within the gap" if status == "optimal" else "NOT proven optimal"
        side = "an upper" if solution.rate is None else "a lower"
        yield name, f"{figure_words(problem, figure)} ({side} bound that the policy achieves; {proven})"
        bounds = f"{solution.lower_bound:.10g} <= optimum <= {solution.upper_bound or math.inf:.10g}"
        width = "no bound yet" if gap is None else gap_words(gap) if gap > _NO_GAP else "they meet"
        why = "" if solution.stopped == "gap" else f"; {_STOPPED[solution.stopped]}"
        yield "Bounds", f"{bounds} ({width}{why})"


def _rounds(solution: Solution) -> bool:
    """Whether its policy is a table that takes some pairs for others."""
    return solution.rounding is not None and not Rounding.named(solution.rounding).has_true_pairs


def _proven_bounds(solution: Solution, figure: float) -> Facts:
    """The bound on the optimum that no policy passes, and any that some policy is proven to achieve."""
    objective, unit = objective_for(solution.problem), unit_words(solution.problem)
    label, bound = f"{objective.best_side.capitalize()} bound", getattr(solution, f"{objective.best_side}_bound")
    if bound:
        gap = 1 - min(bound, figure) / max(bound, figure)
        yield label, f"{bound:.6g} {unit} (proven; {distance_words(gap, 2)} from the figure above)"
    else:
        yield label, "not found within the limits on time and work"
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
        yield "True dynamics", f"{simulated} (this policy, {runs_words(run, 'simulated ')})"


def totals(solution: Solution) -> Facts:
    """The time on the other clock, and what is spent on each delivered pair."""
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
    yield "Per pair", f"{shown}; delivered fidelity {fidelity_text(solution.delivered_fidelity, 6)}"


def model_facts(solution: Solution) -> Facts:
    """The size of the model and how its LP was solved; nothing for a rule."""
    if solution.states is None or solution.actions is None or solution.rounding is None:
        return
    size = f"{counted(solution.states, 'state')}, {counted(solution.actions, 'action')}"
    cap = f"; at most {solution.stored_at_most} pairs are kept" if solution.stored_at_most else ""
    yield "Model", f"{size}; {levels_words(solution.levels, solution.rounding)}{cap}"
    seen = "all actions" if solution.method == "full" else f"{solution.lp_actions:,} generated actions"
    yield "LP", f"{solution.form} form on {seen}; largest Bellman residual {solution.residual:.0e} (relative)"


def limit_table(solution: Solution, relaxed: Mapping[str, float] | None, elsewhere: str) -> TextTable:
    """A row for each limit: how much of it is used, and what relaxing it would gain.

    `relaxed` has the figure with each per-step limit raised by one. If it is None, those limits are left out.
    `elsewhere` says what gives all the limits, if they are too many for the table.
    """
    problem, figure, rows = solution.problem, figure_of(solution), []
    for name, limit in problem.step_limits.items() if relaxed is not None else ():
        worth = "not computed"
        if relaxed and name in relaxed:
            change = relaxed[name] - figure
            worth = "0" if abs(change) < _NO_GAP * figure else f"{change:+.6g} at {limit + 1}"
        rows.append([name, as_text(limit), "", worth])
    names = sorted(solution.used, key=lambda name: (name not in problem.budgets, not solution.shadow_prices.get(name)))
    for name in names[:_MOST_PRICES]:
        bound = number_text(problem.budgets[name]) if name in problem.budgets else "yours"
        rows.append([name, bound, f"{solution.used[name]:.8g}", price_words(solution.shadow_prices.get(name))])
    title = f"Limits (the first {_MOST_PRICES}; {elsewhere} all)" if len(names) > _MOST_PRICES else "Limits"
    return TextTable(title, ["limit", "bound", "used", f"{objective_for(problem).quantity} per unit rise"], rows)


def comparison_facts(result: Comparison) -> list[tuple[str, str]]:
    """Labelled lines on the terms of a comparison: its bands, levels and cut-offs, and what its optimum rests on."""
    solution, problem, facts = result.solution, result.solution.problem, list[tuple[str, str]]()
    if "banded" in result.policies:
        facts.append(("Bands", ", ".join(f"{edge:.6g}" for edge in result.bands) or "one"))
    if solution.stopped is not None:
        (_, first), *others = verdict(solution)
        facts += [("Optimum", first), *others]
    if solution.rounding and _rounds(solution):
        facts.append(("Levels", f"{levels_words(solution.levels, solution.rounding)}; baselines use none"))
    if decays(problem) and not problem.swaps_only:
        age, none = result.cutoff, "tuned for each baseline (see `cutoff`)" if result.tuned else "none for baselines"
        facts.append(("Cut-off", none if age is None else f"{age:.6g} l/c for baselines"))
    return facts


def comparison_table(problem: Problem, policies: Mapping[str, Any], spell: Callable[[str], str]) -> TextTable:
    """A row for each of the policies in a comparison's `to_dict`. `spell` names an option."""
    objective, in_seconds, rows = objective_for(problem), problem.distance_km is not None, []
    ratios = {"time_saved": "time saved"}
    ratios = ratios if policies["optimal"]["paper_time"] is None else {"paper_advantage": "paper's advantage"} | ratios
    for name, figures in policies.items():
        value, status = figures[objective.field], figures["status"]
        shown = "-" if value is None else f"{value:.{5 if status == 'estimate' else 10}g}"
        row = [name, with_error(value, figures["std_error"]) if figures["std_error"] else shown]
        row += [physical(problem, value or 0)] if in_seconds else []
        for key in ratios:
            row.append("" if figures[key] is None or name == "optimal" else percent(figures[key], decimals=1))
        notes = [": ".join(filter(None, (status if status not in ("exact", "never") else "", figures["note"])))]
        notes += [f"breaks {spell(budget)}" for budget in figures["breaks"]]
        rows.append([*row, "; ".join(filter(None, notes))])
    headings = ["policy", objective.unit if objective.long_run else "time (l/c)"]
    headings += [objective.quantity] if in_seconds else []
    return TextTable("", [*headings, *ratios.values(), ""], rows)


def ratio_facts(problem: Problem, policies: Mapping[str, Any]) -> Facts:
    """The definition of each ratio in `comparison_table`."""
    if policies["optimal"]["paper_time"] is not None:
        yield "paper's advantage", "(T - T_optimal) / T_optimal on the paper's clock"
    long_run = objective_for(problem).long_run
    yield "time saved", "1 - rate / optimal rate" if long_run else "(T - T_optimal) / T in elapsed time"


def iteration_facts(result: Iteration) -> Facts:
    """Labelled lines on where value iteration stopped, and how far that is from the optimum."""
    problem, state = result.problem, "converged" if result.converged else "NOT converged"
    yield figure_name(problem), f"{figure_words(problem, figure_of(result))} ({state})"
    bound = "none yet; it lies" if result.error_bound is None else f"at most {result.error_bound:.2e}"
    caveat = "" if result.meaning == "optimal" else f" on these levels, which is {_KINDS[result.meaning]} the true one"
    yield "Error bound", f"{bound} below the optimum{caveat}"
    yield "Sweeps", f"{result.sweeps:,}; last change {result.last_change:.1e}, tolerance {result.tol:g}"
    yield "Model", f"{counted(result.states, 'state')}; {levels_words(result.levels, result.rounding)}"
    for label, proven in (("Lower bound", result.lower_bound), ("Upper bound", result.upper_bound)):
        if proven:
            yield label, f"{proven:.10g} {unit_words(problem)} (from the LP's search for levels)"


def simulation_facts(run: Simulation) -> Facts:
    """Labelled lines on a simulation's mean, what it spends on each pair, and the spread of its waiting times."""
    label, figure = figure_name(run.problem), figure_words(run.problem, run.mean, 6, run.std_error)
    yield label.replace("Expected", "Mean"), f"{figure} ({runs_words(run, 'simulated ')}, seed {run.seed})"
    per_pair = per_pair_words(run.distillations, run.attempts, run.swaps or None, run.delivered_fidelity, 3)
    yield "Per pair", f"{per_pair} (simulated)"
    if spread := distribution(run if run.rate is None else None, None):
        yield from distribution_facts(spread)
