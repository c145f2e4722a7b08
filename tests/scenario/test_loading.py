import pickle

import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist
from support import FIXTURES, ROOT, staged, started

from kswarm_env import BatchEnv, KSwarmError, builtin_scenarios, load_scenario

DESIGN = {  # UAVs, obstacles, limit, dt, the walls' size
    "paper": (4, 8, 35, 0.01, [9, 9, 0]),
    "rings": (4, 8, 40, 0.2, [9, 9, 0]),
    "clutter": (8, 12, 60, 0.2, [7, 7, 0]),
    "clutter3d": (8, 24, 60, 0.2, [6, 6, 1.5]),
    "swap": (16, 0, 60, 0.2, [6, 6, 0]),
    "fleet": (1024, 1536, 60, 0.2, [5 * 128**0.5 + 2] * 2 + [0]),
    "rush": (8, 12, 60, 0.2, [7, 7, 0]),
    "thicket": (8, 48, 60, 0.2, [7, 7, 0]),
    "fog": (8, 20, 60, 0.2, [7, 7, 0]),
    "plaza": (8, 30, 40, 0.1, [14, 10, 0]),
    "rooms": (8, 9, 120, 0.2, [9, 5, 0]),
    "mixed": (10, 24, 90, 0.2, [6, 6, 1.5]),
    "corridors": (32, 0, 240, 0.2, [8, 8, 0]),
    "warehouse": (24, 12, 180, 0.2, [12.6, 7.9, 0]),
    "sim2real": (8, 30, 40, 0.1, [14, 10, 0]),
    "convoy": (9, 16, 80, 0.2, [8, 7, 0]),
}


@pytest.mark.parametrize("name", builtin_scenarios())
def test_builtin_scenarios_have_their_stated_sizes_and_spawn_nothing_in_contact(name):
    env = started(name, 1 if name == "fleet" else 50)
    scenario, state, (uavs, obstacles, limit, dt, walls) = env.scenario, env.worlds.state, DESIGN[name]
    present = np.median(np.isfinite(env.worlds.obstacle_positions()[..., 0]).sum(axis=1))
    assert (env.num_uavs, present, scenario.time_limit, scenario.dt) == (uavs, obstacles, limit, dt)
    np.testing.assert_allclose(np.ptp(scenario.bounds, axis=0), walls, atol=1e-4)
    for starts, others, goals in zip(state.poses[..., :3], env.worlds.obstacle_positions(), state.goals, strict=True):
        assert np.nanmin(pdist(np.vstack([starts, others]))) > 0.225
        assert pdist(goals).min() > 0.225
        assert np.linalg.norm(goals - starts, axis=1).min() >= (0 if name in ("corridors", "convoy") else 2)
    assert name != "fleet" or np.linalg.norm(goals - starts, axis=1).max() <= 5


def test_drawn_goals_keep_clear_of_obstacles_that_stand_still():
    env = started("clutter", 30, obstacles=[{"count": 40}])
    for goals, obstacles in zip(env.worlds.state.goals, env.worlds.obstacle_positions(), strict=True):
        assert cdist(goals, obstacles).min() > 0.225


def test_every_way_to_override_gives_the_same_scenario():
    expected = load_scenario("clutter", num_uavs=np.int64(3), sensing={"dropout": 0.1}, area=(6, 7), num_obstacles=5)
    assert expected.obstacles[0].count == 5
    assert expected.goals.min_distance == 2
    assert load_scenario("clutter,num_uavs=3,sensing.dropout=0.1,area=[6,7],obstacles.0.count=5") == expected
    assert load_scenario(expected.model_dump(mode="json")) == expected
    assert (
        load_scenario(load_scenario("clutter,num_uavs=3,area=[6,7]"), num_obstacles=5, **{"sensing.dropout": 0.1})
        == expected
    )


def test_starts_given_as_a_list_set_the_number_of_uavs():
    assert load_scenario("clutter", starts=np.array([[0, 0], [1, 1]])).num_uavs == 2


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_files_read_the_same_however_they_were_saved(tmp_path, encoding, newline):
    clean = ROOT / "examples" / "swap64.toml"
    (tmp_path / clean.name).write_text(clean.read_text(), encoding=encoding, newline=newline)
    assert load_scenario(tmp_path / clean.name) == load_scenario(clean)


def test_a_scenario_file_of_format_1_opens_whole():
    env = started(FIXTURES / "scenario_v1.toml")
    assert (env.num_uavs, env.worlds.num_obstacles, env.scenario.max_steps) == (2, 6, 100)
    assert env.scenario.sensing.dropout == 0.1
    assert env.scenario.reward.collision == -8
    assert env.worlds.state.poses[0, 1].tolist() == [-1, 1, 1, 0, 0, 1.5]
    assert env.worlds.obstacle_positions()[0, [0, 5]].tolist() == [[0, 0, 1], [2.5, 1, 1]]


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("cluter", "unknown scenario 'cluter'; did you mean 'clutter'"),
        ("missing.toml", "missing.toml: no such file"),
        ("clutter,num_uav=3", "did you mean 'num_uavs'"),
        ("clutter,num_obstacle=3", "did you mean 'num_obstacles'"),
        ("clutter,sensing.nois=3", "did you mean 'noise'"),
        ("clutter,dropout=0.1", "did you mean 'sensing.dropout'"),
        ("clutter,obstacles.0.motion=circel", "did you mean 'circle'"),
        ("clutter,obstacles.3.count=1", "no entry '3'"),
        ("clutter,speed=-1", "speed: input should be greater than"),
        ("clutter,dt=nan", "dt: input should be a finite number"),
        ("clutter,sensing.noise=inf", "sensing.noise: input should be a finite number"),
        ("clutter,num_uavs=2.5", "num_uavs: input should be a valid integer"),
        ("clutter,num_uavs=true", "num_uavs: input should be a valid integer"),
        ("clutter,num_uavs=1000000", "less than or equal to 100000"),
        ("clutter,time_limit=1e6", "5,000,000 steps; the limit is 1,000,000"),
        ("clutter,obstacles.0.speed=[2,1]", r"a range is \[low, high\]"),
        ("clutter,planar=false", "needs area"),
        ("clutter3d,planar=true", "butterfly is a 3-D motion"),
        ("clutter,starts=[[9,0]]", "outside the walls"),
        ("clutter,goals=[[1,0]]", "has 1 points, but num_uavs is 8"),
        ("rings,num_obstacles=3", "one group of obstacles"),
        ("clutter,dt=0.1,fast", "not of the form key=value"),
    ],
)
def test_bad_scenarios_are_named(spec, message):
    with pytest.raises(KSwarmError, match=message):
        load_scenario(spec)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"dt = ", "not valid TOML"),
        (b"format = 2", "reads up to 1"),
        (b"extends = 'own.toml'", "extends itself"),
        (b"\n# caf\xe9", "line 2.*UTF-8"),
        pytest.param(b"#" * (2**24 + 1), "the limit is 16 MiB", id="huge"),
    ],
)
def test_bad_files_are_named(tmp_path, content, message):
    (tmp_path / "own.toml").write_bytes(content)
    with pytest.raises(KSwarmError, match=message):
        load_scenario(tmp_path / "own.toml")


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        ("clutter,num_uavs=2000", r"no room for UAV \d+ of 2000"),
        ("clutter,num_obstacles=2000", "no room for obstacle"),
        ("clutter,goals.min_distance=20", "no room for the goal of UAV 0"),
        ("swap,num_uavs=64", "UAV 1 starts in contact with another"),
        (staged([[0, 0]], obstacles=[{"center": [0.1, 0]}]), "obstacle 0 starts in contact with a UAV"),
    ],
)
def test_what_cannot_be_placed_is_an_error_not_a_hang(scenario, message):
    with pytest.raises(KSwarmError, match=message):
        started(scenario)


@pytest.mark.parametrize(("worlds", "message"), [(10**7, "from 1 to 1,000,000"), (10**5, "GiB; the limit is 8 GiB")])
def test_a_batch_beyond_the_limits_is_refused_before_it_is_allocated(worlds, message):
    with pytest.raises(KSwarmError, match=message):
        BatchEnv("fleet", worlds)


def test_a_scenario_pickled_before_a_key_existed_gets_its_default():
    scenario = load_scenario("clutter")
    for table in (scenario, scenario.sensing, scenario.reward, *scenario.obstacles):
        for key in table.later_keys:
            del vars(table)[key]
    assert pickle.loads(pickle.dumps(scenario)).model_dump_json() == load_scenario("clutter").model_dump_json()


def test_an_empty_file_is_no_scenario(tmp_path):
    (tmp_path / "empty.toml").write_text("# nothing yet\n")
    with pytest.raises(KSwarmError, match=r"empty\.toml is empty"):
        load_scenario(tmp_path / "empty.toml")
