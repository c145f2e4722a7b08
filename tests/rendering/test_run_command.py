"""`kswarm run`."""

import json
import shutil
import subprocess

import pytest
from PIL import Image
from support import FIXTURES

from kswarm_cli.main import main

SHORT = "clutter,num_uavs=2,time_limit=1"


def run(out, *more, scenario=SHORT, policy="greedy"):
    return main(["run", "--scenario", scenario, "--policy", policy, "--out", str(out), *more])


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_it_writes_the_figures_and_a_gif_whatever_the_names(tmp_path):
    assert run(tmp_path, "--video", scenario=SHORT + r",name=$\frac{$<b>") == 0
    pictures = {"paths.png", "snapshots.png", "obstacle_distances.png", "uav_distances.png", "episode.gif"}
    assert contents(tmp_path).keys() == pictures | {"episode.npz", "metrics.json", "run.json"}
    with Image.open(tmp_path / "episode.gif") as video:
        assert video.n_frames == 6


def test_an_mp4_goes_where_it_is_told(tmp_path):
    if not shutil.which("ffmpeg"):
        pytest.skip("needs ffmpeg")
    video = tmp_path / "films" / "a b.mp4"
    assert run(tmp_path / "out", "--no-figures", "--video", str(video)) == 0
    decoding = ["ffmpeg", "-loglevel", "error", "-i", video, "-s", "8x8", "-pix_fmt", "gray", "-f", "rawvideo", "-"]
    assert len(subprocess.run(decoding, capture_output=True, check=True).stdout) == 64 * (6 + 20)
    assert not list((tmp_path / "out").glob("*.png"))


def test_the_summary_of_a_fleet_is_short(tmp_path, capsys):
    assert run(tmp_path, "--no-figures", scenario="fleet,time_limit=2") == 0
    printed, collided = capsys.readouterr().out, sum(json.loads((tmp_path / "metrics.json").read_text())["collided"])
    assert len(printed.splitlines()) < 20
    assert f"of 1,024 UAVs succeeded; {collided} collided" in printed
    assert printed.count("hit ") >= 10
    assert "UPPER BOUND" not in printed


def test_an_upper_bound_is_labelled(tmp_path, capsys):
    assert run(tmp_path, "--no-figures", policy="smpc,predictor=true-future") == 0
    assert "UPPER BOUND" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--video", "film.avi"], ".gif or an .mp4"),
        (["--video", "mp4"], "needs ffmpeg"),
        (["--video", "file/film.gif"], "not a folder"),
        (["--out", "file/out"], "not a folder"),
        (["--figure-format", "bmp"], "bmp"),
    ],
)
def test_bad_options_fail_before_flying(tmp_path, monkeypatch, capsys, options, cause):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr("kswarm_cli.run.record_episode", lambda *_, **__: pytest.fail("it flew"))
    (tmp_path / "file").touch()
    assert run("out", *options) != 0
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert contents(tmp_path).keys() == {"file"}


@pytest.mark.parametrize("other", [["--seed", "1"], ["--policy", "random"], ["--scenario", SHORT + ",noise_scale=2"]])
def test_a_folder_takes_the_same_run_again_but_no_other(tmp_path, capsys, other):
    assert run(tmp_path, "--no-figures") == run(tmp_path, "--no-figures") == 0
    before = contents(tmp_path)
    assert run(tmp_path, "--no-figures", *other) == 1
    assert f"holds a different run (another {other[0][2:]})" in capsys.readouterr().err
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("results.json", "{}", "different run"),
        ("episode.gif", "", "different run"),
        ("run.json", "[", "not written by"),
        ("run.json", '{"format":2}', "upgrade"),
    ],
)
def test_a_folder_of_something_else_is_refused(tmp_path, capsys, name, text, cause):
    (tmp_path / name).write_text(text)
    assert run(tmp_path) == 1
    assert cause in capsys.readouterr().err


def test_a_folder_of_format_1_is_recognised(tmp_path):
    shutil.copy(FIXTURES / "run_v1.json", tmp_path / "run.json")
    assert run(tmp_path, "--no-figures", "--seed", "1") == 1
    assert run(tmp_path, "--no-figures") == 0
