"""Make sure that a record's scores are what the code and parameters of its commit give."""

import functools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tsrflow.core.errors import InputError, RunError
from tsrflow.core.io.storage import read_json, reading
from tsrflow.core.params.load import load_params, parse_params
from tsrflow.core.params.schema import Params
from tsrflow.core.workspace import CORRECTIONS, Workspace
from tsrflow.datasets.raw.watching import has_changed, reading_stages
from tsrflow.operations.declarations import addresses
from tsrflow.operations.dvc_adapter.commands import Dvc
from tsrflow.operations.dvc_adapter.lockfile import LOCK_FILE, read_lock
from tsrflow.operations.experiments.graph import read_graph, with_upstream
from tsrflow.operations.experiments.overrides import apply_overrides
from tsrflow.operations.experiments.stage_reuse import expected_inputs, ran_with
from tsrflow.operations.fingerprints import digest_fingerprint
from tsrflow.operations.git import Repository
from tsrflow.operations.stage_code import network_files

_DIGEST_LENGTH = 12


@dataclass(frozen=True)
class Record:
    """A model's file in metrics/reference.

    Attributes:
        path: The file.
        content: What it holds.
        params_content: Today's params.yaml, set to the profile that the record was made with.
        changed: The result of `changed_since` for it.
    """

    path: Path
    content: dict[str, Any]
    params_content: bytes
    changed: list[str] | None

    @property
    def is_current(self) -> bool:
        return self.changed == []


def read_records(workspace: Workspace) -> Iterator[Record]:
    """Yield each record, compared with today's code and parameters."""
    params_file = workspace.root / "params.yaml"
    load_params(params_file)  # so that a fault in the file is not blamed on a record

    @functools.cache
    def under(profile: str) -> tuple[bytes, Params]:
        content = apply_overrides(params_file.read_bytes(), {"profile": profile})
        return content, parse_params(content)

    for path in sorted(workspace.reference().glob("*.json")):
        with reading(path, KeyError, TypeError):
            content = read_json(path)
            params_content, params = under(content["profile"])
            changed = changed_since(workspace, params, content)
        yield Record(path, content, params_content, changed)


def require_committed(root: Path, params: Params) -> str:
    """Return the current commit. Code, parameters and corrections must be as it has them.

    The profile may differ, because a record states it.
    """
    repository = Repository(root)
    commit = repository.head()
    code = ["tsrflow", "dvc.yaml", CORRECTIONS, *network_files(root, params)]
    status = repository.git("status", "--porcelain", "--", *code)
    names = [line.split(maxsplit=1)[1] for line in status.splitlines()]
    try:
        content = repository.read("HEAD", "params.yaml")
        committed = parse_params(apply_overrides(content, {"profile": params.profile}))
    except (InputError, RunError):
        committed = None
    if committed != params:
        names.append("params.yaml")
    if names:
        raise InputError(
            f"Commit the changes to {', '.join(names)} first, so that the record can name them."
        )
    return commit


def require_current(workspace: Workspace, params: Params, stages: list[str]) -> None:
    """Raise `InputError` if one of `stages`, or a stage upstream of them, would run again."""
    if not _is_current(workspace, params, stages):
        raise InputError(f"The scores are out of date. Run `dvc repro {' '.join(stages)}` first.")


def _is_current(workspace: Workspace, params: Params, stages: list[str]) -> bool:
    if any(has_changed(workspace, params, stage) for stage in reading_stages(params)):
        return False
    changed = Dvc(workspace.root).changed_paths(stages)
    if changed != {"fingerprint": {"data/linked"}}:
        return not changed
    # DVC always says this of a data set with a linked folder, whose files were checked above. It
    # also says it after an edit to a user's network, which the fingerprints reveal.
    lock = read_lock(workspace.root / LOCK_FILE)
    upstream = with_upstream(read_graph(workspace.root), stages)
    return ran_with(lock, expected_inputs(workspace, params, lock, upstream))


def sources_of(workspace: Workspace, params: Params, stages: Iterable[str]) -> dict[str, str]:
    """Return a short digest of the fingerprint of each of `stages` that `params` has."""
    return {
        stage: digest_fingerprint(workspace, params, stage)[:_DIGEST_LENGTH]
        for stage in sorted(addresses(params).keys() & set(stages))
    }


def changed_since(workspace: Workspace, params: Params, record: dict[str, Any]) -> list[str] | None:
    """Return the record's stages whose fingerprints have changed, or None if it lists none."""
    if "sources" not in record:
        return None
    today = sources_of(workspace, params, record["sources"])
    return [stage for stage, digest in record["sources"].items() if today.get(stage) != digest]
