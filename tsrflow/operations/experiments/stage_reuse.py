"""Runs that git holds, and whether their stages would run alike today."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from tsrflow.core.errors import InputError, RunError
from tsrflow.core.params.load import parse_params
from tsrflow.core.params.schema import Params
from tsrflow.core.workspace import Workspace
from tsrflow.datasets.tables import DRAWN
from tsrflow.operations.experiments.graph import (
    DATA_STAGES,
    RAW_STAGES,
    Graph,
    Lock,
    parse_lock,
    stages_named,
    with_upstream,
)
from tsrflow.operations.experiments.repository import Repository
from tsrflow.operations.fingerprints import digest_fingerprint
from tsrflow.operations.stage_kinds import addresses

Wanted = dict[str, dict[str, str]]  # for each stage, the digests of some of its paths
_SHIPPED = "data/pins/shipped.json"
_UNSEEDED = "data/ingest/", "data/split/", "data/audit/", _SHIPPED


@dataclass(frozen=True)
class Experiment:
    repository: Repository
    ref: str

    @cached_property
    def lock(self) -> Lock:
        return parse_lock(self.repository.read(self.ref, "dvc.lock"))

    @cached_property
    def params(self) -> Params | None:
        try:
            return parse_params(self.repository.read(self.ref, "params.yaml"))
        except (InputError, RunError):  # another release's
            return None

    def ran_with(self, wanted: Wanted) -> bool:
        return all(one.items() <= _digests(self.lock, s).items() for s, one in wanted.items())

    def scores(self, model: str) -> str | None:
        try:
            return self.repository.read(self.ref, f"metrics/{model}.json").decode()
        except RunError:
            return None


def sweep_experiments(repository: Repository) -> list[Experiment]:
    """The newest first."""
    options = "--sort=-creatordate", "--format=%(refname)"
    refs = repository.git("for-each-ref", *options, "refs/exps/*/*/sweep-*").split()
    return [Experiment(repository, ref) for ref in refs]


def wanted_inputs(params: Params, lock: Lock, stages: Iterable[str]) -> Wanted:
    """The digests of each stage's inputs, had it run on `lock`'s data with today's code.

    Trained models are not among them, as those differ with the seed. Nor are the stages that
    read raw files: what counts is the data that they gave.
    """
    wanted = {}
    for stage in sorted(addresses(params).keys() & set(stages)):
        if stage.partition("@")[0] not in RAW_STAGES:
            data = {p: md5 for p, md5 in _digests(lock, stage).items() if p.startswith(_UNSEEDED)}
            wanted[stage] = data | _fingerprint(params, stage)
    return wanted


def wanted_origins(params: Params, lock: Lock, stages: Iterable[str]) -> Wanted:
    """The same for a run on any machine, so of the data only the raw files and their sides.

    Pixels that were resized or drawn differ between processors in their last bits.
    """
    real = [name for name, dataset in params.datasets.items() if dataset.layout != DRAWN]
    portable = {_SHIPPED, *(f"data/{kind}/{name}" for kind in ("source", "split") for name in real)}
    portable |= {path for one in params.drawings.values() for path in (one.path, one.backgrounds)}
    return {
        stage: {path: md5 for path, md5 in _digests(lock, stage).items() if path in portable}
        | _fingerprint(params, stage)
        for stage in addresses(params).keys() & set(stages)
    }


def fresher_stages(params: Params, graph: Graph, ours: Lock, theirs: Lock) -> Lock:
    """Of the models' stages that we would have to run, those that they ran with today's code."""
    candidates = addresses(params).keys() & theirs.keys()
    candidates -= set(stages_named(graph, *RAW_STAGES, *DATA_STAGES))
    fresher: Lock = {}
    for stage, needs in with_upstream(graph, graph).items():
        if stage in candidates and theirs[stage] != ours.get(stage):
            today = _fingerprint(params, stage).items()
            is_due = not (today <= _digests(ours, stage).items() and needs.isdisjoint(fresher))
            if is_due and today <= _digests(theirs, stage).items():
                fresher[stage] = theirs[stage]
    return fresher


def _fingerprint(params: Params, stage: str) -> dict[str, str]:
    return {Workspace(Path()).fingerprint(stage).as_posix(): digest_fingerprint(params, stage)}


def _digests(lock: Lock, stage: str) -> dict[str, str]:
    entry = lock.get(stage, {})
    return {one["path"]: one["md5"] for one in (*entry.get("deps", ()), *entry.get("outs", ()))}
