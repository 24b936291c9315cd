"""Opens a sweep table again, whichever release wrote it, and even after a spreadsheet has saved it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from mdp_lp.errors import BadInput
from mdp_lp.files import PathLike, require_version
from mdp_lp.physics.objectives import OBJECTIVES
from mdp_lp.problem.kinds import Choice, Number, Switch, is_endless
from mdp_lp.problem.names import canonical, suggestion
from mdp_lp.problem.own_circuits import CircuitFiles
from mdp_lp.problem.sources import is_whole_loss
from mdp_lp.problem.units import LIGHT_IN_FIBRE
from mdp_lp.sweep.repeaterless import REPEATERLESS, repeaterless_bound
from mdp_lp.sweep.routes import is_route, numbers_in, route_text
from mdp_lp.sweep.rows import BASELINES, TRAILER, VERSION, columns
from mdp_lp.sweep.spreadsheet import is_blank, is_index, read_sheet
from mdp_lp.sweep.values import BY_PART, SWEPT, TIMES, WHOLE_LOSS, has_unit, route_parts

_MOST_MEGABYTES, _MOST_QUOTED = 500, 8
_SAME = 1e-9
"""Two values this close, relatively, are one setting; a spreadsheet keeps about ten digits."""


def read_table(path: PathLike) -> pd.DataFrame:
    """Read every whole row of a sweep table into a DataFrame, with numbers as numbers and routes' lists as text."""
    known = {*columns(), *TRAILER}
    sheet = read_sheet(path, lambda cell: canonical(cell) in known, "give a table that `sweep` wrote", _MOST_MEGABYTES)
    names = [canonical(name) if canonical(name) in (*known, "label") else name for name in sheet.header]
    kept = {name: place for place, name in enumerate(names) if not is_index(name)}
    if "optimal" not in kept or any(names.count(name) > 1 for name in kept):
        raise BadInput(f"{path} is not a sweep table: it needs one column 'optimal'. Make one with `sweep`.")
    table = pd.DataFrame(
        {name: [cells[place].strip() for _, cells in sheet.rows] for name, place in kept.items()},
        index=[number for number, _ in sheet.rows],
    )
    if "version" in table:
        table = table[table["version"] != ""].copy()  # a sweep that is still running may have a torn last row
        for version in table["version"].unique():
            require_version(path, version, VERSION)
    if table.empty:
        raise BadInput(f"{path} has no rows yet; run the sweep first.")

    invalid = table["status"] == "invalid" if "status" in table else pd.Series(False, table.index)
    for name, place in kept.items():
        cells, kind = table[name], SWEPT.get(name)
        blank = cells.map(is_blank)
        if isinstance(kind, Number) and kind.may_be_endless:
            blank |= cells.map(is_endless)
        is_words = isinstance(kind, Choice | CircuitFiles) or name.endswith("status") or name in ("message", *TRAILER)
        if is_words or name not in known:
            table[name] = cells.str.removeprefix("'").mask(blank & is_words, "")
            continue
        typed = cells.mask(blank, "").map(_switch if isinstance(kind, Switch) or name == "doubtful" else _number)
        if name.removesuffix("_seconds") in BY_PART and cells.map(_is_stored_route).any():
            typed = cells.map(lambda cell: cell if _is_stored_route(cell) else _number(cell))
        wrong = table.index[typed.isna() & ~blank & ~invalid]
        if wrong.empty:
            table[name] = typed
        elif place <= kept.get("message", place):  # after it comes the user's text, whose name may be older than ours
            raise BadInput(f"{path}, row {wrong[0]}, column {name!r}: {cells[wrong[0]]!r} is not a number; correct it.")
    return table


def _number(cell: str) -> float:
    """Read a cell as a number, which is NaN if the cell holds no finite one."""
    try:
        value = float(cell.replace(",", "."))
    except ValueError:
        return math.nan
    if not math.isfinite(value):
        return math.nan
    return int(cell) if cell.isdecimal() and value < 2**53 else value


def _is_stored_route(cell: str) -> bool:
    """Whether a cell holds a route's list as a sweep writes it: bare numbers, in brackets."""
    if cell[:1] + cell[-1:] != "[]":
        return False
    return all(is_endless(part) or not math.isnan(_number(part)) for part in cell[1:-1].split(","))


def has_routes(cells: pd.Series) -> bool:
    """Whether a column is an input that holds some route's list."""
    may_be_list = str(cells.name).removesuffix("_seconds") in BY_PART and not pd.api.types.is_numeric_dtype(cells)
    return may_be_list and bool(cells.map(is_route).any())


def _switch(cell: str) -> bool | None:
    return {"true": True, "false": False}.get(cell.lower())


def read_sweep(path: PathLike) -> pd.DataFrame:
    """Read the valid rows of a sweep table, and add the columns that pictures can show.

    Each baseline gains `advantage_NAME` and `saved_NAME`, in percent on the table's clock, and each time gains
    `NAME_seconds`, which for a rate is per second. `attrs["in_seconds"]` lists the durations typed with a unit.
    Distances gain `longest_segment` and `total_distance`; `attrs["added"]` lists those that the file does not have.
    Key gains `repeaterless_bound`, where the fibre's loss is known.
    """
    table = read_table(path)
    table = table[table["status"] != "invalid"].copy() if "status" in table else table
    for name in table:
        if isinstance(SWEPT.get(str(name)), Switch):
            table[name] = table[name].astype(str).str.lower()
        elif name == "doubtful" and set(table[name].dropna()) <= {True, False}:
            table[name] = table[name].map({True: "true", False: "false"}).fillna("")
        elif pd.api.types.is_numeric_dtype(table[name]):
            table[name] = table[name].astype(float)
    table = table.copy()  # joins the columns that were set one by one, or pandas warns when more are added
    table.attrs["in_seconds"] = [name for name in TIMES if f"{name}_seconds" in table]
    numbers = set(table.select_dtypes(float))
    # A rate is one over the time that a unit takes.
    rates = [name for name, objective in OBJECTIVES.items() if objective.long_run]
    long_run = table["objective"].isin(rates) if "objective" in table else pd.Series(False, table.index)
    power = np.where(long_run, -1.0, 1.0)
    for name in numbers.intersection(BASELINES):
        slower = (table[name] / table["optimal"].replace(0, np.nan)).replace(0, np.nan) ** power
        table[f"advantage_{name}"], table[f"saved_{name}"] = 100 * (slower - 1), 100 * (1 - 1 / slower)
    numbers |= {name for name in table if has_routes(table[name])}
    if long_run.any() and not np.isnan(bounds := list(map(repeaterless_bound, table.to_dict("records")))).all():
        table[REPEATERLESS] = bounds
        numbers.add(REPEATERLESS)
    if "distance_km" in numbers:
        _add_distances(table)
        unit = table["longest_segment"] / (table["light_speed"] if "light_speed" in numbers else LIGHT_IN_FIBRE)
        for name in numbers.intersection((*BASELINES, *TIMES, "lower_bound", "upper_bound", "simulated", REPEATERLESS)):
            if f"{name}_seconds" not in table:
                table[f"{name}_seconds"] = list(map(_scaled, table[name], unit if name in TIMES else unit**power))
        if long_run.any():
            table["optimal_seconds"] = table["optimal"] * unit**power
    return table


def _add_distances(table: pd.DataFrame) -> None:
    """Add the length of each row's longest segment, and of its whole route, in km."""
    table.attrs["added"] = [name for name in ("longest_segment", "total_distance") if name not in table]
    lengths = [numbers_in(cell) for cell in table["distance_km"]]
    segments = pd.to_numeric(table["nodes"], errors="coerce") - 1 if "nodes" in table else [1] * len(table)
    table["longest_segment"] = [max(each) for each in lengths]
    table["total_distance"] = [_scaled(np.mean(each), count) for each, count in zip(lengths, segments, strict=True)]


def _scaled(cell: Any, factor: float) -> Any:
    """A cell's number, or each in its list, times a factor. Rounding errors are cut off, so that equals stay equal."""
    scaled = [float(f"{number * factor:.12g}") for number in numbers_in(cell)]
    return scaled[0] if len(scaled) == 1 or math.isnan(factor) else route_text(scaled)


def column(table: pd.DataFrame, name: str) -> str:
    """The column that a user means."""
    for spelling in (name, canonical(name), canonical(name) + "_km"):
        if spelling == "fibre_loss" and WHOLE_LOSS in table and not table[spelling].count():
            return WHOLE_LOSS
        if spelling in table:
            return spelling
    raise BadInput(f"The table has no column {name!r}. {suggestion(canonical(name), table.columns)}")


def select(table: pd.DataFrame, conditions: Sequence[str]) -> pd.DataFrame:
    """The rows that meet every condition COLUMN=VALUE."""
    for condition in conditions:
        name, equals, wanted = (part.strip() for part in condition.partition("="))
        if not equals:
            raise BadInput(f"`where` is {condition!r}; write COLUMN=VALUE, such as m=4.")
        name, kept = _rows_with(table, column(table, name), wanted)
        if not kept.any():
            held = ", ".join(map(str, table[name].dropna().unique()[:_MOST_QUOTED]))
            raise BadInput(f"No row has {condition}; choose from values of {name} such as {held}.")
        table = table[kept].infer_objects()  # a column that has lost its routes is numeric again
    return table


def _rows_with(table: pd.DataFrame, name: str, wanted: str) -> tuple[str, np.ndarray]:
    """The column to look in for a word, a number or a route's list, and which of its rows hold that."""
    option = "fibre_loss" if name == WHOLE_LOSS else name.removesuffix("_seconds")
    wants_route = is_route(wanted) and option in BY_PART
    if not (wants_route or has_routes(table[name]) or pd.api.types.is_numeric_dtype(table[name])):
        return name, (table[name] == (wanted.lower() if name in (*SWEPT, "doubtful") else wanted)).to_numpy()
    numbers = [_wanted_number(option, part) for part in (route_parts(option, wanted) if wants_route else [wanted])]
    if name in TIMES and not is_blank(wanted) and has_unit(name, wanted):
        name = column(table, f"{name}_seconds")
    if option == "fibre_loss" and not is_blank(wanted) and is_whole_loss(wanted):
        name = column(table, WHOLE_LOSS)

    def are_wanted(held: Any) -> np.ndarray:
        return np.isclose(np.where(np.isnan(held), math.inf, held), numbers, rtol=_SAME, atol=0)

    if len(numbers) == 1 and not has_routes(table[name]):
        return name, are_wanted(table[name].to_numpy(dtype=float))
    cells = map(numbers_in, table[name])
    return name, np.array([len(held) in (1, len(numbers)) and are_wanted(held).all() for held in cells])


def _wanted_number(option: str, text: str) -> float:
    """The number that a condition asks for. An empty cell stands for no limit, which is infinite."""
    if is_blank(text) or is_endless(text):
        return math.inf
    kind = SWEPT.get(option)
    return float(kind.exact(option, text)) if isinstance(kind, Number) else _number(text)
