"""What all planners share: forecasts, neighbours' plans, the rollout and the cost. `Planner` offers them to NumPy."""

from kswarm_baselines.planning.planner import Bodies, Planner, PlanningProblem

__all__ = ["Bodies", "Planner", "PlanningProblem"]
