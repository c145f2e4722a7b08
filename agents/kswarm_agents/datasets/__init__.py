"""Expert data as Minari datasets: `collect` writes one, and `read_demonstrations` reads it for imitation."""

from kswarm_agents.datasets.collecting import Collected, collect
from kswarm_agents.datasets.reading import Demonstrations, dataset_layout, read_action_masks, read_demonstrations
from kswarm_agents.datasets.teams import TeamEpisode, read_team_episodes

__all__ = [
    "Collected",
    "Demonstrations",
    "TeamEpisode",
    "collect",
    "dataset_layout",
    "read_action_masks",
    "read_demonstrations",
    "read_team_episodes",
]
