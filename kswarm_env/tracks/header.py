"""Finds where a table's rows start, and the names of its columns among the lines above."""

import re
from statistics import mode
from typing import NamedTuple

from kswarm_env.errors import KSwarmError
from kswarm_env.tracks import names as usual
from kswarm_env.tracks.layout import PLAIN, Body, Exporter, data_rows
from kswarm_env.tracks.names import UNITS, Name, parse_name, parse_unit
from kswarm_env.tracks.options import TrackOptions, option
from kswarm_env.tracks.text import DELIMITERS, MISSING, SPACES, Line, count_numbers, filled_width, split_cells

_COMMENT_LEAD = re.compile(r"^\s*(?:#|%|//)+\s*(?:[A-Za-z ]+:\s+)?")  # as in "# columns: t x y"
_UNIT_APART = re.compile(r"\s+(?=[\[(])|(?<=[\[(])in\s+")  # as in "x [m]" and "x[in m]"
_FRACTION = re.compile(r"[+\-−]?\d*[.,]\d+(?:[eE][+-]?\d+)?")
_PROSE = re.compile(r"of|the|from|in|on|at|by|for|with|and|data|dataset|positions|trajectories|tracks|recording")
_TITLE_LINES = 5  # how far down a line of numbers may still be a title


class Table(NamedTuple):
    """The top of a table."""

    delimiter: str
    first_line: int  # the number of the first line that may hold data
    rows: list[list[str]]  # the first rows of data
    width: int  # cells in a usual row, without empty ones at its end
    names: list[Name]  # empty without a header
    header_line: int = 0
    bodies: tuple[Body, ...] = ()  # where the exporter is known to keep positions
    exporter: Exporter = PLAIN


def find_table(head: list[Line], delimiter: str, options: TrackOptions) -> Table:
    """Tell titles, the header, a row of units and the data apart."""
    starts = _possible_starts(head, delimiter)
    if options.layout not in ("tum", "eth"):
        for above, start in zip([0, *starts], starts, strict=False):
            table = _rows_from(head, start, delimiter)
            for index in reversed(range(above, start)):
                names = _header_names(head[index], table)
                if _names_a_position(names, options) and _lines_up(names, head[index], table):
                    return _with_header(table, names, head[index:])
        first, table = starts[0], _rows_from(head, starts[0], delimiter)
        if first and _is_unfamiliar_header(head[first - 1], table, options):
            return _with_header(table, _header_names(head[first - 1], table), head[first - 1 :])
    # Without a header, only its width shows that a line of numbers is a title.
    tables = [_rows_from(head, start, delimiter) for start in starts]
    return next((table for table in tables if filled_width(table.rows[0]) == table.width), tables[0])


def _rows_from(head: list[Line], start: int, delimiter: str) -> Table:
    rows = data_rows(head, delimiter, head[start].number)
    return Table(delimiter, head[start].number, rows, mode(map(filled_width, rows)), [])


def _possible_starts(head: list[Line], delimiter: str) -> list[int]:
    """Return the indices at which the data may start: a first line of numbers can be a title, such as a date."""
    first, starts = _first_row(head, delimiter), []
    for index, line in enumerate(head[first : first + _TITLE_LINES], first):
        cells = [] if line.is_comment else split_cells(line.text, delimiter)
        if count_numbers(cells) >= 2:
            starts.append(index)
            if any(map(_FRACTION.fullmatch, cells)):  # surely a sample, which must not be passed over
                break
    return starts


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
    cells = cells[: filled_width(cells)]
    if delimiter == "\t" and cells[:1] != [""] and len(cells) > max(map(len, table.rows)):
        cells = list(filter(None, cells))  # tabs that only line the names up
    return list(map(parse_name, cells))


def _names_a_position(names: list[Name], options: TrackOptions) -> bool:
    chosen = usual.name_key(options.x_column) if isinstance(options.x_column, str) else None
    if chosen and chosen.isdigit():  # a column's number, which any row may hold; only pandas names columns 0, 1, ...
        if len(names) > 3 and [name.text for name in names if name.text] == _counted(names):
            return True
    elif chosen and any(chosen in (name.key, usual.name_key(name.text)) for name in names):
        return True
    return any(usual.siblings(names, x, "y") or usual.siblings(names, x, "z") for x in usual.x_candidates(names))


def _counted(names: list[Name]) -> list[str]:
    return list(map(str, range(len(names) - (not names[0].text))))


def _lines_up(names: list[Name], line: Line, table: Table) -> bool:
    """Whether each name stands over its own cell, which a sentence that mentions x and y does not."""
    if len(names) == table.width or (table.delimiter != SPACES and table.delimiter in line.text):
        return True
    starts_as_tum = usual.best_matches(names, usual.TIME_NAMES) == [0] and usual.x_candidates(names) == [1]
    if starts_as_tum and len(names) > table.width:  # some estimators name columns that they do not write
        return True
    if line.is_comment or _is_sentence(names):
        return False
    raise KSwarmError(
        f"line {line.number}: {len(names)} names stand over rows of {table.width} cells; give each column one name, "
        f"or remove the line and set {option('time_column', 'x_column', 'y_column')}"
    )


def _is_unfamiliar_header(line: Line, table: Table, options: TrackOptions) -> bool:
    names = _header_names(line, table)
    if len(names) < table.width:
        return False
    if table.delimiter != SPACES and table.delimiter in line.text:
        return True
    if len(names) > table.width:
        return False
    columns = options.time_column, options.id_column, options.x_column, options.y_column
    chosen = {usual.name_key(column) for column in columns if isinstance(column, str)}
    if any(name.key in chosen and not name.key.isdigit() for name in names):
        return True
    # A title may have as many words as a row has cells, and "pedestrian" or "drone" among them.
    return not _is_sentence(names) and (usual.count_sure_names(names) > 0 or usual.has_known_name(names[:1]))


def _is_sentence(names: list[Name]) -> bool:
    return any(_PROSE.fullmatch(name.text.lower()) for name in names) and usual.count_sure_names(names) < 2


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
