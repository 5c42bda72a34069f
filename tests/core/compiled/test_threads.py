import threading
import time

import pytest

from pkf._core.compiled import _threads


@pytest.fixture(autouse=True)
def _four_cores(monkeypatch):
    monkeypatch.setattr(_threads.numba.config, "NUMBA_NUM_THREADS", 4)
    monkeypatch.setattr(_threads, "_allowed_cores", lambda: 8)
    for name in (*_threads._SCHEDULERS, "OMP_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)


def test_blocks_run_side_by_side_and_come_back_in_order():
    together = threading.Barrier(4, timeout=30)

    def work(block):
        together.wait()
        return block

    assert _threads.run_blocks(work, range(12), None) == list(range(12))


def test_an_error_in_any_thread_reaches_the_caller():
    together = threading.Barrier(2, timeout=30)

    def work(_):
        together.wait()
        if threading.current_thread().name.startswith("pkf"):
            raise ValueError("in a helper")

    with pytest.raises(ValueError, match="in a helper"):
        _threads.run_blocks(work, range(2), 2)


def test_n_jobs():
    assert [_threads.thread_count(n) for n in (None, -1, -2, -9, 2, 99)] == [4, 4, 3, 1, 2, 4]


def test_a_quota_limits_the_threads(monkeypatch):
    monkeypatch.setattr(_threads, "_allowed_cores", lambda: 2)
    assert _threads.thread_count(None) == _threads.thread_count(9) == 2


@pytest.mark.parametrize(
    ("name", "value", "expected"),
    [
        ("SLURM_CPUS_PER_TASK", "2", [2, 2, 2]),
        ("NSLOTS", "1", [1, 1, 1]),
        ("NSLOTS", "64", [4, 4, 3]),
        ("OMP_NUM_THREADS", "2,1", [2, 2, 3]),
        *(("OMP_NUM_THREADS", junk, [4, 4, 3]) for junk in ("", "0", "-1", "many")),
    ],
)
def test_a_schedulers_limit_holds_and_openmps_is_the_default(name, value, expected, monkeypatch):
    monkeypatch.setenv(name, value)
    assert [_threads.thread_count(n) for n in (None, -1, 3)] == expected


def test_an_interrupt_stops_the_other_threads_inside_their_blocks():
    together, finished = threading.Barrier(2, timeout=30), []

    def work(_):
        together.wait()
        if threading.current_thread() is threading.main_thread():
            raise KeyboardInterrupt
        for _ in range(3000):
            _threads.check_stopped()
            time.sleep(0.01)
        finished.append(True)

    with pytest.raises(KeyboardInterrupt):
        _threads.run_blocks(work, range(2), 2)
    assert not finished
