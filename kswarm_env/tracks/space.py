"""Turns a file's coordinates into metres with z up."""

import numpy as np

from kswarm_env.errors import KSwarmError
from kswarm_env.machinery.arrays import Array
from kswarm_env.tracks.layout import Layout
from kswarm_env.tracks.options import METRES, TrackOptions, option
from kswarm_env.tracks.track import Track

# Beyond both at once, positions that state no unit are more likely millimetres than metres.
DOUBTFUL_SPEED = 40.0  # m/s
DOUBTFUL_EXTENT = 100.0  # m
PEOPLE_IN_CM = (100.0, 230.0)

# By the file's up axis: which of its axes become x, y and z, and their signs. Each is a rotation, never a mirror.
_UPRIGHT = {
    "z": ((0, 1, 2), (1, 1, 1)),
    "-z": ((0, 1, 2), (1, -1, -1)),
    "y": ((0, 2, 1), (1, -1, 1)),
    "-y": ((0, 2, 1), (1, 1, -1)),
    "x": ((2, 1, 0), (-1, 1, 1)),
    "-x": ((2, 1, 0), (1, 1, -1)),
}


def to_world(positions: Array, layout: Layout, options: TrackOptions, notes: list[str]) -> Array:
    """Return (n, 3) metres for the file's (n, 2) or (n, 3) positions."""
    units = (options.length_unit,) * 3 if options.length_unit else layout.length_units
    if units is None:
        notes.append(f"assumed that positions are in m; otherwise set {option('length_unit')}")
    else:
        positions = positions * [METRES[unit] for unit in units[: positions.shape[1]]]
    up = options.up_axis or layout.exporter.up_axis
    if positions.shape[1] == 2:
        if up not in ("z", "-z"):
            raise KSwarmError(f"{up} cannot be up in a file without z; set {option('z_column')} or {option('up_axis')}")
        notes.append("the file has no z, so z = 0")
        positions = np.column_stack([positions, np.zeros(len(positions))])
    elif options.up_axis is None:
        notes.append(f"assumed that the file's {up} is up; otherwise set {option('up_axis')}")
    axes, signs = _UPRIGHT[up]
    upright = positions.take(axes, axis=1)
    upright *= signs
    upright += 0.0  # no negative zeros
    return upright


def check_plausible_as_metres(tracks: list[Track], filmed: bool = False) -> None:
    """Refuse motion that is too fast, wide or tall for its unit to be taken on trust. `filmed`: by id and frame."""
    duration = sum(track.times[-1] - track.times[0] for track in tracks)
    distance = sum(np.linalg.norm(np.diff(track.positions, axis=0), axis=1).sum() for track in tracks)
    extent = max(np.ptp(track.positions, axis=0).max() for track in tracks)
    if extent > DOUBTFUL_EXTENT and distance > DOUBTFUL_SPEED * duration:
        raise KSwarmError(
            f"the position columns state no unit, and in metres they move at {distance / duration:,.0f} m/s over "
            f"{extent:,.0f} m; set {option('length_unit')}"
        )
    # A dense crowd is slow enough to pass in centimetres, but its trackers give each person's height as z.
    low, high = PEOPLE_IN_CM
    heights = [track.positions[:, 2] for track in tracks]
    if filmed and all(low < z[0] < high and not np.ptp(z) for z in heights):
        raise KSwarmError(
            f"the position columns state no unit, and z stays at {heights[0][0]:g}, like a person's height in cm; "
            f"set {option('length_unit')}"
        )
