"""`orca` and `cbf`: each flies the velocity nearest to the one that it wants, within half-spaces."""
