"""One small file a stage, which changes just when its code or its settled parameters do."""

import hashlib
import json
from contextlib import suppress
from typing import Any

from pydantic_core import to_json

from tsrflow.core.code import PACKAGE, module_digests
from tsrflow.core.errors import InputError
from tsrflow.core.io.digests import digest_folder
from tsrflow.core.io.storage import FORMAT, atomic_folder, read_json, write_json
from tsrflow.core.params.schema import NONE, SCRATCH, SHIPPED, Params
from tsrflow.core.workspace import Workspace
from tsrflow.operations.declarations import addresses, declared_stages, declared_values

STAGE = "fingerprint"


def write_fingerprints(workspace: Workspace) -> Params:
    from tsrflow.core.params.load import load_params

    inputs = _digest_inputs(workspace)  # first, so that an edit in the meantime counts as one
    params = load_params(workspace.root / "params.yaml")
    with atomic_folder(workspace.data(STAGE)) as folder:
        write_json(folder / workspace.fingerprint(STAGE).name, _plain(inputs=inputs, params=params))
        for address in addresses(params):
            marker = workspace.linked(address)
            facts = _facts(params, address, read_json(marker) if marker.exists() else None)
            write_json(folder / workspace.fingerprint(address).name, facts)
    for nothing in (NONE, SCRATCH):
        write_json(workspace.pin(nothing), {"pins": {}})
    shipped = {f"models/{SHIPPED}": digest_folder(PACKAGE / "inference" / SHIPPED)}
    write_json(workspace.pin(SHIPPED), {"pins": shipped})
    return params


def digest_fingerprint(params: Params, address: str) -> str:
    """What dvc.lock holds for a stage's fingerprint, once it has run with today's code."""
    text = json.dumps({"format": FORMAT, **_facts(params, address)}, indent=2, ensure_ascii=False)
    return hashlib.md5(f"{text}\n".encode(), usedforsecurity=False).hexdigest()


def _facts(params: Params, address: str, linked: dict[str, Any] | None = None) -> dict[str, Any]:
    stage, _, name = address.partition("@")
    settings = declared_values(declared_stages()[stage], params, name)
    return {
        "params": {".".join(key): _sorted(value) for key, value in settings.items()},
        **({"linked": linked} if linked else {}),
        "code": module_digests([f"tsrflow.stages.{stage}", "tsrflow.models.trained"]),
    }


def current_params(workspace: Workspace) -> Params:
    """The parameters that the fingerprints were taken of, which are taken anew if need be.

    So a stage that runs alone, or after an edit in mid-run, is recorded with what it did read.
    """
    with suppress(InputError, KeyError):
        taken = read_json(workspace.fingerprint(STAGE))
        if taken["inputs"] == _digest_inputs(workspace):
            return Params.model_validate(taken["params"])
    return write_fingerprints(workspace)


def _digest_inputs(workspace: Workspace) -> str:
    digest = hashlib.sha256()
    for path in [workspace.root / "params.yaml", *sorted(PACKAGE.rglob("*.*"))]:
        if "__pycache__" not in path.parts:
            with suppress(OSError):  # loading the parameters says what is wrong
                digest.update(path.name.encode(errors="replace") + path.read_bytes())
    return digest.hexdigest()


def _plain(**values: Any) -> dict[str, Any]:
    return json.loads(to_json(values, inf_nan_mode="strings"))


def _sorted(value: Any) -> Any:
    """The order of keys within a value, as of a model's options, changes nothing."""
    return json.loads(json.dumps(_plain(value=value)["value"], sort_keys=True))
