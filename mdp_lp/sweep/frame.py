"""Runs a sweep from Python, and returns its table as a DataFrame."""

from __future__ import annotations

import os
import tempfile
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mdp_lp.errors import BadInput
from mdp_lp.files import PathLike
from mdp_lp.lp.user import Constraints
from mdp_lp.policy.link_baselines import band_edges
from mdp_lp.problem.effort import Effort
from mdp_lp.problem.kinds import is_missing
from mdp_lp.problem.lists import items_of
from mdp_lp.problem.problem import Problem
from mdp_lp.sweep.cases import Cases, CaseTable
from mdp_lp.sweep.notes import python_list_notes, sweep_notes
from mdp_lp.sweep.reading import read_table
from mdp_lp.sweep.routes import route_text
from mdp_lp.sweep.rows import INPUTS, TRAILER, Settings
from mdp_lp.sweep.run import write_sweep
from mdp_lp.sweep.spreadsheet import Sheet
from mdp_lp.sweep.table import cases_in, read_cases
from mdp_lp.sweep.values import WHOLE_LOSS

_RESULT = ("optimal", "status", "optimal_seconds", "rate_per_second")
"""The columns that come straight after what was varied."""


def run_sweep(
    *,
    cases: PathLike | pd.DataFrame | None = None,
    out: PathLike | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    effort: Effort | None = None,
    constraints: Constraints | PathLike | Sequence[PathLike] | None = None,
    bands: Sequence[float] | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Solve many cases, and return a DataFrame with a row for each that holds the optimum and every baseline.

    Its first columns are the labels and inputs that differ between cases, and then the optimum and its status.

    cases: a table of cases, as a CSV file or a DataFrame. Each row is crossed with every combination of `options`.
    out: a CSV file to which rows are written as they come. The same call resumes it.
    jobs: the number of processes.
    scheduler: the address of a Dask scheduler, to solve on a cluster.
    effort: limits on the computation for each case, as an `Effort`.
    constraints: one or more .py files of constraints; or a function, which runs in this process alone.
    bands: the fidelities at the edges between the bands of the banded baseline.
    options: any option of a problem, and `cutoff`. Each is a value, a list, a range, an array, or text such as
        "0.6:0.9:0.01". A list is several cases. One route is a list inside that list, as in p=[[0.5, 0.1]], or text in
        brackets, as in distance="[20km,45km]".

    >>> from mdp_lp import run_sweep
    >>> run_sweep(m=[2, 3], p=0.3, f0=0.75, gap=0.04, jobs=1)["optimal"].round(3).tolist()
    [19.773, 13.017]
    """
    listed = [name for name, value in options.items() if not isinstance(value, range | set)]
    options = {name: _plain(value) for name, value in options.items() if not is_missing(value)}
    grid = Cases.of(options, _table(cases, options))
    effort = effort or Effort()
    edges = None if bands is None else band_edges(Problem(), bands)
    if callable(constraints):
        if scheduler or jobs not in (None, 1) or (out is not None and os.path.exists(out)):
            raise BadInput(
                "`constraints` is a function, which other processes cannot run and a stored table cannot recognise. "
                "To use `jobs` or `scheduler`, or to resume `out`, give the path of a .py file."
            )
        jobs = 1
    settings = Settings.of(effort, constraints, edges)
    for text in (*python_list_notes(grid, {name: options.get(name) for name in listed}), *sweep_notes(grid, options)):
        warnings.warn(text, stacklevel=2)

    report, say = effort.progress or (lambda line: None), effort.progress or warnings.warn
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch) / "sweep.csv" if out is None else out
        write_sweep(
            grid, settings, path, jobs=jobs, scheduler=scheduler, progress=lambda line, *_: report(line), say=say
        )
        table = read_table(path).drop(columns=list(TRAILER)).sort_values("case").reset_index(drop=True)
    leading = [*_varied(table, grid), *(name for name in _RESULT if name in table)]
    return table[list(dict.fromkeys([*leading, *table.columns]))]


def _varied(table: pd.DataFrame, grid: Cases) -> list[str]:
    """The carried labels and the inputs that differ between cases. Inputs that only follow from others come last."""
    names = list(table.columns)
    carried = names[names.index("message") + 1 :]
    inputs = [name for name in names if name.removesuffix("_seconds") in INPUTS and name not in carried]
    listed = {name for name, values in grid.given.items() if len(values) > 1}
    listed |= {"distance_km"} if "distance" in listed else set()
    listed |= {WHOLE_LOSS} if "fibre_loss" in listed else set()
    inputs.sort(key=lambda name: name.removesuffix("_seconds") not in listed)
    valid = table[table["status"] != "invalid"]  # an invalid case leaves the inputs that it was not given blank
    return [
        name
        for name in (*carried, *inputs)
        if len(set(table[name].dropna()) - {""}) > 1 or valid[name].nunique(dropna=False) > 1
    ]


def _plain(value: Any) -> Any:
    """Turn an option's value, or each of a list of them, into text.

    A float loses the last digits, which `arange` and `linspace` make drift.
    """
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if isinstance(value, Iterable) and not isinstance(value, str):
        return [_plain(item) for item in (sorted(value, key=str) if isinstance(value, set) else items_of(value))]
    if is_missing(value):
        return None
    return f"{float(str(value)):.15g}" if isinstance(value, float | np.floating) else str(value)


def _table(cases: PathLike | pd.DataFrame | None, options: dict[str, Any]) -> CaseTable | None:
    if cases is None:
        return None
    if isinstance(cases, str | os.PathLike):
        return read_cases(cases, options)
    if not isinstance(cases, pd.DataFrame):
        raise BadInput("`cases` takes the path of a CSV file or a pandas DataFrame, with a column for each option.")
    header = [str(name or "") for name in (*cases.index.names, *cases.columns)]
    records = zip(*(items_of(column) for _, column in cases.reset_index(allow_duplicates=True).items()), strict=True)
    rows = [(number, list(map(_cell_text, cells))) for number, cells in enumerate(records)]
    return cases_in("`cases`", Sheet(header, rows, ","), options)


def _cell_text(cell: Any) -> str:
    """A DataFrame's cell as a file would hold it. A row is one case, so a list in it is a route."""
    plain = _plain(cell)
    return route_text(plain) if isinstance(plain, list) else plain or ""
