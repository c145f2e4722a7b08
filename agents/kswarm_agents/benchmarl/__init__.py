"""kswarm as a BenchMARL task, and what BenchMARL trains as a kswarm policy. Importing it imports torch."""

from kswarm_env.errors import import_extra

import_extra("benchmarl", "benchmarl")

from kswarm_agents.benchmarl.callback import add_callback_to_experiments  # noqa: E402
from kswarm_agents.benchmarl.critic import UavCriticConfig  # noqa: E402
from kswarm_agents.benchmarl.flying import as_policy, save_policy  # noqa: E402
from kswarm_agents.benchmarl.settings import LinearDecay, experiment_config  # noqa: E402
from kswarm_agents.benchmarl.task import KSwarmTask  # noqa: E402

__all__ = ["KSwarmTask", "LinearDecay", "UavCriticConfig", "as_policy", "experiment_config", "save_policy"]

add_callback_to_experiments()
