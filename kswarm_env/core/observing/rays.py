"""The block `rays`."""

from kswarm_env.core.briefing import Briefing
from kswarm_env.core.observing.block import Block
from kswarm_env.core.perception.lidar import ray_directions
from kswarm_env.core.perception.view import View
from kswarm_env.machinery.arrays import Array


class Rays(Block):
    """A noisy lidar that sees walls, obstacles and UAVs: the distance along each ray, in sensing ranges.

    Each of the `rings` has `count` rays. There is one ring in a plane and three in 3-D, unless it is given.
    The arena's sides count as walls. A ray outside `sensing.field_of_view` reads 1, as one that meets nothing does.
    """

    bounds = (0.0, 1.0)

    def __init__(self, briefing: Briefing, count: int = 32, rings: int | None = None) -> None:
        super().__init__(briefing)
        self._shape = count, (1 if briefing.airframe.planar else 3) if rings is None else rings
        ray_directions(*self._shape)  # refuses bad settings now

    def __call__(self, view: View) -> Array:
        ranges = view.lidar(*self._shape)
        ranges /= self.briefing.sensing.range
        return ranges
