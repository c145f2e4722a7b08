"""What the UAVs are to do: their goals, arrival, and the end of an episode."""
