import numpy as np
import pytest
from support import random_actions, staged, started

from kswarm_env import parallel_env


def test_terms_add_up_to_the_reward():
    env = started("clutter", 16, reward={"switch": -0.01}, time_limit=10.0)
    used = set()
    for actions in random_actions(70, 16, 8):
        rewards, terms = env.step(actions)[1], env.reward_terms()
        np.testing.assert_allclose(sum(terms.values()), rewards, atol=1e-6)
        used |= {name for name, values in terms.items() if values.any()}
    assert used == {"progress", "time", "collision", "contact", "proximity", "switch"}


def test_a_collision_is_charged_once_and_contact_while_it_lasts():
    env = parallel_env(staged([[0, 0]], [[4, 0]], [{"center": [0.25, 0]}]), reward={"collision": -7.0})
    env.reset()
    for collision in (-7.0, 0.0):
        assert env.step({"uav_0": 1})[-1]["uav_0"]["cost"] == 1
        expected = {
            "progress": 0.2,
            "time": -0.1,
            "collision": collision,
            "contact": -1,
            "proximity": -0.4,
            "switch": 0,
        }
        assert env.reward_terms()["uav_0"] == pytest.approx(expected)


def test_the_episode_terminates_only_when_all_are_home_at_once():
    env = parallel_env(staged([[0, 0], [0, 2]], [[0.13, 0], [0.13, 2]]))
    env.reset()
    for actions, over in (((1, 0), False), ((7, 1), False), ((1, 0), True)):
        _, _, terminated, _, infos = env.step(dict(zip(env.agents, actions, strict=True)))
        assert terminated == {"uav_0": over, "uav_1": over}
        assert infos["uav_0"]["is_success"]


def test_a_collision_after_arriving_spoils_the_success():
    obstacle = {"motion": "line", "center": [-1, 0], "heading": 0.0, "speed": 1.0}
    env = parallel_env(staged([[0, 0], [0, 2]], [[0, 0], [3, 2]], [obstacle]))
    assert env.reset()[1]["uav_0"]["is_success"]
    for _ in range(10):
        infos = env.step({"uav_0": 0, "uav_1": 0})[-1]
    assert not infos["uav_0"]["is_success"]
