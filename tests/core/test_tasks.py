import numpy as np
import pytest
from support import staged, started

from kswarm_env import OBSERVATION_LAYOUT, Pilot
from kswarm_env.core.tasks import registry
from kswarm_env.core.tasks.base import Task


class ThereAndBack(Task):
    def begin(self, which):
        self.starts = self.state.poses[..., :3].copy()
        self.state.uavs["goes_on"][which] = True

    def after_step(self):
        there = self.state.uavs["goes_on"] & (self.state.uavs["goal_distance"] <= self.scenario.goal_tolerance)
        self.set_goals(there, self.starts[there])


@pytest.mark.parametrize("walls", [[], [{"low": [0.4, -0.2], "high": [0.6, 0.2]}]])
def test_a_task_can_be_exchanged(walls, monkeypatch):
    monkeypatch.setattr(registry, "TASKS", [ThereAndBack])
    env = started(staged([[0, 0]], [[1, 0]], walls=walls))
    pilot, furthest, ended = Pilot("smpc", env), 0.0, False
    while not ended:
        furthest = max(furthest, env.worlds.state.poses[0, 0, 0])
        _, _, (ended,), (truncated,), info = env.step(pilot.actions())
        assert not truncated
        assert abs(env.reward_terms()["progress"]) < 0.21
    assert furthest > 0.85
    assert info["is_success"].all()
    assert info["final_observation"][0, 0, OBSERVATION_LAYOUT["goal_distance"]][0] < 0.1 / 1.5


def test_a_goal_that_is_written_into_the_state_earns_no_progress():
    env = started(staged([[0, 0]], [[4, 0]]))
    env.worlds.state.goals[0, 0] = [0.5, 0, 0]
    env.step([[0]])
    assert env.reward_terms()["progress"] == 0.0


def test_each_world_has_parameters_of_its_own_of_which_uavs_are_not_told():
    env = started(staged([[0, 0]], obstacles=[{"center": [1, 1]}]), 2)
    state = env.worlds.state
    state.true_airframes["speed"][1], state.rules["dropout"][1] = 0.1, 1.0
    env.step([[1], [1]])
    view = env.worlds.view(np.ones((2, 1), bool))
    assert view.poses[:, 0, 0] == pytest.approx([0.04, 0.02])
    assert np.isnan(view.measurements[:, 0, 0, 0]).tolist() == [False, True]
    assert view.briefing.airframes["speed"] == 0.2


def test_a_view_shows_the_belief_and_not_the_true_pose():
    env = started(staged([[0, 0]]))
    env.worlds.state.poses[0, 0, 0] = 3.0
    assert not env.worlds.view(np.ones((1, 1), bool)).poses.any()
