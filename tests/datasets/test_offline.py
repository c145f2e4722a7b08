"""What offline learners need of a dataset."""

import json
import runpy
import sys
from pathlib import Path

import minari
import numpy as np
import pytest
from support import FIXTURES, ROOT, metric

from kswarm_agents.datasets import collect, dataset_layout, read_team_episodes
from kswarm_agents.files.mlp import save_mlp
from kswarm_env import KSwarmError, parallel_env
from kswarm_env.evaluation.flight import evaluate

SHORT = "clutter,num_uavs=4,time_limit=30"
pytestmark = pytest.mark.usefixtures("user_folder")


def collected(policy, name="data-v0", episodes=4, scenario=SHORT, **options):
    made = collect(scenario, policy, episodes, 0, "out", name=name, workers=1, **options)
    return minari.MinariDataset(made.folder.absolute() / "data")


@pytest.mark.slow
def test_random_scores_0_and_the_expert_1_on_one_scale():
    random, expert = collected("random", "random-v0", 100), collected("smpc-v2", "expert-v0", 16, observation="compact")
    for dataset, right in ((random, 0.0), (expert, 1.0)):
        returns = np.array([episode.rewards.sum() for episode in dataset])
        assert minari.get_normalized_score(dataset, returns).mean() == pytest.approx(right, abs=0.15)
    assert minari.get_normalized_score(random, 5.0) == minari.get_normalized_score(expert, 5.0)


def test_until_arrival_ends_each_flight_at_its_goal():
    keys = {"scenario": "clutter,time_limit=20", "observation": "compact"}
    whole, short = collected("greedy", "whole-v0", **keys), collected("greedy", until_arrival=True, **keys)
    at_goal, kinds = dataset_layout("out")["at_goal"], set()
    for long, cut in zip(whole, short, strict=True):
        arrived = bool(long.observations[:, at_goal].any())
        assert len(cut) == (long.observations[:, at_goal].argmax() if arrived else len(long))
        np.testing.assert_array_equal(cut.observations, long.observations[: len(cut) + 1])
        assert (cut.terminations[-1], cut.truncations[-1]) == (arrived, not arrived)
        assert cut.infos["success"][-1] == (arrived and not cut.infos["cost"].any())
        kinds.add((arrived, bool(cut.infos["success"][-1]), bool(long.infos["success"][-1])))
    assert kinds >= {(False, False, False), (True, False, False), (True, True, True)}
    with pytest.raises(KSwarmError, match="until arrival"):
        collected("greedy", **keys)


def test_a_team_episode_is_what_the_environment_gave():
    scenario = "mixed,time_limit=2,observation=compact"
    collected("greedy", scenario=scenario, episodes=3, random_actions=0.5)
    episodes = list(read_team_episodes("out"))
    assert [episode.seed for episode in episodes] == [2**62, 2**62 + 1, 2**62 + 2]
    env, episode = parallel_env(scenario), episodes[-1]
    observations, infos = env.reset(seed=episode.seed)
    np.testing.assert_array_equal(episode.action_masks, [info["action_mask"] for info in infos.values()])
    for step, actions in enumerate(episode.actions):
        np.testing.assert_array_equal(episode.observations[step], list(observations.values()))
        np.testing.assert_array_equal(episode.states[step], env.state())
        observations, rewards, *_ = env.step(dict(zip(env.agents, actions, strict=True)))
        np.testing.assert_allclose(episode.rewards[step], list(rewards.values()), rtol=1e-6)
    np.testing.assert_array_equal(episode.states[-1], env.state())
    assert (env.agents, episode.terminated) == ([], False)
    assert (episode.actions != episode.expert_actions).any()


@pytest.mark.parametrize("option", ["successes_only", "until_arrival"])
def test_teams_are_not_read_from_data_that_lacks_some_steps(option):
    collected("greedy", **{option: True})
    with pytest.raises(KSwarmError, match=f"--{option.replace('_', '-')}"):
        next(read_team_episodes("out"))


def test_states_of_another_world_are_not_passed_off_as_the_data_s():
    collected("greedy", episodes=1, scenario="clutter,time_limit=2")
    path = Path("out/data-v0/data/metadata.json")
    about = json.loads(path.read_text())
    about["kswarm"]["scenario"]["area"][0] = 6.0
    path.write_text(json.dumps(about))
    with pytest.raises(KSwarmError, match="does not replay"):
        next(read_team_episodes("out"))


def test_a_released_dataset_gives_its_teams():
    episode = next(read_team_episodes(FIXTURES / "dataset_v1"))
    assert len(episode.states) == len(episode.observations) == len(episode.actions) + 1


@pytest.mark.slow
def test_the_example_clones_with_minari_and_torch_alone(monkeypatch):
    torch, script = pytest.importorskip("torch"), ROOT / "examples" / "clone.py"
    assert "import kswarm" not in script.read_text()
    assert "from kswarm" not in script.read_text()
    collected("smpc-v2", episodes=24, observation="compact", random_actions=0.3)
    monkeypatch.setenv("MINARI_DATASETS_PATH", "")
    monkeypatch.setattr(sys, "argv", ["clone.py", "out", "500"])
    runpy.run_path(str(script), run_name="__main__")
    save_mlp("clone.mlp", torch.load("clone.pt", weights_only=False), dataset_layout("out"))
    assert metric(evaluate("clutter", "clone.mlp", range(16)), "success").mean() > 0.6  # greedy has 0.3
