import numpy as np
import pytest

from kswarm_baselines.smpc.deadlock import Headway
from kswarm_env import Onboard, Policy

STEPS = np.arange(60)[:, None]  # 12 s, twice the patience
GOAL, STANDING, FLYING = np.array([2.0, 0.0]), [-2.0, 0.0] + 0 * STEPS, [-2.0, 0.0] + STEPS * [0.04, 0.0]
JITTER = np.random.default_rng(0).normal(size=(len(STEPS), 2))


class Timer(Policy):
    def __init__(self, briefing):
        super().__init__(briefing)
        self.headway = Headway(briefing, patience=6.0)

    def act(self, view):
        self.held_up = self.headway.held_up(view, view.steps == 0)[0, 0]
        return np.zeros(view.active.shape, int)


def steps_held_up(positions, goals, walls=None):
    onboard, held_up = Onboard(Timer, "clutter", walls=walls), []
    for step, (position, goal) in enumerate(zip(positions, goals, strict=True)):
        assert not onboard.tick(0.2 * step, position, [0, 0], goal).reason
        held_up.append(onboard.policy.held_up)
    return np.flatnonzero(held_up).tolist()


@pytest.mark.parametrize("walls", [None, [[[1.0, -0.5], [1.1, 0.5]]]], ids=["open", "wall"])
@pytest.mark.parametrize(
    "offsets",
    [0 * JITTER, 1e-6 * JITTER, 0.2 * JITTER, STEPS * [0.02, 0.0], STEPS * [-0.01, 0.01]],
    ids=["fixed", "tiny jitter", "wide jitter", "receding", "nearing"],
)
def test_only_the_uavs_own_flight_is_headway(offsets, walls):
    assert steps_held_up(STANDING, GOAL + offsets, walls) == list(range(31, 60))
    assert steps_held_up(FLYING, GOAL + offsets, walls) == []


def test_a_uav_that_keeps_pace_with_its_goal_is_not_held_up():
    assert steps_held_up(FLYING, FLYING + GOAL) == []


def test_a_new_goal_restarts_the_timer():
    assert steps_held_up(STANDING, np.where(STEPS < 35, GOAL, [0.0, 3.0])) == [31, 32, 33, 34]
