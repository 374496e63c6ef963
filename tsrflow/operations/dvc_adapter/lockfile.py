"""Read dvc.lock, and copy stages from one lock file to another.

Copying a stage's entry is how a run reuses what another run has built. DVC's run cache would do
that job, but it ignores every stage with a `persist` output, and all stages in dvc.yaml have one.
A copied entry is never taken on trust: DVC runs the stage unless its dependencies and outputs
match the entry.
"""

import io
from collections.abc import Collection
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, YAMLError

from tsrflow.core.io.storage import write_text

LOCK_FILE = "dvc.lock"

# Each stage's entry, by the stage's name. Other modules only copy and compare whole entries.
Lock = dict[str, Any]


def parse_lock(content: bytes | str) -> Lock:
    """Return the stages of a lock file, or no stages if DVC would refuse the file.

    DVC does not write the file atomically, so a kill can leave half of it.
    """
    from dvc.schema import COMPILED_LOCKFILE_SCHEMA
    from voluptuous import Invalid

    try:
        document = YAML(typ="safe").load(content)
        COMPILED_LOCKFILE_SCHEMA(document)
    except (YAMLError, Invalid):
        return {}
    return document.get("stages", {})


def read_lock(path: Path) -> Lock:
    """Parse the lock file at `path`. A file that is absent has no stages."""
    return parse_lock(path.read_bytes()) if path.is_file() else {}


def lock_text(lock: Lock) -> str:
    """Return the content of a lock file with these stages."""
    text = io.StringIO()
    YAML().dump({"schema": "2.0", "stages": lock}, text)
    return text.getvalue()


def write_lock(path: Path, lock: Lock) -> None:
    """Replace the lock file at `path` atomically."""
    write_text(path, lock_text(lock))


def stage_digests(lock: Lock, stage: str) -> dict[str, str]:
    """Return the digest of each dependency and output of a stage, by its path."""
    return _digests(lock, stage, "deps") | _digests(lock, stage, "outs")


def is_one_run(lock: Lock, stages: Collection[str]) -> bool:
    """Return whether the lock has all these stages, and each read what the others wrote."""
    if any(stage not in lock for stage in stages):
        return False
    written = {}
    for stage in stages:
        written.update(_digests(lock, stage, "outs"))
    return all(
        written.get(path, digest) == digest
        for stage in stages
        for path, digest in _digests(lock, stage, "deps").items()
    )


def _digests(lock: Lock, stage: str, section: str) -> dict[str, str]:
    return {item["path"]: item["md5"] for item in lock.get(stage, {}).get(section, ())}
