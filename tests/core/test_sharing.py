import threading
from concurrent.futures import ThreadPoolExecutor
from queue import SimpleQueue

import numba
import numpy as np
import pytest

from kswarm_env.machinery.processor import atomic_add
from kswarm_env.machinery.sharing import first_claim, next_claim, run_shared
from kswarm_env.machinery.threads import hand_out, limit_threads, wait_for


@numba.njit(nogil=True)
def visit(board, bell, member, visits, helpers_toil):
    start, stop = first_claim(board, bell, member)
    while start < stop:
        for item in range(start, stop):
            for _ in range(helpers_toil if member else 50):
                atomic_add(visits, item, 0)
            atomic_add(visits, item, 1)
        start, stop = next_claim(board, bell, member, stop - start)


def visits_of(count, grain, helpers_toil=50):
    visits = np.zeros(count, np.int64)
    run_shared(visit, count, grain, visits, helpers_toil)
    return visits.tolist()


@pytest.mark.parametrize("threads", [1, 2, 5])
def test_each_item_is_done_once(threads):
    with limit_threads(threads):
        for count, grain in np.random.default_rng(0).integers(1, (3000, 200), (300, 2)).tolist():
            assert visits_of(count, grain) == [1] * count


def test_the_caller_waits_for_a_helper_that_is_slow_with_its_items():
    with limit_threads(2):
        for _ in range(10):
            assert visits_of(20_000, 160, helpers_toil=100_000) == [1] * 20_000


def test_the_caller_does_the_share_of_a_helper_that_never_comes():
    visits_of(1000, 10)
    released = threading.Event()
    busy = hand_out(released.wait, [(60,)] * 16)
    try:
        with limit_threads(2):
            assert visits_of(1000, 10) == [1] * 1000
        assert busy.empty()
    finally:
        released.set()
        wait_for(busy, 16)


def test_several_callers_can_share_the_helpers():
    with limit_threads(3), ThreadPoolExecutor(4) as callers:
        counts = range(500, 700)
        assert list(callers.map(lambda count: visits_of(count, 20), counts)) == [[1] * count for count in counts]


def test_an_error_reaches_the_caller():
    def fail(board, bell, member):
        raise ZeroDivisionError

    for _ in range(2):
        with limit_threads(2), pytest.raises(ZeroDivisionError):
            run_shared(fail, 100, 10)


def test_a_first_call_is_made_where_ctrl_c_can_stop_its_compiling():
    threads = []

    def note(board, bell, member):
        threads.append(threading.current_thread())

    with limit_threads(2):
        run_shared(note, 100, 10)
        assert threads == [threading.current_thread()]
        run_shared(note, 100, 10)
        assert len(threads) == 3


def test_work_gets_done_when_no_thread_can_be_started(monkeypatch):
    def refuse(thread):
        raise RuntimeError("can't start new thread")

    visits_of(1000, 10)
    helpers = []
    monkeypatch.setattr("kswarm_env.machinery.threads._helpers", helpers)
    monkeypatch.setattr("kswarm_env.machinery.threads._jobs", SimpleQueue())
    with limit_threads(2):
        with monkeypatch.context() as broken:
            broken.setattr(threading.Thread, "start", refuse)
            assert visits_of(1000, 10) == [1] * 1000
            assert hand_out(int, [()]).get(timeout=60) is None
        assert hand_out(int, [()]).get(timeout=60) is None
    assert [helper.is_alive() for helper in helpers] == [True]
