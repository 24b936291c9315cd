"""A table of cases: a column for each option that varies, and any columns of text to carry through."""

from __future__ import annotations

import difflib
import re
from collections.abc import Collection
from decimal import Decimal

from mdp_lp.errors import BadInput, named
from mdp_lp.files import GUESSED_ENCODING, PathLike
from mdp_lp.problem.kinds import quantity
from mdp_lp.problem.names import canonical, did_you_mean
from mdp_lp.sweep.cases import CaseTable, Row
from mdp_lp.sweep.routes import is_route, opens_numbers, route_text
from mdp_lp.sweep.rows import TRAILER, columns
from mdp_lp.sweep.spreadsheet import Sheet, is_blank, is_index, plain_number, read_sheet
from mdp_lp.sweep.values import BY_PART, SWEPT, TIMES, check_alone, route_parts, units_of

_MOST_MEGABYTES = 50
_ESSENTIAL = ({"m"}, {"p", "fibre_loss", "efficiency", "bright_state"}, {"f0"}, {"ft", "gap"})
"""An empty cell here is more likely a slip than a wish for the default."""
_TEXT = ("label", "name", "note", "notes", "comment", "comments", "description", "id")
_ALIKE = 0.7
"""A heading this like an option's name, by difflib's ratio, is taken for a misspelling of it."""
_UNIT_WORDS = {"seconds": "s", "percent": "%", "pct": "%"}
_SEVERAL = re.compile(
    r"[^,;]+;[^,;]+|[^,;]*[a-z%] *,.+|[^,;]*\.[^,;]*,[^,;]*\..*|[^,;]+([,;][^,;]+){2,}", re.IGNORECASE
)
"""Several values in a cell, where the separators can hardly be decimal commas."""


def read_cases(path: PathLike, elsewhere: Collection[str]) -> CaseTable:
    """Read a table of cases from a file.

    `elsewhere` names the options that flags or a scenario set; an empty cell takes those.
    """
    wanted = "name its columns after options, such as m,p,f0,ft"
    sheet = read_sheet(path, lambda cell: _option(cell) is not None, wanted, _MOST_MEGABYTES)
    return cases_in(str(path), sheet, elsewhere)


def cases_in(source: str, sheet: Sheet, elsewhere: Collection[str]) -> CaseTable:
    """Read a table of cases from a sheet. `source` is what messages call the sheet."""
    options, carried = _columns(source, sheet)
    rows = []
    for number, cells in sheet.rows:
        origin, given = f"{source}, row {number}", {}
        for name, (column, unit) in options.items():
            try:
                if not is_blank(cells[column]):
                    given[name] = _value(name, cells[column], unit, sheet.delimiter)
            except BadInput as error:
                raise BadInput(f"{origin}, column {sheet.header[column]!r}: {error}") from None
        if not given:
            raise BadInput(f"{origin} sets no option; fill it in or remove it.")
        for same in _ESSENTIAL:
            if same & options.keys() and not same & {*given, *elsewhere}:
                column, _ = options[min(same & options.keys())]
                raise BadInput(f"{origin}, column {sheet.header[column]!r} is empty; fill it in, or give its option.")
        rows.append(Row(given, tuple(cells[column].strip() for column in carried.values()), origin))
    if not rows:
        raise BadInput(f"{source} has a header and no cases; add a row.")
    unsure = [text for row in rows for text in row.carried if not text.isascii()]
    if unsure and sheet.encoding == GUESSED_ENCODING:
        note = f"{source} is read as Windows-1252, which gives {unsure[0]!r}. If that is wrong, save it as CSV UTF-8."
        return CaseTable(rows, tuple(carried), (note,))
    return CaseTable(rows, tuple(carried))


def _words(text: str) -> str:
    """A heading's words, without the brackets and slashes around a unit, or the points that R puts for them."""
    return canonical(re.sub(r"[()\[\]./]", " ", text).replace("%", " %"))


def _option(heading: str) -> tuple[str, str] | None:
    """The option that a heading names, and the unit of its bare numbers, as in "coherence time (ms)"."""
    words = _words(heading).split("_")
    for split in range(len(words), 0, -1):
        name = canonical("_".join(words[:split]))
        if name in SWEPT:
            units = {_words(unit): unit for unit in units_of(name)} | {"": ""} | ({"l_c": ""} if name in TIMES else {})
            rest = "_".join(words[split:]).removeprefix("in_")
            if (unit := units.get(_UNIT_WORDS.get(rest, rest))) is not None:
                return name, unit
    return None


def _columns(source: str, sheet: Sheet) -> tuple[dict[str, tuple[int, str]], dict[str, int]]:
    """The column and unit of each option, and the column of each heading whose text is carried through."""
    options: dict[str, tuple[int, str]] = {}
    carried: dict[str, int] = {}
    seen = set()
    for column, heading in enumerate(sheet.header):
        cells = [cells[column].strip() for _, cells in sheet.rows if not is_blank(cells[column])]
        option = _option(heading)
        name = option[0] if option else canonical(heading)
        if option is None and is_index(heading) and not options and not carried:
            if all(cell.isdecimal() for cell in cells) and len(set(cells)) == len(cells):
                continue  # the row numbers of pandas or R
            if not name and not _are_numbers(cells):  # their row names
                name = heading = "row_label" if "label" in map(canonical, sheet.header) else "label"
        if not name:
            if cells:
                raise BadInput(f"{source}: column {column + 1} has no heading; give it one or remove it.")
            continue
        if name in seen:
            raise BadInput(f"{source}: there are two columns for {name!r}; keep one.")
        seen.add(name)
        if option:
            options[name] = (column, option[1])
        else:
            _require_text(source, heading, cells)
            carried[name if name in _TEXT else heading] = column
    return options, carried


def _are_numbers(cells: list[str]) -> bool:
    return bool(cells) and all(cell[0] in "0123456789.," or _is_list(cell) for cell in cells)


def _is_list(cell: str) -> bool:
    return opens_numbers(cell) and bool(re.search("[,;]", cell))


def _require_text(source: str, heading: str, cells: list[str]) -> None:
    """Refuse to carry through a column that may have been meant as an option."""
    name = canonical(heading)
    if name in (*columns(), *TRAILER):
        raise BadInput(f"{source}: the results have a column {name!r} of their own; rename it to 'label'.")
    if any(word in _TEXT for word in name.split("_")):
        return
    before_unit = canonical(re.split(r"[(\[]", heading)[0])
    if before_unit in SWEPT:
        units = ", ".join(unit for unit in units_of(before_unit) if unit.isascii())
        remedy = f"use one of {units}" if units else f"call it {before_unit!r}"
        raise BadInput(f"{source}: the column {heading!r} has a unit that {before_unit} does not take; {remedy}.")
    close = difflib.get_close_matches(before_unit, SWEPT, n=1, cutoff=_ALIKE)
    if close or _are_numbers(cells):
        hint = did_you_mean(before_unit, SWEPT) or f"The options are {', '.join(SWEPT)}."
        raise BadInput(
            f"{source}: the column {heading!r} is not an option. {hint} To carry it through, call it 'label {heading}'."
        )


def _value(name: str, cell: str, unit: str, delimiter: str) -> str:
    """A cell as its option would be typed. A unit in the cell overrides the heading's."""
    if is_route(cell):
        if ";" not in cell and ", " in cell and re.search("[0-9],[0-9]", cell):
            raise BadInput(
                f"{cell.strip()!r} is ambiguous: a comma may mark decimals or separate values. Write decimals with "
                "points and space the values alike, or separate them with semicolons."
            )
        # Where commas separate the values, a point can only mark decimals.
        within = delimiter if ";" in cell else ","
        return route_text(_one_value(name, part, unit, within) for part in _parts(name, cell))
    try:
        return _one_value(name, cell, unit, delimiter)
    except BadInput:
        if name in BY_PART and _SEVERAL.fullmatch(cell.strip()) and not re.search(",000", cell):
            raise BadInput(
                f"{cell.strip()!r} is several values. For one route write [{cell.strip()}], and for several cases give "
                "each a row."
            ) from None
        raise


def _parts(name: str, cell: str) -> list[str]:
    """The values of a route's list in a cell. pandas writes None for a part with no limit."""
    parts = ["inf" if part == "None" else part for part in route_parts(name, cell)]
    if not all(parts):
        raise BadInput(f"{named(name)} {cell.strip()} has an empty place; give a value for each {BY_PART[name].name}.")
    return parts


def _one_value(name: str, cell: str, unit: str, delimiter: str) -> str:
    is_fraction = "%" in units_of(name)
    value = plain_number(cell, delimiter, small=is_fraction)
    if value[-1] in "0123456789.":
        value += unit
    if is_fraction and value.endswith("%"):
        value = str(quantity(name, value[:-1])[0] / Decimal(100))
    check_alone(name, value)
    return value
