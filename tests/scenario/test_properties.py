import contextlib

import numpy as np
import pytest
from hypothesis import HealthCheck, given, reject, settings
from hypothesis import strategies as st
from support import FIXTURES, random_actions, started

from kswarm_env import KSwarmError, Scenario, load_scenario
from kswarm_env.views.spaces import state_space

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
    [*Scenario.model_fields, *Scenario.shorthands, "obstacles.0.motion", "tracks.file", "starts.yaw"]
)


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
@given(st.just("clutter") | st.text(), st.dictionaries(KEYS, VALUES, max_size=2))
def test_any_name_and_overrides_give_a_scenario_or_a_clear_error(name, overrides):
    with contextlib.suppress(KSwarmError):
        assert isinstance(load_scenario(name, **overrides), Scenario)
