"""Where a file keeps what: the result of recognising it, and all that reading its rows needs."""

from dataclasses import dataclass
from typing import NamedTuple

from kswarm_env.tracks.text import Line, split_cells

ONLY_ID = "0"  # of the one object in a file without ids


class Body(NamedTuple):
    """The columns of one position."""

    name: str  # the id, unless a column holds ids
    columns: tuple[int, ...]  # x, y and perhaps z


@dataclass(frozen=True)
class Layout:
    """Columns are counted from 0. A unit is None where the file does not state it."""

    description: str
    delimiter: str
    first_line: int  # the number of the first line that may hold data
    min_cells: int  # a shorter row has lost a cell, so the others may have shifted
    max_cells: int
    bodies: tuple[Body, ...]
    time: int | None  # None: the rows are consecutive frames
    nanoseconds: int | None = None  # where ROS keeps them apart from the seconds
    id: int | None = None
    time_unit: str | None = None  # a key of TICKS_PER_SECOND, "frames", or "eth" for the frames of those data sets
    length_units: tuple[str, ...] | None = None  # by axis
    up_axis: str = "z"
    spare_columns: tuple[tuple[int, str], ...] = ()  # unused ones that might hold ids, each as a message names it

    @property
    def position_columns(self) -> list[int]:
        return [column for body in self.bodies for column in body.columns]

    @property
    def number_columns(self) -> list[int]:
        return [column for column in (self.time, self.nanoseconds) if column is not None] + self.position_columns


def data_rows(head: list[Line], delimiter: str, first_line: int) -> list[list[str]]:
    """Return the cells of the head's rows of data."""
    return [split_cells(line.text, delimiter) for line in head if line.number >= first_line and not line.is_comment]


def column_cells(rows: list[list[str]], column: int) -> list[str]:
    """Return a column's cells that are not empty."""
    return [row[column] for row in rows if column < len(row) and row[column]]
