"""Reads and writes delimited text in the ways that spreadsheets save and open it."""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections.abc import Callable
from dataclasses import dataclass

from mdp_lp.errors import BadInput
from mdp_lp.files import PathLike, read_decoded
from mdp_lp.sweep.routes import rejoined

_DELIMITERS = ",;\t| "
"""The likeliest first. R's write.table separates with spaces."""
_HEADER_WITHIN = 50
"""Rows, which leaves room for any title."""
_BLANKS = frozenset(("", "na", "n/a", "#n/a", "<na>", "nan", "null", "none"))
_INDEX = re.compile(r"|unnamed: ?\d+(\.\d+)?|index|level_0|x(\.\d+)?|\.\.\.1", re.IGNORECASE)
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}(?![0-9eE])")
"""1,000 and 1.000 are one or a thousand, depending on who wrote them."""

_LOOKS_LIKE_A_VALUE = re.compile(
    r"[-+=@'\t\r]|\s+[-+=@]|\s*([$(]?[0-9][0-9eE\s.,:/%)+-]*([ap]m)?|[.,][0-9]+|true|false"
    r"|([0-9]+[\s/-]*)?(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[\s/-]*[0-9]+"
    r"|[0-9]+[\s/-]*(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*)\s*$",
    re.IGNORECASE,
)


def as_text(cell: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula, or turn into a number or a date."""
    return "'" + cell if _LOOKS_LIKE_A_VALUE.match(cell) else cell


def is_blank(cell: str) -> bool:
    """Whether a cell is empty, or holds what a spreadsheet, R or pandas writes for no value."""
    return cell.strip().lower() in _BLANKS


def is_index(heading: str) -> bool:
    """Whether a heading is one that pandas or R gives to its column of row numbers."""
    return bool(_INDEX.fullmatch(heading))


@dataclass(frozen=True)
class Sheet:
    """A table's header, and its rows with the number that a spreadsheet shows for each."""

    header: list[str]
    rows: list[tuple[int, list[str]]]
    delimiter: str
    encoding: str = "utf-8"


def read_sheet(path: PathLike, is_known: Callable[[str], bool], wanted: str, max_megabytes: float) -> Sheet:
    """Read a delimited file as a `Sheet`.

    The header is the row near the top that, with some delimiter, holds the most known names.
    """
    text, encoding = read_decoded(path, max_megabytes)
    if "\0" in text:
        raise BadInput(f"{path} is not a text table; save it as CSV.")
    found = _header(path, text, is_known)
    if found is None:
        raise BadInput(f"{path} has no header row; {wanted}.")
    index, delimiter = found
    records = _records(path, text, delimiter)
    if len(records[index]) == 1 and delimiter != " ":
        delimiter = ";"  # with one column, a comma can only be a decimal one
        records = _records(path, text, delimiter)
    header = [cell.strip() for cell in records[index]]
    rows = [
        (number, rejoined(cells, delimiter))
        for number, cells in enumerate(records[index + 1 :], start=index + 2)
        if not all(map(is_blank, cells)) and [cell.strip() for cell in cells] != header
    ]
    if _has_row_names(text, delimiter, len(header), [cells for _, cells in rows]):
        header.insert(0, "")
    rows = [(number, cells + [""] * (len(header) - len(cells))) for number, cells in rows]
    for number, cells in rows:
        if any(cell.strip() for cell in cells[len(header) :]):
            raise BadInput(
                f"{path}, row {number}: there are {len(cells)} cells under {len(header)} headings. If a number has a "
                "decimal comma, write it with a point or separate the cells with semicolons."
            )
    return Sheet(header, rows, delimiter, encoding)


def _header(path: PathLike, text: str, is_known: Callable[[str], bool]) -> tuple[int, str] | None:
    """Find the header's row and the delimiter. Of equals, the higher row wins, and then the likelier delimiter."""
    candidates = []
    for rank, delimiter in enumerate(_DELIMITERS):
        for index, cells in enumerate(_records(path, text, delimiter, _HEADER_WITHIN)):
            known = sum(map(is_known, cells))
            # Any title has spaces, and may mention an option; so with spaces most cells must be names.
            if known and (delimiter != " " or known > max(len(cells) / 2, 1)):
                candidates.append((-known, index, rank))
    if not candidates:
        return None
    _, index, rank = min(candidates)
    return index, _DELIMITERS[rank]


def _has_row_names(text: str, delimiter: str, headings: int, rows: list[list[str]]) -> bool:
    """Whether each row starts with a name that has no heading, as R's write.table writes them.

    Such names are quoted, or count from 1.
    """
    if not rows or any(len(cells) != headings + 1 for cells in rows) or not any(cells[-1].strip() for cells in rows):
        return False
    names = [cells[0] for cells in rows]
    counted = names == [str(number) for number in range(1, len(rows) + 1)]
    if delimiter == ",":  # one cell too many may also come from a decimal comma
        return counted and '\n"1",' in text
    return counted or (delimiter == " " and f'\n"{names[0]}" ' in text)


def _records(path: PathLike, text: str, delimiter: str, most: int | None = None) -> list[list[str]]:
    """Split text into rows of cells.

    With `most`, only the top is read, and a fault is no error, since the delimiter may be the wrong one.
    """
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=False)
    records: list[list[str]] = []
    try:
        for cells in itertools.islice(reader, most):
            records.append(cells)
    except csv.Error as error:
        if most is None:
            raise BadInput(f"{path}, row {len(records) + 1}: {error}. Look for a stray quotation mark.") from None
    if most is None and records and records[-1] and text.count('"') % 2 and "\n" in records[-1][-1]:
        raise BadInput(f"{path}, row {len(records)}: a quotation mark is never closed; close it or remove it.")
    return records


def plain_number(cell: str, delimiter: str, *, small: bool) -> str:
    """Rewrite a numeric cell with a decimal point. `small` says that the column cannot hold a thousand."""
    cell = cell.strip()
    unsure = _GROUPED.match(cell) and not small and ("," in cell or delimiter not in ", ")
    if unsure or ("," in cell and "." in cell):
        raise BadInput(f"{cell!r} is ambiguous: its separator may mark decimals or thousands. Write it without one.")
    return cell.replace(",", ".")
