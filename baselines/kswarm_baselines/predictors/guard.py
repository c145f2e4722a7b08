"""Recognises a forecast that has run away, and supplies a straight line in its place."""

from kswarm_baselines.predictors.history import History, sample
from kswarm_env.machinery.arrays import Array
from kswarm_env.machinery.jit import inline, subroutine

LINE_SAMPLES = 8


@inline
def stays_within(path: Array, history: History, track: int, axes: int, reach: float) -> bool:
    """Say whether row h of the path is within (h + 2) × `reach` metres of the newest sample. NaN is not."""
    newest = history.length[track] - 1
    for ahead in range(len(path)):
        squared = 0.0
        for axis in range(axes):
            squared += (path[ahead, axis] - sample(history, track, newest, axis)) ** 2
        if not squared <= ((ahead + 2) * reach) ** 2:
            return False
    return True


@subroutine
def extend_line(path: Array, history: History, track: int) -> None:
    """Fill the path with the least-squares line through the newest few samples."""
    newest = history.length[track] - 1
    size = min(newest + 1, LINE_SAMPLES)
    middle = (size - 1) / 2
    for axis in range(3):
        origin = sample(history, track, newest, axis)
        mean, slope = 0.0, 0.0
        for back in range(1, size):
            offset = sample(history, track, newest - back, axis) - origin
            mean += offset / size
            slope += offset * (middle - back) * 12 / (size * (size * size - 1))
        for ahead in range(len(path)):
            path[ahead, axis] = origin + mean + slope * (middle + ahead)
