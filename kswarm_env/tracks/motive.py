"""Reads the header of a CSV export from OptiTrack Motive."""

from collections import Counter
from typing import NamedTuple

from kswarm_env.errors import KSwarmError
from kswarm_env.tracks.layout import Body, Layout
from kswarm_env.tracks.names import name_key, parse_unit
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


def motive_layout(head: list[Line], delimiter: str, options: TrackOptions) -> Layout:
    """Return the layout with a body for each rigid body, or failing those each bone, or failing those each marker."""
    header = _find_header(head, delimiter)
    line = _settings_line(head)
    cells = split_cells(line.text, delimiter) if line else []
    settings = dict(zip(map(name_key, cells), cells[1:], strict=False))
    kind, bodies = _bodies(header)
    if kind == "bone" and name_key(settings.get("coordinatespace", "")) == "local":
        raise KSwarmError("the bones are given relative to each other; export the take in global coordinates")
    unit = options.length_unit or parse_unit(settings.get("lengthunits", ""))
    if unit not in METRES:
        raise KSwarmError(f"line {(line or head[0]).number}: no known 'Length Units'; set {option('length_unit')}")
    timed = [column for column, axis in enumerate(header.axes) if axis in ("time", "timeseconds")]
    time = timed[0] if timed and not options.frame_rate else header.axes.index("frame")
    return Layout(
        description=f"a Motive export: the {_KINDS[kind]}",
        delimiter=delimiter,
        first_line=header.last_line + 1,
        min_cells=0,
        max_cells=len(header.axes),
        bodies=bodies,
        time=time,
        time_unit="s" if time in timed else "frames",
        length_units=(unit,) * 3,
        up_axis="y",
    )


def _settings_line(head: list[Line]) -> Line | None:
    return next((line for line in head[:20] if name_key(line.text[:40]).startswith("formatversion")), None)


def _find_header(head: list[Line], delimiter: str) -> _Header:
    rows = [split_cells(line.text, delimiter) for line in head[:30]]
    keys = [list(map(name_key, row)) for row in rows]
    kinds = next(
        (index for index, row in enumerate(keys) if row[:1] in ([""], ["type"]) and _KINDS.keys() & row), len(rows)
    )
    axes = next((index for index in range(kinds + 3, len(rows)) if "frame" in keys[index][:2]), None)
    if axes is None:
        raise KSwarmError(
            f"line {head[0].number}: no Motive header (rows of types, names, 'Position' and 'Frame') follows; export "
            f"with header information, or set {option('time_column', 'x_column', 'y_column', 'z_column')}"
        )
    padding = [""] * len(keys[axes])
    above = keys[kinds] + padding, rows[kinds + 1] + padding, keys[axes - 1] + padding
    return _Header(*above, axes=keys[axes], last_line=head[axes].number)


def _bodies(header: _Header) -> tuple[str, tuple[Body, ...]]:
    starts = [
        column
        for column in range(len(header.axes))
        if header.axes[column : column + 3] == ["x", "y", "z"] and header.quantities[column] == "position"
    ]
    for kind in _KINDS:
        if columns := [column for column in starts if header.kinds[column] == kind]:
            return kind, _named_bodies(header, columns)
    raise KSwarmError(f"line {header.last_line}: no rigid body, bone or marker has Position X, Y and Z columns")


def _named_bodies(header: _Header, starts: list[int]) -> tuple[Body, ...]:
    """Namesakes are different objects, so their ids say which column they came from."""
    uses = Counter(header.names[start] for start in starts)
    bodies = []
    for start in starts:
        name = header.names[start]
        if not name or uses[name] > 1:
            name = f"{name}-column{start + 1}".lstrip("-")
        bodies.append(Body(name, (start, start + 1, start + 2)))
    return tuple(bodies)
