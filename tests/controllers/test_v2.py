import numpy as np
import pytest
from support import FIXTURES, metric, staged, started

from kswarm_env import Pilot
from kswarm_env.evaluation.flight import evaluate


def test_it_avoids_fast_obstacles_that_hit_smpc():
    collided = [
        metric(evaluate("rush,time_limit=25", name, range(6)), "collided").sum() for name in ("smpc-v2", "smpc")
    ]
    assert collided[0] <= 2 < collided[1]


def test_planning_with_the_lag_keeps_it_from_overshooting_into_things():
    scenario = "plaza,time_limit=8"
    collided = [
        metric(evaluate(scenario, f"smpc-v2,lag={lag}", range(3)), "collided").sum() for lag in ("true", "false")
    ]
    assert collided[0] <= 1 < collided[1]


def test_allowing_for_neighbours_errors_keeps_a_dense_swarm_from_a_crush():
    scenario = f"{FIXTURES.parents[1] / 'examples/swap64.toml'},time_limit=24"
    collided = [
        metric(evaluate(scenario, name, range(3)), "collided").sum() for name in ("smpc-v2", "smpc-v2,plan_error=0")
    ]
    assert collided[0] <= 2 < collided[1]


def test_asking_for_costs_prices_every_uav_and_changes_no_action():
    flown = []
    for asks in (False, True):
        env, actions = started("clutter", 2), []
        pilot, last = Pilot("smpc-v2", env), 0.0
        for _ in range(30):
            actions.append(pilot.actions())
            if asks:
                costs = pilot.policy.action_costs
                assert (costs != last).any(axis=-1).all()
                last = costs
            env.step(actions[-1])
        flown.append(actions)
    np.testing.assert_array_equal(*flown)


@pytest.mark.parametrize("speed", [0.1, 0.35])
def test_a_uav_resting_at_its_goal_still_steps_aside(speed):
    intruder = {"motion": "line", "center": [-3.0, 0.0], "heading": 0.0, "speed": speed}
    scenario = staged([[0.0, 0.0], [4.5, -4.5]], [[0.0, 0.0], [4.5, 4.5]], [intruder], noise_scale=1.0)
    (outcome,) = evaluate(scenario, "smpc-v2", [0])
    assert outcome.uavs.success.all()
    assert outcome.uavs.path_length[0] > 0.2
