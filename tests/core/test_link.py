import numpy as np
import pytest
from support import metric, random_actions, staged, started

from kswarm_env import View
from kswarm_env.evaluation.flight import evaluate


def view_of(env):
    return View(env.worlds, np.ones(env.worlds.shape, bool))


@pytest.mark.parametrize("keys", ["link.delay=0", "link.delay=0.6", "link.delay=0.2,link.loss=0.6"])
def test_news_is_the_past_state_of_those_that_it_puts_in_the_cluster(keys):
    env = started(f"clutter,num_uavs=70,area=[7,7],speed=0.5,{keys}")
    past, delay = [env.worlds.state.poses[0].copy()], round(env.scenario.link.delay / 0.2)
    for step, actions in enumerate(random_actions(30, 1, 70), 1):
        env.step(actions)
        past.append(env.worlds.state.poses[0].copy())
        view = view_of(env)
        for uav, (members, news) in enumerate(zip(view.neighbours[0], view.news[0], strict=True)):
            members, news = members[members >= 0], news[members >= 0]
            np.testing.assert_array_equal(news["pose"], np.array(past)[step - news["age"], members])
            assert (news["age"] >= delay).all()
            if not env.scenario.link.loss:
                apart = np.linalg.norm(past[step - delay][:, :3] - past[-1][uav, :3], axis=1)
                near = [other for other in apart.argsort() if apart[other] < 0.9 and other != uav]
                assert members.tolist() == (near if step >= delay else [])


def test_messages_are_lost_at_the_given_rate_for_each_receiver_apart():
    env, ages = started(staged([[0.0, 0.0], [0.5, 0.0]], link={"loss": 0.3}), 100), []
    for _ in range(60):
        env.step(np.zeros((100, 2), int))
        ages.append(view_of(env).news["age"][..., 0])
    ages = np.array(ages[10:])
    np.testing.assert_allclose(np.bincount(ages.ravel())[:3] / ages.size, [0.7, 0.21, 0.063], atol=0.015)
    assert (ages == 0).all(axis=-1).mean() == pytest.approx(0.49, abs=0.02)


def test_the_observation_holds_what_arrived_and_fades_with_its_age():
    env = started(staged([[0.0, 0.0], [0.5, 0.0]], link={"delay": 0.4}))
    for _ in range(5):
        observations, *_ = env.step([[0, 1]])
    assert observations[0, 0, 20:22] == pytest.approx([1 / 1.4, (0.5 + 3 * 0.04) / 1.5])


def test_without_a_link_nobody_is_known():
    env = started("swap,link.loss=1")
    for _ in range(5):
        observations, *_ = env.step(np.zeros((1, 16), int))
    assert not observations[..., 20:56].any()


@pytest.mark.parametrize("policy", ["smpc", "rvo"])
def test_planners_cross_safely_on_a_poor_link(policy):
    outcomes = evaluate("swap,num_uavs=6,link.delay=0.4,link.loss=0.3", policy, range(3))
    assert metric(outcomes, "success").mean() > 0.85
