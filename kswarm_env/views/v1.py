"""`KSwarm-v1`: the views of `KSwarm-v0`, with the observation `compact` unless their scenario names another."""

from kswarm_env.views.learner import KSwarmEnv, KSwarmVectorEnv
from kswarm_env.views.parallel import KSwarmAECEnv, KSwarmParallelEnv


class Env(KSwarmEnv):
    _default_observation = "compact"


class VectorEnv(KSwarmVectorEnv):
    _default_observation = "compact"


class ParallelEnv(KSwarmParallelEnv):
    _default_observation = "compact"
    metadata = KSwarmParallelEnv.metadata | {"name": "kswarm_v1"}


class AECEnv(KSwarmAECEnv):
    _default_observation, _parallel_kind = "compact", ParallelEnv
