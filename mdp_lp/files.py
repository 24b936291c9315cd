"""Reads text files in any common encoding, and writes files atomically so that a failure loses nothing."""

from __future__ import annotations

import codecs
import csv
import os
import re
import shutil
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from mdp_lp.errors import BadInput

PathLike = str | os.PathLike[str]

PICTURES = (".png", ".svg", ".pdf")

GUESSED_ENCODING = "cp1252"
"""The encoding assumed for unmarked text that is not UTF-8. Excel, R and Notepad save it on a Western Windows."""
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
"""The first bytes of .xlsx and .ods files, and those of .xls files."""
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def encoding_of(data: bytes) -> str:
    """The encoding that these bytes declare by a byte-order mark, or else the likeliest one."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Unmarked UTF-16 betrays itself by the zero half of each ASCII character.
    head = data[:400]
    for encoding, halves in (("utf-16-le", head[1::2]), ("utf-16-be", head[0::2])):
        if halves.count(0) > len(halves) // 2:
            return encoding
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return "utf-8" if b"\0" in data else GUESSED_ENCODING
    return "utf-8"


def read_text(path: PathLike, max_megabytes: float) -> str:
    """The text of a UTF-8, UTF-16, UTF-32 or Windows-1252 file, with any line ends turned into newlines."""
    return read_decoded(path, max_megabytes)[0]


def read_decoded(path: PathLike, max_megabytes: float) -> tuple[str, str]:
    """Read a file as `read_text` does, and return both its text and its encoding."""
    try:
        with open(path, "rb") as file:
            too_long = os.fstat(file.fileno()).st_size > max_megabytes * 1e6
            data = b"" if too_long else file.read(int(max_megabytes * 1e6) + 1)
    except OSError as error:
        raise BadInput(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if too_long or len(data) > max_megabytes * 1e6:
        raise BadInput(f"{path} is over the limit of {max_megabytes:g} MB for such a file; check the path or split it.")
    if data.startswith(_WORKBOOKS):
        raise BadInput(
            f"{path} is a workbook or an archive, not text. In a spreadsheet, save the sheet as CSV, and give that."
        )
    encoding = encoding_of(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise BadInput(f"{path}, line {line}: this is not UTF-8 or UTF-16 text; save it as UTF-8.") from None
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n"), encoding


def require_version(path: PathLike, version: object, newest: int) -> int:
    """A file's format version, which may have been saved as 1, 1.0 or "1". One from a later release is refused."""
    text = re.sub(r"[.,]0+$", "", str(version).strip())
    if not (text.isascii() and text.isdigit() and 0 < len(text) < 9 and int(text) > 0):
        raise BadInput(f"{path} gives its format version as {version!r}, which no release wrote; set it to {newest}.")
    if int(text) > newest:
        raise BadInput(f"{path} has format version {text}, and this mdp-lp reads up to version {newest}; upgrade it.")
    return int(text)


def check_output(path: PathLike, extensions: Sequence[str]) -> str:
    """Refuse, before any work is done, a path that cannot be written. Returns its extension in lower case."""
    target = Path(path)
    if target.suffix.lower() not in extensions:
        raise BadInput(f"Cannot tell what to write to {path}: end its name in {' or '.join(extensions)}.")
    if os.path.isdir(target):
        raise BadInput(f"Cannot write {path}: it is a folder. Give a file's name.")
    if not os.path.isdir(target.parent):
        raise BadInput(f"Cannot write {path}: there is no folder {target.parent}. Create it, or choose another.")
    if not os.access(target if os.path.exists(target) else target.parent, os.W_OK):
        raise BadInput(f"Cannot write {path}: permission denied. Choose another place.")
    return target.suffix.lower()


def check_outputs(*outputs: tuple[PathLike | None, Sequence[str]]) -> None:
    """Apply `check_output` to each (path, extensions) that is given, and refuse two paths to the same file."""
    seen = set()
    for path, extensions in outputs:
        if path is not None:
            check_output(path, extensions)
            if os.path.realpath(path) in seen:
                raise BadInput(f"Two results would be written to {path}; give each its own file.")
            seen.add(os.path.realpath(path))


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path beside `path`, which takes its place only if the block succeeds."""
    target = Path(os.path.realpath(path))
    scratch = target.with_name(f".{uuid.uuid4().hex[:12]}.tmp{target.suffix}")
    try:
        yield scratch
        with open(scratch, "rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, scratch)
        os.replace(scratch, target)
    except OSError as error:
        raise BadInput(f"Cannot write {path}: {error.strerror}. Choose another place, or make room.") from None
    finally:
        if os.path.exists(scratch):
            scratch.unlink()


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically."""
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")


def write_rows(path: PathLike, rows: Iterable[Sequence[object]]) -> None:
    """Write a CSV file atomically."""
    with replacing(path) as scratch, open(scratch, "w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(rows)
