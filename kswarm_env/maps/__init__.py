"""Reads occupancy maps: MovingAI's `.map` and `.scen`, and ROS's `.yaml` with its image."""
