"""Cold starts: taking turns, compiling ahead, and what the user is told."""

import os
import signal
import subprocess
import sys

import numba
import pytest

from kswarm_env import load_scenario
from kswarm_env.machinery import compiling, pipeline
from kswarm_env.machinery.progress import Progress, title_of
from kswarm_env.shards.head_start import _rehearsal

# `mark` runs while a kernel is typed, so its file tells which process compiled it, and it can hold that one up.
KERNELS = """
import os, pathlib, time
import numpy as np
from numba.extending import overload
from kswarm_env.machinery.jit import kernel, subroutine

def marker(name, until=None):
    def mark():
        pass

    @overload(mark)
    def typed():
        with open(name, "a") as file:
            print(os.getpid(), file=file)
        deadline = time.monotonic() + 60
        while until and not pathlib.Path(until).exists() and time.monotonic() < deadline:
            time.sleep(0.02)
        return lambda: None

    return mark

mark_first, mark_second = marker("first", os.environ.get("UNTIL")), marker("second")

@subroutine
def doubled(value):
    return 2 * value

@kernel
def first():
    mark_first()
    return 1

@kernel
def second(values):
    mark_second()
    return doubled(values[0])

def work():
    return first() + second(np.ones(1, np.int32))
"""
PLAIN = "from kswarm_sample.kernels import work; print(work())"
AHEAD = """
from kswarm_env.machinery.ahead import compiling_ahead
from kswarm_sample.kernels import work
with compiling_ahead(lambda: print("cold") or work):
    print(work())
"""


@pytest.fixture
def start(tmp_path):
    (tmp_path / "kswarm_sample").mkdir()
    (tmp_path / "kswarm_sample" / "kernels.py").write_text(KERNELS)

    def start(code, **variables):
        variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "NUMBA_NUM_THREADS": "2"} | variables
        command, pipe = [sys.executable, "-c", code], subprocess.PIPE
        return subprocess.Popen(command, cwd=tmp_path, env=variables, stdout=pipe, stderr=pipe, text=True)

    return start


def compilers(path):
    return set(map(int, path.read_text().split()))


def test_another_process_compiles_what_comes_next_and_a_warm_start_hires_nobody(start, tmp_path):
    cold = start(AHEAD, UNTIL="second")
    said, told = cold.communicate()
    assert said.split() == ["cold", "3"]
    assert compilers(tmp_path / "first") == {cold.pid}
    (helper,) = compilers(tmp_path / "second")
    assert helper != cold.pid
    assert told.count("is kept in") == 1
    assert start(AHEAD).communicate() == ("3\n", "")


def test_processes_that_start_together_compile_each_kernel_once(start, tmp_path):
    early = start(PLAIN, UNTIL="go")
    assert "is kept in" in early.stderr.readline()
    late = start(PLAIN)
    assert "waiting for another process" in late.stderr.readline()
    (tmp_path / "go").touch()
    assert [each.communicate()[0] for each in (early, late)] == ["3\n", "3\n"]
    assert compilers(tmp_path / "first") == {early.pid}
    assert len(compilers(tmp_path / "second")) == 1


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
def test_ctrl_c_ends_the_helpers_too(start, tmp_path):
    code = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)" + AHEAD
    cold = start(code, UNTIL="never")
    while not ((tmp_path / "second").exists() and compilers(tmp_path / "second")):
        with pytest.raises(subprocess.TimeoutExpired):
            cold.wait(0.05)
    cold.send_signal(signal.SIGINT)
    assert "KeyboardInterrupt" in cold.communicate()[1]
    with pytest.raises(ProcessLookupError):
        os.kill(*compilers(tmp_path / "second"), 0)


def test_ctrl_c_inside_llvmlite_is_put_off_but_not_lost():
    inside = {"__name__": "llvmlite.binding.executionengine", "signal": signal}
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt), compiling._interruptible():
            exec("signal.raise_signal(signal.SIGINT); finished = True", inside)
    finally:
        signal.signal(signal.SIGINT, before)
    assert inside["finished"]


def test_without_a_cache_one_process_does_the_work(start, tmp_path):
    (tmp_path / "cache").touch()
    cold = start(AHEAD)
    said, told = cold.communicate()
    assert said.split() == ["cold", "3"]
    assert compilers(tmp_path / "second") == {cold.pid}
    assert told.count("set NUMBA_CACHE_DIR") == 1


def test_the_cache_is_explained_once_and_not_in_each_process(tmp_path, capsys, monkeypatch):
    for _ in range(2):
        monkeypatch.setattr(Progress, "_explained", False)
        Progress().explain(tmp_path)
    assert capsys.readouterr().err.count(str(tmp_path)) == 1


def test_kernels_have_plain_titles():
    assert title_of("kswarm_baselines.smpc.expert") == "the planner"
    assert title_of("kswarm_baselines.predictors.learned.predictor") == "the learned predictor"
    assert title_of("kswarm_env.rendering.wall_distances") == "wall distances"


def test_the_users_code_is_never_rehearsed():
    clutter = load_scenario("clutter")
    assert _rehearsal(clutter, "shield,policy=smpc", 0) is not None
    assert _rehearsal(clutter, "shield,policy=math:sin", 0) is None
    assert _rehearsal(load_scenario("clutter,extra_rewards=['math:sin']"), "smpc", 0) is None


@pytest.mark.skipif(numba.version_info.short > pipeline.NEWEST_NUMBA, reason="try it, and raise NEWEST_NUMBA")
def test_a_helper_gets_no_machine_code_of_its_own_unless_it_prints(capsys):
    from kswarm_env.machinery.jit import inline

    @inline
    def quiet(value):
        return value + 1

    @inline
    def loud(value):
        print(value)
        return quiet(value)

    assert numba.njit(lambda value: loud(value) + quiet(value))(1.5) == 5.0
    assert capsys.readouterr().out == "1.5\n"
    (made,) = [made for (function, *_), made in pipeline._compiled.items() if function in (quiet, loud)]
    assert made.library.get_pointer_to_function(made.fndesc.llvm_func_name) == 0
