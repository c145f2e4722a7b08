"""How fast TorchRL collects from the batched environment, and through its PettingZoo wrapper. Needs `torchrl`.

Each is timed in CPU seconds on one thread, under the same small masked actor, with the global state and the resets.
"""

import statistics
import time
import warnings

import torch
from tensordict.nn import TensorDictModule
from torchrl.collectors import Collector
from torchrl.envs import EnvBase, PettingZooWrapper, SerialEnv
from torchrl.modules import MLP, MaskedCategorical, ProbabilisticActor

import kswarm_env
from kswarm_cli.printing import print_table

SCENARIO, ROUNDS = "clutter", 3


def wrapped() -> EnvBase:
    env = kswarm_env.parallel_env(SCENARIO)
    return PettingZooWrapper(env, return_state=True, group_map={"agents": env.possible_agents}, seed=0)


def batched(worlds: int) -> EnvBase:
    return kswarm_env.torchrl_env(SCENARIO, worlds, stagger=True)


def actor() -> ProbabilisticActor:
    layers = MLP(kswarm_env.OBSERVATION_SIZE, kswarm_env.NUM_ACTIONS, num_cells=[64, 64])
    return ProbabilisticActor(
        TensorDictModule(layers, in_keys=[("agents", "observation")], out_keys=[("agents", "logits")]),
        in_keys={"logits": ("agents", "logits"), "mask": ("agents", "action_mask")},
        out_keys=[("agents", "action")],
        distribution_class=MaskedCategorical,
    )


def rate(env: EnvBase, steps: int) -> float:
    """Return the median UAV-steps a second over batches of `steps` steps. One batch before them is not timed."""
    env.set_seed(0)
    collector = Collector(env, actor(), frames_per_batch=steps * env.batch_size.numel())
    batches, rates = iter(collector), []
    for _ in range(1 + ROUNDS):
        started = time.process_time()
        rates.append(next(batches)["agents"].numel() / (time.process_time() - started))
    collector.shutdown()
    return statistics.median(rates[1:])


def main() -> None:
    warnings.filterwarnings("ignore", "PettingZoo in TorchRL is tested")
    kswarm_env.set_threads(1)
    torch.set_num_threads(1)
    theirs = {
        "PettingZooWrapper": rate(wrapped(), 128),
        "8 of them in a SerialEnv": rate(SerialEnv(8, wrapped), 32),
    }
    ours = {f"torchrl_env, num_worlds={worlds}": rate(batched(worlds), 32) for worlds in (1, 8, 64, 512)}
    best = max(theirs.values())
    rows = [[name, f"{value:,.0f}", f"{value / best:.1f}×"] for name, value in (theirs | ours).items()]
    print_table([SCENARIO, "UAV-steps/s", "against the wrapper's best"], rows)


if __name__ == "__main__":
    main()
