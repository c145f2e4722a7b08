"""A user's own policies, and what the tests of `bench` and `collect` do with them."""

import csv
import json
import os
import subprocess
import sys
import time
from pathlib import Path

SMALL = "clutter,num_uavs=3,time_limit=20"
PILOTS = """
import os, time
from pathlib import Path

import numpy as np
from own_helper import MOVES

from kswarm_env import Policy


def steer(observations):
    print("a policy may print")
    ahead, left = observations[:, 0], observations[:, 1]
    return MOVES[np.round(np.arctan2(left, ahead) / (np.pi / 2)).astype(int) % 4]


def wrong_shape(observations):
    return np.zeros((len(observations), 2), int)


class Steer(Policy):
    def __init__(self, briefing, weights=None):
        super().__init__(briefing)
        self.order = np.arange(13) if weights is None else np.load(weights)

    def act(self, view):
        if view.steps.max() == 2:
            interfere(view)
        return self.order[steer(view.observations.reshape(-1, 110))].reshape(view.active.shape)


def interfere(view):
    mark = os.environ.get("TEST_MARK")
    if os.environ.get("TEST_DIE") == "always" or (os.environ.get("TEST_DIE") and not os.path.exists(mark)):
        Path(mark).touch()
        os._exit(9)
    if os.environ.get("TEST_HANG") and (view._seeds % 2**62).max() >= int(os.environ["TEST_HANG"]):
        Path(f"{mark}{os.getpid()}").touch()
        time.sleep(600)


class Picky(Steer):
    def act(self, view):
        if (view.active.any(axis=1) & (view._seeds % 2**62 == 5) & (view.steps == 3)).any():
            raise RuntimeError("not this one")
        return super().act(view)
"""


def write_user_files(folder):
    (folder / "own_pilots.py").write_text(PILOTS)
    (folder / "own_helper.py").write_text("import numpy as np\nMOVES = np.array([1, 2, 7, 8])\n")


def start(*arguments, **variables):
    command = [sys.executable, "-m", "kswarm_cli", *arguments]
    return subprocess.Popen(command, env=os.environ | variables, stdout=subprocess.DEVNULL)


def wait_for(condition, process=None):
    deadline = time.monotonic() + 300  # only so that a fault is not a hang
    while not condition():
        assert time.monotonic() < deadline
        assert process is None or process.poll() is None or condition()
        time.sleep(0.002)


def untimed(folder):
    """Return results.json and episodes.csv without their timings."""
    results = json.loads(Path(folder, "results.json").read_text())
    for row in results["rows"]:
        assert row.pop("decision_time") > 0
    lines = csv.DictReader(Path(folder, "episodes.csv").read_text().splitlines())
    return results, [line | {"decision_time": None} for line in lines]
