"""kswarm's world and yardstick: quadrotors with 13 motion modes among moving obstacles, and how to score them."""

from typing import TYPE_CHECKING, Any

import gymnasium
import pettingzoo

from kswarm_env.core.briefing import Briefing
from kswarm_env.core.observing.block import Block
from kswarm_env.core.observing.layout import Layout
from kswarm_env.core.observing.standard import OBSERVATION_LAYOUT, OBSERVATION_SIZE
from kswarm_env.core.perception.view import View
from kswarm_env.core.scoring.step_record import Step
from kswarm_env.core.vehicles.kinematics import ACTION_NAMES, NUM_ACTIONS
from kswarm_env.errors import ExtensionError, KSwarmError, PolicyError, import_extra
from kswarm_env.machinery.threads import get_threads, set_threads
from kswarm_env.moved import keep_old_paths
from kswarm_env.onboard.controller import Onboard
from kswarm_env.policies.base import Policy
from kswarm_env.policies.pilot import Pilot
from kswarm_env.scenario import Scenario, ScenarioLike, builtin_scenarios, load_scenario
from kswarm_env.views.batch import BatchEnv
from kswarm_env.views.parallel import KSwarmAECEnv, KSwarmParallelEnv

if TYPE_CHECKING:
    from kswarm_env.views.sb3 import KSwarmVecEnv
    from kswarm_env.views.torchrl import KSwarmTorchRLEnv

__all__ = [
    "ACTION_NAMES",
    "NUM_ACTIONS",
    "OBSERVATION_LAYOUT",
    "OBSERVATION_SIZE",
    "BatchEnv",
    "Block",
    "Briefing",
    "ExtensionError",
    "KSwarmError",
    "Layout",
    "Onboard",
    "Pilot",
    "Policy",
    "PolicyError",
    "Scenario",
    "Step",
    "View",
    "builtin_scenarios",
    "env",
    "get_threads",
    "load_scenario",
    "parallel_env",
    "sb3_vec_env",
    "set_threads",
    "torchrl_env",
]

keep_old_paths()

parallel_env = KSwarmParallelEnv
env = KSwarmAECEnv


def sb3_vec_env(
    scenario: ScenarioLike = "clutter",
    num_worlds: int = 1,
    stagger: bool = False,
    render_mode: str | None = None,
    **overrides: Any,
) -> "KSwarmVecEnv":
    """Return a Stable-Baselines3 `VecEnv` with a row per UAV.

    `stagger` cuts the worlds' first episodes to different lengths. Use it for training: otherwise all rows are at the
    same stage of their episodes, and truncate in the same step. Cut episodes are not scored.
    """
    import_extra("stable_baselines3", "train")
    from kswarm_env.views.sb3 import KSwarmVecEnv

    return KSwarmVecEnv(BatchEnv(scenario, num_worlds, **overrides), stagger, render_mode)


def torchrl_env(
    scenario: ScenarioLike = "clutter",
    num_worlds: int = 1,
    stagger: bool = False,
    render_mode: str | None = None,
    device: Any = "cpu",
    **overrides: Any,
) -> "KSwarmTorchRLEnv":
    """Return a TorchRL environment of batch size (`num_worlds`,), whose tensors are on `device`.

    `stagger` is as in `sb3_vec_env`: it cuts the episodes that follow a call of `reset()` to different lengths.
    """
    import_extra("torchrl", "torchrl")
    from kswarm_env.views.torchrl import KSwarmTorchRLEnv

    return KSwarmTorchRLEnv(BatchEnv(scenario, num_worlds, **overrides).worlds, stagger, render_mode, device)


gymnasium.register(
    "KSwarm-v0",
    entry_point="kswarm_env.views.learner:KSwarmEnv",
    vector_entry_point="kswarm_env.views.learner:KSwarmVectorEnv",
    order_enforce=False,  # the environment says so itself
)
pettingzoo.register("parallel", "KSwarm-v0", entry_point="kswarm_env:parallel_env")
pettingzoo.register("aec", "KSwarm-v0", entry_point="kswarm_env:env")
gymnasium.register(
    "KSwarm-v1",
    entry_point="kswarm_env.views.v1:Env",
    vector_entry_point="kswarm_env.views.v1:VectorEnv",
    order_enforce=False,
)
pettingzoo.register("parallel", "KSwarm-v1", entry_point="kswarm_env.views.v1:ParallelEnv")
pettingzoo.register("aec", "KSwarm-v1", entry_point="kswarm_env.views.v1:AECEnv")
