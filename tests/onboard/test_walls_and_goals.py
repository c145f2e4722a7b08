import numpy as np
import pytest

from kswarm_env import Onboard

DT, RADIUS, STILL = 0.2, 0.1125, np.zeros(3)


def across(gap):
    """Return a wall across all of clutter's arena at x = 0, with a doorway at y = 0."""
    return [[[0.0, -3.5], [0.1, -gap / 2]], [[0.0, gap / 2], [0.1, 3.5]]]


def fly(onboard, start, goal, steps):
    pose, path, reasons = np.array([*start, 0.0, 0.0, 0.0]), [], set()
    for step in range(steps):
        command = onboard.tick(step * DT, pose, STILL, goal)
        pose = pose + DT * np.array([*command.world_velocity, 0.0, 0.0, command.yaw_rate])
        path.append(pose[:3])
        reasons.add(command.reason)
    return np.array(path), reasons


@pytest.mark.parametrize("heights", [(0.4, 2.0), (0.05, 0.1), (-2.0, -0.5)])
def test_in_a_plane_a_box_is_in_the_way_at_any_height(heights):
    low, high = np.array([0.0, -0.5]), np.array([0.3, 0.5])
    onboard = Onboard("smpc", "clutter", walls=[[[*low, heights[0]], [*high, heights[1]]]])
    path, reasons = fly(onboard, [-0.7, 0.0, 1.0], [1.0, 0.0, 1.0], 100)
    assert np.linalg.norm(path[:, :2] - path[:, :2].clip(low, high), axis=1).min() >= RADIUS
    assert (path[-1, :2], reasons) == (pytest.approx([1.0, 0.0], abs=0.1), {""})


def test_in_3d_it_flies_under_a_raised_box():
    onboard = Onboard("smpc", "clutter3d", walls=[[[0.0, -9.0, 1.0], [0.3, 9.0, 9.0]]])
    path, reasons = fly(onboard, [-0.7, 0.0, 0.4], [1.0, 0.0, 0.4], 60)
    assert (path[-1], reasons) == (pytest.approx([1.0, 0.0, 0.4], abs=0.1), {""})


@pytest.mark.parametrize("scenario", ["clutter", "clutter3d,area=[5.0,5.0,2.0],wall_margin=1.0"])
@pytest.mark.parametrize(
    ("gap", "start", "goal", "why"),
    [
        (0.0, [-1.0, 0.0], [1.0, 0.0], "the goal is walled off"),
        (0.2, [-1.0, 0.0], [1.0, 0.0], "no way to it is 0.225 m wide"),
        (0.0, [-1.0, 0.0], [9.0, 0.0], "the goal is walled off"),
        (0.7, [-1.0, 0.0], [0.05, 1.0], "the goal is inside walls.1"),
        (0.7, [-1.0, 0.0], [-0.1, -1.0], "the goal touches walls.0"),
        (0.7, [0.05, 1.0], [1.0, 0.0], "the pose is inside walls.1"),
    ],
)
def test_it_hovers_and_says_why_where_the_simulator_would_refuse_the_layout(scenario, gap, start, goal, why):
    onboard = Onboard(lambda observations: np.ones(len(observations), int), scenario, walls=across(gap))
    path, (reason,) = fly(onboard, [*start, 1.0], [*goal, 1.0], 3)
    assert why in reason
    assert (path == [*start, 1.0]).all()
    command = onboard.tick(3 * DT, [-1.0, 0, 1.0, 0, 0, 0], STILL, [-2.0, 0.0, 1.0])
    assert (command.mode, command.reason) == (1, "")


def test_the_way_is_judged_from_where_the_uav_is_now():
    onboard = Onboard("greedy", "clutter", walls=across(0.0))
    reasons = [onboard.tick(step * DT, [x, 0.0], STILL, [2.0, 0.0]).reason for step, x in enumerate([1.0, -1.0, 1.0])]
    assert ["walled off" in reason for reason in reasons] == [False, True, False]


def test_a_uav_that_only_touches_a_wall_flies_on():
    path, reasons = fly(Onboard("smpc", "clutter", walls=across(0.7)), [-0.05, 0.8, 0.0], [1.0, 0.0, 0.0], 100)
    assert (path[-1], reasons) == (pytest.approx([1.0, 0.0, 0.0], abs=0.1), {""})


def test_it_flies_to_the_edge_for_a_goal_outside_the_arena_and_says_so():
    path, (reason,) = fly(Onboard("greedy", "clutter"), [3.0, 0.0, 0.0], [5.0, 0.0, 0.0], 20)
    assert "the goal is 1.5 m outside the arena" in reason
    assert path[-1, 0] == pytest.approx(3.5, abs=0.11)
