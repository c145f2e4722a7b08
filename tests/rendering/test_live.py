"""render(), in both modes."""

import os
import shutil
import subprocess
import sys

import gymnasium
import numpy as np
import pytest
from pettingzoo.test import render_test
from PIL import ImageColor
from support import staged

import kswarm_env
from kswarm_env.rendering import style

HOVER, FORWARD = 0, 1


def drawn(scenario, steps=0, action=HOVER):
    env = kswarm_env.parallel_env(scenario, render_mode="rgb_array")
    env.reset(seed=0)
    for _ in range(steps):
        env.step(dict.fromkeys(env.agents, action))
    return env.render()


def pixels_of(image, colour):
    return np.argwhere((image[26:-42] == ImageColor.getrgb(colour)).all(axis=-1))  # without the status and the key


def test_pettingzoo_render_test_passes_without_a_display(monkeypatch):
    monkeypatch.delenv("DISPLAY", raising=False)
    with pytest.warns(UserWarning, match="no window can be opened"):
        render_test(kswarm_env.env)


@pytest.mark.parametrize("scenario", kswarm_env.builtin_scenarios())
def test_frames_differ_but_keep_a_size_that_encoders_accept(scenario):
    env = gymnasium.make("kswarm_env:KSwarm-v0", scenario=scenario, teammates="greedy", render_mode="rgb_array")
    env.reset(seed=0)
    first = env.render()
    for _ in range(10):
        env.step(FORWARD)
    later = env.render()
    assert first.dtype == np.uint8
    assert first.shape == later.shape
    assert first.shape[0] % 16 == first.shape[1] % 16 == 0
    assert (first[26:] != later[26:]).any()


def test_only_a_collision_is_red():
    scenario = staged([[0.0, 0.0]], obstacles=[{"center": [0.5, 0.0]}], area=[4.0, 4.0])
    assert len(pixels_of(drawn(scenario, 3, FORWARD), style.COLLISION)) == 0
    assert len(pixels_of(drawn(scenario, 9, FORWARD), style.COLLISION)) > 100


def test_height_shows_in_the_side_view():
    def lowest_row(height):
        scenario = staged([[0.0, 0.0, height]], [[1.0, 0.0, height]], planar=False, area=[4.0, 4.0, 3.0])
        return pixels_of(drawn(scenario), style.UAV_COLOURS[0])[:, 0].max()

    pixels_per_metre = 560 / 6.45
    assert lowest_row(1.0) - lowest_row(2.0) == pytest.approx(pixels_per_metre, abs=2)


def test_a_new_episode_has_no_trail_of_the_last():
    env = kswarm_env.parallel_env("swap", render_mode="rgb_array")
    env.reset(seed=0)
    first = env.render()
    for _ in range(8):
        env.step(dict.fromkeys(env.agents, FORWARD))
        env.render()
    env.reset(seed=0)
    assert np.array_equal(env.render(), first)


WATCHER = """
import tkinter, numpy as np, kswarm_env
from PIL import ImageGrab
def coloured():
    screen = np.array(ImageGrab.grab(xdisplay=""))
    return int((np.ptp(screen, axis=-1) > 60).sum())
keeper = tkinter.Tk()  # Xvfb starts afresh whenever its last client leaves
keeper.withdraw()
env = kswarm_env.parallel_env("swap", render_mode="human")
env.reset(seed=0)
for _ in range(3):
    env.step(dict.fromkeys(env.agents, 1))
keeper.winfo_pointerxy()  # a round trip, so that the server has drawn all that it was sent
shown = coloured()
env.close()
keeper.winfo_pointerxy()
print(shown, coloured())
"""


def test_human_mode_opens_a_window_and_closes_it():
    pytest.importorskip("tkinter")
    if not shutil.which("xvfb-run"):
        pytest.skip("needs xvfb-run (Debian's xvfb and xauth)")
    command = ["xvfb-run", "-a", "-s", "-screen 0 800x800x24", sys.executable, "-c", WATCHER]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | {"XDG_SESSION_TYPE": "x11"})
    assert done.returncode == 0, done.stderr
    shown, after = map(int, done.stdout.split())
    assert shown > 1000
    assert after == 0
