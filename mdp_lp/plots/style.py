"""What all pictures share: colours that survive colour blindness, axis labels with units, and atomic saving."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from mdp_lp.files import PICTURES, PathLike, check_output, replacing
from mdp_lp.problem.problem import Problem

PALETTE = ("#000000", "#E69F00", "#0072B2", "#009E73", "#CC79A7", "#D55E00", "#56B4E9")
"""Okabe and Ito's."""
DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
POLICIES = ("optimal", "pumping", "nested", "greedy", "banded")

_LABELS = {
    "m": "memories per node, $m$",
    "p": "generation probability, $p$",
    "f0": "raw fidelity, $f_0$",
    "ft": "target fidelity, $f_T$",
    "gap": r"fidelity gap, $\Delta f$",
    "t_gen": "generation time (l/c)",
    "t_distill": "distillation time (l/c)",
    "coherence_time": "coherence time (l/c)",
    "cutoff": "cut-off (l/c)",
    "distance_km": "distance (km)",
    "max_distill": "most distillations per step",
    "max_generate": "most attempts per step",
    "budget_distill": "budget of distillations per pair",
    "budget_attempts": "budget of attempts per pair",
    "min_fidelity": "least mean delivered fidelity",
    "optimal": "least expected time (l/c)",
    "lower_bound": "lower bound on the time (l/c)",
    "upper_bound": "upper bound on the time (l/c)",
    "simulated": "simulated time (l/c)",
    "pairs_per_second": "delivery rate (pairs/s)",
    **{name: f"expected time, {name} (l/c)" for name in POLICIES[1:]},
    **{
        f"advantage_{name}": rf"$(T_\mathrm{{{name}}} - T_\mathrm{{opt}}) / T_\mathrm{{opt}}$ (%)"
        for name in POLICIES[1:]
    },
    **{f"saved_{name}": f"time saved over {name} (%)" for name in POLICIES[1:]},
}


def literal(text: str) -> str:
    """Text that Matplotlib will not read as mathematics."""
    return text.replace("$", r"\$")


def label(column: str) -> str:
    """An axis label, with its unit."""
    if column.removesuffix("_seconds") in _LABELS:
        return _LABELS[column.removesuffix("_seconds")].replace(
            "(l/c)", "(s)" if column.endswith("_seconds") else "(l/c)"
        )
    return literal(column.replace("_", " "))


def policy_of(column: str) -> str | None:
    """The policy whose expected time a column holds, in l/c or in seconds."""
    return name if (name := column.removesuffix("_seconds")) in POLICIES else None


def values_label(columns: Sequence[str]) -> str:
    """The label of an axis that several columns share."""
    units = {"s" if column.endswith("_seconds") else "l/c" for column in columns}
    if len(columns) > 1 and len(units) == 1 and all(map(policy_of, columns)):
        return f"expected time ({units.pop()})"
    return "\n".join(map(label, columns))


def policy_style(column: str) -> dict[str, Any]:
    """Each policy has its own colour and its own dashes, in every picture."""
    index = POLICIES.index(policy_of(column))
    return {"color": PALETTE[index], "linestyle": DASHES[index], "label": POLICIES[index]}


def caption(problem: Problem) -> str:
    """The problem in a line or two."""
    main = f"m = {problem.m},  p = {problem.p:.4g},  $f_0$ = {problem.f0:g},  $f_T$ = {problem.ft:g}"
    main += f",  {problem.clock} clock"
    other = [
        f"{name} = {value:.6g}"
        for name, value in problem.to_dict().items()
        if name not in ("m", "p", "f0", "ft", "clock") and value != getattr(Problem, name)
    ]
    return "\n".join([main, *(",  ".join(other[first : first + 3]) for first in range(0, len(other), 3))])


@contextlib.contextmanager
def picture(path: PathLike, width: float = 7.0, height: float = 4.4) -> Iterator[Figure]:
    """A figure, in inches, that is saved when the block ends. The same picture gives the same bytes."""
    kind = check_output(path, PICTURES)[1:]
    settings: Any = {"font.size": 10, "axes.titlesize": 10, "svg.hashsalt": "mdp-lp", "grid.alpha": 0.3}
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=(width, height), dpi=130, layout="constrained")
        yield figure
        with replacing(path) as scratch:
            figure.savefig(
                scratch, format=kind, metadata={"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(kind)
            )
