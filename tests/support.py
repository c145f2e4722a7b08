"""What tests of several parts need."""

import multiprocessing
import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from kswarm_env import BatchEnv, load_scenario

ROOT = Path(__file__).parent.parent
FIXTURES = ROOT / "tests" / "fixtures"
needs_fork = pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")


def staged(starts, goals=None, obstacles=(), **keys):
    """Return a scenario with everything placed by hand, facing +x, with exact sensing."""
    goals = [[x, y + 2.0, *rest] for x, y, *rest in starts] if goals is None else goals
    values = {
        "area": [10.0, 10.0, 3.0],
        "starts": {"positions": starts, "yaw": 0.0},
        "goals": {"positions": goals},
        "obstacles": list(obstacles),
        "noise_scale": 0.0,
    }
    return load_scenario(values, **keys)


def started(scenario, num_worlds=1, seed=0, **keys):
    env = BatchEnv(scenario, num_worlds, **keys)
    env.reset(seed=seed)
    return env


def random_actions(*shape, seed=0):
    return np.random.default_rng(seed).integers(13, size=shape)


def metric(outcomes, name):
    return np.concatenate([getattr(outcome.uavs, name) for outcome in outcomes])


NAMESPACES = ["--net", "--pid", "--fork", "--kill-child", "--mount-proc"]


def isolation():
    if shutil.which("unshare") and shutil.which("ip"):
        for command in (["unshare", *NAMESPACES], ["unshare", "--map-root-user", *NAMESPACES]):
            if subprocess.run([*command, "ip", "link", "set", "lo", "up"], capture_output=True).returncode == 0:
                return command
    reason = "Ray and ROS are only started in a network namespace, and none can be made here"
    return pytest.fail(reason) if os.environ.get("CI") == "true" else pytest.skip(reason)
