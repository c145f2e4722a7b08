"""The motions that a scenario can name."""

from collections.abc import Callable

from kswarm_env.arrays import Record
from kswarm_env.core.lanes import Lanes
from kswarm_env.core.motions.base import Motion
from kswarm_env.core.motions.butterfly import BUTTERFLY
from kswarm_env.core.motions.circle import CIRCLE
from kswarm_env.core.motions.figure_eight import FIGURE_EIGHT
from kswarm_env.core.motions.line import LINE
from kswarm_env.core.motions.static import STATIC
from kswarm_env.jit import inline

MOTIONS: dict[str, Motion] = {
    "circle": CIRCLE,
    "line": LINE,
    "figure-eight": FIGURE_EIGHT,
    "butterfly": BUTTERFLY,
    "static": STATIC,
}


def _dispatch(index: int) -> Callable[[Record, float, Record], Lanes]:
    """Return a chain of `if`s over the motions from `index` on: compiled code cannot index a list of functions."""
    own = list(MOTIONS.values())[index].position
    if index == len(MOTIONS) - 1:
        return own
    later = _dispatch(index + 1)

    def position(obstacle: Record, metres: float, rules: Record) -> Lanes:
        return own(obstacle, metres, rules) if obstacle.motion == index else later(obstacle, metres, rules)

    position.__qualname__ += f"_{index}"
    return inline(position)


position_after = _dispatch(0)
