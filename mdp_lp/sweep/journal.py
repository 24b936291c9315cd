"""The output file of a sweep, which is also its record of what is done.

Rows are only ever appended, whole and in order. A kill or a full disk can tear the last one; the next run cuts that
off. Every row names its sweep, so a file that holds anything else is never touched.
"""

from __future__ import annotations

import contextlib
import csv
import io
import os
import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import BinaryIO

from mdp_lp.errors import BadInput
from mdp_lp.files import PathLike
from mdp_lp.sweep.rows import COLUMNS, TRAILER, VERSION
from mdp_lp.sweep.spreadsheet import as_text

_BOM = "\ufeff"
_LONGEST_LINE = 1_000_000


def _encoded(rows: Sequence[Sequence[str]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue().encode()


class Journal:
    """`done[n]` says whether case n has its row. Use it through `opened`."""

    def __init__(self, path: PathLike, file: BinaryIO, header: list[str], sweep: str, cases: int) -> None:
        self._path, self._file, self._header = path, file, header
        self._trailer = [sweep, str(VERSION)]
        self.done = bytearray(cases + 1)
        self.statuses = Counter[str]()
        self._end = 0

    @classmethod
    @contextlib.contextmanager
    def opened(
        cls, path: PathLike, carried: Sequence[str], sweep: str, cases: int, *, ascii_only: bool
    ) -> Iterator[Journal]:
        """Start the file, or resume it. Text beyond ASCII gets a byte-order mark, which spreadsheets need."""
        header = [*COLUMNS, *map(as_text, carried), *TRAILER]
        try:
            if os.path.exists(path) and not os.path.isfile(path):
                raise BadInput(f"Cannot write {path}: it is not a regular file. Choose another `out`.")
            with open(path, "a+b", buffering=0) as file:
                _lock(path, file)
                journal = cls(path, file, header, sweep, cases)
                journal._resume((b"" if ascii_only else _BOM.encode()) + _encoded([header]))
                yield journal
        except OSError as error:
            if error.filename is None:
                raise
            raise BadInput(f"Cannot write {path}: {error.strerror}. Choose another `out`.") from None

    def append(self, rows: Sequence[Sequence[str]]) -> None:
        """Add rows, all or none."""
        self._write(_encoded([[*row, *self._trailer] for row in rows]))
        for row in rows:
            self._note(row)

    def _note(self, row: Sequence[str]) -> None:
        self.done[int(row[0])] = 1
        self.statuses[row[COLUMNS.index("status")]] += 1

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

    def _resume(self, first_line: bytes) -> None:
        with open(self._path, "rb") as file:
            head = file.readline(_LONGEST_LINE)
            if first_line.startswith(head) and head != first_line:  # empty, or killed while writing the header
                self._file.truncate(0)
                self._write(first_line)
                return
            if head.removeprefix(_BOM.encode()).rstrip(b"\r\n") != first_line.removeprefix(_BOM.encode()).rstrip():
                raise self._foreign("is not a table of this sweep")
            self._end = file.tell()
            for record in _records(file):
                row = next(csv.reader(io.StringIO(record.decode(errors="replace").replace("\0", ""))), [])
                if row:
                    self._check(row)
                    self._note(row)
                self._end += len(record)
            file.seek(self._end)
            self._check_torn(file.read(_LONGEST_LINE))
        self._file.truncate(self._end)

    def _check(self, row: list[str]) -> None:
        if len(row) == len(self._header) and row[-2:] != self._trailer:
            raise self._foreign("holds a sweep with other cases or options")
        if len(row) != len(self._header) or not row[0].isdecimal() or not 0 < int(row[0]) < len(self.done):
            raise self._foreign("has a row that this sweep did not write")
        if self.done[int(row[0])]:
            raise self._foreign(f"holds case {row[0]} twice, so it has been edited")

    def _check_torn(self, rest: bytes) -> None:
        """What follows the last whole row is cut off only if it can be the start of a row."""
        number = rest.strip(b"\0").partition(b",")[0]
        if (number and not number.isdigit()) or len(rest) == _LONGEST_LINE:
            raise self._foreign("ends with text that this sweep did not write")
        row = next(csv.reader(io.StringIO(rest.decode(errors="replace").replace("\0", ""))), [])
        if len(row) == len(self._header) and row[-2] != self._trailer[0]:
            raise self._foreign("holds a sweep with other cases or options")

    def _foreign(self, why: str) -> BadInput:
        return BadInput(f"{self._path} {why}, and is left as it is. Choose another `out`, or delete it to start again.")


def _records(file: BinaryIO) -> Iterator[bytes]:
    """Each whole CSV record: it ends at a newline outside quotation marks."""
    record = b""
    while len(record) < _LONGEST_LINE and (line := file.readline(_LONGEST_LINE)):
        record += line
        if record.endswith(b"\n") and record.count(b'"') % 2 == 0:
            yield record
            record = b""


def _lock(path: PathLike, file: BinaryIO) -> None:
    """Keep out a second sweep. The lock ends with the process; a file system that has no locks goes without."""
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise BadInput(f"Another sweep is writing {path}; wait for it, or choose another `out`.") from None
        except OSError:
            return
