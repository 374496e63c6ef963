"""Sweeps on real Dask clusters."""

import os
import shutil
import signal
from types import SimpleNamespace

import pytest

from harness.project import REPOSITORY, Project, free_port, wait_for
from tests.support.remote import guarded_remote
from tsrflow import Recognizer
from tsrflow.cli.record import add_seeds, record_results
from tsrflow.core.errors import InputError
from tsrflow.core.params.load import parse_params
from tsrflow.core.workspace import Workspace
from tsrflow.operations.dvc_adapter.lockfile import parse_lock, write_lock
from tsrflow.operations.experiments.overrides import apply_overrides
from tsrflow.operations.experiments.seeding import seed_overrides
from tsrflow.operations.experiments.session import open_session
from tsrflow.operations.experiments.sweep import plan_trials, sweep_experiments
from tsrflow.operations.git import Repository
from tsrflow.operations.records.seeds import Repeats

SWEEP = ("python", "-m", "flows.sweep", "--model", "lenet_gabor", "--out", "../sweep.json")
SWEEP += ("--set", "retrain.retries=0")

MYNET = """
from flax import nnx
from blocks import hidden_layer

class Net(nnx.Module):
    def __init__(self, input_shape, num_classes, *, rngs):
        height, width, channels = input_shape
        self.hidden = hidden_layer(height * width * channels, rngs)
        self.output = nnx.Linear(64, num_classes, rngs=rngs)

    def __call__(self, x):
        return self.output(nnx.relu(self.hidden(x.reshape(x.shape[0], -1))))
"""
BLOCKS = """
from flax import nnx

def hidden_layer(inputs, rngs):
    return nnx.Linear(inputs, 64, rngs=rngs)
"""


def use_untracked_files(project):
    """Name a user's network and a parent's folder in params.yaml. Git tracks neither."""
    (project.root / "nets").mkdir()
    (project.root / "nets/mynet.py").write_text(MYNET)
    (project.root / "nets/blocks.py").write_text(BLOCKS)
    shutil.copytree(project.root / "models/lenet_gabor", project.root / "parents/old")
    changes = {
        "lenet_gabor.architecture": "nets/mynet.py",
        "lenet_gabor.options": {},
        "lenet_gabor_lisa.start_from": "parents/old",  # without which no fingerprint is written
    }
    project.set({f"classifiers.{key}": value for key, value in changes.items()})


def test_a_sweep_of_a_users_network_outlives_a_killed_worker_and_can_be_promoted(served, tmp_path):
    use_untracked_files(served)
    served.run("git", "clone", "--quiet", "--bare", ".", "../hub.git")
    port = free_port()
    address = f"tcp://127.0.0.1:{port}"
    loopback = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
    served.start("dask", "scheduler", "--port", str(port), *loopback, log=tmp_path / "dask.log")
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
        sweep = served.start(*SWEEP, *trials, log=tmp_path / "sweep.log")

        def is_training():
            return machines[0].running("train@lenet_gabor")

        wait_for(lambda: sweep.poll() is not None or is_training(), 600, pause=0.5)
        assert sweep.poll() is None, (tmp_path / "sweep.log").read_text()
        os.kill(workers[0].pid, signal.SIGKILL)
        assert sweep.wait(timeout=600) == 0, (tmp_path / "sweep.log").read_text()
    finally:
        for machine in machines:
            machine.kill_processes()

    short, long = served.json("../sweep.json")["results"]
    assert (short["variant"], long["variant"]) == ("train.epochs=1", "train.epochs=2")
    served.run("dvc", "exp", "apply", short["experiments"][0])
    assert served.json("models/lenet_gabor/model.json")["trained_with"]["train"]["epochs"] == 1
    served.run(
        "dvc", "repro", "--force", "--single-item", "train@lenet_gabor", "evaluate@lenet_gabor"
    )
    here = served.json("metrics/lenet_gabor.json")["accuracy"]
    assert here == short["scores"]["accuracy"]["mean"] != long["scores"]["accuracy"]["mean"]

    assert "lenet_gabor is promoted" in served.run(
        "python", "-m", "flows.retrain", "-m", "lenet_gabor"
    )
    lineage = served.json("production/lenet_gabor/current/lineage.json")
    assert lineage["scores"]["accuracy"] == here
    assert served.run("git", "show", f"{lineage['commit']}:nets/blocks.py") == BLOCKS
    assert Recognizer(served.root / "production/lenet_gabor/current").names


def test_cross_validation_is_one_command_on_a_local_cluster_whose_remote_needs_a_login(served):
    with guarded_remote("me", "sesame") as url:
        served.run("dvc", "remote", "add", "--force", "--default", "storage", url)
        for setting in ("auth", "basic"), ("user", "me"), ("password", "sesame"):
            served.run("dvc", "remote", "modify", "--local", "storage", *setting)
        folds = "--folds", "--set", "split.folds=2", "--set", "retrain.parallel=1"
        assert "sesame" not in served.run(*SWEEP, *folds)
    (result,) = served.json("../sweep.json")["results"]
    served.run("dvc", "exp", "apply", result["experiments"][1])
    assert served.json("models/lenet_gabor/model.json")["trained_with"]["select"]["fold"] == 1
    first, second = result["scores"]["validation_roc_auc"]["values"]
    assert first != second and min(first, second) > 0.8


def test_seeds_of_a_fine_tuning_reuse_what_is_built_and_enter_its_record(served, monkeypatch):
    monkeypatch.chdir(served.root)
    child = "lenet_gabor_lisa"
    record = f"metrics/reference/{child}.json"
    changes = {"dataset": "gtsrb", "start_from": "lenet_gabor", "train.epochs": 1}
    served.set({f"classifiers.{child}.{key}": value for key, value in changes.items()})
    with open_session(served.root, {}, print):  # the flows' workspace is older than the model
        pass
    served.run("dvc", "repro", f"evaluate@{child}")
    served.commit()
    record_results([])

    def sweep():
        served.run("python", "-m", "flows.sweep", "-m", child, "--seed", "1", "--out", "../s.json")
        (result,) = served.json("../s.json")["results"]
        ref = f"refs/exps/*/*/{result['experiments'][0]}"
        return result, lock_of(served.run("git", "for-each-ref", "--format=%(refname)", ref))

    def lock_of(revision):
        return parse_lock(served.run("git", "show", f"{revision.strip()}:dvc.lock").encode())

    users = lock_of("HEAD")
    result, trial = sweep()
    assert users["train@lenet_gabor"] == trial["train@lenet_gabor"]  # down to its timing
    sandbox = parse_lock((served.root / ".tsrflow/workspaces/full/dvc.lock").read_bytes())
    assert users[f"train@{child}"] == sandbox[f"train@{child}"]
    assert users[f"train@{child}"]["outs"] != trial[f"train@{child}"]["outs"]
    again, repeated = sweep()
    assert again["experiments"] != result["experiments"] and again["scores"] == result["scores"]
    assert repeated[f"train@{child}"] == trial[f"train@{child}"]

    lock = served.root / "metrics/reference/dvc.lock"
    alone = served.json(record)
    published = lock.read_text()

    def record_with_seeds(*differing):
        """Add the seeds as if the published run had had other bytes in some folders."""
        stages = parse_lock(published.encode())
        for stage in stages.values():
            for item in stage["deps"] + stage["outs"]:
                if item["path"] in differing:
                    item["md5"] = "0" * 32
        write_lock(lock, stages)
        add_seeds()
        return served.json(record)

    assert record_with_seeds("data/ingest/gtsrb", "data/source/gtsrb") == alone
    assert record_with_seeds("data/split/gtsrb") == alone
    elsewhere = record_with_seeds("data/ingest/gtsrb", "data/audit/gtsrb")  # on another processor
    assert elsewhere | {"repeats": None} == alone and record_with_seeds() == elsewhere

    lock.write_text(published)  # an edited lock file would not be replaced
    record_results([child])
    repeats = served.json(record)["repeats"]
    added = elsewhere["repeats"]["scores"]
    assert len(added) == 6
    assert added.items() <= repeats["scores"].items()
    values = served.json(f"metrics/{child}.json")["f1"], result["scores"]["f1"]["mean"]
    assert repeats["seeds"] == [0, 1] and tuple(repeats["scores"]["f1"]["values"]) == values
    mean = f"**{100 * repeats['scores']['accuracy']['mean']:.2f}** ±"
    assert mean in (served.root / "docs/results.md").read_text()

    served.set({"classifiers.lenet_gabor.train.epochs": 2})
    trials = sweep_experiments(Repository(served.root))
    known = {0: {"f1": 0.5}}
    run = Repeats(Workspace(served.root), (served.root / "params.yaml").read_bytes(), users, trials)
    assert run.of(child, [f"train@{child}"], known)
    assert not run.of(child, ["train@lenet_gabor", f"train@{child}"], known)
    assert f"{record} is older than" in served.run("tsrflow", "record", "--seeds")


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


@pytest.mark.parametrize("key", ["profile", "datasets.gtsrb.path", "drawings.europe.per_class"])
def test_a_grid_may_not_change_the_raw_data_which_no_trial_reads(key):
    params = parse_params((REPOSITORY / "params.yaml").read_bytes())
    session = SimpleNamespace(sandbox=SimpleNamespace(params=params))
    with pytest.raises(InputError, match=f"'{key}' changes the raw data"):
        plan_trials(session, "sweep", ["tsc_m"], [{key: 1}])


@pytest.mark.slow
def test_a_file_in_the_way_of_the_results_stops_a_sweep_before_it_starts(tmp_path):
    from flows.sweep import main

    (tmp_path / "mine.json").write_text("{}")
    with pytest.raises(InputError, match=r"mine\.json would be overwritten"):
        main(["lenet_gabor"], out=tmp_path / "mine.json")
