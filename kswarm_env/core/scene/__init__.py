"""What the UAVs fly among, and how an episode is laid out."""
