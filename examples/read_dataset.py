"""Reads what `kswarm collect --out FOLDER` wrote, with Minari alone: python examples/read_dataset.py FOLDER

It needs the extra `data`.
"""

import os
import sys

import numpy as np

try:
    import minari
except ImportError as error:
    sys.exit(f'{error}; in a clone of kswarm, run: pip install ".[data]"')

if len(sys.argv) != 2 or not os.path.isdir(sys.argv[1]):
    sys.exit("give a folder that `kswarm collect` wrote: python read_dataset.py FOLDER")
os.environ["MINARI_DATASETS_PATH"] = os.path.abspath(sys.argv[1])

for name in minari.list_local_datasets():
    dataset = minari.load_dataset(name)
    print(f"{name}: {dataset.total_episodes} episodes, {dataset.total_steps} steps")
    returns, followed = [], []
    for episode in dataset.iterate_episodes():
        # Observations and infos have one entry more than there are steps; a label goes with its observation.
        labels = episode.infos["expert_action"][:-1]
        returns.append(episode.rewards.sum())
        followed.extend(episode.actions == labels)
    print(f"mean return {np.mean(returns):.2f}; {np.mean(followed):.0%} of the actions were the expert's")
