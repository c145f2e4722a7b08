"""Users' blocks and reward terms, in every view."""

import gc
import pickle
import sys
import traceback
import types
import weakref
from importlib.metadata import EntryPoint

import numpy as np
import pytest
from every_view import VIEWS, Batch, Parallel
from support import staged, started

import kswarm_env
from kswarm_env import Block, ExtensionError, KSwarmError, Pilot, Policy, PolicyError, View
from kswarm_env.evaluation.episode import record_episode
from kswarm_env.evaluation.flight import Flight, evaluate
from kswarm_env.inputs.plugins import registered

PAIR = staged([[0, 0], [2, 0]], time_limit=0.6)

USERS_FILE = """
import numpy as np
from kswarm_env import Block

def place(view):
    return view.poses[..., :2]

def eastward(step):
    return 10 * step.poses[..., 0]

class Odometer(Block):
    bounds = (0, 100)

    def __init__(self, briefing, unit=1.0):
        self.unit, self.flown = unit, np.zeros((briefing.num_worlds, briefing.num_uavs))
        self.dt = briefing.airframe.dt

    def __call__(self, view):
        self.flown += view.active * np.linalg.norm(view.velocities, axis=-1) * self.dt
        self.flown[view.steps == 0] = 0
        return self.flown[..., None] / self.unit
"""
OWN = {"observe": ["mine:place", "mine:Odometer,unit=0.04"], "extra_rewards": ["mine:eastward"]}


@pytest.fixture(autouse=True)
def users_file(monkeypatch):
    module = types.ModuleType("mine")
    monkeypatch.setitem(sys.modules, "mine", module)
    exec(USERS_FILE, vars(module))


@pytest.mark.parametrize("view", VIEWS)
def test_blocks_and_terms_reach_every_view_across_resets_and_copies(view):
    driver, bare = view(PAIR, **OWN), view(PAIR)
    layout = driver.env.observation_layout
    assert (layout["mine:place"], layout.size, bare.env.observation_layout.size) == (slice(110, 112), 113, 110)
    assert (driver.space().low[110:].tolist(), driver.space().high[112]) == ([-np.inf, -np.inf, 0], 100)
    first = driver.reset(seed=0)
    for _ in range(2):
        assert first[110:].tolist() == [0, 0, 0]
        bare.reset(seed=0)
        for step in (1, 2, 3):
            driver = pickle.loads(pickle.dumps(driver))
            (observation, reward, _), (standard, bare_reward, _) = driver.step(1), bare.step(1)
            np.testing.assert_array_equal(observation[:110], standard)
            assert observation[110:] == pytest.approx([0.04 * step, 0, step])
            assert driver.terms() == pytest.approx(bare.terms() | {"mine:eastward": 0.4 * step})
            assert reward == pytest.approx(bare_reward + 0.4 * step)
        first = driver.begin_next()


def test_one_worlds_restart_does_not_disturb_anothers_memory():
    env = started(staged([[0, 0]], [[0.13, 0]]), 2, **OWN)
    for step in (1, 2, 3):
        observations, *_, info = env.step([[1], [7]])
        assert observations[:, 0, 112] == pytest.approx([0, step])
        assert info["final_observation"][:, 0, 112] == pytest.approx([1])


def test_a_package_adds_a_block_by_entry_point(monkeypatch):
    monkeypatch.setitem(registered("kswarm.blocks"), "odometer", EntryPoint("odometer", "mine:Odometer", ""))
    assert started(PAIR, observe=["odometer,unit=0.02"]).step([[1, 0]])[0][0, :, 110] == pytest.approx([2, 0])
    with pytest.raises(KSwarmError, match="did you mean 'odometer'"):
        started(PAIR, observe=["odomter"])


@pytest.mark.parametrize(("wanted", "tail"), [(["mine:Odometer"], [0.04]), ([], []), (None, [0.04, 0, 1])])
def test_a_policy_gets_its_own_blocks_whatever_the_scenario_has(wanted, tail):
    seen = []

    def forward(observations):
        seen.append(observations[0, 110:].tolist())
        return np.ones(len(observations), int)

    forward.observe = wanted
    env = started(PAIR, **OWN)
    pilot = Pilot(forward, env)
    for _ in range(5):
        pilot.actions()  # asking twice must not count a step twice
        env.step(pilot.actions())
    assert seen[1] == seen[4] == pytest.approx(tail)


def failing(view_or_step):
    raise ZeroDivisionError("no lift")


def late(values):
    """Return a block that is well at the start of an episode, and then returns `values`."""
    return lambda view: values(view) if view.steps.any() else view.poses


BAD_BLOCKS = [
    (late(failing), "raised ZeroDivisionError: no lift"),
    (late(lambda view: view.poses * np.nan), "returned nan for UAV 0"),
    (late(lambda view: view.poses + 1e300), r"returned 1e\+300"),
    (late(lambda view: view.poses[..., :2]), r"returned shape \(., 2, 2\), but \(., 2, 6\) is needed"),
    (late(lambda view: None), "returned None"),
]
BAD_TERMS = [
    (failing, "raised ZeroDivisionError: no lift"),
    (lambda step: step.poses[..., 0] - np.inf, "returned -inf"),
    (lambda step: 1.0, r"returned shape \(\), but \(., 2\) is needed"),
]


@pytest.mark.parametrize("view", VIEWS)
@pytest.mark.parametrize(
    ("key", "code", "message"),
    [("observe", *bad) for bad in BAD_BLOCKS] + [("extra_rewards", *bad) for bad in BAD_TERMS],
)
def test_a_bad_block_or_term_is_named_and_the_episode_cannot_go_on(view, key, code, message):
    driver = view(PAIR, **{key: [code]})
    driver.reset(seed=0)
    with pytest.raises(ExtensionError, match=f"{code.__qualname__} {message}") as caught:
        driver.step(1)
    assert ("in failing" in "".join(traceback.format_exception(caught.value))) == ("raised" in message)
    with pytest.raises(KSwarmError, match="call reset"):
        driver.step(1)
    assert driver.space().contains(driver.reset())


class Upended(Block):
    bounds = (1, -1)

    def __call__(self, view):
        return view.poses


@pytest.mark.parametrize(
    ("block", "message"),
    [
        (failing, "failing raised"),
        (lambda view: view.poses[..., 0], r"but \(1, 2, k\) is needed"),
        (lambda view: view.poses[..., :0], "no values"),
        (Upended, r"Upended has the bounds \(1, -1\)"),
        ("mine:Odometer,units=2", "did you mean 'unit'"),
        ("mine:np", "neither"),
    ],
)
def test_a_block_that_is_bad_from_the_start_is_refused_at_once(block, message):
    with pytest.raises(KSwarmError, match=message):
        Parallel(PAIR, observe=[block])


@pytest.mark.parametrize("block", [failing, late(failing)])
def test_a_policys_own_block_fails_that_policy_and_not_the_environment(block):
    class Curious(Policy):
        observe = (block,)

        def act(self, view):
            return np.zeros(view.active.shape, int)

    with pytest.raises(PolicyError, match="raised ZeroDivisionError") as caught:
        evaluate(PAIR, Curious, [0])
    assert isinstance(caught.value.__cause__, ZeroDivisionError)
    env = started(PAIR)
    env.step([[1, 1]])
    with pytest.raises(PolicyError):
        Pilot(Curious, env).actions()
    assert env.step([[1, 1]])[1].shape == (1, 2)


def reachable(root):
    """Return all data that attributes and items lead to."""
    found, waiting = {}, [root]
    while waiting:
        item = waiting.pop()
        if type(item) is weakref.ProxyType:  # the lidar's; what it stood for may be gone
            continue
        if id(item) not in found and not isinstance(item, type | types.ModuleType | types.FunctionType):
            found[id(item)] = item
            waiting += [item.base] if isinstance(item, np.ndarray | np.void) else gc.get_referents(item)
    return list(found.values())


def leads_to_truth(view, worlds):
    truths = worlds.state.obstacles, worlds.state.trail
    return any(
        isinstance(item, kswarm_env.Scenario)
        or (isinstance(item, np.ndarray) and any(np.may_share_memory(item, truth) for truth in truths))
        for item in reachable(view)
    )


def test_a_block_can_neither_reach_the_truth_nor_change_the_world():
    views = []

    def meddle(view):
        views.append(view)
        for name in dir(view):
            if not name.startswith("_") and isinstance(array := getattr(view, name), np.ndarray):
                array[...] = 0
        return view.poses

    driver, bare = Batch("clutter,sensing.delay=0.2", observe=[meddle]), Batch("clutter,sensing.delay=0.2")
    np.testing.assert_array_equal(driver.reset(0)[:110], bare.reset(0))
    np.testing.assert_array_equal(driver.step(1)[0][:110], bare.step(1)[0])
    assert not leads_to_truth(views[-1], driver.worlds)
    assert leads_to_truth(View(driver.worlds, views[-1].active, upper_bound=True), driver.worlds)


@pytest.mark.parametrize("shown_at", [0, 1])
def test_a_policy_that_was_shown_the_truth_keeps_the_label(shown_at):
    class Sly(Policy):
        upper_bound = shown_at == 0

        def act(self, view):
            self.upper_bound = view.steps[0] + 1 == shown_at
            return np.zeros(view.active.shape, int)

    flight = Flight(PAIR, Sly, [0])
    while not flight.over:
        flight.step()
    assert (flight.pilot.upper_bound, flight.pilot.policy.upper_bound) == (True, False)
    assert record_episode(PAIR, Sly, 0).upper_bound
    assert not Flight(PAIR, "greedy", [0]).pilot.upper_bound
