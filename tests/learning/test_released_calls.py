"""The parts of training and collecting can be called as they were released, before blocks and masks."""

from types import SimpleNamespace

import numpy as np
import pytest
from support import FIXTURES

from kswarm_agents.datasets.recording import check_shard_size
from kswarm_agents.datasets.writing import observation_layout
from kswarm_agents.features import Features, features_of, write_features
from kswarm_agents.training.labels import (
    MAX_REGRET,
    Labels,
    LabelStore,
    Teacher,
    load_labels,
    read_dataset,
    save_labels,
)
from kswarm_env import KSwarmError, load_scenario


def test_labels_are_pairs_and_a_student_takes_observations_alone(tmp_path):
    teacher = Teacher("greedy", load_scenario("clutter"), 1, 0)
    observations, regrets = teacher.gather(2, lambda seen: np.ones(seen.shape[:-1], int))
    assert regrets.max() == MAX_REGRET
    save_labels(tmp_path / "labels.npz", Labels(observations, regrets))
    store = LabelStore()
    store.add(load_labels(tmp_path / "labels.npz"))
    assert store.count == 16


def test_features_are_triples(observations):
    own, bodies, order = features_of(observations[:1])
    again = Features(0 * own, 0 * bodies, 0 * order)
    write_features(observations[0], again.own[0], again.bodies[0], again.order[0])
    np.testing.assert_allclose(again.own, own, atol=1e-4)


def test_datasets_need_no_layout():
    pytest.importorskip("h5py")
    assert read_dataset(str(FIXTURES / "dataset_v1")).observations.shape[1] == 110
    assert "blocks" not in observation_layout()
    with pytest.raises(KSwarmError, match="one shard"):
        check_shard_size(load_scenario("clutter"), 10**6)


def test_a_start_needs_no_layout(torch, tmp_path):
    from kswarm_agents.training.learner import Start

    assert Start(SimpleNamespace(), [], 16, 0, 0, tmp_path).layout.size == 110
