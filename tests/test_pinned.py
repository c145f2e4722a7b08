"""Short recorded trajectories of the built-in scenarios.

A failure means that published scores would change. Keep the old behaviour, and add the new one as a new version of the
scenario, the environment or the policy. `python tests/test_pinned.py` records what is not pinned yet, and nothing else.
"""

import numpy as np
import pytest
from support import FIXTURES

from kswarm_env import BatchEnv, Pilot, builtin_scenarios
from kswarm_env.benchmark.plan import SUITES

PINS = FIXTURES / "pinned.npz"
STEPS, KEPT_UAVS = 40, 8
CASES = [(scenario, "random") for scenario in builtin_scenarios()]
CASES += [
    (scenario, policy) for scenario in ("clutter", "clutter3d") for policy in ("smpc", "smpc-paper", "rvo", "greedy")
]
CASES += [("swap", "smpc"), ("paper", "smpc"), ("clutter", "smpc-paper-tuned")]
CASES += [(scenario, policy) for scenario in SUITES["challenge-v1"].episodes for policy in ("smpc-v2", "rvo-challenge")]
CASES += [("rooms", "smpc-paper-tuned"), ("plaza", "smpc"), ("fog", "smpc"), ("rooms", "rvo"), ("plaza", "rvo")]
CASES += [(scenario, "shield,policy=greedy") for scenario in ("thicket", "plaza", "rooms")]
CASES += [(scenario, policy) for scenario in ("rush", "plaza", "rooms", "mixed") for policy in ("dagger-v2", "ppo-v2")]
CASES += [
    (f"{each},observation={kind}", "greedy")
    for each in ("plaza", "rooms", "mixed")
    for kind in ("compact", "predictive")
]
CASES += [(scenario, policy) for scenario in ("plaza", "rooms", "mixed") for policy in ("orca", "cbf", "mppi")]
CASES += [(scenario, "smpc-v3") for scenario in (*SUITES["challenge-v2"].episodes, "rush", "fog", "mixed")]
CASES += [("sim2real", policy) for policy in SUITES["challenge-v2"].policies if "preset" in policy]
CASES += [("convoy,control='velocity'", "random"), ("clutter,randomize.speed=[0.1,0.3]", "greedy")]


def trajectory(scenario, policy):
    env = BatchEnv(scenario)
    env.reset(seed=2026)
    pilot, actions, rewards = Pilot(policy, env), [], []
    for _ in range(STEPS):
        actions.append(pilot.actions())
        observations, reward, *_ = env.step(actions[-1])
        rewards.append(reward)
    return {
        "actions": np.array(actions, np.float32)[:, 0, :KEPT_UAVS],
        "returns": np.sum(rewards, axis=0)[0],
        "observations": observations[0, :KEPT_UAVS],
        "state": np.append(env.state()[0, :96], env.state()[0, -193:]),
    }


@pytest.mark.parametrize(("scenario", "policy"), CASES)
def test_the_recorded_trajectory_is_flown_again(scenario, policy):
    slack = 1e-4 if "observation" in scenario else 1e-6  # those are worked out in float32
    if (scenario, policy) == ("mixed", "mppi"):  # it magnifies a last bit that differs between processors
        slack = 2e-3
    with np.load(PINS) as pins:
        for name, values in trajectory(scenario, policy).items():
            np.testing.assert_allclose(values, pins[f"{scenario}.{policy}.{name}"], rtol=1e-5, atol=slack, err_msg=name)


if __name__ == "__main__":
    pinned = dict(np.load(PINS)) if PINS.exists() else {}
    missing = [(scenario, policy) for scenario, policy in CASES if f"{scenario}.{policy}.actions" not in pinned]
    flown = {f"{s}.{p}.{name}": values for s, p in missing for name, values in trajectory(s, p).items()}
    np.savez_compressed(PINS, **flown | pinned)
