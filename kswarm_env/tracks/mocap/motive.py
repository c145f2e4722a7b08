"""Reads the header of a CSV export from OptiTrack Motive."""

from typing import NamedTuple

from kswarm_env.errors import KSwarmError
from kswarm_env.tracks.header import Table
from kswarm_env.tracks.layout import Exporter
from kswarm_env.tracks.mocap.wide import wide_table, with_unit
from kswarm_env.tracks.names import name_key, parse_name, parse_unit
from kswarm_env.tracks.options import METRES, TrackOptions, option
from kswarm_env.tracks.text import Line, split_cells

# Markers belong to the bodies and bones, so only the first of these kinds that a file has is read.
_KINDS = {"rigidbody": "rigid bodies", "bone": "bones", "marker": "markers", "rigidbodymarker": "markers"}


class _Header(NamedTuple):
    """The rows that describe each column, padded to one length."""

    kinds: list[str]
    names: list[str]
    quantities: list[str]
    axes: list[str]
    last_line: int


def is_motive(head: list[Line]) -> bool:
    """Whether the file has the line of settings that Motive starts with."""
    return _settings_line(head) is not None


def motive_table(head: list[Line], delimiter: str, options: TrackOptions) -> Table:
    """Return the table with a body for each rigid body, or failing those each bone, or failing those each marker."""
    header = _find_header(head, delimiter)
    line = _settings_line(head)
    cells = split_cells(line.text, delimiter) if line else []
    settings = dict(zip(map(name_key, cells), cells[1:], strict=False))
    kind, objects = _objects(header)
    if kind == "bone" and name_key(settings.get("coordinatespace", "")) == "local":
        raise KSwarmError("the bones are given relative to each other; export the take in global coordinates")
    unit = options.length_unit or parse_unit(settings.get("lengthunits", ""))
    if unit not in METRES:
        raise KSwarmError(f"line {(line or head[0]).number}: no known 'Length Units'; set {option('length_unit')}")
    exporter = Exporter(f"a Motive export: the {_KINDS[kind]}", up_axis="y", wide=True, ragged=True)
    names = with_unit(list(map(parse_name, header.axes)), unit)
    return wide_table(head, delimiter, header.last_line, names, objects, exporter)


def _settings_line(head: list[Line]) -> Line | None:
    return next((line for line in head[:20] if name_key(line.text[:40]).startswith("formatversion")), None)


def _find_header(head: list[Line], delimiter: str) -> _Header:
    rows = [split_cells(line.text, delimiter) for line in head[:30]]
    keys = [list(map(name_key, row)) for row in rows]
    rows_of_kinds = (index for index, row in enumerate(keys) if row[:1] in ([""], ["type"]) and _KINDS.keys() & row)
    kinds = next(rows_of_kinds, len(rows))
    axes = next((index for index in range(kinds + 3, len(rows)) if "frame" in keys[index][:2]), None)
    if axes is None:
        raise KSwarmError(
            f"line {head[0].number}: no Motive header (rows of types, names, 'Position' and 'Frame') follows; export "
            f"with header information, or set {option('time_column', 'x_column', 'y_column', 'z_column')}"
        )
    padding = [""] * len(keys[axes])
    above = keys[kinds] + padding, rows[kinds + 1] + padding, keys[axes - 1] + padding
    return _Header(*above, axes=rows[axes], last_line=head[axes].number)


def _objects(header: _Header) -> tuple[str, dict[int, str]]:
    axes = list(map(name_key, header.axes))
    starts = [
        column
        for column in range(len(header.axes))
        if axes[column : column + 3] == ["x", "y", "z"] and header.quantities[column] == "position"
    ]
    for kind in _KINDS:
        if objects := {column: header.names[column] for column in starts if header.kinds[column] == kind}:
            return kind, objects
    raise KSwarmError(f"line {header.last_line}: no rigid body, bone or marker has Position X, Y and Z columns")
