import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest
from shards.user_files import untimed, write_user_files
from support import ROOT, isolation

from kswarm_agents.datasets.reading import read_demonstrations
from kswarm_agents.pretrained import SHIPPED
from kswarm_cli.main import main

# Only loopback; and when the first process ends, so does all that it started.


@pytest.mark.skipif(sys.platform != "linux", reason="needs namespaces")
@pytest.mark.slow
def test_a_cluster_that_loses_a_node_and_shares_no_disk_agrees_with_one_worker(user_folder, monkeypatch):
    unshare, files, seen = isolation(), user_folder / "files", user_folder / "seen"
    files.mkdir()
    seen.mkdir()
    write_user_files(files)
    np.save(files / "weights.npy", np.arange(13))
    for path in (ROOT / "examples/crowd.toml", ROOT / "examples/crowd_tracks.csv"):
        shutil.copy(path, files)
    shutil.copy(SHIPPED["dagger"], files / "best.npz")
    collect = ["collect", "--scenario", "crowd.toml,time_limit=2", "--policy", "best.npz", "--episodes", "3"]
    collect += ["--shard-size", "1"]
    bench = ["bench", "--scenario", "crowd.toml,time_limit=8", "--episodes", "6", "--shard-size", "1", "--no-report"]
    bench += [
        "--policy",
        f"own_pilots:Steer,weights={seen}/weights.npy",
        "--policy",
        "own_pilots:Steer,weights=weights.npy",
    ]
    with tempfile.TemporaryDirectory(dir="/tmp") as short:  # the paths of Ray's sockets must be short
        command = [*unshare, sys.executable, Path(__file__).with_name("two_nodes.py")]
        command += [shlex.join([*bench, "--out", "ray"]), shlex.join([*collect, "--out", "ray-data"])]
        done = subprocess.run(command, env=os.environ | {"RAY_TMPDIR": short, "TMPDIR": short}, timeout=600)
    assert done.returncode == 0
    assert any(user_folder.glob("hung*"))
    seen.rmdir()
    monkeypatch.chdir(files.rename(seen))
    assert main([*bench, "--workers", "1", "--out", "one"]) == 0
    assert len(untimed("ray")[0]["rows"]) == 2
    assert untimed("ray") == untimed("one")
    assert main([*collect, "--workers", "1", "--out", "one-data"]) == 0
    np.testing.assert_equal(read_demonstrations("ray-data"), read_demonstrations("one-data"))


def test_an_address_that_would_start_a_cluster_is_refused(user_folder, monkeypatch, capsys):
    monkeypatch.delattr("ray.init")
    assert main(["bench", "--scenario", "swap", "--policy", "greedy", "--ray", "local", "--out", "out"]) == 1
    assert "HOST:PORT" in capsys.readouterr().err
    assert not Path("out").exists()
