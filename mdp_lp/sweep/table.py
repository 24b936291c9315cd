"""A table of cases: a column for each option that varies, and any columns of text to carry through."""

from __future__ import annotations

import difflib
from collections.abc import Collection
from decimal import Decimal

from mdp_lp.errors import BadInput
from mdp_lp.files import PathLike
from mdp_lp.problem.kinds import quantity
from mdp_lp.problem.options import canonical
from mdp_lp.sweep.cases import SWEPT, Row, check_alone
from mdp_lp.sweep.rows import COLUMNS, TRAILER
from mdp_lp.sweep.spreadsheet import Sheet, plain_number, read_sheet

_FRACTIONS = ("p", "f0", "ft", "gap", "min_fidelity", "gate_fidelity", "readout_fidelity", "efficiency")
_ESSENTIAL = ({"m"}, {"p", "fibre_loss", "efficiency"}, {"f0"}, {"ft", "gap"})
"""An empty cell here is more likely a slip than a wish for the default."""
_TEXT = ("label", "name", "note", "notes", "comment", "comments", "description", "id")


def read_cases(path: PathLike, elsewhere: Collection[str]) -> tuple[list[Row], tuple[str, ...]]:
    """The rows, and the headings of the columns that are carried through.

    `elsewhere` names the options that flags or a scenario set, which an empty cell falls back on.
    """
    sheet = read_sheet(
        path, lambda cell: canonical(cell) in SWEPT, "name its columns after options, such as m,p,f0,ft", 50
    )
    options, carried = _columns(path, sheet)
    rows = []
    for number, cells in sheet.rows:
        given = {}
        for name, column in options.items():
            try:
                if cells[column].strip():
                    given[name] = _value(name, cells[column], sheet.delimiter)
            except BadInput as error:
                raise BadInput(f"{path}, row {number}, column {sheet.header[column]!r}: {error}") from None
        if not given:
            raise BadInput(f"{path}, row {number} sets no option; fill it in or remove it.")
        for same in _ESSENTIAL:
            if same & options.keys() and not same & {*given, *elsewhere}:
                heading = sheet.header[options[min(same & options.keys())]]
                raise BadInput(f"{path}, row {number}, column {heading!r} is empty; fill it in, or give its flag.")
        rows.append(Row(given, tuple(cells[column].strip() for column in carried), f"{path}, row {number}"))
    if not rows:
        raise BadInput(f"{path} has a header and no cases; add a row.")
    return rows, tuple(sheet.header[column] for column in carried)


def _columns(path: PathLike, sheet: Sheet) -> tuple[dict[str, int], list[int]]:
    """Which columns are options, and which are text. A column that may be a misspelt option is neither."""
    options: dict[str, int] = {}
    carried, seen = [], set()
    for column, heading in enumerate(sheet.header):
        name, cells = canonical(heading), [cells[column].strip() for _, cells in sheet.rows if cells[column].strip()]
        if not name:
            if cells:
                raise BadInput(f"{path}: column {column + 1} has no heading; give it one or remove it.")
            continue
        if name in seen:
            raise BadInput(f"{path}: there are two columns for {name!r}; keep one.")
        seen.add(name)
        if name in SWEPT:
            options[name] = column
            continue
        if name in (*COLUMNS, *TRAILER):
            raise BadInput(f"{path}: the results have a column {name!r} of their own; rename it to 'label'.")
        close = difflib.get_close_matches(name, SWEPT, n=1, cutoff=0.7)
        numeric = bool(cells) and all(cell[0] in "0123456789.," for cell in cells)
        if not any(word in _TEXT for word in name.split("_")) and (close or numeric):
            hint = (
                f"Did you mean {close[0]!r}? Otherwise"
                if close
                else f"The options are {', '.join(SWEPT)}. To carry it through,"
            )
            raise BadInput(f"{path}: the column {heading!r} is not an option. {hint} call it 'label {heading}'.")
        sheet.header[column] = name if name in _TEXT else heading
        carried.append(column)
    return options, carried


def _value(name: str, cell: str, delimiter: str) -> str:
    value = plain_number(cell, delimiter, small=name in _FRACTIONS)
    if name in _FRACTIONS and value.endswith("%"):
        value = str(quantity(name, value[:-1])[0] / Decimal(100))
    check_alone(name, value)
    return value
