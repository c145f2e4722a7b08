"""The metrics of an episode, read from the tallies that the core keeps."""

from typing import Any, NamedTuple

import numpy as np

from kswarm_env.core.state import NEVER
from kswarm_env.core.tasks.arrival import STUCK_AFTER
from kswarm_env.core.worlds import Worlds
from kswarm_env.machinery.arrays import Array

_NOT_GIVEN = np.empty(0, bool)


class UavMetrics(NamedTuple):
    """Each is an array (N,) by UAV. NaN stands for "there is none"."""

    success: Array  # reached, and never collided in the whole episode
    reached: Array  # came within the goal tolerance at some step
    collided: Array  # with an obstacle, a UAV or a wall
    hit_obstacle: Array
    hit_uav: Array
    stuck: Array  # never reached, and got no goal tolerance nearer than before in the last STUCK_AFTER seconds
    time_to_goal: Array  # s, until it first reached
    min_obstacle_distance: Array  # m, centre to centre, at any instant
    min_uav_distance: Array
    path_length: Array  # m
    formation_error: Array  # m from the goal at the end
    mode_switches: Array  # NaN under velocity control
    infeasible_steps: Array  # steps at which the policy found no plan that met its constraints
    clean_arrival: Array = _NOT_GIVEN  # reached, and had not collided by then, whatever came after
    hit_wall: Array = _NOT_GIVEN
    min_wall_distance: Array = _NOT_GIVEN  # m from its centre
    overridden_steps: Array = _NOT_GIVEN  # steps at which a shield stepped in; NaN if there is none
    path_efficiency: Array = _NOT_GIVEN  # until it first reached: the shortest path over the path flown
    mean_acceleration: Array = _NOT_GIVEN  # m/s², until it first reached, or else to the end
    goals_reached: Array = _NOT_GIVEN  # before its first collision; NaN, like the next, unless goals follow one another
    throughput: Array = _NOT_GIVEN  # those in a minute
    tracking_error: Array = _NOT_GIVEN  # m, the mean distance from a moving goal
    false_tracks: Array = _NOT_GIVEN  # confirmed by a false detection; NaN, like the next, if detections have ids
    id_switches: Array = _NOT_GIVEN  # times that an obstacle got another track, or a track another obstacle


class Outcome(NamedTuple):
    """How one episode went."""

    seed: int
    steps: int
    uavs: UavMetrics
    decision_time: float  # s of wall clock for one UAV's decision, averaged over the batch that it flew in

    @property
    def makespan(self) -> float:
        """s until the last UAV first reached its goal; NaN unless all succeeded."""
        return float(self.uavs.time_to_goal.max()) if self.uavs.success.all() else np.nan

    @property
    def flowtime(self) -> float:
        """s, the sum of the UAVs' times to goal; likewise."""
        return float(self.uavs.time_to_goal.sum()) if self.uavs.success.all() else np.nan

    def as_json(self) -> dict[str, Any]:
        """Return plain values, with lists by UAV and None where there is no value."""
        lists = {name: nan_as_none(values) for name, values in self.uavs._asdict().items()}
        team = {name: None if np.isnan(value := getattr(self, name)) else value for name in ("makespan", "flowtime")}
        return {"seed": self.seed, "steps": self.steps, "decision_time": self.decision_time, **team, **lists}


def read_outcome(
    worlds: Worlds,
    world: int,
    infeasible_steps: Array,
    decision_time: float,
    overridden_steps: Array | None = None,
    control: str = "modes",
) -> Outcome:
    """Return the outcome of the episode in one world, as far as it has gone. The worlds must tally distances."""
    uavs, clock, dt = worlds.state.uavs[world].copy(), worlds.state.clock[world], worlds.scenario.dt
    reached = uavs["arrival_step"] != NEVER
    steps_flown = np.where(reached, uavs["arrival_step"], clock["step"])
    way_flown = np.where(reached & (uavs["way_flown"] > 0), uavs["way_flown"], np.nan)
    metrics = UavMetrics(
        success=uavs["success"],
        reached=reached,
        collided=worlds.state.collided(world),
        hit_obstacle=uavs["hit_obstacle"],
        hit_uav=uavs["hit_uav"],
        stuck=~reached & (clock["step"] - uavs["progress_step"] >= worlds.scenario.steps_in(STUCK_AFTER)),
        time_to_goal=np.where(reached, uavs["arrival_step"] * dt, np.nan),
        min_obstacle_distance=_finite_or_nan(uavs["min_obstacle_distance"]),
        min_uav_distance=_finite_or_nan(uavs["min_uav_distance"]),
        path_length=uavs["path_length"],
        formation_error=uavs["goal_distance"],
        mode_switches=uavs["switches"] if control == "modes" else np.full(len(uavs), np.nan),
        infeasible_steps=infeasible_steps,
        clean_arrival=uavs["clean_arrival"],
        hit_wall=uavs["hit_wall"],
        min_wall_distance=_finite_or_nan(uavs["min_wall_distance"]),
        overridden_steps=np.full(len(uavs), np.nan) if overridden_steps is None else overridden_steps,
        path_efficiency=np.minimum(uavs["way_gained"] / way_flown, 1.0),
        mean_acceleration=uavs["move_changes"] / (dt * dt * np.where(steps_flown, steps_flown, np.nan)),
        false_tracks=np.where(worlds.scenario.sensing.ids, np.nan, uavs["false_tracks"]),
        id_switches=np.where(worlds.scenario.sensing.ids, np.nan, uavs["id_switches"]),
    )
    absent = dict.fromkeys(("goals_reached", "throughput", "tracking_error"), np.full(len(uavs), np.nan))
    metrics = metrics._replace(**absent | worlds.task.metrics(world))
    return Outcome(int(clock["seed"]), int(clock["step"]), UavMetrics(*map(np.array, metrics)), decision_time)


def nan_as_none(values: Array) -> list[Any]:
    """Return values (n,) as a list for JSON or CSV."""
    return [None if value != value else value for value in values.tolist()]


def _finite_or_nan(values: Array) -> Array:
    return np.where(np.isfinite(values), values, np.nan)
