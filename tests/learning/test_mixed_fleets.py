"""A ground robot is never taught, and never chooses, what it cannot do."""

import numpy as np
import pytest
from support import started

from kswarm_agents.datasets import collect, read_action_masks, read_demonstrations
from kswarm_agents.training import train_bc, train_dagger, train_ppo
from kswarm_agents.training.labels import MAX_REGRET, load_labels, read_dataset
from kswarm_env import Pilot, load_scenario
from kswarm_env.core.worlds import Worlds

pytest.importorskip("stable_baselines3")
minari = pytest.importorskip("minari")

TINY = {"rows": 16, "rollout": 8, "batch_size": 64, "epochs": 2, "validation_flights": 4, "validations": 1}
ON_WHEELS = np.isin(range(13), [0, 1, 6, 7, 12])
MASKS = np.array([np.ones(13, bool)] * 2 + [ON_WHEELS] * 2)


@pytest.fixture
def fleet(monkeypatch):
    monkeypatch.setattr("kswarm_agents.training.run.plot_curve", lambda *_: None)
    return load_scenario("clutter3d", num_uavs=4, time_limit=4, uavs=[{"count": 2}, {"count": 2, "kind": "ground"}])


def test_a_dataset_keeps_each_flight_s_mask_and_draws_within_it(fleet, tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    dataset = minari.load_dataset(collect(fleet, "greedy", 4, 0, tmp_path, random_actions=1.0, workers=1).name)
    np.testing.assert_array_equal(read_action_masks(tmp_path), np.tile(MASKS, (4, 1)))
    for uav, mask in enumerate(MASKS):
        flown = np.concatenate([dataset[4 * episode + uav].actions for episode in range(4)])
        assert mask[flown].all()
        assert len(set(flown)) >= min(mask.sum(), 11)
    regrets, ground = read_dataset(str(tmp_path)).regrets, read_demonstrations(tmp_path).episode % 4 >= 2
    assert (regrets[ground][:, ~ON_WHEELS] >= MAX_REGRET).all()
    assert (regrets[ground][:, ON_WHEELS].min(axis=1) == 0).all()


@pytest.mark.parametrize("train", [train_ppo, train_bc, train_dagger])
def test_training_flies_no_masked_action(fleet, tmp_path, monkeypatch, train):
    flown, step = [], Worlds.step
    monkeypatch.setattr(Worlds, "step", lambda worlds, *given: flown.append(given[0]) or step(worlds, *given))
    options = {} if train is train_ppo else {"expert": "dagger"}
    for steps in (384, 512):
        train(fleet, tmp_path, steps=steps, **TINY, **options)
    assert MASKS[np.arange(4), np.concatenate(flown)].all()
    if options:
        labels = load_labels(tmp_path / "labels" / f"{0:012d}.npz")
        np.testing.assert_array_equal(labels.masks, np.tile(MASKS, (32, 1)))


def test_a_shipped_policy_keeps_to_the_masks(fleet):
    from kswarm_agents.pretrained import dagger

    env = started(fleet, 16)
    assert not MASKS[np.arange(4), dagger(env.worlds.observations)].all()
    assert MASKS[np.arange(4), Pilot("dagger", env).actions()].all()
