"""Changing the scenario or the step limit of an environment that exists."""

import gymnasium
import numpy as np
import pytest
from every_view import VIEWS, Aec, Batch, Parallel, Sb3, Single, Vector
from support import staged, started

import kswarm_env
from kswarm_env import KSwarmError, Pilot

EASY = "clutter,num_uavs=2,num_obstacles=1,time_limit=0.6"
HARD = "clutter3d,num_uavs=2,num_obstacles=20,time_limit=0.5,dt=0.1"
NEARLY_HOME = staged([[0, 0]], [[0.13, 0]], time_limit=2)
FAR = staged([[0, 0]], [[1.0, 0]], time_limit=1.6, name="far")


@pytest.mark.parametrize("by_option", [True, False])
@pytest.mark.parametrize("view", VIEWS)
def test_after_a_change_a_view_is_as_if_made_with_that_scenario(view, by_option):
    changed, fresh = view(EASY), view(HARD)
    changed.reset(seed=0)
    changed.step(1)
    if not by_option:
        changed.env.set_attr("scenario", HARD)
    np.testing.assert_array_equal(changed.reset(4, {"scenario": HARD} if by_option else None), fresh.reset(4))
    np.testing.assert_array_equal(changed.env.state(), fresh.env.state())
    np.testing.assert_equal(changed.finish(), fresh.finish())
    np.testing.assert_array_equal(changed.begin_next(), fresh.begin_next())
    assert changed.env.scenario == fresh.env.scenario
    for name in ("state_space", "metadata", "max_cycles"):
        assert getattr(changed.env, name, None) == getattr(fresh.env, name, None)


@pytest.mark.parametrize("view", VIEWS)
def test_the_episode_under_way_ends_in_the_old_scenario(view):
    changed, unchanged = view(EASY), view(EASY)
    for each in (changed, unchanged):
        each.reset(seed=0)
    changed.env.scenario = HARD
    np.testing.assert_equal(changed.finish(), unchanged.finish())
    assert changed.terms() == unchanged.terms()
    assert changed.begin_next()[kswarm_env.OBSERVATION_LAYOUT["planar"]] == 0
    assert len(steps := changed.finish()) == 5
    assert sum(changed.terms().values()) == pytest.approx(steps[-1][1])


@pytest.mark.parametrize("view", VIEWS)
def test_other_spaces_are_refused_with_both_named(view):
    driver = view(EASY)
    with pytest.raises(KSwarmError, match=r"clutter has .*\(110\)\], and clutter3d has .* \+ motion \("):
        driver.reset(options={"scenario": kswarm_env.load_scenario(HARD, observe=["motion"])})
    driver.reset()
    assert driver.worlds.scenario.name == "clutter"


@pytest.mark.parametrize("view", [Parallel, Aec, Batch, Sb3])
def test_another_number_of_agents_is_refused(view):
    with pytest.raises(KSwarmError, match=r"clutter has 2 UAVs .* rings has 4 UAVs"):
        view(EASY).env.set_attr("scenario", "rings")


@pytest.mark.parametrize("view", [Single, Vector])
def test_a_learner_can_be_given_more_teammates(view):
    crowded = "clutter,time_limit=1"
    changed, fresh = view(EASY, teammates="rvo"), view(crowded, teammates="rvo")
    changed.reset(seed=0)
    changed.env.scenario = crowded
    changed.finish()
    changed.begin_next()
    fresh.reset(int(changed.worlds.state.clock["seed"][0]))
    np.testing.assert_equal(changed.finish(), fresh.finish())
    np.testing.assert_array_equal(changed.env.state().reshape(-1)[:96], fresh.env.state().reshape(-1)[:96])


def test_a_scenario_without_room_leaves_the_old_one_flying():
    driver, untouched = Parallel(EASY), Parallel(EASY)
    for each in (driver, untouched):
        each.reset(seed=0)
    with pytest.raises(KSwarmError, match="no room"):
        driver.reset(options={"scenario": f"{EASY},goals.min_distance=50"})
    np.testing.assert_equal([driver.finish(), driver.reset()], [untouched.finish(), untouched.reset()])


def test_the_first_end_cuts_the_other_worlds_of_a_batch():
    env = started(NEARLY_HOME, 3)
    env.scenario = FAR
    assert not len(env.step([[0], [0], [0]])[4]["ended"])
    observations, rewards, terminated, truncated, info = env.step([[0], [1], [7]])
    assert (terminated.tolist(), truncated.tolist()) == ([False, True, False], [True, False, True])
    assert (info["ended"].tolist(), info["cut"].tolist()) == ([0, 1, 2], [True, False, True])
    assert info["final_observation"][:, 0, 3] * 1.5 == pytest.approx([0.13, 0.09, 0.17])
    assert observations[:, 0, 3] * 1.5 == pytest.approx([1.0] * 3)
    assert rewards[:, 0] == pytest.approx([-0.1, 0.2, -0.3])


def test_the_first_end_cuts_the_other_worlds_of_a_vector_env():
    env = gymnasium.make_vec("KSwarm-v0", 2, scenario=NEARLY_HOME, max_episode_steps=4)
    env.reset(seed=0)
    env.set_attr("scenario", [FAR, FAR])
    _, _, terminated, truncated, infos = env.step([0, 1])
    assert [each.tolist() for each in (terminated, truncated, infos["cut"])] == [[0, 1], [1, 0], [1, 0]]
    assert env.step([0, 0])[0][:, 3] * 1.5 == pytest.approx([1.0, 1.0])
    assert [env.step([0, 0])[3].all() for _ in range(4)] == [False, False, False, True]
    with pytest.raises(KSwarmError, match="share one batch"):
        env.set_attr("scenario", [FAR, NEARLY_HOME])


def test_setting_the_scenario_that_is_flown_cuts_nothing():
    env = started(NEARLY_HOME, 2)
    env.scenario = FAR
    env.scenario = NEARLY_HOME
    assert env.step([[0], [1]])[4]["ended"].tolist() == [1]


def ends_of(env, steps):
    dones = np.array([env.step(np.zeros(env.num_envs, int))[2] for _ in range(steps)])
    return [(np.flatnonzero(row) + 1).tolist() for row in dones.T]


def test_worlds_are_staggered_again_after_a_change():
    env = kswarm_env.sb3_vec_env(NEARLY_HOME, 2, stagger=True)
    env.reset()
    env.set_attr("scenario", FAR)
    assert ends_of(env, 21) == [[5, 13, 21], [5, 9, 17]]


def test_a_lower_limit_cuts_overdue_episodes_and_staggers_them():
    env = kswarm_env.sb3_vec_env(NEARLY_HOME, 2, stagger=True)
    env.reset()
    ends_of(env, 19)  # they are 9 and 4 steps into their episodes
    env.set_attr("max_cycles", 4)
    assert [info["cut"] for info in env.step(np.zeros(2, int))[3]] == [True, True]
    assert ends_of(env, 8) == [[4, 8], [2, 6]]


@pytest.mark.parametrize("view", VIEWS)
def test_max_cycles_holds_and_outlasts_a_change_of_scenario(view):
    driver = view(EASY)
    driver.env.set_attr("max_cycles", 7)
    for options in (None, {"scenario": HARD}):
        driver.reset(0, options)
        assert len(driver.finish()) == driver.env.max_cycles == 7


@pytest.mark.parametrize("view", VIEWS)
def test_a_key_of_the_scenario_is_no_attribute(view):
    with pytest.raises(KSwarmError, match="'num_obstacles' cannot be set"):
        view(EASY).env.set_attr("num_obstacles", 3)


def test_an_unknown_option_gets_a_warning():
    with pytest.warns(UserWarning, match="senario"):
        Parallel(EASY).reset(options={"senario": HARD})


def test_gymnasiums_own_vector_env_and_wrappers_pass_a_scenario_on():
    env = gymnasium.make_vec("KSwarm-v0", 2, vectorization_mode="sync", scenario=EASY)
    env.set_attr("scenario", [EASY, HARD])
    assert env.reset()[0][:, 19].tolist() == [1, 0]


def test_a_pilot_and_the_drawing_follow():
    changed, fresh = (kswarm_env.parallel_env(scenario, render_mode="rgb_array") for scenario in (EASY, HARD))
    pilots = [Pilot("rvo", env) for env in (changed, fresh)]
    changed.reset(seed=0)
    changed.step(pilots[0].act())
    changed.render()
    for env, pilot in zip((changed, fresh), pilots, strict=True):
        env.reset(seed=1, options={"scenario": HARD})
        while env.agents:
            env.step(pilot.act())
    np.testing.assert_array_equal(changed.state(), fresh.state())
    np.testing.assert_array_equal(changed.render(), fresh.render())
