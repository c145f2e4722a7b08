"""Trains Stable-Baselines3's stock PPO and MLP for about half a minute: python train_ppo.py [STEPS]

It needs the extra `train`.
Then: kswarm bench --scenario clutter --policy ppo_clutter.zip --policy smpc-v3 --out runs/ppo_clutter
"""

import sys

try:
    import torch
    from stable_baselines3 import PPO
except ImportError as error:
    sys.exit(f'{error}; in a clone of kswarm, run: pip install ".[train]"')

import kswarm_env

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 1_000_000
torch.set_num_threads(1)  # a network this small gains nothing from more

# A row for each of 512 UAVs. Among faster obstacles, as in "rush", take the observation "predictive".
env = kswarm_env.sb3_vec_env("clutter", num_worlds=64, stagger=True, observation="compact")
model = PPO("MlpPolicy", env, learning_rate=lambda left: 3e-3 * max(left, 0), n_steps=32, batch_size=1024, n_epochs=2,
            gamma=0.97, gae_lambda=0.9, ent_coef=0.01, seed=0, device="cpu", verbose=1)  # fmt: skip
env.seed(2**62)  # episodes that no benchmark uses
model.learn(steps, log_interval=20)
model.save("ppo_clutter.zip")
