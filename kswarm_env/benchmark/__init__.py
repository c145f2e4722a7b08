"""Scores policies on the same episodes, with intervals that can be cited."""

from kswarm_env.benchmark.plan import Plan, make_plan
from kswarm_env.benchmark.results import load_results
from kswarm_env.benchmark.running import run_benchmark

__all__ = ["Plan", "load_results", "make_plan", "run_benchmark"]
