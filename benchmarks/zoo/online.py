"""The learners that fly: Stable-Baselines3's and BenchMARL's."""

import copy
from pathlib import Path

import stable_baselines3
import torch
from benchmarl.algorithms import algorithm_config_registry
from benchmarl.experiment import Callback, Experiment
from benchmarl.models import MlpConfig
from run import Run

import kswarm_env
from kswarm_agents.benchmarl import KSwarmTask, LinearDecay, experiment_config, save_policy
from kswarm_env.core.seeds import training_seed


def by_sb3(run: Run) -> Path:
    options, path = copy.deepcopy(run.settings["options"]), run.folder / "policy.zip"  # SB3 writes into them
    keys = {"observation": run.observation, "control": run.settings.get("control", "modes")}
    worlds = max(1, run.settings["rows"] // kswarm_env.load_scenario(run.scenario).num_uavs)
    env = kswarm_env.sb3_vec_env(run.scenario, worlds, stagger=True, **keys)
    falling = {"learning_rate": lambda left: options["learning_rate"] * max(left, 0)}
    algorithm = getattr(stable_baselines3, run.learner.upper())
    model = algorithm("MlpPolicy", env, seed=run.seed, device="cpu", **options | falling)
    env.seed(training_seed(run.seed, 0))
    batch = env.num_envs * (options["n_steps"] if run.learner == "ppo" else 1)

    def save() -> Path:
        model.save(path)
        return path

    def report(*_: object) -> bool:
        run.progress(model.num_timesteps, save)
        return True

    model.learn(run.budget // batch * batch, report)  # SB3 would round up
    return save()


class _Reporter(Callback):
    def __init__(self, run: Run, uavs: int) -> None:
        super().__init__()
        self.run, self.uavs = run, uavs

    def on_train_end(self, *_: object) -> None:
        self.run.progress(self.experiment.total_frames * self.uavs, self.save)

    def save(self) -> Path:
        save_policy(self.experiment, self.run.folder / "policy.mlp")
        return self.run.folder / "policy.mlp"


def by_benchmarl(run: Run) -> Path:
    task, width = KSwarmTask(run.scenario, observation=run.observation), run.settings["width"]
    algorithm, reporter = (
        algorithm_config_registry[run.learner].get_from_yaml(),
        _Reporter(run, task.config["num_uavs"]),
    )
    vars(algorithm).update(run.settings.get("options", {}))
    changes = {"evaluation": False, "checkpoint_at_end": False, **run.settings.get("experiment", {})}
    config = experiment_config(save_folder=str(run.folder), **changes)
    config.max_n_iters = run.budget // (config.collected_frames_per_batch(algorithm.on_policy()) * reporter.uavs)
    model = MlpConfig([width, width], torch.nn.Linear, torch.nn.ReLU)
    Experiment(task, algorithm, model, run.seed, config, callbacks=[LinearDecay(), reporter]).run()
    return reporter.save()
