"""SIGKILL at the worst moments."""

import signal

from harness.project import wait_for
from tests.flows.test_retrain import ONE_MODEL, TRAIN, version
from tests.support.project import killing

# A helper would have to be started for each fault, and would save less than it costs.
NO_PRELOAD = {"TSRFLOW_PRELOAD": "0"}


def test_a_dead_stage_is_retried_and_a_dead_flow_resumes(project, served, prefect_server, tmp_path):
    project.set({"classifiers.lenet_gabor.balance.per_class": 7})
    fault = killing(project, "data/balance/lenet_gabor$", tmp_path / "once") | NO_PRELOAD
    assert "Retry 1/2" in served.run(*ONE_MODEL, "--set=retrain.push=false", **fault)
    assert version(project) == "v1"

    def kill_flow_before(step, pattern, runner=served):
        log = tmp_path / f"{step}.log"
        pid_file = tmp_path / "pid"
        fault = killing(project, pattern, tmp_path / step) | {"KILL_ALSO": str(pid_file)}
        flow = runner.start(*ONE_MODEL, log=log, **fault, **NO_PRELOAD)
        pid_file.write_text(str(flow.pid))
        assert flow.wait(timeout=600) == -signal.SIGKILL, log.read_text()
        wait_for(lambda: not project.processes(), 60)
        assert version(project) == "v1"
        return log.read_text()

    # The first kill comes as the trained model is put in place, with its last checkpoint on disk.
    # That flow has a temporary Prefect server, which must end with it.
    project.set({f"{TRAIN}.epochs": 12, "retrain.max_class_drop": 1})
    prefect_server.copy_schema_to(project)
    output = kill_flow_before("training", r"models/\.lenet_gabor\.replaced", runner=project)
    assert "Starting temporary server" in output
    assert "resuming after epoch 12" in kill_flow_before("push", "tsrflow-storage")
    assert "epoch" not in kill_flow_before("promotion", "lenet_gabor/current")

    assert "lenet_gabor is promoted" in served.run(*ONE_MODEL)
    assert version(project) != "v1"
    assert project.json("production/lenet_gabor/current/lineage.json")["previous"] == "v1"


def test_windows_gets_a_plain_message(built):
    start = "import sys; sys.platform = 'win32'; import flows.retrain"
    assert "On Windows, use WSL" in built.run("python", "-c", start, status=2)
