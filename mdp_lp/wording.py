"""The phrases for problems and figures that the command line and a notebook share."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterable, Sequence
from typing import Any

from mdp_lp.errors import OutOfTime
from mdp_lp.markup import html_table
from mdp_lp.physics.objectives import objective_for
from mdp_lp.physics.rounding import Rounding
from mdp_lp.problem.kinds import fidelity_text, number_text
from mdp_lp.problem.lists import as_text
from mdp_lp.problem.problem import Problem, settings, unit_seconds
from mdp_lp.problem.sources import ADD_ERRORS, derived_names, derives_p
from mdp_lp.problem.typed import before_source, options_given
from mdp_lp.watch import watched

QUANTILES = {"median": 0.5, "q90": 0.9, "q99": 0.99}
_LATE_SECONDS = 3.0
"""How long the quantiles of a waiting time may take once the time limit has passed."""


def figure_of(result: Any) -> float:
    """The rate of a result if it has one, or else its expected time."""
    return result.expected_time if result.rate is None else result.rate


def _value_words(value: Any) -> str:
    if isinstance(value, list):
        return as_text([each and _value_words(each) for each in value])
    return number_text(value) if isinstance(value, float) else str(value)


def _source_words(problem: Problem) -> str:
    """A source's options and what they derive; empty if there is only a fibre."""
    given, before = options_given(problem), before_source(problem)
    options = [f"{name}={given[name]}" for name in (*ADD_ERRORS, "midpoint", "modes") if name in given]
    kind = "double click" if "double_click" in given else "single click" if "bright_state" in given else ""
    if not (options or kind):
        return ""
    derived = derived_names(given)
    starts = [name for name in ("p", "f0") if name in derived and (name == "f0" or not derives_p(given))]
    on = " and ".join(f"{name}={as_text(before[name], '.10g')}" for name in starts)
    *first, last = [*derived, *(["the errors"] if "f0" in derived else [])]
    gives = f"{', '.join(first)} and {last}" if first else last
    return f"{kind and f'{kind}: '}{' '.join(options) or 'the fibre'}{on and f' on {on}'} gives {gives} above"


def problem_facts(problem: Problem) -> list[tuple[str, str]]:
    """Labelled lines that repeat the problem's values, optional ones only if they are set.

    A source gets a line on what it derives, and a chain the caveat that one controller sees all of it.
    """
    shown = (f"{name}={_value_words(value)}" for name, value in settings(problem).items())
    facts = [("Problem", " ".join(shown))]
    if source := _source_words(problem):
        facts.append(("Source", source))
    if problem.signalling:
        facts.append(("Controller", "none: each node acts on what has reached it through the fibre"))
    elif problem.nodes > 2:
        seen = "it sees the whole chain at once, so the figure is a limit for distributed protocols"
        facts.append(("Controller", seen))
    return facts


def unit_words(problem: Problem) -> str:
    """The unit of the objective's figure."""
    return objective_for(problem).unit


def figure_name(problem: Problem) -> str:
    """What the objective's figure is called."""
    return objective_for(problem).label


def physical(problem: Problem, figure: float) -> str:
    """The objective's figure in seconds; empty if the distance is not known."""
    unit = unit_seconds(problem)
    return objective_for(problem).in_seconds(figure, unit) if unit and figure > 0 else ""


def figure_words(
    problem: Problem, figure: float, digits: int = 10, error: float | None = None, *, clock: str | None = None
) -> str:
    """A time or a rate as text, in physical units too if the distance is known.

    Only elapsed time says how often a run repeats, so only that gives pairs per second.
    """
    words, repeats = brief_figure(problem, figure, error, digits), (clock or problem.clock) == "elapsed"
    if repeats and physical(problem, figure) and not objective_for(problem).long_run:
        words += f", {1 / (figure * (unit_seconds(problem) or 1)):.4g} pairs/s if each starts from empty"
    return words


def brief_figure(problem: Problem, figure: float, error: float | None = None, digits: int = 6) -> str:
    """A time or a rate in few words, with its physical units if the distance is known."""
    words = f"{with_error(figure, error) if error else f'{figure:.{digits}g}'} {unit_words(problem)}"
    return " = ".join(filter(None, (words, physical(problem, figure))))


def with_error(mean: float, error: float | None) -> str:
    """A mean and its standard error as text, with no more digits than the error allows."""
    if not error:
        return f"{mean:.6g}"
    if mean and not 1e-4 <= abs(mean) < 1e9:
        power = math.floor(math.log10(abs(mean)))
        exponent = f"e{power:+03d}"
        return with_error(mean / 10**power, error / 10**power).replace(" +/-", f"{exponent} +/-") + exponent
    decimals = 1 - math.floor(math.log10(error))
    return f"{round(mean, decimals):.{max(decimals, 0)}f} +/- {round(error, decimals):.{max(decimals, 0)}f}"


def distribution(waiting: Any, deadline: float | None, *, late: bool = False) -> dict[str, Any] | None:
    """The JSON fields of a waiting-time distribution, exact or simulated. What cannot be resolved is left out.

    `late` says that the time limit has passed. Quantiles that would take long are then left out too.
    """
    from mdp_lp.core.laplace import InversionFailed

    if waiting is None:
        return None
    figures = {"std": waiting.std, **dict.fromkeys(QUANTILES), "deadline": deadline, "deadline_probability": None}
    with contextlib.suppress(InversionFailed):
        figures["deadline_probability"] = None if deadline is None else waiting.cdf(deadline)
    with contextlib.suppress(InversionFailed, OutOfTime), watched(_LATE_SECONDS if late else None):
        figures |= {name: waiting.quantile(level) for name, level in QUANTILES.items()}
    return figures | {"method": {None: "simulated", True: "exact", False: "estimated"}[getattr(waiting, "exact", None)]}


def spread_words(figures: dict[str, Any], name: str) -> str:
    """One figure of a `distribution`, with no more digits than its method gives."""
    return "?" if figures[name] is None else f"{figures[name]:.{6 if figures['method'] == 'exact' else 4}g}"


def distribution_facts(figures: dict[str, Any]) -> list[tuple[str, str]]:
    """Labelled lines that describe the result of `distribution`."""
    words = {name: spread_words(figures, name) for name in ("std", *QUANTILES, "deadline_probability")}
    remark = "" if figures["method"] == "exact" else f" ({figures['method']})"
    hint = "; `simulate` gives what is not resolved here"
    spread = "std {std}, median {median}, 90% by {q90}, 99% by {q99} l/c".format(**words)
    facts = [("Waiting time", spread + remark + (hint if "?" in spread else ""))]
    if figures["deadline"] is not None:
        chance = words["deadline_probability"] + remark + (hint if figures["deadline_probability"] is None else "")
        facts.append(("Deadline", f"delivered by {figures['deadline']:.6g} l/c with probability {chance}"))
    return facts


def counted(count: int, noun: str, ending: str = "s") -> str:
    """A number with its noun, such as "1 state" or "1,001 states". `ending` makes the noun plural."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}{ending}"


def runs_words(run: Any, kind: str = "") -> str:
    """The extent of a simulation, such as "1,000 runs", or in the long run "1,000 batches". `kind` goes before that."""
    return counted(run.runs, f"{kind}run") if run.rate is None else counted(run.runs, f"{kind}batch", "es")


def price_words(price: float | None) -> str:
    """A shadow price with its sign; empty if it is not known."""
    if price is None:
        return ""
    return f"{price:+.6g}" if price else "0"


def levels_words(levels: Sequence[float], rounding: str) -> str:
    """A phrase that says which levels a figure comes from."""
    ends = (fidelity_text(each, 6) if 0 < 1 - each < 1e-6 else f"{each:.6g}" for each in (*levels[:1], *levels[-1:]))
    span = f" from {' to '.join(ends)}" if len(levels) > 1 else ""
    return f"{counted(len(levels), 'level')}{span}, {Rounding.named(rounding).words}"


def per_pair_words(distillations: float, attempts: float, swaps: float | None, fidelity: float, digits: int) -> str:
    """What a policy spends on each pair that it delivers, and that pair's fidelity. Swaps are left out if None."""
    spent = f"{distillations:.{digits}g} distillations, {attempts:.{digits}g} attempts"
    spent += "" if swaps is None else f", {swaps:.{digits}g} swaps"
    return f"{spent}; delivered fidelity {fidelity_text(fidelity, digits + 1)}"


def facts_html(problem: Problem, facts: Iterable[tuple[str, str]]) -> str:
    """A result's labelled lines as an HTML table, with the problem last."""
    return html_table("", [], [*facts, *problem_facts(problem)])
