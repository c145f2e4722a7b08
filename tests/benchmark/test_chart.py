import json
import runpy

import pytest
from click.testing import CliRunner
from PIL import Image
from support import ROOT

CHART = runpy.run_path(str(ROOT / "benchmarks/chart.py"))


def folder_with(folder, *scores):
    common = {"episodes": 4, "upper_bound": False}
    rows = [
        {"policy": policy, "scenario": scenario, "success_rate": rate, "success_interval": [rate - 0.2, rate + 0.1]}
        | common
        for policy, scenario, rate in scores
    ]
    folder.mkdir()
    (folder / "results.json").write_text(json.dumps({"format": 1, "rows": rows}))
    return folder


def test_the_bars_are_the_scores_of_all_folders(tmp_path):
    first = folder_with(tmp_path / "a", ("rvo", "rush", 0.3), ("rvo", "fog", 0.4), ("greedy", "clutter", 0.9))
    second = folder_with(tmp_path / "b", ("rvo", "rush", 0.5), ("smpc", "rush", 0.8))
    rush, _, fog, *_ = CHART["draw_chart"](CHART["read_scores"]([first, second], [])).axes
    assert [label.get_text() for label in rush.get_yticklabels()] == ["smpc", "rvo"]
    assert [bar.get_width() for bar in rush.patches] == pytest.approx([80, 50])
    assert list(rush.lines[1].get_xdata()) == pytest.approx([30, 60])
    assert [text.get_text() for text in fog.texts] == ["not run", "40.0"]


def test_it_writes_a_picture_or_names_the_missing_policy(tmp_path):
    picture = tmp_path / "chart.png"
    words = [str(folder_with(tmp_path / "a", ("rvo", "rush", 0.3))), "--out", str(picture)]
    refused = CliRunner().invoke(CHART["main"], [*words, "--policy", "ppo"])
    assert (refused.exit_code, "ppo" in refused.output, picture.exists()) == (1, True, False)
    assert CliRunner().invoke(CHART["main"], words).exit_code == 0
    with Image.open(picture) as image:
        assert image.format == "PNG"
