"""Turns a file into numbered lines, and a line into cells."""

import csv
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple, TextIO

from kswarm_env.errors import KSwarmError
from kswarm_env.inputs.files import detect_encoding
from kswarm_env.tracks.options import option

SPACES = " "  # as a delimiter: any run of spaces and tabs
DELIMITERS = ("\t", ";", ",", "|", SPACES)
COMMENT_MARKS = ("#", "%", "//")
MAX_LINE = 2**24  # characters; a Motive export with 100,000 stray markers is narrower
MISSING = ("", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "?")

_NUMBER = re.compile(r"[+\-−]?(?:\d[\d.,'’]*|[.,]\d+)(?:[eE][+-]?\d+)?")
_HAS_CONTENT = re.compile(r"[^\s,;|\"=\x1a-]")
_SPREADSHEET_ERROR = re.compile(r"#(?:N/A|DIV/0!|VALUE!|REF!|NUM!|NULL!|NAME\?)")
_QUOTED = re.compile(r'"[^"]*"')
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t|]) *"[^"]*$')


class Line(NamedTuple):
    """A line that is not blank."""

    number: int  # from 1, as an editor shows it
    text: str

    @property
    def is_comment(self) -> bool:
        return self.text.lstrip().startswith(COMMENT_MARKS) and not _SPREADSHEET_ERROR.match(self.text)


def open_text(path: Path, encoding: str | None) -> TextIO:
    """Open a file in the encoding that it marks, or else in the given one.

    Bytes that do not decode are replaced: in a title they do no harm, and in a cell that is read they are refused.
    """
    with path.open("rb") as file:
        marked = detect_encoding(file.read(4))
    return path.open(encoding=encoding if encoding and marked == "utf-8-sig" else marked, errors="replace")


def content_lines(file: TextIO) -> Iterator[Line]:
    """Yield every line but those that hold only spaces, delimiters or a rule."""
    number = 0
    while text := file.readline(MAX_LINE):
        number += 1
        first = number
        while '"' in text and text.count('"') % 2 and _OPEN_QUOTE.search(text):  # a cell with line breaks
            more = file.readline(MAX_LINE)
            number += 1
            if not more or number - first > 100:
                raise KSwarmError(f"line {first}: a quotation mark is never closed")
            text = text.rstrip("\n") + " " + more
        if "\0" in text or len(text) >= MAX_LINE:
            raise KSwarmError(f"line {first}: this is no text table; export it as CSV, or set {option('encoding')}")
        if not text.isascii():
            text = text.replace("\ufeff", "").replace("\xa0", " ")
        if _HAS_CONTENT.search(text):
            yield Line(first, text.rstrip("\n"))


def split_cells(text: str, delimiter: str) -> list[str]:
    """Return a line's cells, without quotation marks or padding."""
    if '"' not in text:
        return text.split() if delimiter == SPACES else [cell.strip() for cell in text.split(delimiter)]
    if delimiter == SPACES:
        text = " ".join(text.split())
    try:
        return [cell.strip() for cell in next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error:  # a cell too long for the module; a wrong delimiter makes the whole line one
        return [text]


def count_cells(text: str, delimiter: str) -> int:
    """Count a line's cells, faster than by splitting it."""
    if '"' in text:
        text = _QUOTED.sub("q", text)
    return len(text.split()) if delimiter == SPACES else text.count(delimiter) + 1


def filled_width(cells: list[str]) -> int:
    """Count the cells up to the last one that is not empty."""
    return next((index + 1 for index in reversed(range(len(cells))) if cells[index]), 0)


def is_number(cell: str) -> bool:
    """Whether a cell looks like a number, with either decimal mark."""
    return _NUMBER.fullmatch(cell) is not None


def to_rate(cell: str) -> float | None:
    """Return the frames a second that a header's cell gives, if it is such a number."""
    try:
        rate = float(cell.replace(",", "."))
    except ValueError:
        return None
    return rate if 1e-6 < rate < 1e9 else None


def count_numbers(cells: list[str]) -> int:
    """Count the cells that look like numbers."""
    return sum(map(is_number, cells))


def find_delimiter(head: list[Line]) -> str:
    """Return the delimiter that makes the most lines into rows of numbers."""

    def merit(delimiter: str) -> tuple[int, bool, int]:
        rows = [split_cells(line.text[:2000], delimiter) for line in head if not line.is_comment]
        counts = [count_numbers(row) for row in rows if not any(map(_holds_several_numbers, row))]
        whole = [count for count in counts if count >= 2]
        # Spaces also occur inside cells and titles, so they need a clear lead.
        return len(whole) * (2 if delimiter == SPACES else 3), delimiter != SPACES, sum(whole)

    return max(DELIMITERS, key=merit)


def _holds_several_numbers(cell: str) -> bool:
    parts = re.split(r"[\s;|]+", cell)
    return len(parts) > 1 and all(map(is_number, parts))


def shown(cell: str) -> str:
    """Quote a piece of the file for a one-line message."""
    return repr(cell if len(cell) <= 60 else cell[:57] + "...")
