"""Scenarios: validated data that says what a world is like."""

from kswarm_env.scenario.loading import ScenarioLike, builtin_scenarios, load_scenario
from kswarm_env.scenario.schema import Scenario

__all__ = ["Scenario", "ScenarioLike", "builtin_scenarios", "load_scenario"]
