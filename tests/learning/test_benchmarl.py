import runpy

import numpy as np
import pytest
from PIL import Image
from support import ROOT, staged

from kswarm_env import BatchEnv, KSwarmError, Pilot

pytest.importorskip("benchmarl")

import torch
from benchmarl.algorithms import algorithm_config_registry
from benchmarl.experiment import Experiment
from benchmarl.models import GruConfig, MlpConfig
from torchrl.envs import ExplorationType, ObservationNorm, set_exploration_type

from kswarm_agents.benchmarl import KSwarmTask, LinearDecay, UavCriticConfig, as_policy, experiment_config, save_policy

pytestmark = pytest.mark.filterwarnings("ignore:SyncDataCollector", "ignore:size_average", "ignore:No episode")

FLEET = {"uavs": [{"count": 2}, {"count": 1, "kind": "ground"}], "time_limit": 1.2}
SMALL = {"max_n_iters": 2, "evaluation_episodes": 4, "evaluation_interval": 32, "off_policy_n_optimizer_steps": 2}
for kind in ("on", "off"):
    SMALL |= {f"{kind}_policy_n_envs_per_worker": 4, f"{kind}_policy_collected_frames_per_batch": 16}


def experiment(folder, name="ippo", model=None, task=None, seed=0, **changes):
    task = task or KSwarmTask("clutter3d", observe=["motion"], **FLEET)
    algorithm, critic = algorithm_config_registry[name].get_from_yaml(), MlpConfig([8], torch.nn.Linear, torch.nn.Tanh)
    if name == "mappo":
        algorithm.share_param_critic, critic = False, UavCriticConfig(task.observation_layout.size, 8)
    config = experiment_config(save_folder=str(folder), **SMALL | changes)
    model = model or MlpConfig([32, 32], torch.nn.Linear, torch.nn.ReLU)
    made = Experiment(task, algorithm, model, seed, config, critic, [LinearDecay()])
    with torch.no_grad():  # so that the actions depend on the observation, and on the memory
        for parameter in made.policy.parameters():
            parameter.normal_()
    return made


def assert_flies_as_in_training(made, policy):
    """Fly two episodes in a scenario that lacks the block, and compare with BenchMARL's own rollout."""
    made.test_env.set_seed(0)
    with torch.no_grad(), set_exploration_type(ExplorationType.DETERMINISTIC):
        theirs = made.test_env.rollout(12, made.policy, break_when_any_done=False)["agents", "action"].numpy()
    env, ours = BatchEnv("clutter3d", 4, **FLEET), []
    pilot = Pilot(policy, env)
    env.reset(seed=2**61)
    for _ in range(12):
        ours.append(pilot.actions())
        env.step(ours[-1])
    np.testing.assert_array_equal(np.stack(ours, axis=1), theirs)
    assert len(np.unique(theirs)) > 2
    assert env.worlds.action_masks[2, theirs[..., 2]].all()


@pytest.mark.parametrize("name", ["mappo", "ippo", "qmix"])
def test_what_an_algorithm_trains_flies_from_its_file(name, tmp_path):
    made = experiment(tmp_path, name)
    save_policy(made, tmp_path / "before.mlp")
    made.run()
    save_policy(made, tmp_path / "after.mlp")
    before, after = (np.load(tmp_path / f"{when}.mlp")["0.weight"] for when in ("before", "after"))
    assert (before != after).any()
    assert_flies_as_in_training(made, tmp_path / "after.mlp")
    assert made.config.loggers == ["csv"]
    assert {each.param_groups[0]["lr"] for each in made.optimizers["agents"].values()} == {made.config.lr / 2}
    assert list(tmp_path.rglob("collection_success_rate.csv"))


@pytest.mark.parametrize(("model", "shared"), [(None, False), (GruConfig, True)])
def test_any_other_actor_flies_through_as_policy(model, shared, tmp_path):
    made = experiment(tmp_path, model=model and model.get_from_yaml(), share_policy_params=shared)
    with pytest.raises(KSwarmError, match="as_policy"):
        save_policy(made, tmp_path / "actor.mlp")
    assert_flies_as_in_training(made, as_policy(made))
    with pytest.raises(KSwarmError, match="trained for 3 UAVs"):
        Pilot(as_policy(made), BatchEnv("clutter"))


def test_training_evaluation_and_other_runs_have_their_own_seeds_and_evaluation_is_not_cut(tmp_path):
    seeds = []
    for made in (experiment(tmp_path, seed=seed, evaluation_static=True) for seed in (0, 1)):
        made.test_env.set_seed(made.seed)
        training = made.env_func()
        assert not made.test_env.reset()["info", "cut"].any()
        assert training.reset()["info", "cut"].any()
        seeds += [env.worlds.state.clock["seed"].tolist() for env in (made.test_env, training)]
        assert 2**61 <= min(seeds[-2]) <= max(seeds[-2]) < 2**62 <= min(seeds[-1])
    assert len({seed for batch in seeds for seed in batch}) == 16


def test_the_example_leaves_a_file_that_flies(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.argv", ["", "mappo", "--rounds", "1", "--scenario", "clutter,num_uavs=2,time_limit=1"])
    monkeypatch.setattr(torch, "set_num_threads", lambda count: None)
    runpy.run_path(str(ROOT / "examples" / "train_benchmarl.py"))  # in this process, which has imported BenchMARL
    env = BatchEnv("clutter", 2)
    env.reset(seed=0)
    assert Pilot("runs/benchmarl/mappo.mlp", env).actions().shape == (2, 8)


def test_only_whole_episodes_are_scored():
    batch = KSwarmTask(**FLEET).get_env_fun(2, False, 0, "cpu")().rollout(6, break_when_any_done=False)
    assert batch["next", "done"][..., 0].nonzero().tolist() == [[0, 5], [1, 2]]
    batch["next", "agents", "info", "is_success"][0, 5, 0] = True
    assert KSwarmTask.log_info(batch)["collection/success_rate"] == pytest.approx(1 / 3)
    assert KSwarmTask.log_info(batch[:, :5]) == {}


def test_bad_input_is_refused(tmp_path):
    class Scaled(KSwarmTask):
        def get_env_transforms(self, env):
            return [ObservationNorm(0.0, 2.0, in_keys=[("agents", "observation")])]

    made = experiment(tmp_path)
    made.task = Scaled()
    with pytest.raises(KSwarmError, match="transforms"):
        save_policy(made, tmp_path / "scaled.mlp")
    with pytest.raises(KSwarmError, match="Experiment"):
        as_policy("checkpoint.pt")
    with pytest.raises(KSwarmError, match="did you mean 'gamma'"):
        experiment_config(gama=0.9)


def logged(folder, name):
    return dict(np.loadtxt(next(folder.rglob(f"{name}.csv")), delimiter=",", ndmin=2).tolist())


def test_the_return_curve_counts_whole_episodes_alone(tmp_path):
    task = KSwarmTask(time_limit=3.2, num_obstacles=0, num_uavs=1, reward={"progress": 0.0})
    experiment(tmp_path, task=task, max_n_iters=5, evaluation=False).run()
    for name in ("collection_reward_episode_reward_mean", "collection_agents_reward_episode_reward_max"):
        assert logged(tmp_path, name) == pytest.approx({3: -1.6, 4: -1.6})  # cut ones end in the rounds before


def test_an_evaluation_logs_its_success_and_draws_a_video(tmp_path):
    task = KSwarmTask(staged([[0.0, 0.0], [1.0, 0.0]], [[0.0, 0.0], [4.0, 0.0]], goal_tolerance=0.5, time_limit=0.8))
    experiment(tmp_path, task=task, max_n_iters=1, render=True).run()
    assert logged(tmp_path, "eval_success_rate") == {0: 0.5}
    assert logged(tmp_path, "eval_collision_rate") == {0: 0.0}
    assert Image.open(next(tmp_path.rglob("eval_video_0.gif"))).width > 100


@pytest.mark.parametrize("collect_with_grad", [False, True])
def test_a_resumed_run_goes_on_with_new_episodes(collect_with_grad, tmp_path):
    def first_states(made):
        states = []
        made.callbacks[-1].on_batch_collected = lambda batch: states.append(batch["state"][:, 0])
        made.run()
        return states[0]

    first = first_states(experiment(tmp_path, evaluation=False, collect_with_grad=collect_with_grad))
    resumed = Experiment.reload_from_file(str(next(tmp_path.rglob("checkpoint_*.pt"))), {"max_n_iters": 3})
    assert not (first_states(resumed)[:, None] == first).all(dim=-1).any()
