"""Where a file keeps what: the result of recognising it, and all that reading its rows needs."""

from dataclasses import dataclass
from typing import NamedTuple

from kswarm_env.tracks.text import Line, split_cells

ONLY_ID = "0"  # of the one object in a file without ids


class Body(NamedTuple):
    """The columns of one position."""

    name: str  # the id, unless a column holds ids
    columns: tuple[int, ...]  # x, y and perhaps z


class Exporter(NamedTuple):
    """What is known of the program that wrote a file. Patterns are sought in the file's name and its header."""

    name: str = "a table"
    sign: str = ""  # the pattern that gives it away
    positions: tuple[tuple[str, str], ...] = ()  # its names for x, y and z, and their unit; the best first
    aliases: tuple[tuple[str, str], ...] = ()  # its name for a column, and the usual one
    stated_rate: str = ""  # the pattern of a comment that gives the frame rate
    stated_unit: str = ""  # likewise, the unit of x, y and z
    time_unit: str | None = None  # of stamps that are whole numbers, but not Unix time in another unit
    up_axis: str = "z"
    flags: tuple[str, ...] = ()  # columns that are 0 where the position is not valid
    zero_is_dropout: bool = False
    wide: bool = False  # each row is a frame, with all objects side by side
    ragged: bool = False  # a row may end after the last object that was seen
    # These a file's header gives.
    frame_rate: float | None = None  # rows a second, where there are subframes
    frame_count: int = 0
    subframes: int = 1  # rows a frame, counted in the column after it


PLAIN = Exporter()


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
    fraction: int | None = None  # of the stamp: ROS's nanoseconds, or Vicon's subframe
    id: int | None = None
    time_unit: str | None = None  # a key of TICKS_PER_SECOND, "frames", or "eth" for the frames of those data sets
    length_units: tuple[str, ...] | None = None  # by axis
    time_is_named: bool = False  # so whole numbers in it need not be frames
    flags: tuple[int, ...] = ()
    exporter: Exporter = PLAIN
    spare_columns: tuple[tuple[int, str], ...] = ()  # unused ones that might hold ids, each as a message names it

    @property
    def position_columns(self) -> list[int]:
        return [column for body in self.bodies for column in body.columns]

    @property
    def number_columns(self) -> list[int]:
        return [column for column in (self.time, self.fraction) if column is not None] + self.position_columns


def data_rows(head: list[Line], delimiter: str, first_line: int) -> list[list[str]]:
    """Return the cells of the head's rows of data."""
    return [split_cells(line.text, delimiter) for line in head if line.number >= first_line and not line.is_comment]


def column_cells(rows: list[list[str]], column: int) -> list[str]:
    """Return a column's cells that are not empty."""
    return [row[column] for row in rows if column < len(row) and row[column]]
