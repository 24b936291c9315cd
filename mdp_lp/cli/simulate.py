"""The `simulate` command."""

from __future__ import annotations

import contextlib
import math
from typing import TYPE_CHECKING, Annotated, Any

from mdp_lp import wording
from mdp_lp.cli import render
from mdp_lp.cli.hints import hinting
from mdp_lp.cli.progress import note, say
from mdp_lp.cli.shared import (
    Bands,
    Cutoff,
    Deadline,
    Shared,
    option,
    read_bands,
    read_cutoff,
    read_deadline,
    switch,
    with_shared,
)
from mdp_lp.errors import BadInput
from mdp_lp.files import PICTURES, check_outputs
from mdp_lp.problem.effort import limited_work
from mdp_lp.problem.lists import as_text
from mdp_lp.problem.names import flag
from mdp_lp.problem.options import overlay
from mdp_lp.problem.problem import DURATIONS, Problem, as_given
from mdp_lp.watch import grace, watched

if TYPE_CHECKING:
    from mdp_lp.policy.base import NetworkPolicy
    from mdp_lp.simulator.sampling import Simulation

_COPIED = (
    "runs",
    "seed",
    "mean",
    "rate",
    "std_error",
    "elapsed_time",
    "paper_time",
    "distillations",
    "attempts",
    "swaps",
    "delivered_fidelity",
)


@with_shared
def simulate(
    shared: Shared,
    policy: Annotated[
        str, option("--policy", "NAME|FILE", "optimal (default), a baseline's name, or a saved .json policy.")
    ] = "optimal",
    runs: Annotated[
        int | None, option("--runs", "N", "How many runs. Default: 100000, or fewer if they are long.")
    ] = None,
    seed: Annotated[int, option("--seed", "N", "Seed of the random numbers. Default 0.")] = 0,
    trace: Annotated[bool, switch("--trace", "Also print one run, step by step.")] = False,
    plot: Annotated[str | None, option("--plot", "FILE", "Draw one run over time, as .png, .svg or .pdf.")] = None,
    transfer: Annotated[bool, switch("--transfer", "Run a saved policy on other hardware than its own.")] = False,
    engine: Annotated[
        str, option("--engine", "own|sequence", "Our simulator (default), or SeQUeNCe beside it.")
    ] = "own",
    bands: Bands = None,
    cutoff: Cutoff = None,
    deadline: Deadline = None,
) -> None:
    """Run a policy on labelled memories with true pairs."""
    from mdp_lp.api.evaluate import of_simulation
    from mdp_lp.api.simulate import check_engine, run_on, runnable
    from mdp_lp.api.solution import in_seconds
    from mdp_lp.explain.local_run import local_rows
    from mdp_lp.explain.run import run_fields, step_words
    from mdp_lp.simulator.sampling import check_runs, history

    check_runs(runs, seed)
    check_outputs((plot, PICTURES))
    problem, chosen = _problem_and_policy(shared, policy, transfer)
    by, age, engine = read_deadline(deadline, None, problem), read_cutoff(cutoff, problem), engine.lower()
    age = None if age == math.inf else age
    if engine == "sequence" and (trace or plot):
        raise BadInput("--trace and --plot show a run of our own simulator; leave them out, or --engine.")
    check_engine(engine, problem, age)
    with (
        watched(shared.effort.time_limit, shared.effort.progress),
        hinting(problem) if chosen == "optimal" else contextlib.nullcontext(),
    ):
        network_policy = runnable(problem, chosen, read_bands(bands), age, transfer, shared.effort)
        steps = history(network_policy.simulator(problem, age), seed) if trace or plot else []
        with limited_work(shared.effort):
            result = run_on(engine, problem, network_policy, age, runs, seed)
    if runs is not None and result.runs < runs:
        note(f"a limit was reached after {result.runs:,} of the {runs:,} runs.")
    breaks = of_simulation(result).breaks if isinstance(chosen, str) and chosen != "optimal" else ()
    figures, ours = (
        wording.distribution(None if result.rate else result, by),
        _ours(problem, network_policy, age, result) if engine != "own" else None,
    )
    if plot:
        from mdp_lp.plots.runs import draw_run

        draw_run(problem, policy, steps, plot)
        say(f"Wrote {plot}.")

    if shared.json:
        render.print_json(
            {
                "problem": problem.to_dict(),
                "policy": policy,
                "cutoff": age,
                "breaks": list(breaks),
                "engine": engine,
                "ours": ours,
            }
            | {name: getattr(result, name) for name in _COPIED}
            | in_seconds(problem, None if result.rate else result.mean, result.elapsed_time, result.rate)
            | {"quantiles": figures and {str(level): figures[name] for name, level in wording.QUANTILES.items()}}
            | {"waiting_time": figures, "trace": run_fields(problem, steps) if trace else None}
        )
        return
    simulated = wording.runs_words(result, "simulated " * (engine == "own")) + " in SeQUeNCe" * (engine != "own")
    per_pair = wording.per_pair_words(
        result.distillations, result.attempts, result.swaps or None, result.delivered_fidelity, 3
    )
    render.print_facts([
        *render.problem_facts(problem),
        ("Policy", policy + ("" if age is None else f", dropping pairs at age {age:.6g} l/c")),
        (wording.figure_name(problem).replace("Expected", "Mean"),
         f"{wording.figure_words(problem, result.mean, 6, result.std_error)} ({simulated}, seed {seed})"),
        *([("Ours", _ours_words(problem, ours))] if ours else []),
        ("Per pair", f"{per_pair} (simulated)"),
        *(wording.distribution_facts(figures) if figures else []),
        *(("Budget", f"this baseline breaks {flag(name)}") for name in breaks),
    ])  # fmt: skip
    if trace and problem.signalling:
        render.print_table("One run", ["ends at", "node", "what happens there"], list(local_rows(steps)), left=[2])
    elif trace:
        rows = [[f"{step.end:.10g}", *step_words(problem, step)] for step in steps]
        render.print_table("One run", ["ends at", "step", "stored after it"], rows, left=[1, 2])


def _ours(problem: Problem, network_policy: NetworkPolicy, cutoff: float | None, theirs: Simulation) -> dict[str, Any]:
    """Our own figure for a policy, to set beside SeQUeNCe's. It is exact if possible, and otherwise simulated."""
    from mdp_lp.api.evaluate import of_simulation, without_simulating
    from mdp_lp.simulator.sampling import sample

    is_as_made = network_policy.problem == problem and cutoff is None
    with grace(math.inf):
        ours = without_simulating(problem, network_policy) if is_as_made else None
        if ours is None or ours.status != "exact":
            ours = of_simulation(sample(network_policy.simulator(problem, cutoff), None, theirs.seed))
    error = math.hypot(theirs.std_error or 0, ours.std_error or 0)
    mean = ours.expected_time if theirs.rate is None else ours.rate
    apart = (theirs.mean - (mean or 0)) / error if error else None
    return {
        "mean": mean,
        "std_error": ours.std_error,
        "status": ours.status,
        "standard_errors_apart": apart,
    }


def _ours_words(problem: Problem, ours: dict[str, Any]) -> str:
    apart = ours["standard_errors_apart"]
    beside = (
        "" if apart is None else f"; SeQUeNCe is {abs(apart):.1f} standard errors {'above' if apart > 0 else 'below'}"
    )
    figure = f"{wording.with_error(ours['mean'], ours['std_error'])} {wording.unit_words(problem)}"
    return f"{figure} ({ours['status']}){beside}"


def _problem_and_policy(shared: Shared, policy: str, transfer: bool) -> tuple[Problem, Any]:
    """The problem and the policy that a command line asks to simulate.

    A saved policy brings its own problem, which the options may repeat or, with --transfer, change.
    """
    from mdp_lp.api.policy import load_policy
    from mdp_lp.policy.catalogue import ALL_BASELINES

    name = policy.lower().replace("-", "_")
    if name in ("optimal", *ALL_BASELINES):
        if transfer:
            raise BadInput("--transfer runs a saved policy on other hardware; give --policy FILE.json.")
        return shared.problem(), name
    if not set(policy) & set("./\\"):
        raise BadInput(
            f"There is no policy {policy!r}; choose from optimal, {', '.join(ALL_BASELINES)}, or give a .json file."
        )
    saved = load_policy(policy)
    made_for = saved.problem
    # Options as they were typed follow a new distance: p from the fibre, and durations that were given in seconds.
    problem = Problem.from_options(**overlay(as_given(made_for) or made_for.to_dict(), shared.options))
    if transfer and problem.distance_km != made_for.distance_km:
        kept = [
            f"{flag(name)} {as_text(value, '.6g')}" + ("" if name == "p" else " l/c")
            for name in ("p", *DURATIONS)
            if (value := getattr(problem, name)) and value == getattr(made_for, name) and name not in shared.options
        ]
        if kept:
            note(f"the distance changes, but the policy's {', '.join(kept)} do not follow it; give any that should.")
    return problem, saved
