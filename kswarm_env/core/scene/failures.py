"""Says why an episode could not be laid out."""

import numpy as np

from kswarm_env.core.scene import placement
from kswarm_env.core.scene.placement import Layouts, Recipe
from kswarm_env.core.walls.blockage import explain_blockage
from kswarm_env.core.walls.floorplan import Floorplan, distances_to
from kswarm_env.scenario import Scenario


def explain_failure(scenario: Scenario, recipe: Recipe, layouts: Layouts, episode: int) -> str:
    """Return the cause, with the item at fault and what to change."""
    outcome, index = layouts.attempts[["outcome", "index"]][episode].tolist()
    tried, obstacles = f"in {placement.MAX_TRIES:,} tries", len(recipe.obstacles)
    or_wall = " or a wall" if scenario.num_walls else ""
    if outcome == placement.NO_WAY:
        ends = layouts.positions[episode, obstacles + index], layouts.goals[episode, obstacles + index]
        return explain_blockage(scenario, recipe.airframes, layouts.walls[episode], index, *ends)
    if outcome in (placement.NO_START, placement.NO_GOAL):
        end = "start" if outcome == placement.NO_START else "goal"
        point = recipe.uavs[end][index]
        touched = distances_to(layouts.walls[episode], point[None]) < recipe.airframes["radius"][index]
        for box in np.flatnonzero(touched):
            return f"the {end} of UAV {index}, at {point.tolist()}, touches {Floorplan(scenario).name_of(box)}"
    if outcome == placement.NO_GOAL:
        return f"no room for the goal of UAV {index} {tried}; widen the area or the range of goal distances"
    if outcome == placement.NO_OBSTACLE and np.isnan(recipe.obstacles["center"][index, 0]):
        return f"no room for obstacle {index} of {obstacles} {tried}; use fewer, or widen the area"
    if outcome == placement.NO_OBSTACLE:
        return f"obstacle {index} starts in contact with a UAV{or_wall}; move one of them"
    if scenario.fixed_points("starts") is None:
        keys = "crowd.count, spawn_gap or num_uavs" if scenario.crowd else "num_uavs"
        return f"no room for UAV {index} of {scenario.num_uavs} {tried}; lower {keys}, or widen the area"
    return f"UAV {index} starts in contact with another; lower num_uavs, or spread the starts"
