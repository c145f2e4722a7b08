import numpy as np
import pytest
from support import metric, staged, started

from kswarm_baselines.planning.hedging import Hedge
from kswarm_baselines.predictors import Predictor
from kswarm_baselines.smpc.braking import nearest_points
from kswarm_baselines.smpc.deadlock import DeadlockDetector
from kswarm_env import KSwarmError, Onboard, Pilot, load_scenario
from kswarm_env.evaluation.flight import evaluate
from kswarm_env.onboard.packets import unpack

# With these, nothing but safe braking keeps a UAV off another, or off a wall.
RECKLESS = "smpc-v3,violation_cost=0,comfort_cost=0,threat_cost=0,stages=3,beam=2"


def without_obstacles(seed):
    """Return a dense scenario that meets the assumptions of safe braking."""
    random = np.random.default_rng(seed)
    base = ["swap", "rooms", "mixed", "corridors", "clutter3d"][seed % 5]
    keys = {"obstacles": [], "time_limit": 25.0, "dt": random.choice([0.1, 0.2]).item()}
    if seed % 3:
        keys["vehicle"] = {"response_time": random.uniform(0.05, 0.8), "max_acceleration": random.uniform(0.2, 3.0)}
    if base in ("mixed", "clutter3d"):
        keys["area"] = [2.6, 2.6, 1.0]
    return load_scenario(base, **keys)


@pytest.mark.filterwarnings("ignore:.*has a horizon")
@pytest.mark.parametrize("seed", range(15))
@pytest.mark.parametrize("policy", ["smpc-v3", RECKLESS])
def test_without_obstacles_no_uav_collides(seed, policy):
    assert not metric(evaluate(without_obstacles(seed), policy, [seed, seed + 100]), "collided").any()


@pytest.mark.parametrize("seed", [0, 1, 3])
def test_a_reckless_planner_does_collide_without_safe_braking(seed):
    assert metric(evaluate(without_obstacles(seed), f"{RECKLESS},safe_braking=false", [seed]), "collided").any()


def test_the_nearest_points_of_two_segments_are_as_near_as_any_pair():
    random, shares = np.random.default_rng(0), np.linspace(0, 1, 101)[:, None]
    for case in range(200):
        ends = random.normal(size=(4, 3))
        ends[1] = ends[0] if case % 4 == 0 else ends[0] + ends[3] - ends[2] if case % 4 == 1 else ends[1]
        mine, theirs = np.array(nearest_points(*map(tuple, ends)))
        first, second = ends[0] + shares * (ends[1] - ends[0]), ends[2] + shares * (ends[3] - ends[2])
        sampled = np.linalg.norm(first[:, None] - second, axis=-1).min()
        assert sampled - 0.04 <= np.linalg.norm(mine - theirs) <= sampled + 1e-9


def test_priorities_get_all_through_the_doorways():
    home = [
        metric(evaluate("corridors,time_limit=150", name, range(2)), "success").sum() for name in ("smpc-v3", "smpc-v2")
    ]
    assert home[0] >= 63 > home[1]


def test_a_uav_leaves_its_goal_in_a_doorway_to_let_another_pass():
    walls = [{"low": [-0.2, side], "high": [0.2, side + 1.8]} for side in (-2.0, 0.2)]
    scenario = staged(
        [[0, 0, 0], [-1, 0, 0]], [[0, 0, 0], [1, 0, 0]], walls=walls, area=[4.0, 4.0], wall_margin=0.0, time_limit=60
    )
    assert metric(evaluate(scenario, "smpc-v3", range(3)), "success").all()


def test_it_keeps_up_with_a_moving_goal():
    flown = (evaluate("convoy,num_obstacles=0", f"smpc-v3,pursuit={weight}", [0]) for weight in (5, 0))
    errors = [metric(outcomes, "tracking_error").mean() for outcomes in flown]
    assert errors[0] < 0.05 < errors[1]


@pytest.mark.parametrize(
    ("scenario", "without"),
    [
        ("swap,link.loss=0.9,time_limit=40", "silence=0,keep_right=0"),
        ("plaza,vehicle.latency=0.3,time_limit=12", "latency=false"),
    ],
)
def test_allowing_for_silence_and_latency_halves_the_collisions(scenario, without):
    collided = [
        metric(evaluate(scenario, name, range(6)), "collided").sum() for name in ("smpc-v3", f"smpc-v3,{without}")
    ]
    assert 2 * collided[0] < collided[1]


@pytest.mark.parametrize("swerve", [0.0, 1.0])
def test_a_hedged_forecast_bends_only_if_the_obstacles_in_sight_have(swerve):
    """The predictor always expects a sidestep, which the obstacle makes at every fourth tick, or never."""
    hedge, track, none = Hedge(Predictor(1, 0.1, 8), 1), np.array([0]), np.zeros(0, int)
    for tick in range(60):
        ticks = tick + np.arange(9.0)
        aside = ticks // 4 % 2 if swerve else ticks // 4 != tick // 4
        paths = np.column_stack([ticks, aside, 0 * ticks])[None]
        expected, errors = paths[0, -1].copy(), np.full((1, 9), 5.0)
        hedge.update(paths[:, 0].copy(), none, none)
        hedge.blend(track, np.array([0.1]), paths, errors)
    np.testing.assert_allclose(paths[0, -1], expected * [1, swerve, 1], atol=1e-3)
    assert (errors == 5.0).all() if swerve else (errors < 1.0).all()


def test_safe_braking_is_not_given_up_for_an_obstacle_that_passes_by():
    passing = {"function": lambda time: (-0.42 + 0 * time, 0.1 * time - 0.6), "radius": 0.1125}
    poses = [[0, 0, 0], [0.228, 0, 0]]
    env = started(staged(poses, [[0, 0, 0], [0.228, 1, 0]], [passing], spawn_gap=0.0))
    expert = Pilot("smpc-v3", env)
    for _ in range(25):
        expert.actions()
        assert expert.policy.action_costs[0, 0, 1] > 100  # +u leads into the neighbour
        env.step(np.zeros((1, 2), int))


def test_the_true_future_is_shown_as_of_when_a_command_takes_effect():
    env = started("plaza,vehicle.latency=0.3")
    lags = []
    for setting in ("true", "false"):
        expert = Pilot(f"smpc-v3,predictor=true-future,latency={setting}", env)
        expert.actions()
        lags += expert.policy.forecaster.forecasts.lags.tolist()
    assert lags == pytest.approx([0.3, 0.0])


def test_no_time_passes_for_the_deadlock_of_a_world_that_did_not_step():
    worlds = started("swap", 2).worlds
    detector, only_first = DeadlockDetector(worlds.briefing, 0.5), np.repeat([[True], [False]], 16, axis=1)
    detector.deadlocked(worlds.view(np.ones((2, 16), bool)), np.ones(2, bool))
    for _ in range(5):
        deadlocked = detector.deadlocked(worlds.view(only_first), np.zeros(2, bool))
    np.testing.assert_array_equal(deadlocked, only_first)


def test_a_priority_travels_with_the_plan():
    env = started("swap")
    sender, receiver = Pilot("smpc-v3", env), Pilot("smpc-v3", env)
    sender.actions()
    receiver.actions()
    message = sender.policy.message(0, 3)
    assert len(message) == 13
    receiver.policy.hear(0, 5, 0, message)
    team = receiver.policy.team()
    assert [*team.sent_plans[5, 0], team.sent_priorities[5, 0]] == message.tolist()


def test_plan_and_priority_fit_a_packet():
    command = Onboard("smpc-v3", "swap").tick(0.0, [0, 0], [0, 0], [1, 1])
    assert len(command.packet) == 60
    np.testing.assert_array_equal(unpack(command.packet, 0.0)[-13:], command.message[-13:])


@pytest.mark.parametrize(
    ("rival", "key", "tuned"), [("orca", "share", 0.84), ("cbf", "share", 0.66), ("mppi", "noise", 1.5)]
)
def test_a_preset_lies_between_a_rivals_defaults_and_the_settings_given(rival, key, tuned):
    env = started("clutter")
    settings = Pilot(f"{rival},margin=0.25,preset=challenge-v2", env).policy.settings
    assert (getattr(settings, key), settings.margin) == (tuned, 0.25)
    with pytest.raises(KSwarmError, match=r"preset.*challenge-v2"):
        Pilot(f"{rival},preset=challenge", env)
