"""Lays out an episode among walls, so that every goal can be reached."""

import numpy as np

from kswarm_env.core.scene.placement import NO_WAY, PLACED, Layouts, Recipe, lay_out, layout_tries
from kswarm_env.core.walls.mapping import Mapper
from kswarm_env.core.walls.wall_map import WallMap
from kswarm_env.machinery.arrays import Array
from kswarm_env.machinery.streams import WALLS, derive

_FLOORPLANS = 20  # drawn for one episode, at the most
_REDRAWS = 50  # of the starts and goals that are cut off from each other, in one floorplan


def lay_out_among_walls(
    mapper: Mapper, recipe: Recipe, layouts: Layouts, wall_map: WallMap, episode: int, seed: Array
) -> None:
    """Fill in an episode and its part of the wall_map, or leave the cause of the failure in its attempt."""
    for number in range(_FLOORPLANS if mapper.floorplan.is_drawn else 1):
        layouts.walls[episode] = mapper.floorplan.draw(derive(derive(seed, WALLS), number))
        _place(mapper, recipe._replace(uavs=recipe.uavs.copy()), layouts, wall_map, episode)
        if layouts.attempts["outcome"][episode] == PLACED:
            return


def _place(mapper: Mapper, recipe: Recipe, layouts: Layouts, wall_map: WallMap, episode: int) -> None:
    """Place everything, and again with the starts and goals kept that have a way between them."""
    attempts, uavs, first = layouts.attempts, recipe.uavs, len(recipe.obstacles)
    starts, goals = layouts.positions[episode, first:], layouts.goals[episode, first:]
    has_choice = np.isnan(uavs["start"][:, 0] + uavs["goal"][:, 0])
    found = np.zeros(len(uavs), bool)
    for _ in range(_REDRAWS):
        lay_out(episode, episode + 1, recipe, layouts, layout_tries(layouts.radii.shape[1]))
        if attempts["outcome"][episode] != PLACED:
            return
        if (found := mapper.route(wall_map, episode, starts, goals, ~found)).all():
            return
        attempts["outcome"][episode], attempts["index"][episode] = NO_WAY, np.lexsort((has_choice, found))[0]
        if not has_choice[attempts["index"][episode]]:
            return
        uavs["start"][found], uavs["goal"][found] = starts[found], goals[found]
