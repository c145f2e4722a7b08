"""Clones the expert of a dataset into a plain MLP, with Minari and torch alone: python clone.py FOLDER [STEPS]

It needs the extras `data` and `train`. FOLDER is the --out of, for example:
kswarm collect --scenario clutter --observation compact --policy smpc-v2 --episodes 300 --random-actions 0.3 --out data
It writes clone.pt; docs/datasets.md shows how to score that.
"""

import os
import sys

try:
    import minari
    import torch
    from torch import nn
except ImportError as error:
    sys.exit(f'{error}; in a clone of kswarm, run: pip install ".[data,train]"')


def clone(dataset, steps=8_000, width=128, batch_size=512, learning_rate=3e-3):
    """Learn the expert's hard labels by cross-entropy. Yield the network after each gradient step."""
    # An episode has one more observation than it has steps, and the last has no label.
    pairs = [(each.observations[:-1], each.infos["expert_action"][:-1]) for each in dataset.iterate_episodes()]
    observations, labels = (torch.cat([torch.from_numpy(part) for part in parts]) for parts in zip(*pairs, strict=True))
    inputs, outputs = observations.shape[1], int(dataset.action_space.n)
    network = nn.Sequential(
        nn.Linear(inputs, width), nn.ReLU(), nn.Linear(width, width), nn.ReLU(), nn.Linear(width, outputs)
    )
    optimizer = torch.optim.Adam(network.parameters(), learning_rate)
    schedule = torch.optim.lr_scheduler.LinearLR(optimizer, 1.0, 0.0, steps)
    for _ in range(steps):
        rows = torch.randint(len(labels), (batch_size,))
        optimizer.zero_grad()
        nn.functional.cross_entropy(network(observations[rows]), labels[rows]).backward()
        optimizer.step()
        schedule.step()
        yield network


if __name__ == "__main__":
    if len(sys.argv) < 2 or not os.path.isdir(sys.argv[1]):
        sys.exit("give a folder that `kswarm collect` wrote: python clone.py FOLDER [STEPS]")
    os.environ["MINARI_DATASETS_PATH"] = os.path.abspath(sys.argv[1])
    if len(names := list(minari.list_local_datasets())) != 1:
        sys.exit(f"FOLDER must hold one dataset, but {sys.argv[1]} holds {len(names)}")
    torch.manual_seed(0)
    torch.set_num_threads(1)  # a network this small gains nothing from more
    *_, network = clone(minari.load_dataset(names[0]), *map(int, sys.argv[2:]))
    torch.save(network, "clone.pt")
