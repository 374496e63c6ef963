"""A stage that runs in a fork of the helper behaves as it would in a process of its own."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from harness.project import REPOSITORY, Project, wait_for
from tsrflow.cli import preload, preload_helper

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the helper is for Linux")


def helpers_of(owner):
    return [
        process
        for process in psutil.process_iter(["cmdline"])
        if (process.info["cmdline"] or [])[-1:] == [str(owner)]
        and process.info["cmdline"][-3].endswith("preload_helper.py")
    ]


def wait_until_listening(helper):
    def is_listening():
        rows = [line.split() for line in Path("/proc/net/unix").read_text().splitlines()]
        own = {connection.laddr.strip("\0@") for connection in helper.net_connections("unix")}
        return any(row[3] == "00010000" and row[-1].strip("@") in own for row in rows)

    wait_for(is_listening)


def has_ended(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.fixture
def owner():
    with subprocess.Popen(["sleep", "600"]) as process:
        yield process
        process.kill()


def test_a_fork_has_its_callers_streams_status_and_life(project, owner, tmp_path):
    shared = {"DVC_STAGE": "any", "TSRFLOW_PRELOAD_OWNER": str(owner.pid)}
    project.set({"classifiers.lenet_gabor.train.epochs": 100_000})
    log = tmp_path / "log"

    def train():
        caller = project.start("tsrflow", "stage", "train@lenet_gabor", log=log, **shared)
        wait_for(lambda: "/100000" in log.read_text())
        return caller, helper.children()[0]

    project.run("tsrflow", "stage", "fingerprint", **shared)
    (helper,) = helpers_of(owner.pid)
    wait_until_listening(helper)
    assert "There is no stage 'x'" in project.run("tsrflow", "stage", "x", status=2, **shared)

    caller, fork = train()
    os.kill(fork.pid, signal.SIGKILL)
    assert caller.wait(60) == 137 and "SIGKILL" in log.read_text()
    caller, fork = train()
    caller.kill()
    wait_for(lambda: not fork.is_running(), 30)

    # A stage with other settings starts a helper of its own, and does not use the stale one.
    project.run("tsrflow", "stage", "x", status=2, JAX_ENABLE_X64="1", **shared)
    (second,) = set(helpers_of(owner.pid)) - {helper}
    assert second.environ()["JAX_ENABLE_X64"] == "1"

    # If the helper dies, its fork ends too, and the stage starts again in a plain process.
    caller, fork = train()
    helper.kill()
    wait_for(lambda: "/100000" in log.read_text().partition("runs without it")[2])
    assert has_ended(fork) and caller.poll() is None

    owner.kill()
    wait_for(lambda: has_ended(second), 30)


@pytest.mark.slow
def test_a_setting_of_1_gives_a_helper_that_ends_with_dvc(tmp_path):
    # This shell stands for DVC: it starts the stage, and has no DVC_STAGE itself.
    script = f"DVC_STAGE=any {sys.executable} -m tsrflow stage x; echo done; exec sleep 600"
    settings = {"TSRFLOW_PRELOAD": "1", "TSRFLOW_PRELOAD_OWNER": "", "PYTHONPATH": str(REPOSITORY)}
    log = tmp_path / "log"
    with Project(tmp_path).start("sh", "-c", script, log=log, **settings) as dvc:
        try:
            wait_for(lambda: log.read_text().endswith("done\n"))
            (helper,) = helpers_of(dvc.pid)
        finally:
            dvc.kill()
    wait_for(lambda: has_ended(helper), 60)


@pytest.mark.parametrize("error", [OSError, AttributeError])
def test_a_helper_that_cannot_start_leaves_the_stage_to_a_plain_process(monkeypatch, owner, error):
    def fail(command, **options):
        attempts.append(command)
        raise error

    attempts = []
    monkeypatch.delenv("TSRFLOW_PRELOAD", raising=False)
    monkeypatch.setenv("DVC_STAGE", "any")
    monkeypatch.setenv("TSRFLOW_PRELOAD_OWNER", str(owner.pid))
    monkeypatch.setattr(subprocess, "Popen", fail)
    assert preload.run_preloaded() is None
    assert preload_helper.__file__ in attempts[0]


def test_a_descendant_that_imports_the_libraries_again_reaches_the_same_helper():
    script = (
        "import cv2, polars, subprocess, sys\n"
        "from tsrflow.cli.preload import _helper_environment\n"
        "print(sorted(_helper_environment().items()), flush=True)\n"
        "if sys.argv[2:]: subprocess.run([sys.executable, '-c', sys.argv[1], ''])"
    )
    output = Project(REPOSITORY).run(sys.executable, "-c", script, script, "with a child")
    parent, child = output.splitlines()
    assert parent == child
