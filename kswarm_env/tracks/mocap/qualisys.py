"""Reads the header of a TSV export from Qualisys Track Manager: 3D markers, or 6D rigid bodies."""

import re
from itertools import pairwise

from kswarm_env.errors import KSwarmError
from kswarm_env.tracks.header import Table
from kswarm_env.tracks.layout import Exporter, column_cells, data_rows
from kswarm_env.tracks.mocap.wide import wide_table, with_unit
from kswarm_env.tracks.names import Name, name_key
from kswarm_env.tracks.text import MISSING, Line, filled_width, is_number, shown, split_cells, to_rate

_SIGN = re.compile(r"\W*(NO_OF_FRAMES|DATA_INCLUDED)\b", re.IGNORECASE)
_AXES = re.compile(r"(?:(.*)[ _])?X\n(?:.*[ _])?Y\n(?:.*[ _])?Z", re.IGNORECASE)
_BODY_CELLS = 16  # a position, three angles, a residual and a rotation matrix


def is_qualisys(head: list[Line]) -> bool:
    """Whether the file starts with QTM's settings."""
    return any(_SIGN.match(line.text) for line in head[:20])


def qualisys_table(head: list[Line], delimiter: str) -> Table:
    """Return the table with a body for each marker or rigid body. The columns' names and the time are optional."""
    rows = [split_cells(line.text, delimiter) for line in head]
    top = next(index for index, line in enumerate(head) if _SIGN.match(line.text))
    first = next((index for index in range(top + 1, len(rows)) if _is_sample(rows[index])), len(rows))
    settings = {name_key(row[0]): row[1 : filled_width(row)] or [""] for row in rows[:first]}
    rigid = "bodynames" in settings or "noofbodies" in settings
    kind = settings.get("dataincluded", ["6D" if rigid else "3D"])[0]
    if not kind.upper().startswith("6D" if rigid else "3D"):
        raise KSwarmError(f"this Qualisys export holds {shown(kind)} data; export 3D or 6D data, which are positions")
    if first == len(rows):
        raise KSwarmError(f"line {head[-1].number}: no row of numbers follows the Qualisys header up to here")
    labels = settings.get("bodynames" if rigid else "markernames", [])
    count = _count(settings, "noofbodies" if rigid else "noofmarkers") or len(labels)
    columns = rows[first - 1][: filled_width(rows[first - 1])]
    objects = _objects(columns) if name_key(rows[first - 1][0]) not in ("markernames", "bodynames") else {}
    samples = data_rows(head, delimiter, head[first].number)
    if not objects or len(objects) < count or not _lines_up(columns, samples):
        labels = (labels + [""] * count)[:count]
        columns = _unwritten_columns(samples, labels, rigid, head[first])
        objects = _objects(columns)
    exporter = Exporter(
        f"a Qualisys export: the {'rigid bodies' if rigid else 'markers'}",
        frame_rate=to_rate(settings.get("frequency", [""])[0]),
        frame_count=_count(settings, "noofframes"),
        zero_is_dropout=True,
        wide=True,
    )
    names = with_unit([Name(text, name_key(text), None) for text in columns], "mm")
    return wide_table(head, delimiter, head[first - 1].number, names, objects, exporter)


def _is_sample(row: list[str]) -> bool:
    return is_number(next((cell for cell in row if cell.lower() not in MISSING), "0"))


def _count(settings: dict[str, list[str]], key: str) -> int:
    cell = settings.get(key, [""])[0]
    return int(cell) if re.fullmatch(r"[0-9]{1,7}", cell) else 0


def _objects(columns: list[str]) -> dict[int, str]:
    matches = {x: _AXES.fullmatch("\n".join(columns[x : x + 3])) for x in range(len(columns))}
    return {x: (match[1] or "").strip() for x, match in matches.items() if match}


def _lines_up(columns: list[str], rows: list[list[str]]) -> bool:
    """Whether the names and the rows agree on the empty cells that may part the bodies."""
    gaps = [column for column, text in enumerate(columns) if not text]
    return max(map(filled_width, rows)) <= len(columns) and not any(column_cells(rows, gap) for gap in gaps)


def _unwritten_columns(rows: list[list[str]], labels: list[str], rigid: bool, line: Line) -> list[str]:
    """Return the names that QTM would have given the columns, if the rows have just as many."""
    frames = [int(row[0]) if re.fullmatch(r"[0-9]{1,9}", row[0]) else 0 for row in rows]
    columns = ["Frame", "Time"] if frames[0] and all(a < b for a, b in pairwise(frames)) else []
    if columns and any(":" in cell for cell in column_cells(rows, 2)):
        columns.append("Timecode")
    size = _BODY_CELLS if rigid else 3
    # An empty cell may part the bodies, and a word may say how each marker was found.
    after = column_cells(rows, len(columns) + size)
    spacer = not after if rigid else any(cell.lower() not in MISSING and not is_number(cell) for cell in after)
    for label in labels:
        columns += [f"{label} {axis}".strip() for axis in "XYZ"] + [""] * (size - 3 + spacer)
    if rigid and spacer:
        columns = columns[:-1]
    filled = max(map(filled_width, rows))
    partial = (len(columns) - filled) % (size + spacer)  # only whole objects may be blank at a row's end
    if not labels or partial or not filled <= len(columns) <= max(map(len, rows)):
        raise KSwarmError(
            f"line {line.number}: rows of {filled} cells do not fit the {len(labels)} objects of the Qualisys header; "
            "export the file again, with its column header"
        )
    return columns
