"""The output file of a sweep, which is also its record of what is done.

Rows are only ever appended, whole and in order. A kill or a full disk can tear the last one; the next run cuts that
off. Every row names its sweep, so a file that holds anything else is never touched. New rows follow the header that
the file has, so a table outlives changes to the columns.
"""

from __future__ import annotations

import contextlib
import csv
import io
import os
import sys
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, BinaryIO

from mdp_lp.errors import BadInput
from mdp_lp.files import PathLike, encoding_of, require_version
from mdp_lp.sweep.cases import Cases
from mdp_lp.sweep.rows import TRAILER, VERSION
from mdp_lp.sweep.spreadsheet import as_text

_BOM = "\ufeff".encode()
_START = b"case,m,p,f0,ft,gap,status,"
"""How the header begins in every release."""
_LONGEST_LINE = 1_000_000
"""Bytes. It keeps a file that is no table from being read whole."""
_LOCKED_BYTE = 2**40
"""Windows lets nobody else read what is locked, so the lock is on a byte far past the end."""


def _encoded(rows: Sequence[Sequence[str]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue().encode()


def _cells(record: bytes) -> list[str]:
    lines = io.StringIO(record.decode(errors="replace").replace("\0", ""), newline="")
    try:
        return next(csv.reader(lines), [])
    except csv.Error:
        return ["?"]


class Journal:
    """A sweep's open output file. `done[n]` says whether case n has its row. Use it through `opened`."""

    def __init__(self, path: PathLike, file: BinaryIO, columns: Sequence[str], cases: Cases, sweep: str) -> None:
        self._path, self._file, self._columns, self._sweep = path, file, columns, sweep
        self._last_headings = [*map(as_text, cases.table.carried_names), *TRAILER]
        self.done = bytearray(cases.count + 1)
        self.statuses = Counter[str]()
        self._end = 0

    @classmethod
    @contextlib.contextmanager
    def opened(cls, path: PathLike, columns: Sequence[str], cases: Cases, sweep: str) -> Iterator[Journal]:
        """Start the file, or resume it. Text beyond ASCII gets a byte-order mark, which spreadsheets need."""
        texts = [cases.table.carried_names, *(row.carried for row in cases.table.rows)]
        mark = b"" if all("".join(cells).isascii() for cells in texts) else _BOM
        try:
            if os.path.exists(path) and not os.path.isfile(path):
                raise BadInput(f"Cannot write {path}: it is not a regular file. Choose another `out`.")
            with open(path, "a+b", buffering=0) as file:
                _lock(path, file)
                journal = cls(path, file, columns, cases, sweep)
                journal._resume(mark)
                yield journal
        except OSError as error:
            if error.filename is None:
                raise
            raise BadInput(
                f"Cannot write {path}: {error.strerror}. Close it in any other program, or choose another `out`."
            ) from None

    def append(self, rows: Sequence[tuple[Mapping[str, Any], Sequence[str]]]) -> None:
        """Add rows, all or none. Each is its values by column, and its carried text."""
        records = []
        for values, carried in rows:
            values = {**values, "message": as_text(values["message"])}
            cells = ["" if values.get(name) is None else str(values[name]) for name in self._columns]
            records.append([*cells, *map(as_text, carried), self._sweep, str(VERSION)])
        self._write(_encoded(records))
        for record in records:
            self._note(record)

    def _note(self, row: Sequence[str]) -> None:
        self.done[int(row[0])] = 1
        self.statuses[row[self._columns.index("status")]] += 1

    def _write(self, data: bytes) -> None:
        try:
            written = 0
            while written < len(data):
                written += self._file.write(data[written:])
            os.fsync(self._file.fileno())
        except OSError as error:
            with contextlib.suppress(OSError):
                self._file.truncate(self._end)
            raise BadInput(
                f"Cannot write {self._path}: {error.strerror}. Make room, and run the same command to resume."
            ) from None
        self._end += len(data)

    def _resume(self, mark: bytes) -> None:
        first_line = mark + _encoded([[*self._columns, *self._last_headings]])
        with open(self._path, "rb") as file:
            head = file.readline(_LONGEST_LINE)
            alone = b"\r" not in head and not file.peek(1)
            if alone and (first_line.startswith(head) or head.removeprefix(_BOM).startswith(_START)):
                self._file.truncate(0)  # there is no row yet, and perhaps half a header
                self._write(first_line)
                return
            header = _cells(head.removeprefix(_BOM))
            own = len(header) - len(self._last_headings)
            whole = head.endswith(b"\n") and head.count(b"\r") < 2
            if not whole or header[:1] != ["case"] or "status" not in header or header[own:] != self._last_headings:
                raise self._altered("is not a table of this sweep")
            self._columns, self._end = header[:own], file.tell()
            for record in _records(file):
                if row := _cells(record):
                    self._check(row, len(header))
                    self._note(row)
                self._end += len(record)
            file.seek(self._end)
            self._check_torn(file.read(_LONGEST_LINE), len(header))
        self._file.truncate(self._end)

    def _check(self, row: list[str], width: int) -> None:
        if len(row) == width and row[-2] != self._sweep and any(row):
            raise self._foreign("holds a sweep with other cases or options")
        numbered = row[0].isdecimal() and 0 < int(row[0]) < len(self.done)
        if len(row) != width or not numbered or "\ufffd" in "".join(row):
            raise self._altered("has a row that this sweep did not write")
        require_version(self._path, row[-1], VERSION)
        if self.done[int(row[0])]:
            raise self._foreign(f"holds case {row[0]} twice, so it has been edited")

    def _check_torn(self, rest: bytes, width: int) -> None:
        """Check that what follows the last whole row can be the start of a row, before it is cut off."""
        number = rest.strip(b"\0").partition(b",")[0]
        if (number and not number.isdigit()) or len(rest) == _LONGEST_LINE:
            raise self._foreign("ends with text that this sweep did not write")
        row = _cells(rest)
        if len(row) == width and row[-2] != self._sweep:
            raise self._foreign("holds a sweep with other cases or options")

    def _altered(self, otherwise: str) -> BadInput:
        """The error for a file that cannot be appended to. If it names this sweep, another program rewrote it."""
        with open(self._path, "rb") as file:
            data = file.read(_LONGEST_LINE)
        if self._sweep not in data.decode(encoding_of(data), errors="replace"):
            return self._foreign(otherwise)
        return BadInput(
            f"{self._path} holds this sweep, but a spreadsheet or another program has saved it in its own way, so it "
            "is left as it is. To resume, save it as CSV UTF-8 with commas and decimal points, and with no row or "
            "column added; or choose another `out`."
        )

    def _foreign(self, why: str) -> BadInput:
        return BadInput(f"{self._path} {why}, and is left as it is. Choose another `out`, or delete it to start again.")


def _records(file: BinaryIO) -> Iterator[bytes]:
    """Split a file into whole CSV records. A record ends at a newline outside quotation marks."""
    record = b""
    while len(record) < _LONGEST_LINE and (line := file.readline(_LONGEST_LINE)):
        record += line
        if record.endswith(b"\n") and record.count(b'"') % 2 == 0:
            yield record
            record = b""


def _lock(path: PathLike, file: BinaryIO) -> None:
    """Keep out a second sweep. The lock ends with the process; a file system that has no locks goes without."""
    try:
        if sys.platform == "win32":
            import msvcrt

            file.seek(_LOCKED_BYTE)
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        raise BadInput(f"Another sweep is writing {path}; wait for it, or choose another `out`.") from None
    except OSError:
        pass
    file.seek(0)
