"""Decide whether a stage of another run is what today's code and parameters would give.

`dvc_adapter.lockfile` says why DVC's own run cache cannot do this.
"""

from collections.abc import Iterable

from tsrflow.core.params.schema import Params
from tsrflow.core.workspace import Workspace
from tsrflow.datasets.tables import DRAWN
from tsrflow.operations.declarations import addresses
from tsrflow.operations.dvc_adapter.lockfile import Lock, stage_digests
from tsrflow.operations.experiments.graph import (
    DATA_STAGES,
    RAW_STAGES,
    Graph,
    stages_named,
    with_upstream,
)
from tsrflow.operations.fingerprints import digest_fingerprint

# For each stage, the digests that some of its dependencies and outputs must have, by their paths.
Expected = dict[str, dict[str, str]]

# The data in these folders does not depend on any model's seed.
_SHARED_DATA = ("data/ingest/", "data/split/", "data/audit/")


def ran_with(lock: Lock, expected: Expected) -> bool:
    """Return whether each expected stage is in `lock` with the expected digests."""
    return all(
        digests.items() <= stage_digests(lock, stage).items() for stage, digests in expected.items()
    )


def expected_inputs(
    workspace: Workspace, params: Params, lock: Lock, stages: Iterable[str]
) -> Expected:
    """Return the digests that `stages` would read, with today's code on the data of `lock`.

    Trained models are left out, because they differ with the seed. So are the stages that read raw
    files, because only the data that they gave matters, and not where the files were.
    """
    known = addresses(params).keys() & set(stages)
    expected = {}
    for stage in sorted(known - set(stages_named(known, *RAW_STAGES))):
        expected[stage] = _data_digests(lock, stage) | _fingerprint(workspace, params, stage)
    return expected


def expected_portable_inputs(
    workspace: Workspace, params: Params, lock: Lock, stages: Iterable[str]
) -> Expected:
    """Return the digests that `stages` would have on any machine, with today's code.

    Of the data in `lock`, only the raw files and their splits are compared, because resized and
    synthetic pixels differ between processors in their last bits.
    """
    portable = set()
    for name, dataset in params.datasets.items():
        if dataset.layout != DRAWN:
            portable |= {f"data/source/{name}", f"data/split/{name}"}
    for drawings in params.drawings.values():
        portable |= {drawings.path, drawings.backgrounds}
    expected = {}
    for stage in addresses(params).keys() & set(stages):
        digests = stage_digests(lock, stage)
        data = {path: digests[path] for path in digests if path in portable}
        expected[stage] = data | _fingerprint(workspace, params, stage)
    return expected


def stages_to_adopt(
    workspace: Workspace, params: Params, graph: Graph, sandbox_lock: Lock, users_lock: Lock
) -> Lock:
    """Return the models' stages that the sandbox would have to run, and that the user has run."""
    candidates = addresses(params).keys() & users_lock.keys()
    data_stages = set(stages_named(graph, *RAW_STAGES, *DATA_STAGES))
    # Where the user is ahead of the sandbox, as after corrections and a `dvc repro`.
    ahead: set[str] = set()
    for stage, upstream in with_upstream(graph, graph).items():
        if stage not in candidates or users_lock[stage] == sandbox_lock.get(stage):
            continue
        today = {stage: _fingerprint(workspace, params, stage)}
        is_current = ran_with(sandbox_lock, today) and upstream.isdisjoint(ahead)
        if is_current or not ran_with(users_lock, today):
            continue
        has_other_data = _data_digests(users_lock, stage) != _data_digests(sandbox_lock, stage)
        if stage not in data_stages or has_other_data:
            ahead.add(stage)
    # The data stages run again, as only they can tell whether the raw files have changed since.
    return {stage: users_lock[stage] for stage in sorted(ahead - data_stages)}


def _data_digests(lock: Lock, stage: str) -> dict[str, str]:
    digests = stage_digests(lock, stage)
    return {path: digests[path] for path in digests if path.startswith(_SHARED_DATA)}


def _fingerprint(workspace: Workspace, params: Params, stage: str) -> dict[str, str]:
    path = workspace.fingerprint(stage).relative_to(workspace.root)
    return {path.as_posix(): digest_fingerprint(workspace, params, stage)}
