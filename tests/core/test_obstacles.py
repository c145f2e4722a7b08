import numpy as np
import pytest
from support import ROOT, staged, started

from kswarm_env import BatchEnv, KSwarmError, load_scenario
from kswarm_env.core.scene import recordings
from kswarm_env.evaluation.episode import record_episode


def hover(observations):
    return np.zeros(len(observations), int)


def paths(scenario, seed=0, policy=hover):
    return record_episode(scenario, policy, seed).episode.obstacles


@pytest.mark.parametrize("motion", ["circle", "figure-eight", "butterfly", "line"])
def test_obstacles_keep_their_speed_and_stay_in_the_area(motion):
    scenario = load_scenario("clutter3d", dt=0.02, obstacles=[{"motion": motion, "count": 20, "speed": 0.15}])
    positions = paths(scenario)
    speeds = np.linalg.norm(np.diff(positions, axis=0), axis=-1) / 0.02
    assert speeds.max() < 0.1501
    assert np.quantile(speeds, 0.02) > 0.148  # all but bounces and the sharpest bends
    assert (positions >= np.array([-2, -2, 0]) - 1e-9).all()
    assert (positions <= np.array([2, 2, 1.5]) + 1e-9).all()
    assert np.ptp(positions[..., 2], axis=0).mean() > 0.3


def test_the_papers_obstacles_follow_its_equation():
    scenario = load_scenario("paper")
    positions, times = paths(scenario), np.arange(3501) * 0.01
    for index, obstacle in enumerate(scenario.obstacles):
        ring = (2.5, 1.5)[index // 4] * np.exp(4j * np.pi * (index % 4) / 8)
        expected = ring + 0.3 * np.exp(1j * (obstacle.phase + 0.15 * times))
        np.testing.assert_allclose(positions[:, index] @ [1, 1j, 0], expected, atol=1e-12)


def test_obstacle_motion_does_not_depend_on_the_policy():
    np.testing.assert_array_equal(paths("clutter", 4, "random"), paths("clutter", 4))


def test_a_users_function_of_time_moves_an_obstacle():
    scenario = staged([[3, 3]], obstacles=[{"function": lambda t: (np.sin(t), t / 10)}], time_limit=4.0)
    times = np.arange(21) * 0.2
    np.testing.assert_array_equal(paths(scenario)[:, 0], np.c_[np.sin(times), times / 10, 0 * times])


@pytest.mark.parametrize("returned", [None, (1.0,), (np.nan, 0), "here"])
def test_a_function_that_returns_no_position_is_named(returned):
    with pytest.raises(KSwarmError, match=r"<lambda>\(0\) returned .* not 2 or 3 finite numbers"):
        BatchEnv(staged([[3, 3]], obstacles=[{"function": lambda t: returned}]))


@pytest.fixture
def walkers(tmp_path):
    """`a` walks through the origin for the first 4 s; `b` stands about from 6 s to 20 s."""
    rows = [f"a,{t / 2},{t / 10},0" for t in range(9)] + [f"b,{t / 2},2,{t / 100}" for t in range(12, 41)]
    (tmp_path / "walkers.csv").write_text("\n".join(["id,t,x,y", *rows]))
    return str(tmp_path / "walkers.csv")


def test_a_track_file_is_parsed_again_only_if_it_or_its_options_change(walkers, monkeypatch):
    def samples(**options):
        return recordings.Recordings(load_scenario("swap", tracks={"file": walkers, **options})).samples

    parsed, parse = [], recordings.read_recording
    monkeypatch.setattr(recordings, "read_recording", lambda *given: parsed.append(given) or parse(*given))
    before = samples()
    samples(offset=[1, 0])
    np.testing.assert_array_equal(samples(), before)
    assert len(parsed) == 1
    assert samples(length_unit="cm")["position"].max() == 0.02
    with open(walkers, "a") as file:
        file.write("\nb,20.5,2,0.4")
    assert len(samples()) == len(before) + 1


def test_tracks_come_and_go(walkers):
    positions = paths(staged([[-3, -3]], tracks={"file": walkers, "start": 0.0}, time_limit=8.0))
    present = ~np.isnan(positions[..., 0])
    assert np.flatnonzero(present[:, 0]).tolist() == list(range(21))
    assert np.flatnonzero(present[:, 1]).tolist() == list(range(30, 41))
    np.testing.assert_allclose(positions[:21, 0, 0], np.arange(21) * 0.04, atol=1e-12)


def test_a_track_that_would_appear_on_a_uav_waits_until_it_is_clear(walkers):
    recording = record_episode(staged([[0, 0]], tracks={"file": walkers, "start": 0.0}, time_limit=4.0), hover, 0)
    assert np.isnan(recording.episode.obstacles[:, 0, 0]).tolist() == [True] * 7 + [False] * 14
    assert not recording.outcome.uavs.collided[0]


def test_the_seed_chooses_the_window(walkers):
    env = started(staged([[-3, -3]], tracks={"file": walkers}, time_limit=5.0), 200)
    starts = env.worlds.state.obstacles["phase"][:, 0]
    assert 0 <= starts.min() < 1
    assert 14 < starts.max() <= 15
    alone = started(env.scenario, seed=17)
    np.testing.assert_array_equal(alone.worlds.obstacle_positions()[0], env.worlds.obstacle_positions()[17])


def test_tracks_that_never_enter_the_arena_are_refused(walkers):
    with pytest.raises(KSwarmError, match="no track is ever inside the walls"):
        BatchEnv(staged([[0, 0]], tracks={"file": walkers, "offset": [100, 0]}))


def test_the_crowd_example_finds_its_file_from_any_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    present = ~np.isnan(paths(ROOT / "examples" / "crowd.toml")[..., 0])
    assert present.sum(axis=1).mean() > 3
    assert not present.all(axis=0).any()


@pytest.mark.parametrize("count", [8, 70])  # the larger world has a grid
def test_tilted_paths_in_a_flat_area_shrink_to_points_in_it(count):
    flat = {"low": [-4.0, -4.0, 0.5], "high": [4.0, 4.0, 0.5]}
    group = {"motion": ["circle", "figure-eight", "butterfly"], "count": count, "within": flat}
    env = started("clutter3d", area=[8.0, 8.0, 1.5], obstacles=[group])
    env.step(np.zeros((1, 8), int))
    np.testing.assert_allclose(env.worlds.obstacle_positions()[..., 2], 0.5, atol=1e-8)
