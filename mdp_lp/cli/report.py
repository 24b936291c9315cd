"""A `Solution` as text."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from mdp_lp.cli.render import counted, levels_words, print_table, time_words, with_error

if TYPE_CHECKING:
    from mdp_lp.api.solution import Solution

_STOPPED = {
    "settled": "it has settled",
    "time limit": "more levels need a higher --time-limit",
    "size limit": "more levels need a higher --max-memory or --max-actions",
    "precision limit": "more levels failed a numerical check",
    "no rounding left": "no further level helps",
    "bins": "equal bins are not refined",
}
_BUSIEST = 8
_MOST_PRICES = 12


def verdict(solution: Solution) -> Iterator[tuple[str, str]]:
    """The expected time, and what kind of figure it is."""
    problem, time, lower = solution.problem, solution.expected_time, solution.lower_bound
    if solution.status == "estimate":
        yield "Expected time", f"{time_words(problem, time, 5)} (an estimate)"
        change = solution.refinement_change
        moved = (
            "could not be refined"
            if change is None
            else f"moved by {100 * change:+.2g}% as the levels last grew by half"
        )
        done = solution.stopped == "no rounding left"
        why = f"the estimate {moved}; {_STOPPED[solution.stopped or '']}"
        yield "Refinement", "the policy splits no pair between levels, so nothing is left to refine" if done else why
        yield "Lower bound", f"{lower:.6g} l/c (proven)" if lower else "not found within the time limit"
        run = solution.simulation
        simulated = run and f"{with_error(run.mean, run.std_error)} l/c (this policy, {run.runs:,} simulated runs)"
        yield "True dynamics", simulated or "not simulated: the time ran out, or deliveries are too rare"
        if run and abs(run.mean - time) > 0.02 * time + 4 * (run.std_error or 0):
            yield (
                "Caution",
                "the estimate and the simulation disagree, so these levels miss something; trust the simulation",
            )
    elif solution.status == "feasible":
        yield "Expected time", f"{time_words(problem, time)} (for your objective, not the least time)"
    elif solution.rounding == "exact":
        yield "Expected time", f"{time_words(problem, time)} (optimal)"
    else:
        proven = "optimal within the gap" if solution.status == "optimal" else "NOT proven optimal"
        yield "Expected time", f"{time_words(problem, time)} (an upper bound that the policy achieves; {proven})"
        gap = f"gap {100 * (solution.rel_gap or 0):.3g}%" if (solution.rel_gap or 0) > 1e-9 else "they meet"
        why = "" if solution.stopped == "gap" else f"; {_STOPPED[solution.stopped or '']}"
        yield "Bounds", f"{lower:.10g} <= optimum <= {time:.10g} ({gap}{why})"


def facts(solution: Solution) -> Iterator[tuple[str, str]]:
    """Where the time goes, and the model that says so."""
    digits = 5 if solution.status == "estimate" else 10
    if solution.problem.clock == "elapsed":
        yield "Paper's clock", f"{solution.paper_time:.{digits}g} l/c (leaves out the delivering step)"
    else:
        yield (
            "Elapsed clock",
            f"{time_words(solution.problem, solution.elapsed_time, digits, clock='elapsed')} (every step)",
        )
    drops = f", {solution.expected_drops:.4g} drops" if solution.problem.coherence_time is not None else ""
    yield (
        "Per pair",
        f"{solution.expected_steps:.5g} steps, {solution.expected_distillations:.5g} distillations, "
        f"{solution.expected_attempts:.5g} attempts{drops}; delivered fidelity {solution.delivered_fidelity:.6f}",
    )


def model_facts(solution: Solution) -> Iterator[tuple[str, str]]:
    """The model's size, and the certificate."""
    size = f"{counted(solution.states, 'state')}, {counted(solution.actions, 'action')}"
    yield "Model", f"{size}; {levels_words(solution.levels, solution.rounding)}"
    seen = "all actions" if solution.method == "full" else f"{solution.lp_actions:,} generated actions"
    yield "LP", f"{solution.form} form on {seen}; largest Bellman residual {solution.residual:.0e} (relative)"


def check_facts(check: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """The cross-check."""
    yield "Check", "all agree" if check["agree"] else "DISAGREE"
    yield "  linear solve", "{linear_solve:.12g} (difference {linear_solve_difference:+.1e})".format(**check)
    bound = "; a lower bound, as it cannot see your constraints" if check["value_iteration_is_lower_bound"] else ""
    words = "{value_iteration:.12g} (difference {value_iteration_difference:+.1e}, {sweeps} sweeps".format(**check)
    yield "  iteration", f"{words}{'' if check['converged'] else ', NOT converged, so only a lower bound'}{bound})"


def print_limits(solution: Solution, relaxed: Mapping[str, float]) -> None:
    """Each limit, how much of it is used, and what relaxing it would buy."""
    problem, rows = solution.problem, []
    for name, limit in problem.step_limits.items():
        change = f"{relaxed[name] - solution.expected_time:+.6g} at {limit + 1}" if name in relaxed else "not computed"
        rows.append(
            [
                name,
                str(limit),
                "",
                "0" if name in relaxed and relaxed[name] > solution.expected_time * (1 - 1e-9) else change,
            ]
        )
    names = sorted(solution.used, key=lambda name: (name not in problem.budgets, not solution.shadow_prices.get(name)))
    for name in names[:_MOST_PRICES]:
        bound = f"{problem.budgets[name]:.10g}" if name in problem.budgets else "yours"
        price = solution.shadow_prices.get(name)
        rows.append(
            [name, bound, f"{solution.used[name]:.8g}", "" if price is None else f"{price:+.6g}" if price else "0"]
        )
    if rows:
        more = f" (the first {_MOST_PRICES}; --json has all)" if len(names) > _MOST_PRICES else ""
        print_table(f"Limits{more}", ["limit", "bound", "used", "time per unit rise"], rows, left=[0])


def print_policy(solution: Solution) -> None:
    """The most visited states; then any others in which the policy randomises; then when it drops a pair."""
    import numpy as np

    policy, x = solution.policy, solution._optimum.occupancy
    state = policy._actions.state
    visits = np.bincount(state, x)
    busiest = np.argsort(-visits, kind="stable")[: min(_BUSIEST, np.count_nonzero(visits))]
    shown = np.flatnonzero(np.isin(state, busiest) | (policy._probability < 1))
    _print_rows(solution, "Most visited states", shown[np.lexsort((-x[shown], state[shown], -visits[state[shown]]))])
    drops = np.flatnonzero((policy._chain.table.quantities["drops"] > 0) & (x > 0))
    if len(drops):
        _print_rows(solution, "Most frequent drops", drops[np.argsort(-x[drops], kind="stable")[:4]])


def _print_rows(solution: Solution, title: str, rows: Any) -> None:
    total = solution.expected_time or 1.0
    cells = [
        [
            f"{visits:.4g}",
            f"{time / total:.1%}",
            state,
            action if chance == 1 else f"{action} (probability {chance:.10g})",
        ]
        for state, action, chance, visits, time, *_ in solution._occupancy_rows(rows)
    ]
    print_table(title, ["visits", "time", "stored", "action"], cells, left=[2, 3])


def cutoff_facts(solution: Solution) -> Iterator[tuple[str, str]]:
    """When the policy gives up on a raw pair that waits alone."""
    from mdp_lp.search.decay import raw_cutoff

    if solution.problem.coherence_time is not None and solution.levels:
        kept, age, dropped = raw_cutoff(solution.policy)
        end = "hardly ever waits longer" if dropped is None else f"is dropped by {dropped:.4f}"
        yield (
            "Cut-off",
            f"a raw pair that waits alone is kept down to fidelity {kept:.4f} (age {age:.3g} l/c), and {end}",
        )
