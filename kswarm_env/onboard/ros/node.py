"""The node. rclpy comes from the user's ROS installation."""

import functools
import signal
import threading
from collections.abc import Sequence
from typing import Any

import rclpy
from geometry_msgs.msg import PoseArray, PoseStamped, Twist, TwistStamped
from nav_msgs.msg import Odometry, Path
from rclpy.duration import Duration
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy, qos_profile_sensor_data
from rclpy.signals import SignalHandlerOptions
from rclpy.time import Time
from sensor_msgs.msg import LaserScan
from std_msgs.msg import Header, UInt8MultiArray

from kswarm_env.errors import KSwarmError
from kswarm_env.onboard.controller import Command, Onboard
from kswarm_env.onboard.ros.loop import ControlLoop

RADIO = "/kswarm/radio"  # not relative, so that UAVs in namespaces of their own share it
_SENSORS = {"odom": Odometry, "detections": PoseArray, "scan": LaserScan}
_POLLS = 8  # in a step


class UavNode(Node):
    """It subscribes to sensors at best effort, which suits any publisher. Commands are reliable, for any reader."""

    def __init__(self, onboard: Onboard, stamped: bool, **options: Any) -> None:
        super().__init__(f"kswarm_uav_{onboard.uav}")
        self._loop, self._stamped = ControlLoop(onboard, warn=self.get_logger().warning, **options), stamped
        radio = QoSProfile(depth=2 * onboard.scenario.num_uavs, reliability=ReliabilityPolicy.BEST_EFFORT)
        self._commands = self.create_publisher(TwistStamped if stamped else Twist, "cmd_vel", 1)
        self._plans = self.create_publisher(Path, "plan", 1)
        self._radio = self.create_publisher(UInt8MultiArray, RADIO, radio)
        for topic in self._loop.sensors:
            receive = functools.partial(self._receive, topic)
            self.create_subscription(_SENSORS[topic], topic, receive, qos_profile_sensor_data)
        self.create_subscription(PoseStamped, "goal_pose", functools.partial(self._receive, "goal_pose"), 1)
        self.create_subscription(UInt8MultiArray, RADIO, functools.partial(self._receive, "radio"), radio)
        self.create_timer(onboard.scenario.dt / _POLLS, self._poll)
        self.get_logger().info(f"flying UAV {onboard.uav} of {onboard.scenario.name} in the frame {self._loop.frame!r}")

    def _receive(self, topic: str, message: Any) -> None:
        self._loop.receive(topic, message)
        self._poll()

    def _poll(self) -> None:
        if (command := self._loop.poll(1e-9 * self.get_clock().now().nanoseconds)) is None:
            return
        stamp = Time(nanoseconds=round(1e9 * self._loop.time)).to_msg()
        if packet := command.packet:
            self._radio.publish(UInt8MultiArray(data=packet))
        self._send(command, stamp)
        if self._plans.get_subscription_count():
            self._show_plan(command, Header(stamp=stamp, frame_id=self._loop.frame))

    def _send(self, command: Command | None, stamp: Any) -> None:
        twist = Twist()
        if command:
            twist.linear.x, twist.linear.y, twist.linear.z = command.velocity.tolist()
            twist.angular.z = float(command.yaw_rate)
        header = Header(stamp=stamp, frame_id=self._loop.body_frame)
        self._commands.publish(TwistStamped(header=header, twist=twist) if self._stamped else twist)

    def _show_plan(self, command: Command, header: Any) -> None:
        onboard, path = self._loop.onboard, Path(header=header)
        intentions = None if command.reason else onboard.policy.intentions(0)
        for x, y, z in intentions.plans[onboard.uav].tolist() if intentions else []:
            path.poses.append(pose := PoseStamped(header=header))
            pose.pose.position.x, pose.pose.position.y, pose.pose.position.z = x, y, z
        self._plans.publish(path)

    def stop(self) -> None:
        """Command a stop, and wait a moment for it to arrive."""
        self._send(None, self.get_clock().now().to_msg())
        self._commands.wait_for_all_acked(Duration(seconds=1))


def spin(onboard: Onboard, ros_arguments: Sequence[str], stamped: bool, **options: Any) -> None:
    """Fly until interrupted or terminated. rclpy's own handlers would shut it down before the stop is sent."""
    ending = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: ending.set())
    try:
        rclpy.init(args=["kswarm", *ros_arguments], signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        raise KSwarmError(f"ROS does not start with {' '.join(ros_arguments) or 'no arguments'}: {error}") from None
    try:
        node, executor = UavNode(onboard, stamped, **options), SingleThreadedExecutor()
        executor.add_node(node)
        try:
            while not ending.is_set():
                executor.spin_once(timeout_sec=0.1)
        finally:
            node.stop()
            node.destroy_node()
    finally:
        rclpy.try_shutdown()
