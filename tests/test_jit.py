import os
import subprocess
import sys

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
