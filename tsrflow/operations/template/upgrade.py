"""Bring a workspace up to this release, and say what to change in the files that were edited."""

import hashlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, YAMLError

from tsrflow.core.errors import InputError, yaml_fault
from tsrflow.core.io.storage import read_json, write_json, write_text
from tsrflow.core.process.progress import note

RECORD = "workspace.json"
_GRAPH = "dvc.yaml"
_STAND_INS = ("models/${item.start_from}", "models/${item.mine_with}")


def update_files(folder: Path, texts: Mapping[str, str]) -> bool:
    """True unless the graph must be mended by hand.

    workspace.json has the hash of each file as we wrote it, which tells an edit from age.
    """
    record = folder / RECORD
    written: dict[str, str] = read_json(record)["files"] if record.exists() else {}
    for name in sorted(set(written) - set(texts)):
        is_inside = (path := folder / name).resolve().is_relative_to(folder.resolve())
        if written.pop(name) == _digest_file(path) and is_inside:
            path.unlink()
            note(f"Removed {path}, which this release does not need.")
    kept = []
    for name, text in texts.items():
        path, released = folder / name, _digest(text.encode())
        present = _digest_file(path)
        if present in (None, released, written.get(name)):
            if present != released:
                write_text(path, text)
            if present not in (None, released):
                note(f"Updated {path}")
            written[name] = released
        elif written.get(name) != released:
            kept.append(name)
    write_json(record, {"files": written})

    changes = list(_graph_changes(folder, texts[_GRAPH])) if _GRAPH in kept else []
    for name in kept:
        if name != _GRAPH or changes:
            write_text(fresh := folder / f"{name}.new", texts[name])
            note(
                f"Kept {folder / name}, which you have edited. This release's is {fresh.name}, "
                "beside it: carry your edits over, and rename that."
            )
    if changes:
        note("\n  ".join([f"Or change your own {_GRAPH} so:", *changes]))
    return not changes


def _graph_changes(folder: Path, released: str) -> Iterator[str]:
    yaml = YAML(typ="safe", pure=True)
    try:
        theirs = _stages(yaml.load((folder / _GRAPH).read_bytes()))
    except (YAMLError, TypeError, KeyError, AttributeError) as error:
        raise InputError(f"{folder / _GRAPH} {yaml_fault(error)}") from None
    ours = _stages(yaml.load(released))
    for name in ours | theirs:
        if name not in theirs:
            with_vars = " and the vars at the top" * (name == "draw")
            yield f"{name}: add this stage{with_vars}, as {_GRAPH}.new has it"
        elif name in ours:
            if steps := list(_stage_changes(theirs[name], ours[name])):
                yield f"{name}: {'; '.join(steps)}"
        elif gone := [path for path in _code(theirs[name]) if not (folder / path).exists()]:
            yield f"{name}: in deps, replace {', '.join(gone)} with tsrflow, as that code has moved"


def _stage_changes(theirs: dict[str, Any], ours: dict[str, Any]) -> Iterator[str]:
    for key in ("deps", "outs"):
        if missing := [path for path in _paths(ours, key) if path not in _paths(theirs, key)]:
            yield f"add {', '.join(missing)} to {key}"
    needless = ["tsrflow/..."] * bool(_code(theirs))
    if needless := needless + [path for path in _paths(theirs, "deps") if path in _STAND_INS]:
        yield f"remove {', '.join(needless)} from deps" + ", and all params" * ("params" in theirs)


def _stages(graph: Any) -> dict[str, dict[str, Any]]:
    return {name: stage.get("do", stage) for name, stage in graph["stages"].items()}


def _paths(stage: dict[str, Any], key: str) -> list[str]:
    return [str(next(iter(one)) if isinstance(one, dict) else one) for one in stage.get(key) or ()]


def _code(stage: dict[str, Any]) -> list[str]:
    return [path for path in _paths(stage, "deps") if path.startswith("tsrflow/")]


def _digest_file(path: Path) -> str | None:
    return _digest(path.read_bytes()) if path.is_file() else None


def _digest(content: bytes) -> str:
    return hashlib.sha256(content.replace(b"\r\n", b"\n")).hexdigest()
