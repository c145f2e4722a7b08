import json
import re
import subprocess
import sys

import pytest
from support import ROOT

ZOO = ROOT / "benchmarks" / "zoo"


@pytest.mark.slow
def test_every_stock_learner_trains_is_scored_and_is_not_trained_twice(tmp_path):
    pytest.importorskip("benchmarl")
    text = (ZOO / "settings.toml").read_text().replace("episodes = 300", "episodes = 2")
    text = re.sub(r"budget = \d_000\n", "budget = 10\n", re.sub("budget = (1_000|500)_000", "budget = 16_384", text))
    (tmp_path / "small.toml").write_text(text)
    command = [sys.executable, ZOO, tmp_path, "--settings", tmp_path / "small.toml", "--seeds", "1", "--workers", "1"]
    command += ["--scenario", "clutter", "--observation", "compact"]
    first, again = (subprocess.run(command, capture_output=True, text=True, check=True, timeout=900) for _ in range(2))
    assert (first.stdout.count("% after"), again.stdout.count("% after")) == (9, 0)
    for path in tmp_path.glob("*/result.json"):
        result = json.loads(path.read_text())
        assert f"| {result['learner']} | {100 * result['success']:.1f} (" in (tmp_path / "table.md").read_text()
    assert (tmp_path / "curves.png").stat().st_size > 10_000
