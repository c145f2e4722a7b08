"""A figure-eight (the lemniscate of Gerono), twice as long as it is wide."""

import numpy as np

from kswarm_env.machinery.arrays import Record, Vector
from kswarm_env.machinery.jit import inline
from kswarm_env.motions.base import Motion, along, tabulate

_POINTS, _LAP, _ = tabulate(lambda angle: (np.sin(angle), np.sin(2 * angle) / 2, 0 * angle))


@inline
def on_figure_eight(obstacle: Record, metres: float, home: Record) -> Vector:
    return along(_POINTS, _LAP, obstacle, metres)


FIGURE_EIGHT = Motion(on_figure_eight, lap=_LAP)
