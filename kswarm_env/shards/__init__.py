"""Runs shards of episodes in this process, in local processes or on Ray, for `bench` and `collect` alike."""
