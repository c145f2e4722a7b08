"""How near each UAV of a recorded episode came to the walls, by the sweep that the worlds use."""

from kswarm_env.core.walls.boxes import approach_to_box, clearance
from kswarm_env.machinery.arrays import Array
from kswarm_env.machinery.jit import kernel
from kswarm_env.machinery.vectors import distance, length, load


@kernel
def sweep_walls(poses: Array, walls: Array, distances: Array, nearest: Array) -> None:
    """Lower `distances` (T, N) to each step's least from a UAV's centre to a box, and note that box in `nearest`."""
    for step in range(len(distances)):
        for uav in range(distances.shape[1]):
            before, after = load(poses[step, uav]), load(poses[step + 1, uav])
            move = distance(before, after)
            for box in range(len(walls)):
                low, high = load(walls[box, 0]), load(walls[box, 1])
                if clearance(after, low, high) - move < distances[step, uav]:
                    apart = length(approach_to_box(before, after, low, high))
                    if apart < distances[step, uav]:
                        distances[step, uav], nearest[step, uav] = apart, box
