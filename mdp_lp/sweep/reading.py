"""Opens a sweep table again, even after a spreadsheet has saved it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mdp_lp.errors import BadInput
from mdp_lp.files import PathLike
from mdp_lp.link.baselines import NAMES
from mdp_lp.problem.options import canonical, suggestion
from mdp_lp.problem.problem import DURATIONS
from mdp_lp.problem.units import LIGHT_IN_FIBRE
from mdp_lp.sweep.rows import COLUMNS, VERSION
from mdp_lp.sweep.spreadsheet import read_sheet

_WORDS = ("status", "clock", "message", *(f"{name}_status" for name in NAMES))


def read_sweep(path: PathLike) -> pd.DataFrame:
    """The table, with `advantage_NAME` and `saved_NAME` for each baseline, in percent on the table's clock, and
    `NAME_seconds` for each baseline and duration."""
    sheet = read_sheet(path, lambda cell: canonical(cell) in COLUMNS, "give a table that `sweep` wrote", 500)
    names = [canonical(name) if canonical(name) in (*COLUMNS, "version") else name for name in sheet.header]
    if "optimal" not in names or len(set(filter(None, names))) < len(list(filter(None, names))):
        raise BadInput(f"{path} is not a sweep table: it needs one column 'optimal'. Make one with `sweep`.")
    table = pd.DataFrame(
        [cells[: len(names)] for _, cells in sheet.rows], columns=names, index=[n for n, _ in sheet.rows]
    )
    if "version" in table:
        table = table[table["version"].str.strip() != ""]  # a sweep that is still running may have a torn last row
        newer = set(table["version"].str.strip()) - {str(VERSION)}
        if newer:
            raise BadInput(
                f"{path} has format version {min(newer)}, and this mdp-lp reads version {VERSION}; upgrade it."
            )
    if table.empty:
        raise BadInput(f"{path} has no rows yet; run the sweep first.")
    invalid = table["status"] == "invalid" if "status" in table else np.zeros(len(table), dtype=bool)
    table = table[~invalid].copy()
    for name in set(names) & set(COLUMNS) - set(_WORDS):
        text = table[name].str.strip().str.replace(",", ".")
        table[name] = pd.to_numeric(text, errors="coerce").astype(float)
        for row in table.index[~np.isfinite(table[name]) & (text != "")]:
            raise BadInput(f"{path}, row {row}, column {name!r}: {text[row]!r} is not a number; correct it.")
    for name in set(NAMES) & set(names):
        table[f"advantage_{name}"] = 100 * (table[name] - table["optimal"]) / table["optimal"].replace(0, np.nan)
        table[f"saved_{name}"] = 100 * (table[name] - table["optimal"]) / table[name].replace(0, np.nan)
    if "distance_km" in table:
        for name in {*NAMES, *DURATIONS, "cutoff"} & set(names):
            physical = table[name] * table["distance_km"] / LIGHT_IN_FIBRE
            table[f"{name}_seconds"] = physical.map(lambda value: float(f"{value:.12g}"))
    return table


def column(table: pd.DataFrame, name: str) -> str:
    """The column that a user means."""
    for spelling in (name, canonical(name), canonical(name) + "_km"):
        if spelling in table:
            return spelling
    raise BadInput(f"The table has no column {name!r}. {suggestion(canonical(name), table.columns)}")


def select(table: pd.DataFrame, conditions: Sequence[str]) -> pd.DataFrame:
    """The rows that meet every condition COLUMN=VALUE."""
    for condition in conditions:
        name, equals, wanted = condition.partition("=")
        if not equals:
            raise BadInput(f"`where` is {condition!r}; write COLUMN=VALUE, such as m=4.")
        values = table[column(table, name)]
        if pd.api.types.is_numeric_dtype(values):
            kept = np.isclose(values, pd.to_numeric(wanted, errors="coerce"), rtol=1e-9, atol=0)
        else:
            kept = (values.str.removeprefix("'") == wanted).to_numpy()
        if not kept.any():
            held = ", ".join(map(str, values.dropna().unique()[:8]))
            raise BadInput(f"No row has {condition}; choose from values such as {held}.")
        table = table[kept]
    return table
