import os
import subprocess
import sys
import time
from pathlib import Path

import pytest

from tsrflow.core.errors import RunError
from tsrflow.core.process import workers


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setattr(workers, "usable_cores", lambda: 2)


@pytest.mark.parametrize("in_processes", [False, True])
def test_results_keep_their_order_and_few_batches_are_taken_ahead(in_processes):
    numbers = iter(range(-50, 0))
    results = workers.map_ahead(abs, numbers, in_processes)
    assert [next(results) for _ in range(3)] == [50, 49, 48]
    assert next(numbers) < -40


def test_a_killed_worker_is_one_clear_error():
    with pytest.raises(RunError, match="worker process was killed"):
        list(workers.map_ahead(os._exit, [1], in_processes=True))


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_workers_end_with_a_killed_parent():
    script = """
import multiprocessing, time
from tsrflow.core.process import workers
workers.usable_cores = lambda: 2
next(results := workers.map_ahead(time.sleep, [0, 600, 600], True))
print(*(child.pid for child in multiprocessing.active_children()), flush=True)
time.sleep(600)
"""
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as parent:
        children = [Path(f"/proc/{int(pid)}/cwd") for pid in parent.stdout.readline().split()]
        assert children and all(child.exists() for child in children)
        parent.kill()
    deadline = time.monotonic() + 60
    while any(child.exists() for child in children):
        assert time.monotonic() < deadline
        time.sleep(0.05)
