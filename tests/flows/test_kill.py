"""SIGKILL at the worst moments."""

import signal

from harness.project import wait_for
from tests.flows.test_retrain import ONE_MODEL, TRAIN, version
from tests.support.project import killing


def test_production_survives_and_the_next_run_resumes(project, tmp_path):
    project.run(*ONE_MODEL)
    project.set({f"{TRAIN}.epochs": 12, "retrain.max_class_drop": 1})

    def kill_flow_before(step, pattern):
        log, pid = tmp_path / f"{step}.log", tmp_path / "pid"
        fault = killing(project, pattern, tmp_path / step) | {"KILL_ALSO": str(pid)}
        flow = project.start(*ONE_MODEL, log=log, **fault)
        pid.write_text(str(flow.pid))
        assert flow.wait(timeout=600) == -signal.SIGKILL, log.read_text()
        wait_for(lambda: not project.processes(), 60)  # nor Prefect's temporary server
        assert version(project) == "v1"
        return log.read_text()

    # Killed as the trained model is put in place, with its last checkpoint on disk.
    kill_flow_before("training", r"models/\.lenet_gabor\.replaced")
    assert "resuming after epoch 12" in kill_flow_before("push", "tsrflow-storage")
    assert "epoch" not in kill_flow_before("promotion", "lenet_gabor/current")

    assert "lenet_gabor is promoted" in project.run(*ONE_MODEL)
    assert version(project) != "v1"
    assert project.json("production/lenet_gabor/current/lineage.json")["previous"] == "v1"


def test_a_stage_that_dies_is_retried(project, tmp_path):
    fault = killing(project, "data/balance/lenet_gabor$", tmp_path / "once")
    change = "--set=classifiers.lenet_gabor.balance.per_class=7", "--set=retrain.push=false"
    output = project.run(*ONE_MODEL, *change, **fault)
    assert "Retry 1/2" in output
    assert version(project) == "v1"


def test_windows_gets_a_plain_message(built):
    start = "import sys; sys.platform = 'win32'; import flows.retrain"
    assert "On Windows, use WSL" in built.run("python", "-c", start, status=2)
