"""What each UAV learns of the world, and the `View` that shows no more than that."""
