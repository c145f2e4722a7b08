"""Run by test_ros.py in namespaces of its own: flies four `kswarm ros` processes, and kills one in mid-flight."""

import runpy
import socket
import subprocess
from pathlib import Path

assert [name for _, name in socket.if_nameindex()] == ["lo"], "DDS looks for peers on every interface"
subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
example = runpy.run_path(str(Path(__file__).parents[2] / "examples/ros_bridge.py"))
example["rclpy"].init()
bridge = example["Bridge"]("clutter,num_uavs=4")
nodes = [example["start_node"]("clutter,num_uavs=4", "smpc-v2", uav) for uav in range(4)]


def moves(uav):
    twist = bridge.commands[uav].twist
    return any([twist.linear.x, twist.linear.y, twist.angular.z])


bridge.connect()
bridge.begin(0)
assert bridge.fly().all()

bridge.begin(1)
for _ in range(15):
    bridge.step()
nodes[0].kill()
bridge.alive.remove(0)
assert bridge.fly()[1:].all()

bridge.begin(2)
for _ in range(3):
    bridge.step()
assert moves(1)
nodes[1].terminate()
assert bridge.wait_for(lambda: not moves(1), 30), "a node that exits commands a stop"
assert nodes[1].wait(30) == 0
