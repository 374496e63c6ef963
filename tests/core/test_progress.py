import os
import pty
import subprocess
import sys
from types import SimpleNamespace

import pytest

from harness.project import wait_for
from tsrflow.core.process import progress as module
from tsrflow.core.process.progress import format_duration, heartbeat, note, progress


@pytest.fixture
def clock(monkeypatch):
    """A clock that stands still until the test sets `clock.now`."""
    clock = SimpleNamespace(now=0, monotonic=lambda: clock.now)
    monkeypatch.setattr(module, "time", clock)
    monkeypatch.setattr(module, "_last_output", 0)
    return clock


def test_a_log_shows_the_time_left_without_counting_the_slow_start(clock, capsys):
    with progress("Work", 101) as advance:
        for clock.now in range(60, 82, 2):  # a minute for the first piece, then 2 s for each
            advance(1)
    lines = capsys.readouterr().err.splitlines()
    assert lines == ["Work: 1 of 101", "Work: 9 of 101, about 3 min left"]


def test_durations_have_the_units_that_suit_them():
    texts = [format_duration(seconds) for seconds in (0.2, 99, 100, 3590, 7500)]
    assert texts == ["0 s", "99 s", "2 min", "1 h 00 min", "2 h 05 min"]


def test_a_heartbeat_fills_only_silence(clock, capsys, monkeypatch):
    monkeypatch.setattr(module, "HEARTBEAT_SECONDS", 0.01)
    with heartbeat("stage"):
        note("busy")
        assert capsys.readouterr().err == "busy\n"
        clock.now = 25
        assert (
            wait_for(lambda: capsys.readouterr().err).strip() == "stage: still running after 25 s"
        )


def test_a_bar_on_the_terminal_leaves_redirected_output_alone():
    script = (
        "from tsrflow.core.process.progress import progress\nwith progress('x', 1): print('kept')"
    )
    controller, terminal = pty.openpty()
    with os.fdopen(controller, "rb"), os.fdopen(terminal, "wb") as stderr:
        environment = os.environ | {"TERM": "xterm"}
        command = [sys.executable, "-c", script]
        done = subprocess.run(command, stdout=subprocess.PIPE, stderr=stderr, env=environment)
    assert done.stdout == b"kept\n"
