"""One world as one UAV believes it to be: the simulator's arrays, filled from measurements instead of by a step."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from kswarm_env.core.observing.standard import observe
from kswarm_env.core.perception.association import associate, association_shapes
from kswarm_env.core.perception.lidar import ray_directions
from kswarm_env.core.perception.link import consider, empty_cluster
from kswarm_env.core.perception.tracking import update_track
from kswarm_env.core.perception.view import View
from kswarm_env.core.state import BELIEF, NEVER, NOBODY, State, world_of
from kswarm_env.core.vehicles.kinematics import MODES
from kswarm_env.core.walls.floorplan import distances_to
from kswarm_env.core.walls.shortest_path import find_path
from kswarm_env.core.walls.wall_map import WallMap, map_of
from kswarm_env.core.worlds import Worlds
from kswarm_env.errors import KSwarmError
from kswarm_env.machinery.arrays import Array
from kswarm_env.machinery.jit import kernel
from kswarm_env.machinery.vectors import load
from kswarm_env.onboard.association import Association
from kswarm_env.onboard.readings import NOTHING_SEEN, Detections, read_walls
from kswarm_env.onboard.scan import as_simulated
from kswarm_env.scenario import Scenario, load_scenario
from kswarm_env.scenario.ranges import Randomize
from kswarm_env.scenario.tables import Goals, Obstacles, Starts


class Belief(Worlds):
    """A batch of one world, in which only the row of `uav` is kept up. It is never reset or stepped.

    Its present is `lead` steps after the real one, so measurements are that much older to it.

    Attributes:
        ranges: The last lidar scan, or None.
        rays: The length of the scan that a policy or a block has asked for; 0 if none has.
        rings: How many rings those make.
    """

    def __init__(self, scenario: Scenario, uav: int, walls: Any, lead: int, seed: int) -> None:
        delay = (scenario.steps_in(scenario.sensing.delay) + lead) * scenario.dt
        sensing = scenario.sensing.model_copy(update={"delay": delay})
        super().__init__(_without_obstacles(scenario, walls).model_copy(update={"sensing": sensing}), 1)
        self.briefing = replace(self.briefing, latency=0.0)  # a policy that allowed for it would do so twice
        shapes = association_shapes(scenario.num_uavs, self.briefing.num_slots, math.ceil(sensing.false_detections))
        arrays = {name: np.zeros((1, *shape), dtype) for name, (shape, dtype) in shapes.items()}
        self.state = self.state._replace(received=np.zeros(self.state.neighbours.shape, BELIEF), **arrays)
        self.state.rules["poor_link"] = True  # so that views and observations read `received`
        self.state.clock["ended"], self.state.clock["seed"], self.started = False, seed, True
        if self.wall_map and self.blueprint.mapper:
            self.wall_map.boxes[0] = self.blueprint.mapper.floorplan.bounds
        self.uav, self.rays, self.rings = uav, 0, 1
        self.forget()

    def forget(self) -> None:
        """Drop all tracks, the scan and the route."""
        self.ranges: Array | None = None
        self._has_way = True
        self.state.track_ids[:], self.state.track_steps[:], self.state.goals[:] = NOBODY, NEVER, np.nan
        self.state.hypotheses["step"], self.state.hypotheses["slot"], self.state.uavs["tracks_begun"] = NEVER, 0, 0
        self._association = Association(self.state, self.uav)

    def view(self, active: Array, upper_bound: bool = False, observations: Array | None = None) -> View:
        return _MeasuredView(self, active, observations)

    def aim(self, here: Array, goal: Array) -> float:
        """Set the goal, and find the ways to it if it has moved. Return how far it had to be moved into the arena."""
        airframe, goals = self.state.airframes[self.uav], self.state.goals[0]
        asked, goal = goal, goal.clip(airframe["low"], airframe["high"])
        if (goals[self.uav] != goal).any():
            goals[:] = goal
            if self.wall_map and self.blueprint.mapper:
                self.blueprint.mapper.route(
                    self.wall_map, 0, np.tile(here, (len(goals), 1)), goals, np.arange(len(goals)) == self.uav
                )
        return math.dist(asked, goal)

    def blockage(self, here: Array) -> str:
        """Say, after `update`, how walls keep the UAV from its goal. The simulator would lay out no such episode."""
        if self.wall_map is None or self.blueprint.mapper is None:
            return ""
        radius, name = self.state.airframes["radius"][self.uav], self.blueprint.mapper.floorplan.name_of
        from_here, from_goal = distances_to(self.wall_map.boxes[0], np.array([here, self.state.goals[0, self.uav]])).T
        if from_here.min() == 0.0:  # the path would lead on through it
            return f"the pose is inside {name(from_here.argmin())}"
        if from_goal.min() < radius:
            return f"the goal {'touches' if from_goal.min() else 'is inside'} {name(from_goal.argmin())}"
        return "" if self._has_way else f"the goal is walled off: no way to it is {2 * radius:g} m wide"

    def update(
        self, step: int, fleet: Array, heard: Array, detections: Detections, command: Array | None = None
    ) -> None:
        """Take in a step. `fleet` (N,) has the `BELIEF` of the UAVs marked in `heard`, this one among them.

        Its last `command` (6,) is by default that of its last mode.
        """
        state, uav = self.state, self.uav
        state.clock["step"] = step
        state.beliefs[0, heard] = fleet[heard]
        state.uavs["command"][0, uav] = MODES[fleet["action"][uav]] if command is None else command
        self._note(*self._association.assign(detections, fleet, heard, step))
        self.observations, self.moment = np.zeros_like(self.observations), object()
        self._has_way = _perceive(
            state, self.wall_map, uav, heard, detections is not NOTHING_SEEN, self._raw_in(self.observations)[0]
        )
        if self.scenario.sensing.kind == "cameras":  # policies read what all share from the first UAV's row
            tracked = state.detections["track"] != NOBODY
            state.detections["track"][tracked] %= self.briefing.num_slots
            for table in (state.tracks, state.track_ids, state.track_steps):
                table[0, 0] = table[0, uav]
        self._observer.fill(self.observations, lambda: self.view_for_blocks(np.ones(1, bool)), raw=self._raw)

    def _note(self, obstacles: Detections, slots: Array) -> None:
        self.state.clock["detections"] = len(slots)
        noted, ids = self.state.detections[0, : len(slots)], self.state.track_ids[0, self.uav, slots]
        noted["position"][:, :3], noted["radius"], noted["obstacle"] = obstacles.positions, obstacles.radii, ids
        noted["uav"] = self.uav
        noted["track"] = np.where(slots == NOBODY, NOBODY, self.uav * self.briefing.num_slots + slots)


class _MeasuredView(View):
    """A view whose lidar is the real one."""

    def __init__(self, belief: Belief, active: Array, observations: Array | None) -> None:
        super().__init__(belief, active, observations=observations)
        self._belief = belief

    def lidar(self, count: int = 32, rings: int = 1) -> Array:
        belief, directions = self._belief, ray_directions(count, rings)
        rays, reach = len(directions), self.briefing.sensing.range
        if belief.rays not in (0, rays):
            raise KSwarmError(f"a UAV has one lidar, but scans of {belief.rays} and of {rays} rays are asked for")
        belief.rings = rings
        belief.rays, ranges = rays, np.full((*self.active.shape, rays), reach, np.float32)
        ranges[0, belief.uav] = as_simulated(belief.ranges, belief.state, belief.uav, directions)
        return ranges


def _without_obstacles(scenario: Scenario, walls: Any) -> Scenario:
    """Return a scenario with the real map, and with specks in place of obstacles, one for each track's slot."""
    specks = Obstacles(count=scenario.sensing.max_tracked, radius=(1e-4, 1e-4))
    keys: dict[str, Any] = {"obstacles": (specks,), "tracks": None, "crowd": None}
    keys |= {"spawn_gap": 0.0, "extra_rewards": (), "randomize": Randomize(), "goals": Goals()}
    if walls is not None:
        keys |= {"walls": read_walls(walls, scenario.planar), "starts": Starts(), "map": None}
    elif any(entry.doorways or entry.count is not None for entry in scenario.walls):
        raise KSwarmError(f"{scenario.name} draws its walls from a seed; give the real ones as walls=(B, 2, 3)")
    return load_scenario(scenario, **keys)


@kernel
def _perceive(state: State, wall_map: WallMap | None, index: int, heard: Array, sensed: bool, rows: Array) -> bool:
    """Do for one UAV what a step does after sensing: track, find its cluster among the `heard` and its way, observe.

    Return whether there is a way.
    """
    world, found = world_of(state, 0, 0), True
    uav, here = world.uavs[index], load(world.beliefs[index].pose)
    named = 0
    while named < world.clock.detections and world.detections[named].track != NOBODY:
        update_track(world, world.detections[named], world.detections[named].track, world.clock.step)
        named += 1
    if sensed:  # a step without a reading is no miss
        associate(world, index, named, world.clock.detections)
    empty_cluster(world, index)
    for other, known in enumerate(world.beliefs):
        if heard[other] and other != index:
            consider(world, index, other, known)
    for place in range(uav.cluster_size):
        world.received[index, place] = world.beliefs[world.neighbours[index, place]]
    if wall_map is not None:
        found = find_path(map_of(wall_map, 0), index, here, load(uav.goal), world.airframes[index].radius, 0.0)
    observe(world, wall_map, rows)
    return found
