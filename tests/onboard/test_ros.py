import importlib.util
import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace as Fields

import numpy as np
import pytest
from support import isolation

from kswarm_env import Onboard
from kswarm_env.onboard.packets import MAX_PACKET, unpack
from kswarm_env.onboard.ros.loop import ControlLoop
from kswarm_env.onboard.ros.messages import read_odometry, read_scan

NOW = 1.8e9  # s, as ROS's clock has it


def header(time, frame="map"):
    return Fields(frame_id=frame, stamp=Fields(sec=int(time), nanosec=round(time % 1 * 1e9)))


def pose(x, w=1.0, z=0.0):
    return Fields(position=Fields(x=x, y=0.0, z=0.0), orientation=Fields(x=0.0, y=0.0, z=z, w=w))


def odometry(time, frame="map", x=0.0, **turn):
    twist = Fields(twist=Fields(linear=Fields(x=0.2, y=0.0, z=0.0)))
    return Fields(header=header(time, frame), child_frame_id="base", pose=Fields(pose=pose(x, **turn)), twist=twist)


def started():
    warnings = []
    loop = ControlLoop(Onboard("smpc-v2", "clutter,num_uavs=2"), "map", None, 0.5, warnings.append)
    loop.receive("goal_pose", Fields(header=header(0), pose=pose(2.0)))
    return loop, warnings


def tick(loop, time, own=odometry):
    loop.receive("detections", Fields(header=header(time), poses=[]))
    if own:
        loop.receive("odom", own(time))
    return loop.poll(time + 0.1)


@pytest.mark.parametrize(
    ("own", "cause"),
    [
        (lambda time: odometry(time, "odom"), "frame 'odom'"),
        (lambda time: odometry(time, x=np.nan), "not finite"),
        (lambda time: odometry(time, w=0.0), "quaternion"),
        (lambda time: odometry(time + 60), "future"),
        (None, "stale"),
    ],
)
def test_on_bad_odometry_it_hovers_says_why_once_and_recovers(own, cause):
    loop, warnings = started()
    assert tick(loop, NOW).velocity[0] > 0
    commands = [tick(loop, NOW + 0.2 * step, own) for step in range(1, 10)]
    assert not np.any([command.velocity for command in commands[2:]])
    assert len(warnings) == 1
    assert cause in warnings[0]
    assert tick(loop, NOW + 2).velocity[0] > 0


def test_it_flies_on_after_a_jump_of_the_clock_and_a_garbled_packet():
    loop, warnings = started()
    for time in (NOW, NOW + 0.2, 50.0, 50.2):
        loop.receive("radio", Fields(data=bytes(range(50))))
        assert tick(loop, time).velocity[0] > 0
    assert "garbled" in warnings[0]
    assert sum("jumped" in each for each in warnings) == 1


def test_a_twist_is_in_the_body_frame_and_a_scan_starts_at_its_own_angle():
    own = read_odometry(odometry(0, w=0.5**0.5, z=0.5**0.5), "map")
    np.testing.assert_allclose([*own.velocity, own.pose[5]], [0, 0.2, 0, np.pi / 2], atol=1e-12)
    angles = {"angle_min": -np.pi, "angle_increment": np.pi / 2}
    scan = Fields(header=header(0, "base"), ranges=[1, 2, 3, 9], range_min=0.1, range_max=5, **angles)
    assert read_scan(scan, "base", 4).tolist() == [3, np.inf, 1, 2]


@pytest.mark.parametrize("policy", ["smpc-v2", "orca"])
def test_a_packet_fits_a_radio_and_no_flipped_bit_passes(policy):
    command = Onboard(policy, "clutter", 3).tick(NOW, [1, -1, 0, 0, 0, 2], [0.1, 0, 0], [2, 2, 0])
    packet = command.packet
    assert len(packet) <= MAX_PACKET
    np.testing.assert_allclose(unpack(packet, NOW + 1), command.message, rtol=0, atol=4e-3)
    for bit in range(8 * len(packet)):
        assert unpack((int.from_bytes(packet, "big") ^ 1 << bit).to_bytes(len(packet), "big"), NOW) is None
    assert unpack(packet[:-1], NOW) is None


@pytest.mark.slow
def test_four_nodes_fly_and_three_go_on_when_one_is_killed(tmp_path):
    if not importlib.util.find_spec("rclpy"):
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("needs rclpy")
    command = [*isolation(), sys.executable, Path(__file__).with_name("four_nodes.py")]
    subprocess.run(command, env=os.environ | {"ROS_HOME": str(tmp_path)}, check=True, timeout=800)
