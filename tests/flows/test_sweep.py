"""Sweeps on real Dask clusters."""

import os
import signal

import pytest

from harness.project import REPOSITORY, Project, free_port, wait_for
from tests.support.remote import guarded_remote
from tsrflow.core.params.load import parse_params
from tsrflow.core.workspace import Workspace
from tsrflow.operations.dvc_adapter.lockfile import parse_lock, write_lock
from tsrflow.operations.experiments.overrides import apply_overrides
from tsrflow.operations.experiments.repository import Repository
from tsrflow.operations.experiments.seeding import seed_overrides
from tsrflow.operations.experiments.session import open_session
from tsrflow.operations.experiments.sweep import sweep_experiments
from tsrflow.operations.records.seeds import Repeats

SWEEP = ("python", "-m", "flows.sweep", "--model", "lenet_gabor", "--out", "../sweep.json")
SWEEP += ("--set", "retrain.retries=0")


def test_a_sweep_outlives_a_killed_worker(project, tmp_path):
    project.run("git", "clone", "--quiet", "--bare", ".", "../hub.git")
    address = f"tcp://127.0.0.1:{(port := free_port())}"
    loopback = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
    project.start("dask", "scheduler", "--port", str(port), *loopback, log=tmp_path / "dask.log")
    machines = [Project(tmp_path / name) for name in ("first", "second")]
    workers = []
    for machine in machines:
        machine.root.mkdir()
        options = "--nthreads", "1", "--no-nanny", "--local-directory", str(machine.root)
        log = machine.root / "worker.log"
        workers.append(machine.start("dask", "worker", address, *options, *loopback, log=log))
    try:
        for machine in machines:
            wait_for(lambda m=machine: "Registered to" in (m.root / "worker.log").read_text())
        trials = "--grid", "train.epochs=1,2", "--scheduler", address, "--git-remote", "../hub.git"
        sweep = project.start(*SWEEP, *trials, log=tmp_path / "sweep.log")

        def is_training():
            return machines[0].running("train@lenet_gabor")

        wait_for(lambda: sweep.poll() is not None or is_training(), 600, pause=0.5)
        assert sweep.poll() is None, (tmp_path / "sweep.log").read_text()
        os.kill(workers[0].pid, signal.SIGKILL)
        assert sweep.wait(timeout=600) == 0, (tmp_path / "sweep.log").read_text()
    finally:
        for machine in machines:
            machine.kill_processes()

    short, long = project.json("../sweep.json")["results"]
    assert (short["variant"], long["variant"]) == ("train.epochs=1", "train.epochs=2")
    project.run("dvc", "exp", "apply", short["experiments"][0])
    assert project.json("models/lenet_gabor/model.json")["trained_with"]["train"]["epochs"] == 1
    project.run(
        "dvc", "repro", "--force", "--single-item", "train@lenet_gabor", "evaluate@lenet_gabor"
    )
    here = project.json("metrics/lenet_gabor.json")["accuracy"]
    assert here == short["scores"]["accuracy"]["mean"] != long["scores"]["accuracy"]["mean"]


def test_cross_validation_is_one_command_on_a_local_cluster_whose_remote_needs_a_login(project):
    with guarded_remote("me", "sesame") as url:
        project.run("dvc", "remote", "add", "--force", "--default", "storage", url)
        for setting in ("auth", "basic"), ("user", "me"), ("password", "sesame"):
            project.run("dvc", "remote", "modify", "--local", "storage", *setting)
        folds = "--folds", "--set", "split.folds=2", "--set", "retrain.parallel=1"
        assert "sesame" not in project.run(*SWEEP, *folds)
    (result,) = project.json("../sweep.json")["results"]
    project.run("dvc", "exp", "apply", result["experiments"][1])
    assert project.json("models/lenet_gabor/model.json")["trained_with"]["select"]["fold"] == 1
    first, second = result["scores"]["validation_roc_auc"]["values"]
    assert first != second and min(first, second) > 0.8


def test_seeds_of_a_fine_tuning_reuse_what_is_built_and_enter_its_record_while_alike(project):
    child = "lenet_gabor_lisa"
    record = f"metrics/reference/{child}.json"
    changes = {"dataset": "gtsrb", "start_from": "lenet_gabor", "train.epochs": 1}
    project.set({f"classifiers.{child}.{key}": value for key, value in changes.items()})
    with open_session(project.root, {}, print):  # the flows' workspace is older than the model
        pass
    project.run("dvc", "repro", f"evaluate@{child}")
    project.commit()
    project.run("tsrflow", "record")

    def sweep():
        project.run("python", "-m", "flows.sweep", "-m", child, "--seed", "1", "--out", "../s.json")
        (result,) = project.json("../s.json")["results"]
        ref = f"refs/exps/*/*/{result['experiments'][0]}"
        return result, lock_of(project.run("git", "for-each-ref", "--format=%(refname)", ref))

    def lock_of(revision):
        return parse_lock(project.run("git", "show", f"{revision.strip()}:dvc.lock").encode())

    ours, (result, theirs) = lock_of("HEAD"), sweep()
    assert ours["train@lenet_gabor"] == theirs["train@lenet_gabor"]  # down to its timing
    sandbox = parse_lock((project.root / ".tsrflow/workspaces/full/dvc.lock").read_bytes())
    assert ours[f"train@{child}"] == sandbox[f"train@{child}"]
    assert ours[f"train@{child}"]["outs"] != theirs[f"train@{child}"]["outs"]
    again, repeated = sweep()
    assert again["experiments"] != result["experiments"] and again["scores"] == result["scores"]
    assert repeated[f"train@{child}"] == theirs[f"train@{child}"]

    lock, alone = project.root / "metrics/reference/dvc.lock", project.json(record)
    published = lock.read_text()

    def add_seeds(*differing):
        """As if the published run had had other bytes in some folders."""
        stages = parse_lock(published.encode())
        for one in (one for stage in stages.values() for one in stage["deps"] + stage["outs"]):
            if one["path"] in differing:
                one["md5"] = "0" * 32
        write_lock(lock, stages)
        project.run("tsrflow", "record", "--seeds")
        return project.json(record)

    assert add_seeds("data/ingest/gtsrb", "data/source/gtsrb") == alone
    assert add_seeds("data/split/gtsrb") == alone
    elsewhere = add_seeds("data/ingest/gtsrb", "data/audit/gtsrb")  # on another processor
    assert elsewhere | {"repeats": None} == alone and add_seeds() == elsewhere

    project.run("tsrflow", "record", child)
    repeats = project.json(record)["repeats"]
    assert len(added := elsewhere["repeats"]["scores"]) == 6
    assert added.items() <= repeats["scores"].items()
    values = project.json(f"metrics/{child}.json")["f1"], result["scores"]["f1"]["mean"]
    assert repeats["seeds"] == [0, 1] and tuple(repeats["scores"]["f1"]["values"]) == values
    mean = f"**{100 * repeats['scores']['accuracy']['mean']:.2f}** ±"
    assert mean in (project.root / "docs/results.md").read_text()

    project.set({"classifiers.lenet_gabor.train.epochs": 2})
    trials, known = sweep_experiments(Repository(project.root)), {0: {"f1": 0.5}}
    run = Repeats(
        Workspace(project.root), (project.root / "params.yaml").read_bytes(), ours, trials
    )
    assert run.of(child, [f"train@{child}"], known)
    assert not run.of(child, ["train@lenet_gabor", f"train@{child}"], known)
    assert f"{record} is older than" in project.run("tsrflow", "record", "--seeds")


@pytest.mark.parametrize(
    ("model", "keys"),
    [
        ("tsc_m", []),
        ("cao2019", []),
        ("lim2017", ["detectors.mct_boost.options.seed"]),
        ("realtime", ["detectors.signfinder.options.train"]),
    ],
)
def test_a_seed_reaches_a_systems_detector_and_changes_nothing_else(model, keys):
    content = (REPOSITORY / "params.yaml").read_bytes()
    params = parse_params(content)
    assert parse_params(apply_overrides(content, seed_overrides(params, model, 0))) == params
    overrides = seed_overrides(params, model, 7)
    assert list(overrides)[1:] == keys
    for value in overrides.values():
        stated = params.detectors["signfinder"].options["train"] | {"seed": 7}
        assert value == 7 or value.items() >= stated.items()
