"""Trains by BenchMARL: python train_benchmarl.py [mappo|ippo|qmix] [--scenario S] [--observation O]

It needs the extra `benchmarl`. Its logs are CSV files in runs/benchmarl, and nothing is sent anywhere.
Then: kswarm bench --scenario clutter --policy runs/benchmarl/mappo.mlp --episodes 200 --out runs/mappo
"""

import argparse
import sys
from pathlib import Path

try:
    import torch
    from benchmarl.algorithms import algorithm_config_registry
    from benchmarl.experiment import Experiment
    from benchmarl.models import MlpConfig
except ImportError as error:
    sys.exit(f'{error}; in a clone of kswarm, run: pip install ".[benchmarl]"')

from kswarm_agents.benchmarl import KSwarmTask, LinearDecay, experiment_config, save_policy

parser = argparse.ArgumentParser()
parser.add_argument("algorithm", nargs="?", default="mappo", choices=["mappo", "ippo", "qmix"])
parser.add_argument("--scenario", default="clutter")
parser.add_argument("--observation", default="compact", choices=["compact", "predictive", "raw"])
parser.add_argument("--rounds", type=int, default=60, help="of 32 steps in each of 64 worlds")
parser.add_argument("--seed", type=int, default=0)
given = parser.parse_args()

torch.set_num_threads(1)  # networks this small gain nothing from more
folder = Path("runs/benchmarl")
folder.mkdir(parents=True, exist_ok=True)

task = KSwarmTask(given.scenario, observation=given.observation)
config = experiment_config(save_folder=str(folder), max_n_iters=given.rounds)
algorithm = algorithm_config_registry[given.algorithm].get_from_yaml()
model = MlpConfig([64, 64], torch.nn.Linear, torch.nn.ReLU)
if given.algorithm == "qmix":
    config.lr = 1e-3
else:
    algorithm.entropy_coef = 0.01
if given.algorithm == "mappo":  # rewards are by UAV, so each needs a value of its own
    algorithm.share_param_critic, algorithm.lmbda, config.gamma = False, 0.97, 0.95

experiment = Experiment(task, algorithm, model, given.seed, config, callbacks=[LinearDecay()])
experiment.run()
save_policy(experiment, folder / f"{given.algorithm}.mlp")
