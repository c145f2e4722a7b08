"""Finds where a table's rows start, and the names of its columns among the lines above."""

import re
from statistics import mode
from typing import NamedTuple

from kswarm_env.errors import KSwarmError
from kswarm_env.tracks import names as usual
from kswarm_env.tracks.layout import data_rows
from kswarm_env.tracks.names import UNITS, Name, parse_name, parse_unit
from kswarm_env.tracks.options import TrackOptions, option
from kswarm_env.tracks.text import DELIMITERS, MISSING, SPACES, Line, count_numbers, filled_width, split_cells

_COMMENT_LEAD = re.compile(r"^\s*(?:#|%|//)+\s*(?:[A-Za-z ]+:\s+)?")  # as in "# columns: t x y"
_UNIT_APART = re.compile(r"\s+(?=[\[(])")


class Table(NamedTuple):
    """The top of a table."""

    delimiter: str
    first_line: int  # the number of the first line that may hold data
    rows: list[list[str]]  # the first rows of data
    width: int  # cells in a usual row, without empty ones at its end
    names: list[Name]  # empty without a header
    header_line: int = 0


def find_table(head: list[Line], delimiter: str, options: TrackOptions) -> Table:
    """Tell titles, the header, a row of units and the data apart."""
    start = _first_row(head, delimiter)
    rows = data_rows(head, delimiter, head[start].number)
    table = Table(delimiter, head[start].number, rows, mode(map(filled_width, rows)), [])
    if options.layout in ("tum", "eth"):
        return table
    for index in reversed(range(start)):
        names = _header_names(head[index], table)
        if _names_a_position(names, options) and _lines_up(names, head[index], table):
            return _with_header(table, names, head[index:])
    if start and _is_unfamiliar_header(head[start - 1], table):
        return _with_header(table, _header_names(head[start - 1], table), head[start - 1 :])
    return table


def _first_row(head: list[Line], delimiter: str) -> int:
    """Return the index of the first row of data. Titles may hold numbers too, but fewer, and among words."""
    rows = [[] if line.is_comment else split_cells(line.text, delimiter) for line in head]
    counts = [count_numbers(row) for row in rows]
    if max(counts) < 2:
        raise KSwarmError(
            f"line {head[-1].number}: no row of numbers up to here; a track file has a line per sample, its cells "
            "parted by commas, semicolons, tabs or spaces"
        )
    usual_count = mode(count for count in reversed(counts) if count >= 2)
    for index, (row, count) in enumerate(zip(rows, counts, strict=True)):
        words = sum(cell.lower() not in MISSING for cell in row) - count
        if count >= usual_count or (count >= 2 and count > words):
            return index
    raise AssertionError("some row has the usual count")


def _header_names(line: Line, table: Table) -> list[Name]:
    text = _COMMENT_LEAD.sub("", line.text)
    # A header written by hand over a program's rows often has a delimiter of its own.
    delimiter = next((mark for mark in (table.delimiter, *DELIMITERS) if mark != SPACES and mark in text), SPACES)
    if table.delimiter == SPACES and "," not in text:
        delimiter = SPACES
    cells = split_cells(_UNIT_APART.sub("", text) if delimiter == SPACES else text, delimiter)
    return [parse_name(cell) for cell in cells[: filled_width(cells)]]


def _names_a_position(names: list[Name], options: TrackOptions) -> bool:
    chosen = usual.name_key(options.x_column) if isinstance(options.x_column, str) else None
    if chosen and any(chosen in (name.key, usual.name_key(name.text)) for name in names):
        return True
    return any(usual.siblings(names, x, "y") or usual.siblings(names, x, "z") for x in usual.x_candidates(names))


def _lines_up(names: list[Name], line: Line, table: Table) -> bool:
    """Whether each name stands over its own cell, which a sentence that mentions x and y does not."""
    if len(names) == table.width or (table.delimiter != SPACES and table.delimiter in line.text):
        return True
    starts_as_tum = usual.best_matches(names, usual.TIME_NAMES) == [0] and usual.x_candidates(names) == [1]
    if starts_as_tum and len(names) > table.width:  # some estimators name columns that they do not write
        return True
    if line.is_comment:
        return False
    raise KSwarmError(
        f"line {line.number}: {len(names)} names stand over rows of {table.width} cells; give each column one name, "
        f"or remove the line and set {option('time_column', 'x_column', 'y_column')}"
    )


def _is_unfamiliar_header(line: Line, table: Table) -> bool:
    names = _header_names(line, table)
    if len(names) < table.width:
        return False
    if table.delimiter != SPACES and table.delimiter in line.text:
        return True
    return len(names) == table.width and usual.has_known_name(names)  # otherwise a title with that many words


def _with_header(table: Table, names: list[Name], lines: list[Line]) -> Table:
    """Attach the header, which is the first of the lines, and the row of units that may follow it."""
    header, below = lines[:2]
    first_line = header.number + 1
    cells = split_cells(below.text.lstrip("#% "), table.delimiter)
    units = [parse_unit(cell) for cell in cells]
    if not count_numbers(cells) and any(unit in UNITS for unit in units):
        first_line = below.number + 1
        if table.delimiter == SPACES and len(units) != len(names):
            if not below.is_comment:
                raise KSwarmError(f"line {below.number}: {len(units)} units stand under {len(names)} names")
        elif not below.is_comment or len(units) == len(names):
            units += [None] * len(names)
            names = [name._replace(unit=name.unit or unit) for name, unit in zip(names, units, strict=False)]
    return table._replace(first_line=first_line, names=names, header_line=header.number)
