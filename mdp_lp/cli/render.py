"""Results as text: the pieces that several commands print."""

from __future__ import annotations

import json
import math
import shutil
import sys
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

from mdp_lp.cli.progress import clear
from mdp_lp.physics.units import signalling_time
from mdp_lp.problem import Problem

QUANTILES = {"median": 0.5, "q90": 0.9, "q99": 0.99}
_LABEL = 16


def _width() -> int:
    return max(shutil.get_terminal_size().columns, 60) if sys.stdout.isatty() else 110


def print_json(document: dict[str, Any]) -> None:
    """Strict JSON: a value that is not a finite number would be an error."""
    clear()
    print(json.dumps(document, indent=2, allow_nan=False))


def print_facts(facts: Iterable[tuple[str, str]]) -> None:
    """Labelled lines."""
    clear()
    for label, text in facts:
        indents: dict[str, Any] = {"initial_indent": f"{label:<{_LABEL}}", "subsequent_indent": " " * _LABEL}
        print(textwrap.fill(text, _width(), break_on_hyphens=False, break_long_words=False, **indents))


def print_table(title: str, headings: Sequence[str], rows: Iterable[Sequence[str]], left: Sequence[int]) -> None:
    """Columns are right-aligned, except those in `left`."""
    from rich.console import Console
    from rich.table import Table

    table = Table(box=None, pad_edge=False)
    for index, heading in enumerate(headings):
        table.add_column(
            heading, justify="left" if index in left else "right", no_wrap=index not in left, overflow="fold"
        )
    for row in rows:
        table.add_row(*row)
    console = Console(width=_width(), markup=False, highlight=False, emoji=False)
    with console.capture() as captured:
        console.print(table)
    clear()
    print(*([f"\n{title}"] if title else [""]), *(line.rstrip() for line in captured.get().splitlines()), sep="\n")


def problem_fact(problem: Problem) -> tuple[str, str]:
    """The values that a result used; optional ones only if they are set."""
    always = ("m", "p", "f0", "ft", "t_gen", "t_distill", "clock")
    shown = {
        name: value for name, value in problem.to_dict().items() if name in always or value != getattr(Problem, name)
    }
    return "Problem", " ".join(
        f"{name}={value if isinstance(value, str) else f'{value:.10g}'}" for name, value in shown.items()
    )


def seconds(value: float) -> str:
    """A physical time with a fitting unit."""
    scale, unit = next(((s, u) for s, u in ((1, "s"), (1e-3, "ms"), (1e-6, "us")) if value >= s), (1e-9, "ns"))
    return f"{value / scale:.4g} {unit}"


def time_words(problem: Problem, time: float, digits: int = 10) -> str:
    """An expected time in l/c, and in physical units if the distance is known."""
    words = f"{time:.{digits}g} l/c"
    if problem.distance_km is not None and time > 0:
        physical = time * signalling_time(problem.distance_km)
        words += f" = {seconds(physical)}, {1 / physical:.4g} pairs/s"
    return words


def with_error(mean: float, error: float | None) -> str:
    """A mean with no more digits than its standard error allows."""
    if not error:
        return f"{mean:.6g}"
    decimals = 1 - math.floor(math.log10(error))
    return f"{round(mean, decimals):.{max(decimals, 0)}f} +/- {round(error, decimals):.{max(decimals, 0)}f}"


def distribution(waiting: Any, deadline: float | None) -> dict[str, Any] | None:
    """The JSON for a `WaitingTime` or a `Simulation`."""
    if waiting is None:
        return None
    method = {None: "simulated", True: "exact", False: "smoothed"}[getattr(waiting, "exact", None)]
    return {"std": waiting.std, **{name: waiting.quantile(level) for name, level in QUANTILES.items()}} | {
        "deadline": deadline,
        "deadline_probability": None if deadline is None else waiting.cdf(deadline),
        "method": method,
    }


def distribution_facts(figures: dict[str, Any], note: str = "") -> list[tuple[str, str]]:
    """The lines for a `distribution`."""
    notes = [{"exact": "", "smoothed": "quantiles estimated", "simulated": "simulated"}[figures["method"]], note]
    remark = f" ({'; '.join(filter(None, notes))})" if any(notes) else ""
    words = "std {std:.6g}, median {median:.6g}, 90% by {q90:.6g}, 99% by {q99:.6g} l/c".format(**figures)
    facts = [("Waiting time", words + remark)]
    if figures["deadline"] is not None:
        about = "" if figures["method"] == "exact" and not note else "about "
        chance = f"{about}{figures['deadline_probability']:.6g}"
        facts.append(("Deadline", f"delivered by {figures['deadline']:.6g} l/c with probability {chance}"))
    return facts


def levels_words(levels: Sequence[float], rounding: str) -> str:
    """Which levels a figure comes from."""
    how = {"exact": "exact", "down": "rounded down", "split": "with decaying pairs split between them"}[rounding]
    span = f" from {levels[0]:.6g} to {levels[-1]:.6g}" if len(levels) > 1 else ""
    return f"{len(levels)} level{'s' * (len(levels) != 1)}{span}, {how}"
