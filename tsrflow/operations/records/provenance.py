"""A record names a commit, so its scores must be what that commit's code and parameters give."""

import json
import subprocess
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from tsrflow.core.code import PACKAGE
from tsrflow.core.errors import InputError, RunError
from tsrflow.core.io.digests import digest_folder
from tsrflow.core.params.load import parse_params
from tsrflow.core.params.schema import SHIPPED, Params
from tsrflow.core.workspace import Workspace
from tsrflow.datasets.raw.watching import has_changed, reading_stages
from tsrflow.operations.experiments.overrides import apply_overrides
from tsrflow.operations.experiments.repository import Repository
from tsrflow.operations.fingerprints import digest_fingerprint
from tsrflow.operations.stage_kinds import KINDS, addresses

_ONLY_LINKS = {"fingerprint": [{"changed deps": {"data/linked": "modified"}}]}
_DIGITS = 12


def content_under(content: bytes, profile: str) -> bytes:
    return apply_overrides(content, {"profile": profile})


def params_under(content: bytes, profile: str) -> Params:
    return parse_params(content_under(content, profile))


def require_committed(root: Path, params: Params) -> str:
    """The commit that holds the code and all parameters but the profile, which a record states."""
    repository = Repository(root)
    commit = repository.head()
    changed = repository.git("status", "--porcelain", "--", "tsrflow", "dvc.yaml").splitlines()
    names = [line.split(maxsplit=1)[1] for line in changed]
    try:
        is_same = params_under(repository.read("HEAD", "params.yaml"), params.profile) == params
    except (InputError, RunError):
        is_same = False
    if names := names + ["params.yaml"] * (not is_same):
        raise InputError(
            f"Commit the changes to {', '.join(names)} first, so that the record can name them."
        )
    return commit


def require_current(workspace: Workspace, params: Params, stages: list[str]) -> None:
    command = ["dvc", "--wait-for-lock", "status", "--json", "--with-deps", *stages]
    status = subprocess.run(command, cwd=workspace.root, stdout=subprocess.PIPE, text=True)
    is_stale = status.returncode or json.loads(status.stdout) not in ({}, _ONLY_LINKS)
    if is_stale or any(has_changed(workspace, params, one) for one in reading_stages(params)):
        raise InputError(f"The scores are out of date. Run `dvc repro {' '.join(stages)}` first.")


def sources_of(params: Params, stages: Iterable[str]) -> dict[str, str]:
    """A digest of each stage's code and parameters, and of any shipped weights that it starts from.

    Stages that `params` does not have are left out.
    """
    known, digests = addresses(params), {}
    for address in sorted(known.keys() & set(stages)):
        digests[address] = digest_fingerprint(params, address)[:_DIGITS]
        kind, name = known[address]
        entry = getattr(params, section)[name] if (section := KINDS[kind].section) else None
        if getattr(entry, "start_from", None) == SHIPPED:
            digests[f"models/{SHIPPED}"] = digest_folder(PACKAGE / "inference" / SHIPPED)[:_DIGITS]
    return digests


def changed_since(record: dict[str, Any], params: Params) -> list[str] | None:
    """The stages that would now run otherwise. None if the record is too old to tell."""
    if "sources" not in record:
        return None
    now = sources_of(params, record["sources"])
    return [name for name, digest in record["sources"].items() if now.get(name) != digest]
