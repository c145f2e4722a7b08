import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from kswarm_env import KSwarmError, Onboard, Policy

HERE, STILL, GOAL, DT = np.zeros(6), np.zeros(3), np.array([2.0, 0.0, 0.0]), 0.2


class Spy(Policy):
    """Flies forward, and keeps what it is shown."""

    def __init__(self, briefing):
        super().__init__(briefing)
        self.steps, self.heard, self.broken = [], [], False

    def act(self, view):
        if self.broken:
            raise RuntimeError("on purpose")
        row = 0, view.active[0].argmax()
        live = np.isfinite(view.obstacle_estimates[row][:, 0])
        self.steps.append(int(view.steps[0]))
        self.pose, self.news = view.poses[row], view.news[row][view.neighbours[row] >= 0]
        self.ids, self.places = view.obstacle_ids[row][live], view.obstacle_estimates[row][live]
        self.velocities, self.radii = view.obstacle_velocities[row][live], view.obstacle_radii[row][live]
        return np.ones(view.active.shape, int)

    def message(self, world, uav):
        return np.array([self.steps[-1]], float)

    def hear(self, world, uav, step, message):
        self.heard.append((uav, step, *message))


class Scanning(Spy):
    observe = ("rays,count=4",)


def tick(onboard, step, detections=None, messages=None, pose=HERE, **more):
    return onboard.tick(step * DT, pose, STILL, GOAL, detections, messages, **more)


def assert_hovers(command, why):
    assert (command.mode, command.velocity.tolist(), command.yaw_rate) == (0, [0.0] * 3, 0.0)
    assert why in command.reason
    assert np.isfinite(command.message).all()


def messages_from(uav, steps, y=0.5):
    sender = Onboard(Spy, "clutter", uav)
    return [tick(sender, step, pose=[0.04 * step, y, 0, 0, 0, 0]).message for step in range(steps)]


@pytest.fixture
def onboard():
    return Onboard(Spy, "clutter")


def test_nameless_obstacles_keep_their_slots_as_they_cross(onboard):
    rng, velocities = np.random.default_rng(0), np.array([[0.18, 0, 0], [-0.18, 0, 0], [0, 0.1, 0]])
    starts = np.array([[-0.5, 0.6, 0], [0.5, 0.68, 0], [-0.9, -0.5, 0]])
    for step in range(30):
        places = starts + velocities * step * DT + rng.normal(0.0, 0.005, (3, 3))
        shown = rng.permutation(3)[: 2 if step % 5 == 4 else 3] if step else np.arange(3)
        tick(onboard, step, places[shown])
    assert sorted(onboard.policy.ids) == [0, 1, 2]
    np.testing.assert_allclose(onboard.policy.velocities, velocities, atol=0.04)


def test_a_detection_outside_every_gate_is_another_obstacle(onboard):
    tick(onboard, 0, [[1.0, 0.0, 0.0]], radii=0.3)
    tick(onboard, 1, [[-1.0, 0.0, 0.0]], radii=[np.nan])
    assert onboard.policy.places[:, 0].tolist() == [1.0, -1.0]
    assert onboard.policy.radii.tolist() == [0.3, 0.1125]


def test_the_uav_itself_and_those_that_it_hears_are_no_obstacles(onboard):
    for step, message in enumerate(messages_from(1, 5)):
        seen = [[0.04 * step, 0.51, 1.0], [0.01, 0.0, 1.0], [0.04 * step, 0.8, 1.0]]
        tick(onboard, step, seen, [message])
    np.testing.assert_allclose(onboard.policy.places, [[0.16, 0.8, 0.0]], atol=1e-3)


def test_ids_may_be_large_repeated_or_missing(onboard):
    for step in range(3):
        seen = [[1.0 - 0.3 * step, 0.4, 0], [0.0, 1.0, 0], [0.0, 1.4, 0], [-1.0, 0, 0]]
        tick(onboard, step, seen, ids=[2**60, 2**60 + 1, 2**60 + 1, -1])
    np.testing.assert_allclose(sorted(onboard.policy.places.tolist()), [[-1, 0, 0], [0, 1, 0], [0.4, 0.4, 0]])


@pytest.mark.parametrize("named", [False, True])
def test_of_a_flood_the_nearest_are_kept(onboard, named):
    for step in range(2):
        flood = np.random.default_rng(step).uniform(0.5, 50.0, (100_000, 3)) * [1, 1, 0]
        assert not tick(onboard, step, flood, ids=np.arange(len(flood)) if named else None).reason
    limit = np.sort(np.linalg.norm(flood, axis=1))[31]
    assert len(onboard.policy.places) == 32
    assert np.linalg.norm(onboard.policy.places, axis=1).max() <= limit + 0.2  # the filter lags


def test_leaning_and_height_do_not_reach_a_planar_policy(onboard):
    command = tick(onboard, 0, pose=[0.1, 0.2, 1.03, 0.3, -0.2, 7.0])
    np.testing.assert_allclose(onboard.policy.pose, [0.1, 0.2, 0, 0, 0, 7.0 - 2 * np.pi])
    np.testing.assert_allclose(command.velocity, [0.2, 0.0, 0.0], atol=1e-12)


def test_a_setpoint_never_leads_out_of_the_arena(onboard):
    assert tick(onboard, 0, pose=[3.49, 0, 0, 0, 0, 0]).velocity[0] == pytest.approx(0.05)
    assert tick(onboard, 1, pose=[3.8, 0, 0, 0, 0, 0]).velocity[0] == pytest.approx(-0.2)
    assert_hovers(tick(onboard, 2, pose=[30.0, 0, 0, 0, 0, 0]), "outside the arena")


def test_a_policy_sees_each_step_once_however_the_loop_jitters_and_skips(onboard):
    commands = [tick(onboard, step) for step in (0, 1.3, 1.8, 2.2, 5.1, 4, np.nan, 6)]
    assert onboard.policy.steps == [0, 1, 2, 3, 4, 5, 6]
    assert [command.mode for command in commands] == [1, 1, 1, 1, 1, 0, 0, 1]
    assert "answered already" in commands[3].reason
    assert_hovers(commands[5], "older")
    assert_hovers(commands[6], "time")


@pytest.mark.parametrize("glitch", [-1e3, 1e5, 1e300])
def test_it_recovers_from_a_jump_of_the_clock(onboard, glitch):
    commands = [tick(onboard, step) for step in (0, 1, glitch, 3, 4)]
    assert any("clock has jumped" in command.reason for command in commands)
    assert (commands[-1].mode, commands[-1].reason) == (1, "")


def test_without_a_pose_it_hovers_and_tells_the_others_where_it_should_be(onboard):
    lost = np.full(6, np.nan)
    assert len(tick(onboard, 0, pose=lost).message) == len(onboard.announce(0.0, lost)) == 0
    tick(onboard, 1)
    assert_hovers(command := tick(onboard, 2, pose=lost), "pose")
    listener = Onboard(Spy, "clutter", 1, start=0.0)
    tick(listener, 3, messages=[command.message])
    assert listener.policy.news["pose"][0, 0] == pytest.approx(0.04)
    assert_hovers(onboard.tick(3 * DT, HERE, STILL, lost[:3]), "goal")
    assert tick(onboard, 4).mode == 1


def test_the_newest_message_counts_until_it_is_forgotten(onboard):
    sent = messages_from(1, 4)
    tick(onboard, 0)
    tick(onboard, 5, messages=[sent[3], sent[1], sent[3], np.zeros(0)])
    assert not tick(onboard, 6, messages=[sent[2]]).ignored
    assert onboard.policy.heard == [(1, 3, 3.0)]
    assert (onboard.policy.news["age"][0], onboard.policy.news["pose"][0, 0]) == (2, pytest.approx(0.16))
    assert "too old" in tick(onboard, 14, messages=[sent[3]]).ignored[0]
    assert len(onboard.policy.news) == 0


@pytest.mark.parametrize(
    ("entry", "value", "why"),
    [
        (0, 9, "format"),
        (0, 2, "garbled"),
        (1, 8, "fleet"),
        (1, np.nan, "fleet"),
        (2, 9.0, "future"),
        (4, np.inf, "garbled"),
        (13, 13, "garbled"),
    ],
)
def test_a_bad_message_is_ignored_and_named(onboard, entry, value, why):
    (message,) = messages_from(1, 1)
    message[entry] = value
    command = tick(onboard, 0, messages=[message])
    assert why in command.ignored[0]
    assert (command.mode, len(onboard.policy.news)) == (1, 0)


def test_it_hovers_while_the_policy_fails(onboard):
    onboard.policy.broken = True
    assert_hovers(tick(onboard, 0), "on purpose")
    onboard.policy.broken = False
    assert tick(onboard, 1).mode == 1


@pytest.mark.parametrize(
    ("keys", "radius"),
    [
        ({"obstacles": [{"radius": [0.2, 0.4]}, {"radius": 0.3}, {"radius": 0.9, "count": 0}]}, 0.4),
        ({"obstacles": [{"radius": 0.05}]}, 0.05),
        ({"obstacles": [{"radius": 0.05}], "crowd": {"radius": 0.3}}, 0.3),
        ({"tracks": {"file": "nowhere.csv", "radius": 0.35}}, 0.35),
    ],
)
@pytest.mark.filterwarnings("error")
def test_a_detection_without_a_radius_is_as_large_as_the_scenarios_largest_obstacle(keys, radius):
    onboard = Onboard(Spy, keys)
    tick(onboard, 0, [[1.0, 0.0, 0.0]])
    tick(onboard, 1, [[-1.0, 0.0, 0.0]], radii=[-1.0])
    assert onboard.policy.radii.tolist() == [radius] * 2


@pytest.mark.filterwarnings("error")
def test_it_warns_when_it_has_to_guess_a_radius():
    onboard = Onboard(Spy, "swap")
    tick(onboard, 0)
    tick(onboard, 1, [[1.0, 0.0, 0.0], [np.nan] * 3], radii=[0.3, np.nan])
    with pytest.warns(UserWarning, match="0.1125 m; pass radii"):
        tick(onboard, 2, [[-1.0, 0.0, 0.0]])
    assert onboard.policy.radii.tolist() == [0.3, 0.1125]


def flown(onboard, time, width=3):
    """Return the messages of a short flight past an obstacle and a wall, with points of `width` numbers."""
    pose, velocity, messages = np.array([-1.0, 0, 0, 0, 0, 0.4]), np.zeros(3), []
    for step in range(25):
        seen = np.array([[-0.4, 0.4 - 0.02 * step, 0.0]])[:, :width]
        command = onboard.tick(time + step * DT, pose, velocity[:width], GOAL[:width], seen)
        velocity = command.world_velocity
        pose += DT * np.array([*velocity, 0, 0, command.yaw_rate])
        messages.append(command.message[3:])
    return np.array(messages)


def test_after_a_reset_it_flies_as_a_new_one_does():
    onboard = Onboard("smpc", "clutter", walls=[[[0.5, -1, 0], [0.6, 1, 2]]], latency=0.2)
    first = flown(onboard, 100.0)
    onboard.reset()
    np.testing.assert_array_equal(flown(onboard, 104.0), first)
    onboard.reset(start=1.0)
    assert_hovers(tick(onboard, 0), "not started")
    with pytest.raises(KSwarmError, match="start must be a finite time"):
        onboard.reset(np.inf)


def test_in_a_plane_points_may_have_two_numbers():
    wall = np.array([[[0.5, -1, 0], [0.6, 1, 2]]])
    full, flat = (flown(Onboard("smpc", "clutter", walls=wall[..., :width]), 0.0, width) for width in (3, 2))
    np.testing.assert_array_equal(flat, full)


@pytest.mark.parametrize("name", ["pose", "velocity", "goal", "detections"])
def test_in_3d_they_may_not(name):
    given = {"time": 0.0, "pose": HERE, "velocity": STILL, "goal": GOAL, "detections": np.ones((1, 3))}
    with pytest.raises(KSwarmError, match=f"{name} must have the shape"):
        Onboard(Spy, "clutter3d").tick(**given | {name: given[name][..., :2]})


def test_a_vehicle_without_a_heading_flies_straight_by_the_world_velocity():
    onboard, position, goal = Onboard("smpc", "clutter"), np.zeros(2), np.array([2.0, 2.0])
    for step in range(80):  # along the axes alone it would take 97 steps
        position += DT * onboard.tick(step * DT, position, [0, 0], goal).world_velocity[:2]
    assert np.linalg.norm(position - goal) < 0.1


def test_the_world_velocity_is_no_seventh_field(onboard):
    command = tick(onboard, 0, pose=[0, 0, 0, 0, 0, np.pi / 6])
    np.testing.assert_allclose(command.world_velocity, [0.1 * 3**0.5, 0.1, 0.0])
    assert len(command) == 6
    assert tick(onboard, np.nan).world_velocity.tolist() == [0.0] * 3


def test_a_policy_with_rays_needs_a_scan_of_its_length():
    onboard = Onboard(Scanning, "clutter")
    assert_hovers(tick(onboard, 0), "lidar")
    assert tick(onboard, 1, ranges=[np.nan, np.inf, -1.0, 0.5]).mode == 1
    assert_hovers(tick(onboard, 2, ranges=[np.nan] * 4), "all are NaN")
    with pytest.raises(KSwarmError, match=r"ranges must have the shape \(4,\)"):
        tick(onboard, 3, ranges=np.ones(5))


@pytest.mark.parametrize(
    "wrong",
    [
        {"time": [0.0]},
        {"pose": np.zeros(3)},
        {"pose": None},
        {"velocity": np.zeros((1, 3))},
        {"goal": "home"},
        {"detections": np.zeros((4, 4))},
        {"detections": [[0, 0, 0], [0, 0]]},
        {"ids": [1]},
        {"radii": [0.1]},
        {"messages": np.zeros(20)},
        {"messages": [np.zeros(5)]},
    ],
    ids=lambda wrong: next(iter(wrong)),
)
def test_a_wrong_shape_raises_and_changes_nothing(onboard, wrong):
    with pytest.raises(KSwarmError, match=next(iter(wrong)).removesuffix("s")):
        onboard.tick(**{"time": 0.0, "pose": HERE, "velocity": STILL, "goal": GOAL} | wrong)
    assert tick(onboard, 0).reason == ""


@pytest.mark.parametrize(
    ("arguments", "keys", "why"),
    [
        (("smpc,predictor=true-future", "clutter"), {}, "true future"),
        (("smpc", "clutter", 8), {}, "index"),
        (("smpc", "clutter"), {"latency": np.nan}, "latency"),
        (("smpc", "rooms"), {}, "give the real ones"),
        (("smpc", "rooms"), {"walls": [[[1, 1, 0], [0, 0, 1]]]}, "walls.0: .*inside out"),
        (("smpc", "rooms"), {"walls": [[[0, 0, 1], [1, 1, 0]]]}, "inside out"),
        (("smpc", "rooms"), {"walls": [[[0, 0], [1, 1]]] * 20001}, "the limit is 20,000"),
    ],
)
def test_what_cannot_fly_is_refused_on_the_ground(arguments, keys, why):
    with pytest.raises(KSwarmError, match=why):
        Onboard(*arguments, **keys)


def test_it_needs_no_file_of_tracks():
    assert tick(Onboard(Spy, {"tracks": {"file": "nowhere.csv"}}), 0).mode == 1


VALUES = st.floats(-2.0, 2.0) | st.floats(-2.0, 2.0) | st.floats()


@settings(max_examples=15, deadline=None)
@given(
    st.sampled_from(["clutter", "clutter3d,vehicle.response_time=0.2"]),
    st.lists(st.tuples(st.floats(-1.0, 3.0), arrays(float, (9, 3), elements=VALUES)), min_size=5, max_size=15),
)
def test_no_values_make_it_raise_or_return_nan(scenario, ticks):
    pair, sent, time = [Onboard("smpc", scenario, uav) for uav in range(2)], [], 0.0
    for steps, rows in ticks:
        time += steps * DT
        for onboard in pair:
            command = onboard.tick(time, rows[:2].ravel(), rows[2], rows[3], rows[4:8], sent, radii=rows[5:, 0])
            assert np.isfinite([*command.velocity, command.yaw_rate, *command.message]).all()
            assert np.linalg.norm(command.velocity) <= 0.2 + 1e-9
            assert "failed" not in command.reason
            sent.append(command.message)


def test_with_latency_the_policy_is_shown_the_time_at_which_its_choice_takes_effect():
    onboard, shown = Onboard(Spy, "clutter", latency=0.4), []
    for step in range(6):
        x = 0.04 * max(step - 2, 0)  # the machine follows two steps late
        tick(onboard, step, [[x, 0.0, 0.0], [1.0, 0.02 * step, 0.0]], pose=[x, 0, 0, 0, 0, 0])
        shown.append(onboard.policy.pose[0])
    np.testing.assert_allclose(shown, 0.04 * np.arange(6), atol=1e-12)
    np.testing.assert_allclose(onboard.policy.places, [[1.0, 0.02 * 7, 0.0]], atol=1e-3)
