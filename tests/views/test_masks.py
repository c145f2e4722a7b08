import gymnasium
import numpy as np
import pytest
from every_view import hover

import kswarm_env

CHOICES = [13] * 6 + [5] * 4  # of the six UAVs and four ground robots of `mixed`


def test_each_agent_of_a_mixed_fleet_has_its_own_mask():
    batch, rows = kswarm_env.BatchEnv("mixed", 2), kswarm_env.sb3_vec_env("mixed", 2)
    for info in (batch.reset()[1], batch.step(np.zeros((2, 10), int))[4]):
        assert info["action_mask"].sum(axis=1).tolist() == info["action_masks"].sum(axis=1).tolist() == CHOICES
    assert [info["action_mask"].sum() for info in kswarm_env.parallel_env("mixed").reset()[1].values()] == CHOICES
    assert (
        [mask.sum() for mask in rows.env_method("action_masks")] == rows.action_masks().sum(1).tolist() == CHOICES * 2
    )


def test_equal_masks_are_given_once():
    info = kswarm_env.BatchEnv("clutter").reset()[1]
    assert (info["action_mask"].shape, info["action_masks"].shape) == ((13,), (8, 13))
    assert kswarm_env.sb3_vec_env("clutter").action_masks().shape == (13,)


@pytest.mark.parametrize(("kinds", "choices"), [([{"kind": "ground"}, {}], 5), ([{}, {"kind": "ground"}], 13)])
def test_the_learner_has_its_own_mask(kinds, choices):
    keys = {"scenario": "mixed", "uavs": [kind | {"count": 1} for kind in kinds], "teammates": hover}
    for env in (gymnasium.make("KSwarm-v0", **keys).unwrapped, gymnasium.make_vec("KSwarm-v0", 1, **keys)):
        assert env.reset()[1]["action_mask"].sum() == env.action_masks().sum() == choices
