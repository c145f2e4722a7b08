import itertools
from functools import partial

import numpy as np
import pytest
from support import metric, staged, started

from kswarm_baselines.shield import Shield
from kswarm_cli.main import main
from kswarm_env import KSwarmError, Pilot, Policy, PolicyError
from kswarm_env.benchmark import load_results
from kswarm_env.evaluation.flight import evaluate

POST = {"center": [0.8, 0.0]}


def always(action):
    return lambda rows: np.full(len(rows), action)


def fly(scenario, policy, steps, **settings):
    """Return the actions flown by UAV 0, and at which steps it was overridden, found nothing safe and collided."""
    env, seen = started(scenario), []
    pilot = Pilot(partial(Shield, policy=policy), env, **settings)
    for _ in range(steps):
        actions = pilot.actions()
        seen.append([actions[0, 0], pilot.policy.overridden[0, 0], pilot.policy.infeasible[0, 0]])
        seen[-1].append(env.step(actions)[4]["cost"][0, 0])
    return np.array(seen, int).T


def test_it_steps_in_only_at_the_last_step_that_is_safe():
    env = started(staged([[0.0, 0.0]], obstacles=[POST]))
    pilot = Pilot(partial(Shield, policy=always(1)), env)
    for _ in range(30):
        assert not env.step(pilot.actions())[4]["cost"].any()
    assert pilot.policy.overridden.all()
    assert 0.0 < 0.8 - 0.225 - env.worlds.state.poses[0, 0, 0] < 0.04 + 0.03  # a step and the margins


@pytest.mark.parametrize("action", [0, 2, 6, 7, 3])
def test_it_judges_risk_and_not_progress(action):
    flown, overridden, *_ = fly(staged([[0.0, 0.0]], [[3.0, 0.0]], [POST]), always(action), 10)
    assert (flown == (0 if action == 3 else action)).all()  # up is hover in a plane
    assert not overridden.any()


def test_it_makes_no_search_while_nothing_is_near():
    env = started(staged([[0.0, 0.0], [-4.0, -4.0]], obstacles=[{"center": [0.5, 0.0]}]))
    pilot = Pilot(partial(Shield, policy=always(0)), env)
    pilot.actions()
    assert pilot.policy.filter.searched.tolist() == [[True, False]]


def test_it_moves_a_uav_that_would_hover_in_the_way():
    intruder = {"motion": "line", "center": [-2.0, 0.0], "heading": 0.0, "speed": 0.35}
    flown, overridden, _, collided = fly(staged([[0.0, 0.0]], obstacles=[intruder], noise_scale=1.0), always(0), 45)
    assert not collided.any()
    assert 4 < overridden.sum() == np.count_nonzero(flown) < 20


def test_where_nothing_is_safe_it_takes_the_least_risky_action_and_counts_that():
    flown, _, unsafe, _ = fly(staged([[0.0, 0.0]], obstacles=[{"center": [0.25, 0.0]}]), always(1), 1, margin=2.0)
    assert (flown.tolist(), unsafe.tolist()) == ([7], [1])


def test_an_override_is_the_safe_action_that_the_policy_likes_best():
    class Stubborn(Policy):
        def __init__(self, briefing, second=0):
            super().__init__(briefing)
            self.action_costs = np.ones((1, 1, 13)) - np.eye(13)[1] - 0.5 * np.eye(13)[second]

        def act(self, view):
            return np.ones((1, 1), int)

    for second in (2, 8, 12):
        flown, overridden, *_ = fly(staged([[0.0, 0.0]], obstacles=[POST]), partial(Stubborn, second=second), 16)
        assert flown[overridden.argmax()] == second


def test_its_verdicts_agree_with_enumeration():
    """Among posts, with no margins, an action is safe if some continuation of four legs misses them all."""
    exact = {"margin": 0, "error_margin": 0, "error_comfort": 0, "comfort_cost": 0, "tolerance": 0, "stages": 8}
    moves, verdicts = {0: (0, 0), 1: (1, 0), 2: (0, 1), 7: (-1, 0), 8: (0, -1)}, []
    legs = np.array([np.repeat(each, [1, 2, 2, 2], axis=0) for each in itertools.product(moves.values(), repeat=4)])
    for seed, action in itertools.product(range(8), moves):
        angles = np.random.default_rng(seed).uniform(0, 2 * np.pi) + np.array([0.0, 2.2])
        posts = 0.25 * np.column_stack([np.cos(angles), np.sin(angles)])
        steps = np.concatenate([np.broadcast_to(moves[action], (len(legs), 1, 2)), legs], axis=1)
        points = np.repeat(0.04 * steps / 10, 10, axis=1).cumsum(axis=1)
        clearance = np.linalg.norm(points[:, :, None] - posts, axis=-1).min(axis=(1, 2)).max() - 0.225
        if abs(clearance) > 0.005:  # the polytope's corners stand out by that much
            scenario = staged([[0.0, 0.0]], obstacles=[{"center": post.tolist()} for post in posts])
            verdicts.append(clearance > 0)
            assert fly(scenario, always(action), 1, **exact)[1, 0] == (clearance < 0)
    assert 5 < sum(verdicts) < len(verdicts) - 5


@pytest.mark.parametrize("scenario", ["clutter", "swap", "rooms", "mixed", "plaza,crowd.count=5"])
def test_it_keeps_a_reckless_policy_from_colliding(scenario):
    bare, shielded = (
        metric(evaluate(f"{scenario},time_limit=15", policy, range(2)), "collided").sum()
        for policy in ("greedy", "shield,policy=greedy")
    )
    assert 4 * shielded < bare


@pytest.mark.parametrize(
    ("policy", "fault"),
    [(lambda rows: 1 / 0, "raised ZeroDivisionError"), (always(13), "returned bad actions"), (len, "returned bad")],
)
def test_a_fault_of_the_policy_is_laid_at_its_door(policy, fault):
    with pytest.raises(PolicyError, match=f"shields (<lambda>|len), which {fault}"):
        Pilot(partial(Shield, policy=policy), started("clutter")).actions()


@pytest.mark.parametrize(
    ("spec", "fault"),
    [("shield,policy=3", "neither"), ("shield,policy=gredy", "greedy"), ("shield,policy=rvo,tolerence=1", "tolerance")],
)
def test_bad_settings_are_refused(spec, fault):
    with pytest.raises(KSwarmError, match=fault):
        Pilot(spec, started("clutter"))


def test_a_pilot_tells_the_shield_s_policy_from_its_own():
    env = started(staged([[0.0, 0.0]]))
    assert Pilot("shield", env, policy=always(7)).actions() == 7
    assert Pilot(Shield, env=env, policy=always(2)).actions() == 2
    assert Pilot(policy=always(1), env=env, uavs=[0]).actions() == 1
    with pytest.raises(KSwarmError, match="needs a policy"):
        Pilot(env=env)


def test_it_owns_up_to_a_policy_that_sees_the_future():
    assert Pilot('shield,policy="smpc,predictor=true-future"', started("clutter")).upper_bound


def test_a_benchmark_says_how_often_it_stepped_in(tmp_path, capsys):
    options = ["--scenario", "clutter,time_limit=10", "--episodes", "2", "--workers", "1", "--no-report"]
    assert (
        main(["bench", *options, "--policy", "greedy", "--policy", "shield,policy=greedy", "--out", str(tmp_path)]) == 0
    )
    bare, shielded = load_results(tmp_path)["rows"]
    counts = metric(evaluate("clutter,time_limit=10", "shield,policy=greedy", [10**6, 10**6 + 1]), "overridden_steps")
    assert bare["override_rate"] is None
    assert 0 < shielded["override_rate"] == pytest.approx(counts.mean() / 50)
    assert "overridden %" in capsys.readouterr().out
