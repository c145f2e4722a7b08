"""The observations `compact` and `predictive`."""

import copy

import gymnasium
import numpy as np
import pettingzoo
import pytest
from every_view import VIEWS
from support import random_actions, staged, started

from kswarm_env import BatchEnv, KSwarmError, Layout, Pilot, Policy, builtin_scenarios, load_scenario
from kswarm_env.core.observing.compact import DIRECTIONS
from kswarm_env.machinery.threads import limit_threads

KINDS = ["compact", "predictive"]
HOVER, AHEAD, LEFT, BACK, RIGHT = range(5)  # among the directions


def flown(scenario, steps, worlds=2, **keys):
    env = started(scenario, worlds, **keys)
    return env, [env.step(actions)[0] for actions in random_actions(steps, *env.worlds.shape)]


def parts(scenario, actions=(0,) * 8, observation="compact"):
    env = started(scenario, observation=observation)
    for action in actions:
        row = env.step(np.full(env.worlds.shape, action))[0][0, 0]
    return {name: row[where] for name, where in env.observation_layout.items()}


def unsquashed(values):
    return 0.5 * values / (1 - np.abs(values))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "scenario",
    [
        *(name for name in builtin_scenarios() if name != "fleet"),
        "clutter,num_uavs=1,num_obstacles=0",
        "clutter,sensing.range=0.01",
        "clutter,sensing.range=500,noise_scale=100",
        "clutter,dt=5.0,speed=20.0,vehicle.max_acceleration=0.001,vehicle.gusts=3.0",
        "rooms,uav_radius=0.001,speed=3.0",
    ],
)
def test_there_is_one_bounded_layout(scenario, kind):
    env, observations = flown(scenario, 12, observation=kind)
    assert env.observation_layout == Layout((), kind)
    assert env.observation_layout["planar"] == Layout()["planar"]
    assert np.abs(observations).max() <= 1  # which NaN fails too


def test_the_clearances_are_the_least_gaps_of_a_dense_sampling():
    env, _ = flown("clutter3d", 15, observation="compact", observe=["motion"])
    raw, compact = env.worlds.raw_observations.reshape(16, -1), env.worlds.observations.reshape(16, -1)
    bodies, radii = raw[:, 20:].reshape(16, 10, 9, 1, 1).swapaxes(0, 2), 1.5 / 0.1125
    present, offset, size, velocity = bodies[0], bodies[1:4] * radii, bodies[5] * radii, 2 * bodies[6:9]
    relative = velocity - np.transpose(DIRECTIONS)[:, None, None, :, None]
    for window, until in enumerate((1, 3, 6)):
        times = np.linspace(1 / 3, until, 2000)
        apart = np.linalg.norm(offset + relative * times, axis=0)
        straying = 0.1 * np.linalg.norm(velocity[..., 0], axis=0) * times[apart.argmin(axis=-1)]
        gaps = np.where(present[..., 0], apart.min(axis=-1) - 1 - size[..., 0] - straying, 8).min(axis=0).clip(max=8)
        found = compact[:, env.observation_layout["clearance"]].reshape(16, 3, -1)[:, window]
        np.testing.assert_allclose(unsquashed(found), gaps, atol=0.005)
    assert gaps.min() < 0 < gaps.max()


@pytest.mark.parametrize(
    "in_the_way",
    [{"obstacles": [{"center": [0.3, 0.0]}]}, {"walls": [{"low": [0.2, -0.05], "high": [0.3, 0.05]}]}],
    ids=["obstacle", "wall"],
)
def test_the_way_into_a_body_has_no_clearance_and_no_advantage(in_the_way):
    free, blocked = (parts(staged([[0.0, 0.0]], [[2.0, 0.0]], **keys)) for keys in ({}, in_the_way))
    assert free["advantage"].argmax() == AHEAD
    np.testing.assert_allclose(free["progress"][:5], [0, 1, -0.028, -1, -0.028], atol=1e-3)
    assert blocked["clearance"][AHEAD] < 0 < blocked["clearance"][BACK]
    assert blocked["advantage"][AHEAD] < 0 < blocked["advantage"].max() == 1


@pytest.mark.parametrize("kind", KINDS)
def test_the_last_input_is_left_out_and_only_inertia_tells_of_it(kind):
    def ways_to_one_place(**keys):
        return [parts(staged([[0.0, 0.0]], **keys), actions, kind) for actions in ([0, 1], [1, 0])]

    flying, hovering = ways_to_one_place()
    for name in flying:
        np.testing.assert_array_equal(flying[name], hovering[name], err_msg=name)
    flying, hovering = ways_to_one_place(vehicle={"response_time": 0.2})
    assert flying["drift"][0] > hovering["drift"][0] > 0


def test_a_ground_robot_is_told_that_it_is_one_and_slow_sideways():
    robot = parts(staged([[0.0, 0.0]], planar=False, uavs=[{"kind": "ground"}]))
    assert (robot["ground"], robot["planar"]) == (1, 1)
    assert robot["progress"][LEFT] == pytest.approx(0.3, abs=1e-4)


def test_only_predictive_sees_an_obstacle_come_round_a_bend():
    circling = {"motion": "circle", "center": [0.0, 0.0], "size": 0.4, "speed": 0.3, "phase": 0.0, "direction": 1}
    env = started(staged([[0.0, 0.0]], [[3.0, 0.0]], [circling]), observation="predictive")
    straight, layout, warned = Layout((), "compact"), env.observation_layout, []

    def compact(observations):
        warned.append(observations[0, straight["clearance"]][-len(DIRECTIONS) + HOVER])
        return [0]

    compact.observation = "compact"
    pilot, risks = Pilot(compact, env), []
    for step in range(130):
        if step == 80:  # it knows the path by now; put the UAV on it, opposite the obstacle
            env.worlds.state.poses[0, 0, :3] = -env.worlds.obstacle_positions()[0, 0]
        risks.append(env.step(pilot.actions())[0][0, 0, layout["second_move"]][0])
    assert risks[79] > 0.9
    assert min(risks[82:88]) < 0.5
    assert min(warned[82:88]) > 0.5


@pytest.mark.parametrize("kind", KINDS)
def test_nothing_is_told_of_an_obstacle_that_was_never_sensed(kind):
    keys = {"observation": kind, "sensing.field_of_view": 1.0}
    alone, followed = (started(staged([[0.0, 0.0]], obstacles=o), **keys) for o in ([], [{"center": [-0.3, 0.0]}]))
    for _ in range(10):
        np.testing.assert_array_equal(alone.step([[0]])[0], followed.step([[0]])[0])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("view", VIEWS)
def test_every_view_gives_the_same_values_and_then_the_blocks(view, kind):
    keys = {"time_limit": 1.0, "num_uavs": 1}
    driver, raw = (
        view("clutter", observation=kind, observe=["motion"], **keys),
        view("clutter", observe=["motion"], **keys),
    )
    batch = BatchEnv("clutter", observation=kind, **keys)
    np.testing.assert_array_equal(driver.reset(seed=3)[:-10], batch.reset(seed=3)[0][0, 0])
    raw.reset(seed=3)
    for (ours, reward, _), (theirs, same_reward, _) in zip(driver.finish(), raw.finish(), strict=True):
        observations, *_, info = batch.step([[1]])
        np.testing.assert_array_equal(ours[:-10], [*info["final_observation"], *observations][0][0])
        np.testing.assert_array_equal(ours[-10:], theirs[110:])
        assert driver.space().contains(ours)
        assert reward == same_reward


@pytest.mark.parametrize("kind", KINDS)
def test_a_world_depends_on_neither_the_batch_nor_the_threads_nor_being_copied(kind):
    with limit_threads(2):
        large, small = started("rush", 300, seed=5, observation=kind), started("rush", 1, seed=304, observation=kind)
        for step, actions in enumerate(random_actions(6, 300, 8)):
            small = copy.deepcopy(small) if step == 3 else small
            np.testing.assert_array_equal(large.step(actions)[0][-1], small.step(actions[-1:])[0][0])


class Watcher(Policy):
    def __init__(self, briefing, observation=None, observe=None):
        super().__init__(briefing)
        self.observation, self.observe = observation, observe

    def act(self, view):
        self.seen = view.observations
        return np.ones(view.active.shape, int)


@pytest.mark.parametrize("own", ["raw", *KINDS])
@pytest.mark.parametrize("given", ["raw", *KINDS])
def test_a_policy_gets_the_observation_that_it_names(own, given):
    env, twin = (started("clutter", 2, observation=kind, observe=["motion"], time_limit=1.0) for kind in (given, own))
    pilot = Pilot(Watcher, env, observation=own)
    for _ in range(8):
        actions = pilot.actions()
        np.testing.assert_array_equal(pilot.policy.seen, twin.worlds.observations)
        env.step(actions), twin.step(actions)


@pytest.mark.parametrize("policy", ["greedy", "rvo", "dagger", "ppo-v2", "shield,policy=greedy"])
def test_a_shipped_policy_flies_alike_under_any_observation(policy):
    envs = [started("clutter", observation=kind) for kind in ("raw", "compact")]
    pilots = [Pilot(policy, env) for env in envs]
    for _ in range(10):
        np.testing.assert_array_equal(*(pilot.actions() for pilot in pilots))
        for env, pilot in zip(envs, pilots, strict=True):
            env.step(pilot.actions())


def test_v1_is_compact_unless_told_otherwise_and_stays_so():
    def kind(env):
        return env.unwrapped.worlds.layout.observation

    makers = [gymnasium.make, gymnasium.make_vec]
    makers += [lambda name, form=form, **keys: pettingzoo.make(form, name, **keys) for form in ("parallel", "aec")]
    for make in makers:
        assert kind(make("KSwarm-v0")) == "raw"
        assert kind(make("KSwarm-v1", scenario=load_scenario("rush"), num_uavs=2)) == "compact"
        assert kind(make("KSwarm-v1", scenario="rush,observation=predictive")) == "predictive"
        assert kind(make("KSwarm-v1", observation="raw")) == "raw"
        env = make("KSwarm-v1")
        env.reset(options={"scenario": "rush"})
        assert (env.unwrapped.worlds.scenario.name, kind(env)) == ("rush", "compact")


def test_a_scenario_is_stored_as_before_unless_it_names_another_observation():
    assert "observation" not in load_scenario("clutter", observation="raw").model_dump()
    assert load_scenario(load_scenario("clutter", observation="compact").model_dump()).observation == "compact"


def test_bad_input_is_refused():
    with pytest.raises(KSwarmError, match=r"observation.*'compact'.*not 'compat'"):
        BatchEnv("clutter", observation="compat")
    with pytest.raises(KSwarmError, match="did you mean 'compact'"):
        Pilot(Watcher, BatchEnv(), observation="compat")
    with pytest.raises(KSwarmError, match=r"observation compact, but was made for \[raw"):
        Pilot(Watcher, BatchEnv(), observation="compact", observe=Layout())
    with pytest.raises(KSwarmError, match=r"\[compact \(75\)\].*\[predictive"):
        BatchEnv(observation="compact").scenario = "clutter,observation=predictive"
    with pytest.raises(KSwarmError, match="has 70 values, not 75"):
        Layout.from_json([["compact", 70]], "a file")
