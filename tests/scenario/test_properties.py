import contextlib
import pickle
import re
from unittest import mock

import numpy as np
import pytest
from hypothesis import HealthCheck, given, reject, settings
from hypothesis import strategies as st
from support import FIXTURES, random_actions, started

from kswarm_env import BatchEnv, KSwarmError, Pilot, Scenario, load_scenario
from kswarm_env.core import rules
from kswarm_env.core.rules import longest_move
from kswarm_env.core.scene.randomization import at_its_most
from kswarm_env.evaluation.episode import record_episode
from kswarm_env.policies.registry import registered_policies
from kswarm_env.rendering.distances import find_encounters
from kswarm_env.views.spaces import observation_space, state_space

SEEDED = settings(
    derandomize=True, deadline=None, database=None, max_examples=150, suppress_health_check=list(HealthCheck)
)
LINES = (FIXTURES / "scenario_v1.toml").read_text().splitlines()


def scale(typical):
    return st.one_of(st.floats(typical / 3, typical * 3), st.floats(1e-4, 1e6))


GROUPS = st.fixed_dictionaries(
    {"motion": st.sampled_from(["static", "line", "circle", "figure-eight"]), "count": st.integers(0, 40)},
    optional={"radius": scale(0.05), "size": scale(0.5), "speed": st.just(0.0) | scale(0.2)},
)
SENSING = st.fixed_dictionaries(
    {},
    optional={
        "kind": st.sampled_from(["onboard", "cameras"]),
        "range": scale(1.5),
        "noise": scale(0.01),
        "dropout": st.floats(0, 1),
        "delay": st.floats(0, 1),
        "max_tracked": st.integers(1, 8),
    },
)
SCENARIOS = st.fixed_dictionaries(
    {"num_uavs": st.integers(1, 40), "planar": st.booleans(), "area": st.tuples(scale(9), scale(9), scale(2))},
    optional={
        "dt": st.floats(1e-4, 10),
        "time_limit": st.floats(1, 20),
        "wall_margin": st.just(0.0) | scale(1),
        "center": st.tuples(st.floats(-1e7, 1e7), st.floats(-1e7, 1e7)),
        "speed": scale(0.2),
        "turn_rate": scale(0.6),
        "max_tilt": st.floats(1e-4, 1.5),
        "uav_radius": scale(0.05),
        "cluster_radius": st.just(0.0) | scale(1),
        "goal_tolerance": scale(0.1),
        "end_on_collision": st.booleans(),
        "obstacle_speed_scale": st.just(0.0) | scale(1),
        "obstacles": st.lists(GROUPS, max_size=2),
        "sensing": SENSING,
    },
)
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["file", "positions", "x"]), inner),
    max_leaves=6,
)
KEYS = st.sampled_from(
    [
        *Scenario.model_fields,
        *Scenario.shorthands,
        *("obstacles.0.motion", "obstacles.0.within", "tracks.file", "starts.yaw", "uavs.0.count", "uavs.1.kind"),
        *("walls.0.low", "walls.1.doorways", "crowd.count", "crowd.speed", "link.delay", "vehicle.gusts"),
        *("vehicle.latency", "sensing.ids", "sensing.false_detections", "sensing.pose_noise", "map.file"),
        *("goals.renew", "goals.waypoints", "goals.path", "goals.speed", "randomize.speed", "randomize.link.loss"),
    ]
)


def some(**optional):
    return st.fixed_dictionaries({}, optional=optional)


def around(typical):
    return st.floats(typical / 3, typical * 3)


@st.composite
def boxes(draw, least=0.0):
    """Boxes in and around an area of 6 x 6 x 1.5 m; some are flat, and some neither on the floor nor at the ceiling."""
    x, y, z = draw(st.tuples(st.floats(-4, 2), st.floats(-4, 2), st.just(0.0) | st.floats(0, 1)))
    width, depth, height = draw(st.tuples(st.floats(least, 3), st.floats(least, 3), st.floats(0, 2)))
    high = [x + width, y + depth, z + height]
    return {"low": [x, y, z], "high": high[: draw(st.integers(2, 3))]}


DIVIDERS = st.builds(
    lambda x, thickness, doorways: {"low": [x, -4.0], "high": [x + thickness, 4.0], "doorways": doorways},
    *(st.floats(-2, 2), st.floats(0, 0.3), st.integers(1, 3)),
)
PILLARS = st.builds(lambda box, count: box | {"count": count}, boxes(least=0.6), st.integers(0, 14))
FLEETS = some(
    count=st.integers(1, 4),
    kind=st.sampled_from(["air", "ground"]),
    speed=around(0.5),
    turn_rate=around(0.6),
    radius=around(0.08),
)
PENNED = st.fixed_dictionaries(
    {"motion": st.just(["static", "line", "circle", "figure-eight"]), "count": st.integers(0, 8)},
    optional={"speed": around(0.4), "within": boxes(least=1.0)},
)
BLOCKS = ["motion", "boxes", "forecast", "rays", "rays,count=5,rings=2"]
POINTS = st.lists(st.tuples(st.floats(-1, 1), st.floats(-1, 1)), min_size=2, max_size=3, unique=True)
NAMELESS = st.fixed_dictionaries(
    {"ids": st.just(False)},
    optional={"false_detections": st.floats(0, 3), "pose_noise": around(0.02), "delay": st.floats(0, 1)},
)
RANGES = some(
    speed=st.just([0.1, 0.4]),
    turn_rate=st.just([0.3, 1.2]),
    noise_scale=st.just([0.0, 3.0]),
    link=st.just({"loss": [0.0, 0.9]}),
    vehicle=st.just({"response_time": [0.1, 0.5]}),
)
COMBINATIONS = st.fixed_dictionaries(
    {
        "area": st.just([6.0, 6.0, 1.5]),
        "planar": st.booleans(),
        "dt": st.sampled_from([0.2, 0.1, 0.05, 0.5]),
        "time_limit": st.just(3.0),
        "uavs": st.lists(FLEETS, min_size=1, max_size=3),
        "vehicle": some(
            response_time=around(0.3), max_acceleration=around(2), gusts=around(0.3), latency=st.floats(0, 1)
        ),
        "link": some(delay=st.floats(0, 1), loss=st.floats(0, 1)),
        "walls": st.lists(boxes() | DIVIDERS | PILLARS, max_size=3),
        "obstacles": st.lists(PENNED, max_size=2),
        "crowd": st.none() | some(count=st.integers(0, 12), radius=around(0.1), speed=around(1)),
        "sensing": SENSING.filter(lambda keys: max(keys.get("range", 0), keys.get("noise", 0)) < 5)
        | some(occlusion=st.booleans(), field_of_view=st.floats(0.01, 6.28), delay=st.floats(0, 1))
        | NAMELESS,
        "observe": st.lists(st.sampled_from(BLOCKS), max_size=2, unique=True),
    },
    optional={
        "wall_margin": st.just(0.0),
        "cluster_radius": st.just(0.0) | around(1.5),
        "obstacle_speed_scale": st.just(0.0) | around(1),
        "extra_rewards": st.just([f"{__name__}:height"]),
        "end_on_collision": st.booleans(),
        "reward": st.just({"forfeit": 1.0}),
        "observation": st.sampled_from(["compact", "predictive"]),
        "goals": st.just({"renew": True}) | st.fixed_dictionaries({"path": POINTS, "speed": around(0.1)}),
        "goal_tolerance": around(0.5),
        "randomize": RANGES,
    },
)
SEEDS = st.integers(0, 2**32)
pytestmark = pytest.mark.filterwarnings("ignore:under end_on_collision")


def height(step):
    return step.poses[..., 2]


def started_if_possible(keys, worlds, seed):
    try:
        return started(keys, worlds, seed)
    except KSwarmError as error:
        impossible = r"no room|walled off|does not fit through|does not reach the plane|(inside|touches) walls"
        if not re.search(impossible, str(error)):
            raise
        reject()


@pytest.mark.parametrize("policy", sorted(registered_policies()))
@settings(SEEDED, max_examples=15)
@given(keys=COMBINATIONS, seed=SEEDS)
def test_every_policy_flies_any_combination_of_keys_within_its_bounds(policy, keys, seed):
    env = started_if_possible(keys, 2, seed)
    pilot, scenario, positions = Pilot(policy, env), env.scenario, env.worlds.state.poses[..., :3]
    space, longest = observation_space(env.worlds.layout), longest_move(at_its_most(scenario))
    for _ in range(6):
        before, flying = positions.copy(), ~env.worlds.state.clock["ended"]
        observations, rewards, *ends = env.step(pilot.actions())[:4]
        flying &= ~np.logical_or(*ends)
        assert ((observations >= space.low) & (observations <= space.high)).all()
        assert np.isfinite(rewards).all()
        assert (positions == positions.clip(*scenario.bounds)).all()
        assert not positions[:, scenario.by_uav("kind") == "ground", 2].any()
        assert (np.linalg.norm(positions - before, axis=-1)[flying] <= longest + 1e-9).all()


@settings(SEEDED, max_examples=80)
@given(COMBINATIONS, SEEDS)
def test_a_world_is_the_same_in_a_batch_in_a_copy_from_its_stored_keys_and_without_lists(keys, seed):
    with mock.patch.object(rules, "GRID_FROM", 0):  # or worlds this small would keep no lists
        batch = pickle.loads(pickle.dumps(started_if_possible(keys, 2, seed)))
    alone = BatchEnv(batch.scenario.model_dump(mode="json"), 1)
    alone.worlds.state.rules["list_radii"] = np.inf
    alone.reset(seed=seed + 1)
    for actions in random_actions(15, 2, batch.num_uavs, seed=seed):
        both, one = batch.step(actions), alone.step(actions[1:])
        np.testing.assert_equal([each[1:] for each in both[1:4]], list(one[1:4]))
        if one[2] | one[3]:  # a copy's next episode is its own
            break
        np.testing.assert_array_equal(both[0][1:], one[0])


@settings(SEEDED, max_examples=60)
@given(COMBINATIONS, SEEDS)
def test_the_collisions_that_are_scored_are_those_of_the_recorded_motion(keys, seed):
    started_if_possible(keys, 1, seed)
    recording = record_episode(keys, "random", seed)
    encounters, scored = find_encounters(recording.episode), recording.outcome.uavs
    for nearest, hit in zip([*encounters, encounters.walls], ("hit_obstacle", "hit_uav", "hit_wall"), strict=True):
        np.testing.assert_array_equal(nearest.touching.any(axis=0) if nearest else False, getattr(scored, hit))


@SEEDED
@given(SCENARIOS, st.integers(0, 2**63 - 2))
def test_any_valid_scenario_gives_finite_observations_inside_the_space(keys, seed):
    try:
        env = started(keys, 2, seed)
        steps = [env.step(actions) for actions in random_actions(25, 2, env.num_uavs, seed=seed)]
    except KSwarmError as error:
        if "no room" not in str(error):
            raise
        reject()
    assert all((np.abs(step[0]) <= 1).all() and np.isfinite(step[1]).all() for step in steps)
    assert env.state()[0] in state_space(env.worlds)


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return tmp_path_factory.mktemp("scenarios") / "any.toml"


@SEEDED
@given(
    st.binary() | st.lists(st.sampled_from(LINES) | st.text(), unique=True).map(lambda lines: "\n".join(lines).encode())
)
def test_any_file_gives_a_scenario_or_a_clear_error(file, content):
    file.write_bytes(content)
    with contextlib.suppress(KSwarmError):
        assert isinstance(load_scenario(file), Scenario)


@settings(SEEDED, max_examples=500)
@given(st.sampled_from(["clutter", "rooms", "mixed", "plaza"]) | st.text(), st.dictionaries(KEYS, VALUES, max_size=2))
def test_any_name_and_overrides_give_a_scenario_or_a_clear_error(name, overrides):
    with contextlib.suppress(KSwarmError):
        assert isinstance(load_scenario(name, **overrides), Scenario)
