"""Reads the header of a CSV export from Vicon Tracker or Nexus, which has a section for each kind of data."""

import re
from collections.abc import Iterable

from kswarm_env.errors import KSwarmError
from kswarm_env.tracks.header import Table
from kswarm_env.tracks.layout import Exporter, column_cells, data_rows
from kswarm_env.tracks.mocap.wide import wide_table, with_unit
from kswarm_env.tracks.names import name_key, parse_name, parse_unit
from kswarm_env.tracks.text import Line, count_numbers, filled_width, split_cells, to_rate

# The first of these that a file has is read. Segments come last: they may be relative to each other.
_READ = ("objects", "trajectories", "segments")
_OTHERS = ("devices", "joints", "modeloutputs", "events")
_TITLE = re.compile(r'[\s"]*[A-Za-z][A-Za-z ]*[\s",;|]*')
_COLUMNS = re.compile(r"\W*frame\W+sub[\W_]*frame\b", re.IGNORECASE)
_KIND_OF_ANGLE = re.compile(r"^Global Angle (\([^)]*\) )?", re.IGNORECASE)


def is_vicon(head: list[Line]) -> bool:
    """Whether the file has a section's title and the columns that every section starts with."""
    titles = {name_key(line.text) for line in head if _TITLE.fullmatch(line.text)}
    return not titles.isdisjoint(_READ + _OTHERS) and any(_COLUMNS.match(line.text) for line in head)


def find_section(lines: Iterable[Line], notes: list[str]) -> range:
    """Return the line numbers of the section to read."""
    titles = [line for line in lines if _TITLE.fullmatch(line.text)]
    keys = [name_key(line.text) for line in titles]
    index = next((keys.index(key) for key in _READ if key in keys), None)
    others = [line for at, line in enumerate(titles) if at != index]
    listed = ", ".join(f"{parse_name(line.text).key} (line {line.number})" for line in others)
    if index is None:
        raise KSwarmError(f"this Vicon export holds only {listed}; export Objects or Trajectories, which are positions")
    if listed:
        notes.append(f"left out the other sections: {listed}")
    return range(titles[index].number, titles[index + 1].number if index + 1 < len(titles) else 2**62)


def vicon_table(head: list[Line], delimiter: str) -> Table:
    """Return the table of a section: a title, a rate, the objects' names, the columns' names and their units."""
    rows = [split_cells(line.text, delimiter) for line in head[:5]]
    at = next((index for index, line in enumerate(head[:4]) if _COLUMNS.match(line.text)), None)
    if at is None or at + 1 == len(rows):
        raise KSwarmError(f"line {head[0].number}: no 'Frame, Sub Frame' and rows follow this Vicon section's title")
    columns = rows[at][: filled_width(rows[at])]
    padding = [""] * len(columns)
    has_units = not count_numbers(rows[at + 1])
    units = rows[at + 1] + padding if has_units else padding
    names = [parse_name(text)._replace(unit=parse_unit(unit)) for text, unit in zip(columns, units, strict=False)]
    # An object's name stands over the first of its columns.
    owners = [*padding] if rows[at - 1][0] else rows[at - 1] + padding
    for column in range(1, len(columns)):
        owners[column] = owners[column] or owners[column - 1]
    objects = {
        x: _KIND_OF_ANGLE.sub("", owners[x])
        for x in range(len(columns))
        if " ".join(columns[x : x + 3]).lower() in ("tx ty tz", "x y z")  # X' is a velocity
        and "/s" not in units[x]
        and not owners[x].lower().startswith("local angle")
    }
    if not objects:
        raise KSwarmError(f"line {head[at].number}: no object has global TX, TY and TZ, and no marker X, Y and Z")
    last_line = head[at + has_units].number
    subframes = [int(cell) for cell in column_cells(data_rows(head, delimiter, last_line + 1), 1) if cell.isdecimal()]
    exporter = Exporter(
        f"a Vicon export: the {name_key(head[0].text)}",
        frame_rate=to_rate(rows[1][0]),
        subframes=min(max(subframes, default=0) + 1, 10_000),
        wide=True,
        ragged=True,
    )
    return wide_table(head, delimiter, last_line, with_unit(names, "mm"), objects, exporter)
