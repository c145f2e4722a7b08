import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import random_actions, staged, started

from kswarm_env import KSwarmError, load_scenario
from kswarm_env.core.vehicles.inertia import resting_point
from kswarm_env.core.vehicles.kinematics import advance, body_at
from kswarm_env.evaluation.episode import record_episode

LAGS = [(0.23, 3.6), (0.4, 0.0), (0.05, 1.0), (0.0, 2.0)]


def lagging(lag, cap, **keys):
    vehicle = {"response_time": lag, "max_acceleration": cap}
    return started(
        staged([[0.0, 0.0, 15.0]], planar=False, area=[90, 90, 30], speed=1.5, dt=0.1, vehicle=vehicle, **keys)
    )


@pytest.mark.parametrize(("lag", "cap"), LAGS)
def test_the_lag_agrees_with_an_ode_solver(lag, cap):
    def slope(time, state, command):
        acceleration = (command - state[3:]) / max(lag, 1e-4)
        return [*state[3:], *acceleration * min(1, (cap or np.inf) / max(np.linalg.norm(acceleration), 1e-30))]

    env, state = lagging(lag, cap), np.array([0.0, 0.0, 15.0, 0.0, 0.0, 0.0])
    for action in np.repeat(random_actions(12, seed=1), 3):
        axes = np.array(body_at(env.worlds.state.poses[0, 0]).axes)
        command = 1.5 * np.vstack([np.zeros(3), axes, 0 * axes, -axes, 0 * axes])[action]
        state = solve_ivp(slope, (0, 0.1), state, "LSODA", args=(command,), rtol=1e-10, atol=1e-12).y[:, -1]
        env.step([[action]])
        flown = [*env.worlds.state.poses[0, 0, :3], *env.worlds.state.velocities[0, 0]]
        np.testing.assert_allclose(flown, state, atol=1e-6 if lag else 2e-4)


@pytest.mark.parametrize(("lag", "cap"), LAGS)
def test_a_hovering_uav_comes_to_rest_where_planners_expect(lag, cap):
    env = lagging(lag, cap)
    for action in [1] * 9 + [2] * 3:
        env.step([[action]])
    state = env.worlds.state
    expected = resting_point(state.poses[0, 0, :3].copy(), state.velocities[0, 0].copy(), env.worlds.briefing.airframe)
    for _ in range(100):
        env.step([[0]])
    np.testing.assert_allclose(state.poses[0, 0, :3], expected, atol=1e-8)


def test_planners_move_each_vehicle_exactly_as_the_world_does():
    env = started("mixed,vehicle.response_time=0.3,vehicle.max_acceleration=0.5")
    state, masks = env.worlds.state, env.worlds.briefing.action_masks
    airframes = state.airframes.view(np.recarray)
    for actions in random_actions(40, 10):
        bodies = [
            body_at(pose, tuple(velocity)) for pose, velocity in zip(state.poses[0], state.velocities[0], strict=True)
        ]
        env.step(actions[None])
        for uav, action in enumerate(actions):
            after = advance(bodies[uav], action * masks[uav, action], airframes[uav])
            np.testing.assert_allclose([*after.position, *after.attitude], state.poses[0, uav], atol=1e-12)


def test_the_arena_stops_a_uav_with_inertia_dead():
    env = started(staged([[5.9, 0.0]], vehicle={"response_time": 0.5}))
    for _ in range(20):
        env.step([[1]])
    assert env.worlds.state.poses[0, 0, 0] == 6.0
    assert env.worlds.state.velocities[0, 0, 0] == 0.0


@pytest.mark.parametrize("planar", [True, False])
def test_gusts_have_their_rms_and_vary_slowly(planar):
    scenario = staged([[0.0, 0.0, 0.0 if planar else 25.0]], planar=planar, area=[50, 50, 50], vehicle={"gusts": 0.1})
    env, winds = started(scenario, 200), []
    for _ in range(100):
        env.step(np.zeros((200, 1), int))
        winds.append(env.worlds.state.velocities[:, 0].copy())
    winds = np.array(winds)
    assert np.sqrt((winds**2).sum(axis=-1).mean()) == pytest.approx(0.1, rel=0.05)
    assert 0 < np.sqrt((np.diff(winds, axis=0) ** 2).sum(axis=-1).mean()) < 0.02
    assert winds[..., 2].any() != planar
    assert not np.allclose(winds[:, 0], winds[:, 1])


def test_a_ground_robot_stays_on_the_floor_and_out_of_the_wind():
    env = started("mixed,vehicle.gusts=0.2", 3)
    poses = env.worlds.state.poses
    assert not env.worlds.state.goals[:, 6:, 2].any()
    for action in range(13):
        before = poses[:, 6:].copy()
        observations, *_ = env.step(np.full((3, 10), action))
        moved = np.linalg.norm(poses[:, 6:, :3] - before[..., :3], axis=-1)
        np.testing.assert_allclose(moved, 0.03 * (action in (1, 7)), atol=1e-12)
        assert (poses[:, 6:] != before).any() == (action in (1, 6, 7, 12))
        assert not poses[:, 6:, 2:5].any()
    assert observations[0, :, 19].tolist() == [0] * 6 + [1] * 4


@pytest.mark.parametrize(("apart", "hit"), [(0.59, True), (0.61, False)])
def test_two_uavs_collide_at_the_sum_of_their_own_radii(apart, hit):
    env = started(staged([[0.0, 0.0], [apart + 0.1, 0.0]], uavs=[{"radius": 0.1, "speed": 0.5}, {"radius": 0.5}]))
    *_, info = env.step([[1, 0]])
    assert info["cost"].tolist() == [[hit, hit]]


@pytest.mark.parametrize("policy", ["random", "greedy", "rvo", "smpc", "smpc-paper"])
def test_a_policy_keeps_to_each_vehicles_modes_and_gets_ground_robots_home(policy):
    recording = record_episode("mixed,num_obstacles=0,area=[8,8,1.5],goals.max_distance=2.5,time_limit=30", policy, 1)
    assert set(recording.episode.actions[:, 6:].ravel()) <= {0, 1, 6, 7, 12}
    assert policy in ("random", "smpc-paper") or recording.outcome.uavs.reached.all()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"num_uavs": 8}, "the counts of uavs add up to 10, but num_uavs is 8"),
        ({"starts": [[x / 3, 0, 1] for x in range(-5, 5)]}, "starts.positions.6 is above the floor"),
        ({"uavs.0.kind": "boat"}, "uavs.0.kind"),
        ({"vehicle.response_time": -1}, "vehicle.response_time"),
        ({"link.loss": 30}, "link.loss"),
        ({"link.delay": 400}, "link.delay is longer than time_limit"),
    ],
)
def test_a_bad_fleet_is_refused(keys, message):
    with pytest.raises(KSwarmError, match=message):
        load_scenario("mixed", **keys)


def test_groups_set_the_number_of_uavs_and_have_labels():
    scenario = load_scenario("clutter", uavs=[{"count": 2}, {"speed": 0.1}, {"kind": "ground"}])
    assert scenario.uav_groups() == {"air 0": slice(0, 2), "air 1": slice(2, 3), "ground": slice(3, 4)}
    assert load_scenario("mixed,uavs.2.count=1").num_uavs == 7
