"""One world as one UAV believes it to be: the simulator's arrays, filled from measurements instead of by a step."""

import math
from typing import Any

import numpy as np

from kswarm_env.core.observing.standard import observe
from kswarm_env.core.perception.contacts import take_in
from kswarm_env.core.perception.lidar import ray_directions
from kswarm_env.core.perception.link import consider
from kswarm_env.core.perception.view import View
from kswarm_env.core.state import NEVER, NEWS, NOBODY, State, world_of
from kswarm_env.core.vehicles.flying import set_attitude
from kswarm_env.core.vehicles.kinematics import wrap_angle
from kswarm_env.core.walls.atlas import Atlas, chart_of
from kswarm_env.core.walls.floorplan import distances_to
from kswarm_env.core.walls.guide import find_way
from kswarm_env.core.walls.meeting import observe_walls
from kswarm_env.core.worlds import Worlds
from kswarm_env.errors import KSwarmError
from kswarm_env.machinery.arrays import Array
from kswarm_env.machinery.jit import kernel, unsigned
from kswarm_env.machinery.vectors import distance, load
from kswarm_env.onboard.association import Association
from kswarm_env.onboard.readings import Detections, read_walls
from kswarm_env.onboard.scan import as_simulated
from kswarm_env.scenario import Scenario, load_scenario
from kswarm_env.scenario.tables import Goals, Obstacles, Starts


class Belief(Worlds):
    """A batch of one world, in which only the row of `uav` is kept up. It is never reset or stepped.

    Its present is `lead` steps after the real one, so measurements are that much older to it.

    Attributes:
        ranges: The last lidar scan, or None.
        rays: The length of the scan that a policy or a block has asked for; 0 if none has.
    """

    def __init__(self, scenario: Scenario, uav: int, walls: Any, lead: int, seed: int) -> None:
        delay = (scenario.steps_in(scenario.sensing.delay) + lead) * scenario.dt
        sensing = scenario.sensing.model_copy(update={"delay": delay})
        super().__init__(_without_obstacles(scenario, walls).model_copy(update={"sensing": sensing}), 1)
        self.state = self.state._replace(news=np.zeros(self.state.neighbours.shape, NEWS))
        self.state.rules["poor_link"] = True  # so that views and observations read `news`
        self.state.clock["ended"], self.state.clock["seed"], self.started = False, seed, True
        if self.atlas and self.blueprint.mapper:
            self.atlas.boxes[0] = self.blueprint.mapper.floorplan.bounds
        self.uav, self.rays = uav, 0
        self.forget()

    def forget(self) -> None:
        """Drop all contacts, the scan and the route."""
        self.ranges: Array | None = None
        self._has_way = True
        self.state.contact_ids[:], self.state.contact_steps[:], self.state.goals[:] = NOBODY, NEVER, np.nan
        self._association = Association(self.state, self.uav)

    def view(self, active: Array, upper_bound: bool = False, observations: Array | None = None) -> View:
        return _MeasuredView(self, active, observations)

    def aim(self, here: Array, goal: Array) -> float:
        """Set the goal, and find the ways to it if it has moved. Return how far it had to be moved into the arena."""
        airframe, goals = self.state.airframes[self.uav], self.state.goals[0]
        asked, goal = goal, goal.clip(airframe["low"][:3], airframe["high"][:3])
        if (goals[self.uav] != goal).any():
            goals[:] = goal
            if self.atlas and self.blueprint.mapper:
                self.blueprint.mapper.route(self.atlas, 0, np.tile(here, (len(goals), 1)), goals)
        return math.dist(asked, goal)

    def blockage(self, here: Array) -> str:
        """Say, after `update`, how walls keep the UAV from its goal. The simulator would lay out no such episode."""
        if self.atlas is None:
            return ""
        radius = self.state.airframes["radius"][self.uav]
        from_here, from_goal = distances_to(self.atlas.boxes[0], np.array([here, self.state.goals[0, self.uav]])).T
        if from_here.min() == 0.0:  # the guide would lead on through it
            return f"the pose is inside walls.{from_here.argmin()}"
        if from_goal.min() < radius:
            return f"the goal {'touches' if from_goal.min() else 'is inside'} walls.{from_goal.argmin()}"
        return "" if self._has_way else f"the goal is walled off: no way to it is {2 * radius:g} m wide"

    def update(self, step: int, fleet: Array, heard: Array, detections: Detections) -> None:
        """Take in a step. `fleet` (N,) has the `NEWS` of the UAVs marked in `heard`, this one among them."""
        state, uav = self.state, self.uav
        state.clock["step"] = step
        for name in ("pose", "velocity", "action"):
            state.uavs[name][0, heard] = fleet[name][heard]
        count = self._note_sightings(*self._association.assign(detections, fleet, heard, step))
        self.observations = np.zeros_like(self.observations)
        self._has_way = _perceive(state, self.atlas, uav, count, fleet, heard, self._sensed_into(self.observations)[0])
        if self.scenario.sensing.kind == "cameras":  # policies read what all share from the first UAV's row
            for table in (state.contacts, state.contact_ids, state.contact_steps):
                table[0, 0] = table[0, uav]
        self._observer.fill(self.observations, lambda: self.view_for_blocks(np.ones(1, bool)), raw=self._raw)

    def _note_sightings(self, obstacles: Detections, slots: Array, ages: Array) -> int:
        sightings = self.state.sightings[0, : len(slots)]
        sightings["position"][:, :3], sightings["uav"], sightings["age"] = obstacles.positions, self.uav, ages
        sightings["slot"] = sightings["obstacle"] = slots
        self.state.radii[0, slots] = obstacles.radii
        return len(slots)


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
        belief.rays, ranges = rays, np.full((*self.active.shape, rays), reach, np.float32)
        ranges[0, belief.uav] = as_simulated(belief.ranges, belief.state, belief.uav, directions)
        return ranges


def _without_obstacles(scenario: Scenario, walls: Any) -> Scenario:
    """Return a scenario with the real map, and with specks in place of obstacles, one for each contact slot."""
    specks = Obstacles(count=scenario.sensing.max_tracked, radius=(1e-4, 1e-4))
    keys: dict[str, Any] = {"obstacles": (specks,), "tracks": None, "crowd": None}
    keys |= {"spawn_gap": 0.0, "extra_rewards": ()}
    if walls is not None:
        keys |= {"walls": read_walls(walls, scenario.planar), "starts": Starts(), "goals": Goals()}
    elif any(entry.doorways or entry.count is not None for entry in scenario.walls):
        raise KSwarmError(f"{scenario.name} draws its walls from a seed; give the real ones as walls=(B, 2, 3)")
    return load_scenario(scenario, **keys)


@kernel
def _perceive(
    state: State, atlas: Atlas | None, index: int, sightings: int, fleet: Array, heard: Array, rows: Array
) -> bool:
    """Do for one UAV what a step does after its measurements: filter, find the cluster and the way, and observe.

    Return whether there is a way.
    """
    world = world_of(state, 0, 0)
    uav, cluster = world.uavs[index], world.neighbours[index]
    set_attitude(uav, (uav.pose[3], uav.pose[4], wrap_angle(uav.pose[5])))
    uav.goal_distance = distance(load(uav.pose), load(uav.goal))
    for row in range(sightings):
        take_in(world, world.sightings[row])
    cluster[:], uav.cluster_size = NOBODY, 0
    for other in range(len(fleet)):
        if heard[other] and other != index:
            consider(world, index, index, other, fleet[other].pose)
    for place in range(uav.cluster_size):
        world.news[index, place] = fleet[cluster[place]]
    observe(world, unsigned(index), unsigned(index + 1), False, rows)
    found = True
    if atlas is not None:
        found = find_way(chart_of(atlas, 0), index, load(uav.pose), load(uav.goal), world.airframes[index].radius, 0.0)
        observe_walls(world, atlas, index, rows[index])
    return found
