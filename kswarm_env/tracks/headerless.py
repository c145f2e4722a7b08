"""Recognises TUM, ETH/UCY and `ros2 topic echo --csv` files, which name no columns, by what their numbers are like."""

import numpy as np

from kswarm_env.errors import KSwarmError
from kswarm_env.machinery.arrays import Array
from kswarm_env.tracks.header import Table
from kswarm_env.tracks.layout import ONLY_ID, Body, Exporter, Layout, column_cells
from kswarm_env.tracks.names import parse_name
from kswarm_env.tracks.options import TrackOptions, option
from kswarm_env.tracks.text import count_numbers, filled_width

# The cells before the position, by a row's width: PoseStamped, TransformStamped, PoseWithCovarianceStamped, Odometry.
_ROS_POSES = {10: 3, 11: 4, 46: 3, 89: 4}


def with_ros_names(table: Table, options: TrackOptions) -> Table:
    """Name the columns of rows that start as a ROS 2 header does: seconds, nanoseconds, and a frame's name."""
    seconds, nanoseconds = column_cells(table.rows, 0), column_cells(table.rows, 1)
    if not all(map(str.isdecimal, seconds + nanoseconds)) or count_numbers(column_cells(table.rows, 2)):
        return table
    if not 7 <= max(map(len, nanoseconds), default=0) <= 9:
        return table
    names = ["sec", "nanosec"]
    x = _ROS_POSES.get(table.width, 0)
    poses = np.array([list(map(_value, row[x - 1 : x + 7])) for row in _full_rows(table)]) if x else None
    if poses is not None and _ends_in_quaternion(poses.clip(-1e30, 1e30)):
        names += [*["", "child_frame_id"][: x - 2], "x [m]", "y [m]", "z [m]"]
    elif not options.names_columns:
        return table
    names += [""] * (table.width - len(names))
    exporter = Exporter("ROS 2 messages")
    return table._replace(names=list(map(parse_name, names)), header_line=table.first_line, exporter=exporter)


def headerless_layout(table: Table, options: TrackOptions) -> Layout:
    """Return the layout that the options name, or the one that the first rows fit."""
    kind = options.layout or _recognise(table)
    if table.width not in (4, 8):
        raise KSwarmError(
            f"line {table.first_line}: rows of {table.width} cells are not of the layout {kind!r}; "
            f"leave out {option('layout')} and set {option('time_column', 'x_column', 'y_column')}"
        )
    rows = table.delimiter, table.first_line, table.width, table.width
    if kind == "tum":
        return Layout("TUM: t x y z", *rows, bodies=(Body(ONLY_ID, (1, 2, 3)),), time=0)
    description, position = ("ETH/UCY: frame id x y", (2, 3)) if table.width == 4 else ("ETH: frame id x z y", (2, 4))
    return Layout(description, *rows, bodies=(Body(ONLY_ID, position),), time=0, id=1, time_unit="eth")


def _recognise(table: Table) -> str:
    values = np.array([[_value(cell) for cell in row[: table.width]] for row in _full_rows(table)])
    values = values[(np.abs(values) < 1e30).all(axis=1)]
    if len(values) and table.width == 8:
        if _has_frames_and_ids(values) and not values[:, [3, 6]].any() and not _ends_in_quaternion(values):
            return "eth"  # the data set's own obsmat.txt: frame id x z y vx vz vy
        if _ends_in_quaternion(values):
            return "tum"
    if len(values) and table.width == 4 and _has_frames_and_ids(values):
        return "eth"
    raise KSwarmError(
        f"line {table.first_line}: unknown layout of {table.width} columns without a header; number the columns "
        f"with {option('time_column', 'id_column', 'x_column', 'y_column', 'z_column')}, or set {option('layout')}"
    )


def _full_rows(table: Table) -> list[list[str]]:
    return [row for row in table.rows if filled_width(row) == table.width]


def _value(cell: str) -> float:
    try:
        return float(cell.replace(",", ".").replace("−", "-"))
    except ValueError:
        return np.nan


def _ends_in_quaternion(values: Array) -> bool:
    return bool(np.mean(np.abs(np.linalg.norm(values[:, 4:], axis=1) - 1) < 0.02) > 0.75)


def _has_frames_and_ids(values: Array) -> bool:
    """Whether the first two columns count, and recur as the t and x of a single path would not."""
    counters = values[:, :2]
    if (counters < 0).any() or (counters % 1).any():
        return False
    frames, ids = (len(np.unique(column)) for column in counters.T)
    return frames < len(values) or ids <= len(values) / 2
