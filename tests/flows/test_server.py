"""A real Prefect server, its schedule, and its UI in a real browser."""

import re
import signal
from contextlib import suppress
from pathlib import Path

import httpx
import pytest
from playwright.sync_api import expect

from harness.project import AWKWARD_NAME, free_port, wait_for
from tests.support.browser import browser_page
from tests.support.prefect_api import PrefectApi
from tests.support.webhook import notifications

TABLES = {"quality-summary", "label-review", "leaderboard", "metrics-diff", "promotion-verdict"}
ARTIFACTS = TABLES | {"report", "progress", "training-curves"}


class Server(PrefectApi):
    def __init__(self, project, port):
        self.project = project
        self.url = f"http://127.0.0.1:{port}"
        super().__init__(f"{self.url}/api")

    def deployment(self):
        with suppress(httpx.TransportError):
            found = self.client.get(f"/deployments/name/retrain/{self.project.root.name}")
            return found.json() if found.is_success else None

    def runs(self, *states):
        return self.post("/flow_runs/filter", flow_runs={"state": {"type": {"any_": states}}})


@pytest.fixture(scope="module")
def server(built, prefect_server, tmp_path_factory):
    """`make ui` in a copy of the project, once its first scheduled run has ended."""
    folder = tmp_path_factory.mktemp("server")
    project = built.copy(folder, AWKWARD_NAME)
    prefect_server.copy_schema_to(project)
    port = free_port()
    schedule = {"retrain.cron": "* * * * *", "retrain.timezone": "Europe/Berlin"}
    project.set(schedule | {"classifiers.lenet_gabor.train.epochs": 4})
    quick = {
        "PREFECT_RUNNER_POLL_FREQUENCY": "2",
        "PREFECT_SERVER_SERVICES_SCHEDULER_MAX_RUNS": "1",
        "PREFECT_SERVER_SERVICES_SCHEDULER_MIN_RUNS": "1",
        "PREFECT_SERVER_SERVICES_SCHEDULER_MIN_SCHEDULED_TIME": "PT1S",
    }
    ui = project.start("python", "-m", "flows.ui", f"--port={port}", log=folder / "ui.log", **quick)
    server = Server(project, port)
    server.log = folder / "ui.log"
    try:
        deployment = wait_for(server.deployment, pause=1)
        first = wait_for(lambda: server.runs("PENDING", "RUNNING"), pause=0.5)[0]
        server.client.post(f"/deployments/{deployment['id']}/pause_deployment").raise_for_status()

        def finished():
            run = server.get(f"/flow_runs/{first['id']}")
            return run if run["state_type"] not in ("PENDING", "RUNNING") else None

        server.run = wait_for(finished, 600, pause=2)
        yield server
        ui.send_signal(signal.SIGTERM)
        wait_for(lambda: not project.processes(), 60, pause=1)
    finally:
        project.kill_processes()


def test_a_scheduled_run_completes_and_publishes_its_artifacts(server):
    assert server.run["auto_scheduled"]
    assert any(tag.startswith("tsrflow-") for tag in server.run["tags"])  # for the nightly cleaning
    assert server.deployment()["schedules"][0]["schedule"]["timezone"] == "Europe/Berlin"
    assert server.run["state_type"] == "COMPLETED", server.run["state"]["message"]
    of_run = {"id": {"any_": [server.run["id"]]}}
    artifacts = {a["key"]: a["data"] for a in server.post("/artifacts/filter", flow_runs=of_run)}
    assert set(artifacts) == ARTIFACTS | {None}  # a training's own bar has no key
    assert artifacts["progress"] == artifacts[None] == 100
    assert artifacts["training-curves"].startswith("data:image/")
    counts = server.project.json("metrics/review/gtsrb.json")
    assert f"| gtsrb | {counts['signs']} | {counts['issues']} |" in artifacts["label-review"]
    assert "lenet_gabor is promoted: " in server.run["state"]["message"]
    lineage = server.project.json("production/lenet_gabor/current/lineage.json")
    accuracy = lineage["scores"]["accuracy"]
    assert f"{accuracy:.4f}" in artifacts["leaderboard"]
    assert f"| lenet_gabor | accuracy | - | {accuracy:.4f} |" in artifacts["metrics-diff"]
    assert "| lenet_gabor | promoted |" in artifacts["promotion-verdict"]
    assert "| gtsrb ingest | passed |" in artifacts["quality-summary"]

    tasks = {t["name"]: t["state_name"] for t in server.post("/task_runs/filter", flow_runs=of_run)}
    assert (tasks["ingest@gtsrb"], tasks["train@lenet_gabor"]) == ("Skipped", "Completed")
    logs = server.post("/logs/filter", logs={"flow_run_id": {"any_": [server.run["id"]]}})
    assert any("epoch 4/4" in line["message"] for line in logs)


def test_the_form_has_typed_parameters(server):
    fields = server.deployment()["parameter_openapi_schema"]["properties"]
    assert fields["profile"]["anyOf"][0]["enum"] == ["demo", "full", "paper"]
    for name in ("models", "overrides"):
        assert fields[name]["anyOf"][0] == {"type": "array", "items": {"type": "string"}}


def test_the_ui_shows_the_deployment_and_the_run_and_leads_to_its_report(server):
    expect.set_options(timeout=30_000)
    with browser_page() as page:
        page.goto(server.url)  # which leads to the UI that this Prefect gives a new user
        ui = page.url.removesuffix("/").removesuffix("/dashboard")
        printed_links = re.findall(r"http://\S+/deployments\S*", server.log.read_text())
        assert printed_links and all(link.startswith(f"{ui}/deploy") for link in printed_links)
        page.goto(f"{ui}/deployments/deployment/{server.deployment()['id']}")
        expect(page.get_by_text("retrain", exact=True).first).to_be_visible()
        expect(page.get_by_text("Every minute").first).to_be_visible()

        with page.expect_response(lambda r: "/graph-v2" in r.url, timeout=60_000) as graph:
            page.goto(f"{ui}/runs/flow-run/{server.run['id']}")
        nodes = {node["label"]: node for _, node in graph.value.json()["nodes"]}
        labels = {node["id"]: label for label, node in nodes.items()}
        parents = {
            label: {labels[parent["id"]] for parent in node["parents"]}
            for label, node in nodes.items()
        }
        assert parents["evaluate@lenet_gabor"] == {"train@lenet_gabor"}  # and not its ancestors
        assert "evaluate@lenet_gabor" in parents["report"] & parents["push"]
        assert parents["promote@lenet_gabor"] == {"push"}
        with page.context.expect_page() as opened:
            page.get_by_role("link", name=f"{server.run['id']}.html").click()
        expect(opened.value.get_by_role("heading", name="Systems on gtsdb")).to_be_visible()
        foreign = {"Host": "example.org"}
        assert httpx.get(opened.value.url, headers=foreign, trust_env=False).status_code == 404

        page.get_by_role("tab", name="Artifacts").click()
        for key in ARTIFACTS:
            expect(page.get_by_text(key).first).to_be_visible()
        page.get_by_text("leaderboard", exact=True).first.click()
        expect(page.get_by_role("cell", name="lenet_gabor").first).to_be_visible()


def test_runs_take_turns_and_cancelling_one_ends_its_processes(server):
    def start(*overrides):
        path = f"/deployments/{server.deployment()['id']}/create_flow_run"
        return server.post(path, parameters={"models": ["lenet_gabor"], "overrides": overrides})

    def logged(run, text):
        logs = server.post("/logs/filter", logs={"flow_run_id": {"any_": [run["id"]]}})
        return any(text in line["message"] for line in logs)

    wait_for(lambda: not server.runs("PENDING", "RUNNING"), pause=1)
    endless = start("classifiers.lenet_gabor.train.epochs=100000")
    wait_for(lambda: logged(endless, "epoch 1/100000"), pause=1)
    second = start()
    wait_for(lambda: logged(second, "Waiting for another run"), pause=1)
    trainers = server.project.running("train@lenet_gabor")
    assert trainers

    server.post(f"/flow_runs/{endless['id']}/set_state", state={"type": "CANCELLING"})
    wait_for(lambda: not set(trainers) & set(server.project.processes()), 90, pause=1)
    wait_for(lambda: second["id"] in [run["id"] for run in server.runs("COMPLETED")], pause=1)
    assert endless["id"] in [run["id"] for run in server.runs("CANCELLED")]


def test_a_killed_run_is_reported(server):
    with notifications(server) as received:
        path = f"/deployments/{server.deployment()['id']}/create_flow_run"
        endless = {"overrides": ["classifiers.lenet_gabor.train.epochs=100000"]}
        run = server.post(path, parameters=endless)
        stage = wait_for(lambda: server.project.running("train@lenet_gabor"), pause=1)[0]
        private = server.project.root / ".tsrflow"
        flow = next(one for one in stage.parents() if not Path(one.cwd()).is_relative_to(private))
        flow.kill()
        expected = f"{run['name']} ended as Crashed"
        wait_for(lambda: any(expected in text for text in received), 90, pause=1)
