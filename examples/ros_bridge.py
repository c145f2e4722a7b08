"""Flies a kswarm world by a `kswarm ros` process for each UAV, and scores it beside the batch. Needs ROS 2.

    python examples/ros_bridge.py [EPISODES [SCENARIO [POLICY]]]

The bridge stands in for the vehicles and their sensors. It publishes /clock, and moves on when all have answered.
"""

import subprocess
import sys
import time

import numpy as np
import rclpy
from geometry_msgs.msg import Point, Pose, PoseArray, PoseStamped, Quaternion, TwistStamped
from nav_msgs.msg import Odometry
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Header

from kswarm_env.core.worlds import Worlds
from kswarm_env.evaluation.flight import evaluate
from kswarm_env.onboard.ros.messages import stamp_of

TOPICS = {"goal_pose": PoseStamped, "detections": PoseArray, "odom": Odometry}
PATIENCE, START_UP = 1.0, 400.0  # s


def start_node(scenario, policy, uav, **options):
    words = ["ros", "--scenario", scenario, "--policy", policy, "--uav", str(uav), "--stamped"]
    words += ["--ros-args", "-r", f"__ns:=/uav{uav}", "-p", "use_sim_time:=true"]
    return subprocess.Popen([sys.executable, "-m", "kswarm_cli", *words], **options)


def pose_at(x, y, z, *_):
    return Pose(position=Point(x=x, y=y, z=z))


class Bridge(Node):
    def __init__(self, scenario):
        super().__init__("kswarm_bridge")
        self.worlds, self.time, self.commands = Worlds(scenario, 1), 0.0, {}
        self.alive, self.spinner = set(range(self.worlds.num_uavs)), SingleThreadedExecutor()
        self.clock = self.create_publisher(Clock, "/clock", 1)
        self.sensors = [
            {name: self.create_publisher(kind, f"/uav{uav}/{name}", 5) for name, kind in TOPICS.items()}
            for uav in self.alive
        ]
        for uav in self.alive:
            self.create_subscription(
                TwistStamped, f"/uav{uav}/cmd_vel", lambda sent, uav=uav: self.commands.update({uav: sent}), 5
            )
        self.spinner.add_node(self)

    def wait_for(self, condition, seconds):
        deadline = time.monotonic() + seconds
        while not condition() and time.monotonic() < deadline:
            self.spinner.spin_once(timeout_sec=0.02)
        return condition()

    def connect(self):
        publishers = [each for own in self.sensors for each in own.values()]
        if not self.wait_for(lambda: all(each.get_subscription_count() for each in publishers), START_UP):
            sys.exit("the nodes did not start")
        self.wait_for(lambda: False, 2.0)  # for them to find each other too

    def readings(self, view, uav, header):
        pose, velocity = view.poses[0, uav].tolist(), view.in_body_frame(view.velocities)[0, uav]
        odometry = Odometry(header=header, child_frame_id=f"uav{uav}/base_link")
        odometry.pose.pose, twist = pose_at(*pose), odometry.twist.twist.linear
        odometry.pose.pose.orientation = Quaternion(z=np.sin(pose[5] / 2), w=np.cos(pose[5] / 2))
        twist.x, twist.y, twist.z = velocity.tolist()
        seen = [pose_at(*row) for row in view.detections[0, uav].tolist() if np.isfinite(row[0])]
        goal = PoseStamped(header=header, pose=pose_at(*view.goals[0, uav].tolist()))
        return {"goal_pose": goal, "detections": PoseArray(header=header, poses=seen), "odom": odometry}

    def step(self):
        """Publish a step's readings, and fly the answers. A node that gives none hovers."""
        worlds, header = self.worlds, Header(stamp=Time(nanoseconds=round(1e9 * self.time)).to_msg(), frame_id="map")
        view = worlds.view(np.ones(worlds.shape, bool))
        for uav, publishers in enumerate(self.sensors):
            for name, message in self.readings(view, uav, header).items():
                publishers[name].publish(message)
        self.clock.publish(Clock(clock=header.stamp))

        def answers():
            return {uav: sent.twist for uav, sent in self.commands.items() if abs(stamp_of(sent) - self.time) < 1e-3}

        self.wait_for(lambda: self.alive <= answers().keys(), PATIENCE)
        actions, airframes = np.zeros((*worlds.shape, 4)), worlds.briefing.airframes
        for uav, twist in answers().items():
            actions[0, uav, :3] = np.array([twist.linear.x, twist.linear.y, twist.linear.z]) / airframes["speed"][uav]
            actions[0, uav, 3] = twist.angular.z / airframes["turn_rate"][uav]
        worlds.step(actions)
        self.time += worlds.scenario.dt

    def begin(self, seed):
        self.worlds.reset(self.worlds.seeds_from(seed))
        self.time += 1000 * self.worlds.scenario.dt  # a jump of the clock makes the nodes start afresh

    def fly(self):
        while not self.worlds.state.clock["ended"][0]:
            self.step()
        return self.worlds.state.uavs["success"][0].copy()


def main(episodes=5, scenario="clutter,num_uavs=4", policy="smpc-v2"):
    seeds = range(1_000_000, 1_000_000 + int(episodes))
    batched = np.array([outcome.uavs.success for outcome in evaluate(scenario, policy, seeds)])
    rclpy.init()
    bridge, flown = Bridge(scenario), []
    nodes = [start_node(scenario, policy, uav) for uav in bridge.alive]
    try:
        bridge.connect()
        for seed in seeds:
            bridge.begin(seed)
            flown.append(bridge.fly())
    finally:
        for node in nodes:
            node.terminate()
        for node in nodes:
            node.wait(30)
    print(f"success in {batched.size} flights: {batched.mean():.1%} in the batch, {np.mean(flown):.1%} through ROS")


if __name__ == "__main__":
    main(*sys.argv[1:])
