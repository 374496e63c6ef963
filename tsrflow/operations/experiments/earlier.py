"""The experiments that sweeps have stored, and whether their stages would run alike today."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from tsrflow.core.errors import InputError, RunError
from tsrflow.core.params.load import parse_params
from tsrflow.core.params.schema import Params
from tsrflow.core.workspace import Workspace
from tsrflow.operations.experiments.graph import RAW_STAGES, Lock, parse_lock
from tsrflow.operations.experiments.repository import Repository
from tsrflow.operations.fingerprints import digest_fingerprint
from tsrflow.operations.stage_kinds import addresses

_UNSEEDED = "data/ingest/", "data/split/", "data/audit/", "data/pins/shipped.json"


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

    def ran_with(self, wanted: Mapping[str, dict[str, str]]) -> bool:
        return all(one.items() <= _inputs(self.lock, s).items() for s, one in wanted.items())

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


def wanted_inputs(params: Params, lock: Lock, stages: Iterable[str]) -> dict[str, dict[str, str]]:
    """The digests of each stage's inputs, had it run on `lock`'s data with today's code.

    Trained models are not among them, as those differ with the seed. Nor are the stages that
    read raw files: what counts is the data that they gave.
    """
    wanted = {}
    for stage in sorted(addresses(params).keys() & set(stages)):
        if stage.partition("@")[0] not in RAW_STAGES:
            data = {p: md5 for p, md5 in _inputs(lock, stage).items() if p.startswith(_UNSEEDED)}
            fingerprint = Workspace(Path()).fingerprint(stage).as_posix()
            wanted[stage] = data | {fingerprint: digest_fingerprint(params, stage)}
    return wanted


def _inputs(lock: Lock, stage: str) -> dict[str, str]:
    return {dep["path"]: dep["md5"] for dep in lock.get(stage, {}).get("deps", ())}
