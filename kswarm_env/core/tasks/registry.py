"""The tasks that a scenario can ask for."""

from kswarm_env.core.tasks.base import Task
from kswarm_env.core.tasks.formation import MovingFormation
from kswarm_env.core.tasks.sequence import GoalSequence
from kswarm_env.scenario import Scenario

TASKS: list[type[Task]] = [MovingFormation, GoalSequence, Task]  # the first that serves a scenario is its task


def task_of(scenario: Scenario) -> type[Task]:
    return next(task for task in TASKS if task.serves(scenario))
