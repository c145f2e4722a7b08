import os
import subprocess
import sys

import numpy as np

KERNEL = """
from kswarm_env.machinery.jit import kernel
from kswarm_sample.helper import value

@kernel
def answer():
    return value()
"""
HELPER = "from kswarm_env.machinery.jit import inline\n@inline\ndef value():\n    return {}\n"


def test_a_kernel_compiles_once_and_again_when_a_helper_in_another_file_changes(tmp_path):
    (tmp_path / "kswarm_sample").mkdir()
    (tmp_path / "kswarm_sample" / "entry.py").write_text(KERNEL)

    def run(value):
        (tmp_path / "kswarm_sample" / "helper.py").write_text(HELPER.format(value))
        command = [sys.executable, "-B", "-c", "from kswarm_sample.entry import answer; print(answer())"]
        variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        done = subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True, text=True, check=True)
        return int(done.stdout), "compiling" in done.stderr

    assert [run(1), run(1), run(2)] == [(1, True), (1, False), (2, True)]


FLIGHT = """
import sys, numpy as np, kswarm_env
flown = {}
rough = "link.loss=0.2,vehicle.response_time=0.2,vehicle.gusts=0.05,observe=['rays']"
for scenario in ("clutter,num_uavs=3,area=[3,3],num_obstacles=4", f"rooms,{rough}", "mixed"):
    for policy in ("smpc,stages=2,beam=2", "smpc-v2,stages=2,beam=2", "smpc-paper,horizon=2", "rvo", "dagger"):
        env = kswarm_env.BatchEnv(scenario)
        env.reset(seed=0)
        pilot = kswarm_env.Pilot(policy, env)
        for _ in range(3):
            observations, rewards, *_ = env.step(pilot.actions())
        flown[f"{scenario} {policy}"] = np.append(observations, rewards)
np.savez(sys.argv[1], **flown)
"""


def test_without_the_compiler_the_world_and_the_controllers_fly_the_same(tmp_path, monkeypatch):
    command = [sys.executable, "-W", "error", "-c", FLIGHT, tmp_path / "plain.npz"]
    subprocess.run(command, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, check=True)
    monkeypatch.setattr(sys, "argv", ["", tmp_path / "compiled.npz"])
    exec(FLIGHT, {})
    with np.load(tmp_path / "plain.npz") as plain, np.load(tmp_path / "compiled.npz") as compiled:
        assert len(plain) == 15
        for name in compiled:
            np.testing.assert_allclose(plain[name], compiled[name], atol=1e-6, err_msg=name)
