"""Stages that fork from the helper behave as processes of their own do."""

import os
import signal
import subprocess
import sys

import psutil
import pytest

from harness.project import wait_for

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the helper is for Linux")


def test_a_fork_has_its_callers_streams_status_and_life(project, tmp_path):
    owner = subprocess.Popen(["sleep", "600"])
    shared = {"DVC_STAGE": "any", "TSRFLOW_PRELOAD": str(owner.pid)}
    project.set({"classifiers.lenet_gabor.train.epochs": 100_000})

    def train():
        log = tmp_path / "log"
        caller = project.start("tsrflow", "stage", "train@lenet_gabor", log=log, **shared)
        wait_for(lambda: "/100000" in log.read_text())
        return caller, helper.children()[0]

    try:
        project.run("tsrflow", "stage", "fingerprint", **shared)
        (helper,) = project.running("tsrflow.cli.preload")
        wait_for(lambda: f"@tsrflow-{owner.pid}-" in listening())
        assert "There is no stage 'x'" in project.run("tsrflow", "stage", "x", status=2, **shared)

        caller, fork = train()
        os.kill(fork.pid, signal.SIGKILL)
        assert caller.wait(60) == 137 and "SIGKILL" in (tmp_path / "log").read_text()
        caller, fork = train()
        caller.kill()
        wait_for(lambda: not fork.is_running(), 30)
    finally:
        owner.kill()
    wait_for(lambda: not helper.is_running() or helper.status() == psutil.STATUS_ZOMBIE, 30)


def listening():
    with open("/proc/net/unix") as table:  # noqa: PTH123
        return " ".join(line for line in table if line.split()[3] == "00010000")
