import gymnasium
import pettingzoo
import pytest
from gymnasium.utils.env_checker import check_env
from pettingzoo import test as zoo

import kswarm_env

EXTENDED = 'swap,observe=["motion"],end_on_collision=true,reward.forfeit=1'
pytestmark = pytest.mark.filterwarnings("ignore:reset.. knows only the option")
SCENARIOS = ["rings", "clutter3d", "swap", EXTENDED, 'rooms,observe=["rays"]', "mixed", "plaza", "fog"]
SCENARIOS += ["mixed,observation=compact", "rush,observation=predictive,time_limit=10"]


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_pettingzoo_api(scenario):
    zoo.parallel_api_test(kswarm_env.parallel_env(scenario), num_cycles=350)
    zoo.api_test(kswarm_env.env(scenario), num_cycles=30)


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_pettingzoo_seeds_and_state(scenario):
    zoo.parallel_seed_test(lambda: kswarm_env.parallel_env(scenario))
    zoo.seed_test(lambda: kswarm_env.env(scenario), num_cycles=50)
    zoo.state_test(kswarm_env.env(scenario), kswarm_env.parallel_env(scenario))


def test_pettingzoo_max_cycles():
    zoo.max_cycles_test(kswarm_env)


def test_both_pettingzoo_forms_are_registered():
    assert pettingzoo.make("parallel", "KSwarm-v0", scenario="swap", max_cycles=7).max_cycles == 7
    assert isinstance(pettingzoo.make("aec", "KSwarm-v0"), pettingzoo.AECEnv)


@pytest.mark.parametrize("name", ["KSwarm-v0", "KSwarm-v1"])
@pytest.mark.parametrize("scenario", ["clutter", "clutter3d", "clutter,num_uavs=1", EXTENDED, "rooms", "mixed"])
def test_gymnasium_check_env(scenario, name):
    check_env(gymnasium.make(f"kswarm_env:{name}", scenario=scenario).unwrapped)


@pytest.mark.parametrize("scenario", ["clutter", EXTENDED])
def test_sb3_check_env(scenario):
    from stable_baselines3.common.env_checker import check_env

    check_env(gymnasium.make("kswarm_env:KSwarm-v0", scenario=scenario))
