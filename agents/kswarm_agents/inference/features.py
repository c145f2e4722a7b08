"""What the network is fed: a function of the observation alone, shared by training and by the torch-free pass.

All is in the goal frame (see `symmetry`), and in the observation's units: lengths in sensing ranges, velocities in
2 v̄. Only blocks are left in their own frame, which is not known here, so the goal frame is described beside them.
The other observations are features already, and are passed on as they are.
Changing anything here changes what saved weights mean, so it needs a new `archives.FORMAT`.
"""

from typing import Any, NamedTuple

import numpy as np

from kswarm_baselines.primitives.risks import RISK_FEATURES, Sight, block_named, sight_of, write_risks
from kswarm_baselines.primitives.symmetry import Frame, Triple, axis_in_frame, goal_frame, in_frame, write_action_order
from kswarm_env.core.observing.layout import Layout
from kswarm_env.core.observing.probes import dot, f32, probe_table, raise_dangers
from kswarm_env.core.observing.standard import (
    BODY_SIZE,
    GOAL_DISTANCE,
    LAST_INPUT,
    NEIGHBOURS,
    OBSERVATION_SIZE,
    OBSERVED_NEIGHBOURS,
    OBSERVED_OBSTACLES,
    PLANAR,
    TILT,
    WALLS,
)
from kswarm_env.core.vehicles.kinematics import NUM_ACTIONS
from kswarm_env.errors import KSwarmError
from kswarm_env.machinery.arrays import Array
from kswarm_env.machinery.jit import inline, kernel
from kswarm_env.machinery.threads import run_split
from kswarm_env.scenario.schema import OBSERVATIONS

# The probes of the observation `compact`, but for velocities that suit the goal frame.
_AXES = [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1), (-1, 0, 0), (0, -1, 0), (0, 0, -1)]
_STAIRCASES = [(0.5, 0.5, 0), (0.5, -0.5, 0), (-0.5, 0.5, 0), (-0.5, -0.5, 0), (0.5, 0, 0.5), (0.5, 0, -0.5)]
_AFTER_TURNING = [(0.9, 0.4, 0), (0.9, -0.4, 0), (0.7, 0.7, 0)]
# From, until, and the gap below which a probe responds. At the default scale a time unit is 3.75 s.
_WINDOWS = [(0.05, 0.1, 0.08), (0.15, 0.4, 0.12), (0.4, 0.9, 0.16)]
PROBES = [
    (*np.divide(velocity, 2), *window) for window in _WINDOWS for velocity in _AXES + _STAIRCASES + _AFTER_TURNING
]
_PROBES = probe_table(np.divide(_AXES + _STAIRCASES + _AFTER_TURNING, 2), _WINDOWS)

NUM_PROBES = len(PROBES)
NUM_BODIES = OBSERVED_NEIGHBOURS + OBSERVED_OBSTACLES
OWN_FEATURES = NUM_PROBES + 24
BODY_FEATURES = 16
FRAME_FEATURES = 5
ROWS_PER_THREAD = 256


class _Standard(NamedTuple):
    own: Array  # (rows, OWN_FEATURES) float32: the probes, then the UAV's own state
    bodies: Array  # (rows, NUM_BODIES, BODY_FEATURES) float32; all 0 for one that is absent
    order: Array  # (rows, 13) int64: which of the network's outputs belongs to each action


class Features(_Standard):
    """The network's inputs for some rows of observations. It unpacks as the first three, with or without blocks."""

    blocks: Array  # (rows, block_features) float32: the goal frame, then `block_columns`; empty without blocks

    @property
    def with_blocks(self) -> tuple[Array, ...]:
        return (*self, self.blocks)


def block_columns(layout: Layout) -> dict[str, slice]:
    """Return where each block's features lie among those of all. The forecast is read, not copied; it comes last."""
    forecast, columns, start = block_named(layout, "forecast"), {}, FRAME_FEATURES
    for name, width, _ in sorted(layout.parts, key=lambda part: part.name == forecast):
        columns[name] = slice(start, start := start + (RISK_FEATURES if name == forecast else width))
    return columns


def block_features(layout: Layout) -> int:
    """Return how many features a layout's blocks give."""
    return max((columns.stop for columns in block_columns(layout).values() if layout.is_raw), default=0)


def checked_observations(observations: Any, layout: Layout | None = None) -> Array:
    """Return observations (..., size) as contiguous float32 rows."""
    layout = layout or Layout()
    if np.shape(observations)[-1:] != (layout.size,):
        shape = np.shape(observations)
        alike = "".join(f", as {kind} has" for kind in OBSERVATIONS if shape[-1:] == (Layout((), kind).size,))
        raise KSwarmError(f"observations must have shape (..., {layout.size}) for {layout}, not {shape}{alike}")
    return np.ascontiguousarray(observations, np.float32).reshape(-1, layout.size)


@inline
def _put(row: Array, start: int, vector: Triple, factor: f32) -> None:
    row[start], row[start + 1], row[start + 2] = vector[0] * factor, vector[1] * factor, vector[2] * factor


@inline
def _write_state(row: Array, seen: Array, frame: Frame, goal: Triple) -> None:
    distance = seen[GOAL_DISTANCE]
    _put(row, 0, goal, f32(2))
    _put(row, 3, goal, min(distance * f32(8), f32(2)))  # the last few steps to the goal, magnified
    row[6], row[7], row[8] = distance, seen[GOAL_DISTANCE + 1], max(f32(2) - distance * f32(16), f32(0))
    _put(row, 9, in_frame(frame, seen[TILT], seen[TILT + 1], f32(0)), frame.handedness)
    row[11] = seen[PLANAR]
    for axis in range(3):
        twin = axis_in_frame(frame, axis)
        flip = 3 * (frame.signs[twin] < 0)
        row[12 + twin + flip] = max(f32(1) - f32(3) * seen[WALLS + axis], f32(0))
        row[15 + twin - flip] = max(f32(1) - f32(3) * seen[WALLS + 3 + axis], f32(0))
    move, turn = seen[LAST_INPUT:], seen[LAST_INPUT + 3 :]
    _put(row, 18, in_frame(frame, move[0], move[1], move[2]), f32(0.5))
    _put(row, 21, in_frame(frame, turn[0], turn[1], turn[2]), f32(0.5) * frame.handedness)


@inline
def _write_body(row: Array, dangers: Array, body: Array, frame: Frame, goal: Triple, to_go: f32, is_uav: bool) -> None:
    offset, velocity = in_frame(frame, body[1], body[2], body[3]), in_frame(frame, body[6], body[7], body[8])
    nearness, radius, distance = max(body[4], f32(1e-3)), body[5], np.sqrt(dot(offset, offset)) + f32(1e-6)
    own_radius = (distance - radius) * nearness / (f32(2) - nearness)  # the observation's nearness, solved for it
    raise_dangers(dangers, _PROBES, offset, velocity, radius + own_radius, f32(0))
    # Every entry carries the weight, so that the sum over bodies is led by the near ones.
    weight = f32(2) * nearness
    per_distance, ahead = weight / distance, dot(offset, goal)
    from_goal = np.sqrt(max(distance * distance - f32(2) * ahead * to_go + to_go * to_go, f32(0)))
    row[0], row[1], row[2] = weight, weight * f32(is_uav), weight * nearness
    _put(row, 3, offset, per_distance)
    _put(row, 6, velocity, f32(2) * weight)
    row[9] = f32(2) * per_distance * dot(offset, velocity)
    row[10] = f32(2) * per_distance * (offset[0] * velocity[1] - offset[1] * velocity[0])
    row[11] = per_distance * ahead
    row[12] = per_distance * (offset[0] * goal[1] - offset[1] * goal[0])
    row[13] = f32(2) * weight * np.sqrt(dot(velocity, velocity))
    row[14] = weight * max(f32(1) - f32(3) * from_goal, f32(0))
    row[15] = f32(2) * weight * distance


@inline
def _write_blocks(row: Array, seen: Array, sight: Sight, frame: Frame, goal: Triple) -> None:
    row[0], row[1] = f32(frame.swap), frame.handedness
    _put(row, 2, frame.signs, f32(1))
    column = FRAME_FEATURES
    for values in (seen[OBSERVATION_SIZE : sight.forecast[0]], seen[max(sight.forecast[1], OBSERVATION_SIZE) :]):
        for value in values:
            # Beyond ±1 it grows as a logarithm, so that a block in large units does not drown the rest.
            row[column] = value if abs(value) <= 1 else np.sign(value) * (f32(1) + np.log(abs(value)))
            column += 1
    if sight.forecast[1]:
        write_risks(row[column:], seen, sight, frame, goal)


@inline
def write_features(
    seen: Array, own: Array, bodies: Array, order: Array, blocks: Any = None, sight: Sight | None = None
) -> None:
    """Write one row of each of the `Features` of one observation."""
    frame = goal_frame(seen)
    goal = in_frame(frame, seen[0], seen[1], seen[2])
    write_action_order(frame, order)
    if sight is not None:  # without blocks, none of this is even compiled
        _write_blocks(blocks, seen, sight, frame, goal)
    _write_state(own[NUM_PROBES:], seen, frame, goal)
    for probe in range(NUM_PROBES):
        own[probe] = 0.0
    for slot in range(NUM_BODIES):
        body = seen[NEIGHBOURS + slot * BODY_SIZE :]
        if body[0] > 0:
            _write_body(bodies[slot], own, body, frame, goal, seen[GOAL_DISTANCE], slot < OBSERVED_NEIGHBOURS)
        else:
            for entry in range(BODY_FEATURES):
                bodies[slot, entry] = 0.0


@kernel
def _write_rows(start: int, stop: int, rows: Array, features: _Standard, blocks: Array, sight: Sight | None) -> None:
    for row in range(start, stop):
        write_features(rows[row], features.own[row], features.bodies[row], features.order[row], blocks[row], sight)


def _write_part(start: int, stop: int, rows: Array, features: Features, layout: Layout | None) -> None:
    sight = sight_of(layout) if layout and layout.parts else None  # each thread needs room of its own
    _write_rows(start, stop, rows, _Standard(*features), features.blocks, sight)


def features_of(observations: Array, layout: Layout | None = None) -> Features:
    """Return the features of observations (rows, size)."""
    rows = checked_observations(observations, layout)
    if layout and not layout.is_raw:
        order = np.tile(np.arange(NUM_ACTIONS), (len(rows), 1))
        features = Features(rows, np.empty((len(rows), 0, BODY_FEATURES), f32), order)
        features.blocks = rows[:, :0]
        return features
    own, bodies = np.empty((len(rows), OWN_FEATURES), f32), np.empty((len(rows), NUM_BODIES, BODY_FEATURES), f32)
    features = Features(own, bodies, np.empty((len(rows), NUM_ACTIONS), np.int64))
    features.blocks = np.empty((len(rows), block_features(layout or Layout())), f32)
    run_split(_write_part, len(rows), ROWS_PER_THREAD, rows, features, layout)
    return features
