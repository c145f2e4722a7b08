import re

import numpy as np
import pytest

from kswarm_baselines.shield.policy import Shield
from kswarm_baselines.smpc.expert import SMPC, SMPCv3
from kswarm_env import builtin_scenarios, load_scenario
from kswarm_env.core.worlds import Worlds
from kswarm_env.policies.registry import make_policy

pytestmark = pytest.mark.filterwarnings("error:.*has a horizon")


def briefing_of(scenario):
    return Worlds(scenario, 1).briefing


@pytest.mark.parametrize("name", builtin_scenarios())
def test_no_built_in_scenario_draws_a_warning(name):
    briefing = briefing_of(load_scenario(name))
    horizons = SMPC(briefing).horizon, Shield(briefing, "greedy").horizon
    assert horizons == pytest.approx((2.0, 1.6) if name in ("plaza", "sim2real") else (4.0, 3.2))
    assert SMPCv3(briefing).horizon == pytest.approx(1.2 * horizons[0])


@pytest.mark.parametrize(
    ("policy", "keys", "real", "asked"),
    [
        ("smpc", "dt=0.25", 2.5, 4.0),
        ("smpc-v2", "dt=0.25,speed=1.0,goal_tolerance=0.25", 2.5, 4.0),
        ("smpc", "dt=0.15", 3.0, 4.0),
        ("smpc", "dt=1.0", 10.0, 4.0),
        ("smpc", "dt=0.1,speed=1.5", 1.0, 4.0),
        ("shield,policy=greedy", "dt=0.125", 2.0, 3.2),
        ("shield,policy=greedy", "dt=0.05,speed=2.0", 0.8, 3.2),
    ],
)
def test_a_horizon_that_is_far_off_is_named_with_a_remedy_that_works(policy, keys, real, asked):
    briefing = briefing_of(f"clutter,{keys}")
    with pytest.warns(UserWarning, match=f"horizon of {real:g} s, not {asked:g} s") as caught:
        assert make_policy(policy, briefing).horizon == pytest.approx(real)
    remedy = re.search(r"set (\S+)$", str(caught[0].message))[1]
    np.testing.assert_allclose(make_policy(f"{policy},{remedy}", briefing).horizon, asked, rtol=0.05)
