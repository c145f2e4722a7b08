"""One recorded episode, and its two files: episode.npz and metrics.json."""

import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from kswarm_env.core.scene.randomization import drawn_values
from kswarm_env.core.vehicles.inertia import has_inertia
from kswarm_env.core.worlds import Worlds
from kswarm_env.errors import KSwarmError
from kswarm_env.evaluation.flight import Flight
from kswarm_env.evaluation.outcomes import Outcome
from kswarm_env.inputs.files import replacing, write_text
from kswarm_env.inputs.limits import check_memory
from kswarm_env.inputs.versioned import too_new
from kswarm_env.inputs.zips import DAMAGE
from kswarm_env.machinery.arrays import Array
from kswarm_env.policies.base import Intentions
from kswarm_env.policies.registry import PolicyLike, policy_name
from kswarm_env.scenario import ScenarioLike

FORMAT = 1


class Episode(NamedTuple):
    """The truth of an episode of T steps: the keys of episode.npz, beside `format`."""

    scenario: str
    policy: str
    seed: int
    dt: float
    speed: float
    turn_rate: float
    planar: bool
    max_tilt: float
    bounds: Array  # (2, 3)
    uav_radius: float
    obstacle_radii: Array  # (M,)
    goal_tolerance: float
    goals: Array  # (N, 3)
    poses: Array  # (T + 1, N, 6)
    actions: Array  # (T, N), as chosen, at the step in which each took effect; 0 under a velocity policy
    obstacles: Array  # (T + 1, M, 3); NaN while absent
    # These are stored only for an episode that has them.
    uav_radii: Array | None = None  # (N,), like the next three, for a mixed fleet
    speeds: Array | None = None
    turn_rates: Array | None = None
    ground: Array | None = None
    walls: Array | None = None  # (B, 2, 3)
    response_time: float | None = None
    max_acceleration: float | None = None  # infinite for a lag without a cap
    gusts: float | None = None
    commands: Array | None = None  # (T, N, 4), a velocity policy's
    goal_history: Array | None = None  # (T + 1, N, 3) what each pose was tested against; `goals` are then the last ones
    renew: bool | None = None
    goal_path: Array | None = None  # (P, 3)
    randomized_keys: Array | None = None  # (K,), with the values that were drawn
    randomized_values: Array | None = None
    latency: float | None = None

    def goals_at(self, steps: Any) -> Array:
        """Return the goals (..., N, 3) of a pose's index, or of an array of them."""
        goals = self.goals if self.goal_history is None else self.goal_history
        return np.broadcast_to(goals, self.poses[..., :3].shape)[steps]

    @property
    def radii(self) -> Array:
        """(N,) each UAV's radius."""
        return np.full(len(self.goals), self.uav_radius) if self.uav_radii is None else self.uav_radii


class Recording(NamedTuple):
    """An episode as it was just flown."""

    episode: Episode
    outcome: Outcome
    upper_bound: bool  # the policy was shown the obstacles' true future
    intentions: list[Intentions | None]  # (T,) behind each step's actions, if they were asked for


def record_episode(
    scenario: ScenarioLike,
    policy: PolicyLike,
    seed: int,
    intentions: bool = False,
    on_progress: Callable[[int, int], None] | None = None,
) -> Recording:
    """Fly the episode that `evaluate` would for this seed, keeping every step. `on_progress` is told (step, limit)."""
    flight = Flight(scenario, policy, [seed])
    worlds, state, loaded = flight.worlds, flight.worlds.state, flight.worlds.scenario
    check_memory("recording this episode", 8 * worlds.max_steps * (13 * worlds.num_uavs + 3 * worlds.num_obstacles))
    poses, obstacles, actions, plans = [state.poses[0].copy()], [worlds.obstacle_positions()[0]], [], []
    goals = [state.goals[0].copy()]
    while not flight.over:
        goals.append(state.goals[0].copy())
        chosen = flight.decide()
        if intentions:
            plans.append(flight.pilot.policy.intentions(0))
        worlds.step(chosen)
        actions.append(chosen[0])
        poses.append(state.poses[0].copy())
        obstacles.append(worlds.obstacle_positions()[0])
        if on_progress:
            on_progress(len(actions), worlds.max_steps)
    late = int(state.rules["latency"][0])
    flown = np.array([0 * actions[0]] * late + actions)[: len(actions)]
    shared = ("dt", "speed", "turn_rate", "planar", "max_tilt", "bounds", "uav_radius", "goal_tolerance")
    episode = Episode(
        scenario=loaded.name,
        policy=policy_name(policy),
        seed=seed,
        obstacle_radii=state.radii[0].copy(),
        goals=state.goals[0].copy(),
        poses=np.array(poses),
        actions=flown if flown.ndim == 2 else np.zeros(flown.shape[:2], np.int64),
        commands=None if flown.ndim == 2 else flown,
        obstacles=np.array(obstacles),
        **{name: getattr(loaded, name) for name in shared},
    )
    episode = episode._replace(**_optional_keys(worlds) | worlds.task.episode_keys(np.array(goals)))
    return Recording(episode, flight.outcomes()[0], flight.pilot.upper_bound, plans)


def _optional_keys(worlds: Worlds) -> dict[str, Any]:
    """Return what only some episodes have, and the rates that were really flown."""
    scenario, airframes = worlds.scenario, worlds.state.true_airframes[0]
    drawn = {key: values.item() for key, values in drawn_values(scenario, worlds.state.clock["seed"]).items()}
    keys: dict[str, Any] = {key: drawn[key] for key in ("speed", "turn_rate") if key in drawn}
    if drawn:
        keys |= {"randomized_keys": np.array([*drawn]), "randomized_values": np.array([*drawn.values()], float)}
    if scenario.uavs:
        fields = {"uav_radii": "radius", "speeds": "speed", "turn_rates": "turn_rate", "ground": "ground"}
        keys |= {key: airframes[field].copy() for key, field in fields.items()}
    if worlds.wall_map:
        keys["walls"] = worlds.wall_map.boxes[0].copy()
    if has_inertia(airframes.view(np.recarray)[0]):
        keys |= {key: float(airframes[key][0]) for key in ("response_time", "max_acceleration")}
    if late := int(worlds.state.rules["latency"][0]):
        keys["latency"] = late * scenario.dt
    return keys | ({"gusts": gusts} if (gusts := float(worlds.state.rules["gusts"][0])) else {})


def save_recording(recording: Recording, folder: Path) -> None:
    """Write episode.npz and metrics.json into a folder."""
    episode = recording.episode
    folder.mkdir(parents=True, exist_ok=True)
    with replacing(folder / "episode.npz") as draft:
        np.savez_compressed(draft, format=FORMAT, **{k: v for k, v in episode._asdict().items() if v is not None})
    head = {"format": FORMAT, "scenario": episode.scenario, "policy": episode.policy}
    control = "modes" if episode.commands is None else "velocity"
    if episode.randomized_keys is not None and episode.randomized_values is not None:
        keys, values = episode.randomized_keys.tolist(), episode.randomized_values.tolist()
        head["randomized"] = dict(zip(keys, values, strict=True))
    metrics = head | {"control": control, "upper_bound": recording.upper_bound} | recording.outcome.as_json()
    lines = (f"  {json.dumps(key)}: {json.dumps(value, allow_nan=False)}" for key, value in metrics.items())
    write_text(folder / "metrics.json", "{\n" + ",\n".join(lines) + "\n}\n")


def load_episode(path: str | os.PathLike[str]) -> Episode:
    """Read an episode.npz, given the file or its folder."""
    file = Path(path) / "episode.npz" if Path(path).is_dir() else Path(path)
    try:
        with file.open("rb") as stream, np.load(stream, allow_pickle=False) as stored:
            version = int(stored["format"])
            names = [name for name in Episode._fields if name in stored or name not in Episode._field_defaults]
            values = {name: stored[name] for name in names} if version <= FORMAT else {}
    except (*DAMAGE, TypeError, KeyError) as error:
        raise KSwarmError(f"{file} is not a whole kswarm episode: {error}") from None
    if version > FORMAT:
        raise too_new(file, version, FORMAT)
    return Episode(**{name: value if value.ndim else value.item() for name, value in values.items()})
