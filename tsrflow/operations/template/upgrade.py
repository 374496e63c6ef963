"""Bring a workspace up to this release, and say what to change in the files that were edited."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, YAMLError

from tsrflow.core.errors import InputError, yaml_fault
from tsrflow.core.io.ownership import Manifest, digest_content, digest_text
from tsrflow.core.process.progress import note

RECORD = "workspace.json"
_GRAPH = "dvc.yaml"
_BESIDE = re.compile(r"\.new\d*$")  # the suffix of a file that was written beside an edited one
# Version 0.1 depended on these folders, where later ones depend on their digests.
_OUTDATED_DEPS = ("models/${item.start_from}", "models/${item.mine_with}")


def update_files(folder: Path, texts: Mapping[str, str]) -> bool:
    """Write this release's files into a workspace, except over those that the user has edited.

    workspace.json is the manifest of these files, which tells an edited file from one that is
    merely old.

    Args:
        folder: The workspace.
        texts: The content of each file in this release, by its path within the workspace.

    Returns:
        Whether the pipeline can run. It cannot if the user must change dvc.yaml first.
    """
    manifest = Manifest(folder, name=RECORD)
    for name in sorted(manifest.digests):
        is_needed = _BESIDE.sub("", name) in texts
        if not is_needed and manifest.remove(folder / name):
            note(f"Removed {folder / name}, which this release does not need.")

    changes: list[str] = []
    for name, text in texts.items():
        path = folder / name
        released = digest_text(text)
        existed = path.exists()
        if existed and manifest.digests.get(name) == released:
            continue  # this release has nothing new for the file
        is_same = path.is_file() and digest_content(path) == released
        if name == _GRAPH and not is_same and not manifest.may_replace(path):
            changes = list(_graph_changes(folder, text))
            if not changes:
                continue
        written = manifest.write_text(path, text)
        if written != path:
            note(
                f"Kept {path}, which you have edited. This release's version is beside it as "
                f"{written.name}: carry your edits over to that file, and rename it."
            )
        elif existed and not is_same:
            note(f"Updated {path}")
    if changes:
        note("\n  ".join([f"Or change your own {_GRAPH} as follows:", *changes]))
    return not changes


def _graph_changes(folder: Path, released_text: str) -> Iterator[str]:
    """Yield one instruction for each stage of the user's dvc.yaml that must change."""
    yaml = YAML(typ="safe", pure=True)
    try:
        present = _stages(yaml.load((folder / _GRAPH).read_bytes()))
    except (YAMLError, TypeError, KeyError, AttributeError) as error:
        raise InputError(f"{folder / _GRAPH} {yaml_fault(error)}") from None
    released = _stages(yaml.load(released_text))
    for name in released | present:
        if name not in present:
            what = "this stage and the vars at the top" if name == "draw" else "this stage"
            yield f"{name}: add {what}, as {_GRAPH}.new has it"
        elif name in released:
            steps = list(_stage_changes(present[name], released[name]))
            if steps:
                yield f"{name}: {'; '.join(steps)}"
        else:  # a stage of the user's own
            moved = [path for path in _code_deps(present[name]) if not (folder / path).exists()]
            if moved:
                paths = ", ".join(moved)
                yield f"{name}: in deps, replace {paths} with tsrflow, as that code has moved"


def _stage_changes(present: dict[str, Any], released: dict[str, Any]) -> Iterator[str]:
    for key in ("deps", "outs"):
        missing = [path for path in _paths(released, key) if path not in _paths(present, key)]
        if missing:
            yield f"add {', '.join(missing)} to {key}"
    needless = ["tsrflow/..."] if _code_deps(present) else []
    needless += [path for path in _paths(present, "deps") if path in _OUTDATED_DEPS]
    if needless:
        and_params = ", and all params" if "params" in present else ""
        yield f"remove {', '.join(needless)} from deps{and_params}"


def _stages(graph: Any) -> dict[str, dict[str, Any]]:
    return {name: stage.get("do", stage) for name, stage in graph["stages"].items()}


def _paths(stage: dict[str, Any], key: str) -> list[str]:
    """An item is a path, or a mapping from a path to its options."""
    items = stage.get(key) or ()
    return [str(next(iter(item)) if isinstance(item, dict) else item) for item in items]


def _code_deps(stage: dict[str, Any]) -> list[str]:
    return [path for path in _paths(stage, "deps") if path.startswith("tsrflow/")]
