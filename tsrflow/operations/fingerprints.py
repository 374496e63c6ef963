"""Fingerprints: one small file per stage, which changes only when the stage's results can.

A fingerprint holds the values of the parameters that the stage declares, a digest of the code that
it can reach, and digests of the files that it declares and of any external weights that it starts
from. dvc.yaml lists it among the stage's dependencies in place of all those.
"""

import functools
import hashlib
import json
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from pydantic_core import to_json

from tsrflow.core.code import PACKAGE
from tsrflow.core.errors import InputError
from tsrflow.core.io.digests import digest_files
from tsrflow.core.io.ownership import digest_content
from tsrflow.core.io.storage import atomic_folder, json_text, read_json, write_json
from tsrflow.core.params.schema import NONE, SCRATCH, SHIPPED, Params
from tsrflow.core.workspace import Workspace
from tsrflow.models.parents import EXTERNAL, PARENT_FILES, external_parent, has_external_parent
from tsrflow.operations.corrections import corrections_files
from tsrflow.operations.declarations import (
    addresses,
    declared_stages,
    declared_values,
)
from tsrflow.operations.stage_code import stage_code, user_code_files
from tsrflow.operations.watched_files import watch_files, watched_files

STAGE = "fingerprint"


def write_fingerprints(workspace: Workspace) -> Params:
    """Check params.yaml, write every stage's fingerprint, and return the parameters."""
    # Imported here, because all other stages take their parameters from the summary below.
    from tsrflow.core.params.load import load_params
    from tsrflow.operations.validation import check_references

    # Each digest is taken before its files are used, so that an edit from now on counts as one.
    inputs = _digest_inputs(workspace)
    params = load_params(workspace.root / "params.yaml")
    check_references(workspace.root, params)
    watch_files(workspace, _files_to_watch(workspace, params))
    inputs["watched"] = _digest_contents(watched_files(workspace))
    earlier_digests = _stored_code_digests(workspace)
    code_digests = {}
    with atomic_folder(workspace.data(STAGE)) as folder:
        for address in addresses(params):
            fingerprint = _fingerprint(workspace, params, address, earlier_digests)
            ours = stage_code(workspace.root, params, address)[0]
            code_digests[ours.key] = fingerprint["code"][0]
            if workspace.linked(address).exists():
                fingerprint["linked"] = read_json(workspace.linked(address))
            write_json(folder / workspace.fingerprint(address).name, fingerprint)
        summary = {"inputs": inputs, "params": _as_json(params), "code": code_digests}
        write_json(folder / workspace.fingerprint(STAGE).name, summary)
    # dvc.yaml names a file for every value of `start_from` and `mine_with`. Where no stage trains
    # such a model, the file only has to exist.
    untrained = {NONE, SCRATCH, SHIPPED}
    for section, name in _models_with_external_parents(params):
        untrained.add(getattr(params, section)[name].start_from)
    for value in untrained:
        write_json(workspace.model_digest(value), EXTERNAL)
    return params


def current_params(workspace: Workspace) -> Params:
    """Return the parameters that the fingerprints describe, renewing those if they are stale.

    So a stage that runs alone, or after an edit in mid-run, is recorded with what it really read.
    """
    with suppress(InputError, KeyError):
        summary = read_json(workspace.fingerprint(STAGE))
        if summary["inputs"] == _digest_inputs(workspace):
            return Params.model_validate(summary["params"])
    return write_fingerprints(workspace)


def digest_fingerprint(workspace: Workspace, params: Params, address: str) -> str:
    """Return the MD5 that dvc.lock will hold for a stage's fingerprint, with today's code."""
    fingerprint = _fingerprint(workspace, params, address, _stored_code_digests(workspace))
    return hashlib.md5(json_text(fingerprint).encode(), usedforsecurity=False).hexdigest()


def _fingerprint(
    workspace: Workspace, params: Params, address: str, known_digests: Mapping[str, str]
) -> dict[str, Any]:
    kind, _, name = address.partition("@")
    stage = declared_stages()[kind]
    values = declared_values(stage, params, name)
    ours, *users = stage_code(workspace.root, params, address)
    fingerprint: dict[str, Any] = {
        "params": {".".join(key): _as_json(value, sort_keys=True) for key, value in values.items()},
        "code": [known_digests.get(ours.key) or ours.digest(), *(code.digest() for code in users)],
    }
    patterns = [pattern.format(name=name) for pattern in stage.files]
    if files := sorted(path for pattern in patterns for path in workspace.root.glob(pattern)):
        fingerprint["files"] = [digest_content(path) for path in files]
    # Only a stage that reads a model's whole entry trains it.
    if "@" in stage.params and (stage.section, name) in _models_with_external_parents(params):
        files = _files_of_parent(workspace, params, str(stage.section), name)
        fingerprint["parent"] = digest_files(*files)
    return fingerprint


def _stored_code_digests(workspace: Workspace) -> dict[str, str]:
    """Parsing our code takes seconds, so its digests are reused while no file of it has changed."""
    with suppress(InputError, KeyError, TypeError):
        summary = read_json(workspace.fingerprint(STAGE))
        if summary["inputs"]["package"] == _digest_package():
            return summary["code"]
    return {}


def _models_with_external_parents(params: Params) -> list[tuple[str, str]]:
    models = [(section, name) for section, name, _ in params.models()]
    return [model for model in models if has_external_parent(params, *model)]


def _files_of_parent(workspace: Workspace, params: Params, section: str, name: str) -> list[Path]:
    if getattr(params, section)[name].skip:
        return []
    folder = external_parent(workspace.root, params, section, name)
    return [folder / file for file in PARENT_FILES]


def _files_to_watch(workspace: Workspace, params: Params) -> list[Path]:
    files = user_code_files(workspace.root, params)
    for section, name in _models_with_external_parents(params):
        files += _files_of_parent(workspace, params, section, name)
    return files


def _digest_inputs(workspace: Workspace) -> dict[str, str]:
    return {
        "package": _digest_package(),
        "params": _digest_contents([workspace.root / "params.yaml"]),
        "corrections": _digest_contents(corrections_files(workspace)),
        "watched": _digest_contents(watched_files(workspace)),
    }


@functools.cache
def _digest_package() -> str:
    paths = sorted(path for path in PACKAGE.rglob("*.*") if "__pycache__" not in path.parts)
    return _digest_contents(paths)


def _digest_contents(paths: Iterable[Path]) -> str:
    digest = hashlib.sha256()
    for path in paths:
        with suppress(OSError):  # whoever needs the file will say what is wrong with it
            digest.update(path.name.encode(errors="replace") + path.read_bytes())
    return digest.hexdigest()


def _as_json(value: Any, sort_keys: bool = False) -> Any:
    """With `sort_keys`, the order of the keys in a model's options changes nothing."""
    plain = json.loads(to_json(value, inf_nan_mode="strings"))
    return json.loads(json.dumps(plain, sort_keys=sort_keys))
