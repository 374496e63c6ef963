"""The trials of sweeps that repeat a model's run with nothing changed but the seed."""

import json
from contextlib import suppress
from typing import Any, NamedTuple

from tsrflow.core.errors import InputError, RunError
from tsrflow.core.params.load import parse_params
from tsrflow.core.params.schema import Params
from tsrflow.core.storage import read_json
from tsrflow.core.workspace import Workspace
from tsrflow.operations.experiments.graph import Lock, parse_lock
from tsrflow.operations.experiments.overrides import apply_overrides
from tsrflow.operations.experiments.repository import Repository
from tsrflow.operations.experiments.seeding import classifier_of, seed_overrides
from tsrflow.operations.experiments.trial import spreads_of
from tsrflow.operations.fingerprints import digest_fingerprint
from tsrflow.operations.stage_kinds import addresses

_DATA = "data/ingest/", "data/split/", "data/audit/"


class _Trial(NamedTuple):
    params: Params
    lock: Lock
    scores: dict[str, Any]


def over_seeds(workspace: Workspace, name: str, stages: list[str]) -> dict[str, Any] | None:
    """The spread of each headline score, over this workspace's run and such trials.

    `stages` are all that lead to the scores.
    """
    content = (workspace.root / "params.yaml").read_bytes()
    params = parse_params(content)
    runs = {_seed(params, name): read_json(workspace.scores(name))}
    ours = parse_lock((workspace.root / "dvc.lock").read_bytes())
    stages = sorted(addresses(params).keys() & set(stages))
    for trial in _trials(Repository(workspace.root), name):
        if name in (*trial.params.classifiers, *trial.params.systems) and (
            (seed := _seed(trial.params, name)) not in runs
        ):
            reseeded = parse_params(apply_overrides(content, seed_overrides(params, name, seed)))
            if all(_is_alike(workspace, stage, reseeded, ours, trial.lock) for stage in stages):
                runs[seed] = trial.scores
    seeds = sorted(runs)
    return {"seeds": seeds, "scores": spreads_of([runs[s] for s in seeds])} if seeds[1:] else None


def _seed(params: Params, name: str) -> int:
    return params.classifiers[classifier_of(params, name)].train.seed


def _trials(repository: Repository, name: str) -> list[_Trial]:
    """The newest first."""
    options = "--sort=-creatordate", "--format=%(refname)"
    trials = []
    for ref in repository.git("for-each-ref", *options, "refs/exps/*/*/sweep-*").split():
        with suppress(InputError, RunError):  # another model's, or another release's
            scores = json.loads(repository.read(ref, f"metrics/{name}.json"))
            params = parse_params(repository.read(ref, "params.yaml"))
            trials.append(_Trial(params, parse_lock(repository.read(ref, "dvc.lock")), scores))
    return trials


def _is_alike(workspace: Workspace, stage: str, params: Params, ours: Lock, theirs: Lock) -> bool:
    """Whether a trial ran the stage on our data, with today's code and with `params`."""

    def inputs(lock: Lock) -> dict[str, str]:
        return {dep["path"]: dep["md5"] for dep in lock.get(stage, {}).get("deps", ())}

    wanted = {path: md5 for path, md5 in inputs(ours).items() if path.startswith(_DATA)}
    path = workspace.fingerprint(stage).relative_to(workspace.root).as_posix()
    if not workspace.linked(stage).exists():  # its fingerprint is then new at each run
        wanted[path] = digest_fingerprint(params, stage)
    return wanted.items() <= inputs(theirs).items()
