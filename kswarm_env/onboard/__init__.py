"""Runs a policy for one UAV on measured data, without the simulator. `controller` is the place to start."""
