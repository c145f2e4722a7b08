"""`kswarm ros`."""

import importlib
from typing import Any

import click

from kswarm_env import KSwarmError, Onboard


class _WithRosArguments(click.Command):
    """Leaves all from `--ros-args` on to ROS."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        first = args.index("--ros-args") if "--ros-args" in args else len(args)
        rest = super().parse_args(ctx, args[:first])
        ctx.params["ros_arguments"] = args[first:]
        return rest


@click.command(
    "ros", cls=_WithRosArguments, epilog="ROS's own arguments may follow, as in --ros-args -r odom:=/cf1/odom."
)
@click.option("--scenario", default="clutter", help="Describes the fleet, the arena, the map and the sensor.")
@click.option("--policy", default="smpc-v3", help="A name, a checkpoint or module:attr, then any ,key=value settings.")
@click.option("--uav", default=0, help="This UAV's index in the fleet.")
@click.option("--frame", default="map", help="The frame of the odometry and the goal, which the fleet shares.")
@click.option("--scan-frame", show_default="the odometry's child", help="Of a lidar at the centre that faces forward.")
@click.option("--stamped", is_flag=True, help="Publish TwistStamped in place of Twist.")
@click.option("--timeout", type=click.FloatRange(0), default=0.5, help="Seconds until a sensor's message is stale.")
def command(scenario: str, policy: str, uav: int, **options: Any) -> None:
    """Fly one UAV as a ROS 2 node."""
    try:
        node = importlib.import_module("kswarm_env.onboard.ros.node")
    except ImportError as error:
        raise KSwarmError(f"this needs ROS 2's Python packages ({error}); source its setup file first") from None
    node.spin(Onboard(policy, scenario, uav), **options)
