"""A ROS 2 node for one UAV. Only `node` imports rclpy."""
