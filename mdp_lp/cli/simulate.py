"""The `simulate` command."""

from __future__ import annotations

from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any

from mdp_lp.cli import render
from mdp_lp.cli.progress import note, say
from mdp_lp.cli.shared import Bands, Cutoff, Deadline, Shared, option, read_bands, switch, with_shared
from mdp_lp.errors import BadInput
from mdp_lp.problem.options import flag, overlay
from mdp_lp.problem.problem import DURATIONS, Problem, as_given, read_time

if TYPE_CHECKING:
    from mdp_lp.link.simulation import Step


@with_shared
def simulate(
    shared: Shared,
    policy: Annotated[
        str,
        option("--policy", "NAME|FILE", "optimal (default), pumping, nested, greedy, banded, or a saved .json policy."),
    ] = "optimal",
    runs: Annotated[
        int | None, option("--runs", "N", "How many runs. Default: 100000, or fewer if they are long.")
    ] = None,
    seed: Annotated[int, option("--seed", "N", "Seed of the random numbers. Default 0.")] = 0,
    trace: Annotated[bool, switch("--trace", "Also print one run, step by step.")] = False,
    transfer: Annotated[bool, switch("--transfer", "Run a saved policy on other hardware than its own.")] = False,
    bands: Bands = None,
    cutoff: Cutoff = None,
    deadline: Deadline = None,
) -> None:
    """Run a policy on labelled memories with true fidelities."""
    from mdp_lp.api.evaluate import of_simulation
    from mdp_lp.api.simulate import runnable
    from mdp_lp.api.solution import in_seconds
    from mdp_lp.link.sampling import check_runs, history, sample
    from mdp_lp.watch import watched

    check_runs(runs, seed)
    problem, chosen = _problem_and_policy(shared, policy, transfer)
    by, age = read_time("deadline", deadline, problem), read_time("cutoff", cutoff, problem)
    with watched(shared.effort.time_limit, shared.effort.progress):
        controller = runnable(problem, chosen, read_bands(bands), age, transfer, shared.effort)
        steps = history(problem, controller, seed, age) if trace else None
        result = sample(problem, controller, runs, seed, age)
    if runs is not None and result.runs < runs:
        say(f"Note: the time limit passed after {result.runs:,} of the {runs:,} runs.")
    breaks = of_simulation(result).breaks if isinstance(chosen, str) and chosen != "optimal" else ()
    figures = render.distribution(result, by)
    assert figures is not None

    if shared.json:
        copied = (
            "runs",
            "seed",
            "mean",
            "std_error",
            "elapsed_time",
            "paper_time",
            "distillations",
            "attempts",
            "delivered_fidelity",
        )
        render.print_json(
            {"problem": problem.to_dict(), "policy": policy, "cutoff": age, "breaks": list(breaks)}
            | {name: getattr(result, name) for name in copied}
            | in_seconds(problem, result.mean, result.elapsed_time)
            | {"quantiles": {str(level): figures[name] for name, level in render.QUANTILES.items()}}
            | {"waiting_time": figures, "trace": [asdict(step) for step in steps] if steps else None}
        )
        return
    physical = render.time_words(problem, result.mean).partition(" l/c")[2]
    mean = f"{render.with_error(result.mean, result.std_error)} l/c{physical}"
    render.print_facts([
        render.problem_fact(problem),
        ("Policy", policy + ("" if age is None else f", dropping pairs at age {age:.6g} l/c")),
        ("Mean time", f"{mean} ({render.counted(result.runs, 'simulated run')}, seed {seed})"),
        ("Per pair", f"{result.distillations:.3g} distillations, {result.attempts:.3g} attempts; delivered fidelity "
                     f"{result.delivered_fidelity:.4f} (simulated)"),
        *render.distribution_facts(figures),
        *(("Budget", f"this baseline breaks {flag(name)}") for name in breaks),
    ])  # fmt: skip
    if steps:
        rows = [[f"{step.end:.10g}", _happened(step, problem), _memories(step.after)] for step in steps]
        render.print_table(
            "One run (memories count from 1)", ["ends at", "step", "memories after it"], rows, left=[1, 2]
        )


def _problem_and_policy(shared: Shared, policy: str, transfer: bool) -> tuple[Problem, Any]:
    """A saved policy brings its own problem, which the options may repeat or, with --transfer, change."""
    from mdp_lp.formats.policies import load_policy
    from mdp_lp.link.baselines import NAMES

    if policy.lower() in ("optimal", *NAMES):
        if transfer:
            raise BadInput("--transfer runs a saved policy on other hardware; give --policy FILE.json.")
        return shared.problem(), policy.lower()
    if not set(policy) & set("./\\"):
        raise BadInput(f"There is no policy {policy!r}; choose from optimal, {', '.join(NAMES)}, or give a .json file.")
    saved = load_policy(policy)
    if not shared.options:
        return saved.problem, saved
    own = as_given(saved.problem) or saved.problem.to_dict()
    problem = Problem.from_options(**overlay(own, shared.options))
    if transfer and problem.distance_km != saved.problem.distance_km:
        kept = [
            f"{flag(name)} {value:.6g}" + " l/c" * (name != "p")
            for name in ("p", *DURATIONS)
            if (value := getattr(problem, name)) == getattr(saved.problem, name)
            and value
            and name not in shared.options
        ]
        if kept:
            note(f"the distance changes, but the policy's {', '.join(kept)} do not follow it; give any that should.")
    return problem, saved


def _memories(fidelities: tuple[float, ...]) -> str:
    return " ".join(f"{fidelity:.4f}" if fidelity else "  --  " for fidelity in fidelities)


def _happened(step: Step, problem: Problem) -> str:
    def numbers(memories: Any) -> str:
        return ",".join(str(memory + 1) for memory in memories)

    parts = [f"after {step.failed_steps:,} steps with no arrival"] * (step.failed_steps > 0)
    parts += [f"drop {numbers(step.dropped)}"] * bool(step.dropped)
    for kept, spent in step.distilled:
        parts.append(f"distil {kept + 1}+{spent + 1} {'succeeds' if step.after[kept] else 'fails'}")
    if step.tried:
        parts.append(f"generate on {numbers(step.tried)} gives {sum(step.after[memory] > 0 for memory in step.tried)}")
    return "; ".join(parts + ["delivered"] * (max(step.after) >= problem.ft))
