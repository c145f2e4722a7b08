import numpy as np
import pytest
from support import random_actions, started

from kswarm_env import KSwarmError, load_scenario
from kswarm_env.core.scene.randomization import drawn_values
from kswarm_env.evaluation.episode import record_episode

RANGES = {
    "speed": [0.1, 0.6],
    "turn_rate": [0.3, 1.2],
    "noise_scale": [0.0, 5.0],
    "obstacle_speed_scale": [0.5, 3.0],
    "sensing.dropout": [0.0, 0.6],
    "link.loss": [0.1, 0.8],
    "vehicle.response_time": [0.0, 0.8],
    "vehicle.max_acceleration": [0.2, 1.0],
    "vehicle.gusts": [0.0, 0.1],
}


@pytest.mark.parametrize("key", RANGES)
@pytest.mark.parametrize("scenario", ["clutter", "clutter,num_uavs=30,num_obstacles=50,area=[9,9]"])
def test_each_world_flies_as_the_scenario_with_its_draw_would(key, scenario):
    env = started(scenario, 3, randomize={key: RANGES[key]})
    drawn = drawn_values(env.scenario, env.worlds.state.clock["seed"])[key]
    twins = [started(scenario, seed=seed, **{key: value}) for seed, value in enumerate(drawn)]
    assert len(set(drawn)) == 3
    assert ((drawn >= RANGES[key][0]) & (drawn <= RANGES[key][1])).all()
    for actions in random_actions(40, 3, env.num_uavs):
        env.step(actions)
        for twin, own in zip(twins, actions, strict=True):
            twin.step(own[None])
    for name in ("uavs.pose", "uavs.hit_obstacle", "uavs.hit_uav", "obstacles.position", "tracks.position"):
        table, field = name.split(".")
        expected = np.concatenate([getattr(twin.worlds.state, table)[field] for twin in twins])
        np.testing.assert_allclose(getattr(env.worlds.state, table)[field], expected, atol=1e-9)
    assert (env.worlds.state.neighbours == np.concatenate([twin.worlds.state.neighbours for twin in twins])).all()


def test_policies_are_told_the_scenarios_own_values():
    env = started("mixed", 4, randomize=RANGES)
    briefing, plain = env.worlds.briefing, started("mixed", 4).worlds.briefing
    assert briefing == plain == type(briefing).of(env.worlds)
    assert (briefing.airframes == plain.airframes).all()
    ratios = env.worlds.state.true_airframes["speed"] / plain.airframes["speed"]
    np.testing.assert_allclose(ratios, np.tile(ratios[:, :1], 10))


def test_the_number_of_obstacles_is_drawn_anew_for_each_episode():
    env = started("clutter,time_limit=0.4", 60, **{"randomize.num_obstacles": [0, 3]})
    counts = []
    for actions in random_actions(4, 60, 8):
        counts.append((~np.isnan(env.worlds.obstacle_positions()[..., 0])).sum(axis=1))
        assert (counts[-1] == drawn_values(env.scenario, env.worlds.state.clock["seed"])["num_obstacles"]).all()
        assert np.isfinite(env.step(actions)[0]).all()
    assert set(counts[0]) == {0, 1, 2, 3}
    assert (counts[0] != counts[2]).any()


def test_an_episode_holds_what_was_drawn():
    episode = record_episode(
        "plaza,time_limit=1,randomize.speed=[1,1.2],randomize.obstacle_speed_scale=[0,2]", "rvo", 0
    ).episode
    assert episode.randomized_keys.tolist() == ["speed", "obstacle_speed_scale"]
    assert 1 < episode.speed == episode.randomized_values[0] < 1.2


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("clutter,randomize.speed=[0.3,0.1]", "a range is"),
        ("clutter,randomize.link.loss=[0,2]", "randomize.link.loss"),
        ("clutter,randomize.sped=[1,2]", "did you mean 'speed'"),
        ("clutter,randomize.num_obstacles=[1.5,2]", "integer"),
        ("rooms,randomize.num_obstacles=[1,2]", "one group"),
    ],
)
def test_bad_ranges_are_named(text, cause):
    with pytest.raises(KSwarmError, match=cause):
        load_scenario(text)


def test_a_range_of_counts_decides_whether_there_are_obstacles():
    none = started("clutter,randomize.num_obstacles=[0,0]")
    assert not none.worlds.view(np.ones((1, 8), bool)).obstacle_radii.any()
    assert none.scenario.obstacle_radii() == []
    assert load_scenario("clutter,obstacles.0.count=0,randomize.num_obstacles=[0,3]").obstacle_radii() == [0.1125] * 2
