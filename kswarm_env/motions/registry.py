"""The motions that a scenario can name."""

from collections.abc import Callable

import numpy as np

from kswarm_env.machinery.arrays import Record, Vector
from kswarm_env.machinery.jit import inline
from kswarm_env.motions.base import Motion
from kswarm_env.motions.butterfly import BUTTERFLY
from kswarm_env.motions.circle import CIRCLE
from kswarm_env.motions.figure_eight import FIGURE_EIGHT
from kswarm_env.motions.line import LINE
from kswarm_env.motions.static import STATIC

MOTIONS: dict[str, Motion] = {
    "circle": CIRCLE,
    "line": LINE,
    "figure-eight": FIGURE_EIGHT,
    "butterfly": BUTTERFLY,
    "static": STATIC,
}
MOVES = np.array([motion.moves for motion in MOTIONS.values()])  # by the number of a motion


def _dispatch(index: int) -> Callable[[Record, float, Record], Vector]:
    """Return a chain of `if`s over the motions from `index` on: compiled code cannot index a list of functions."""
    own = list(MOTIONS.values())[index].position
    if index == len(MOTIONS) - 1:
        return own
    later = _dispatch(index + 1)

    def position(obstacle: Record, metres: float, home: Record) -> Vector:
        return own(obstacle, metres, home) if obstacle.motion == index else later(obstacle, metres, home)

    position.__qualname__ += f"_{index}"
    return inline(position)


position_after = _dispatch(0)
