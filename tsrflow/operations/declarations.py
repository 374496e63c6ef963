"""Read what the stages declare, and apply it to the parameters of a workspace."""

import ast
import functools
from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any, cast

from tsrflow.core.code import PACKAGE
from tsrflow.core.declaration import Stage
from tsrflow.core.params.schema import Params

Key = tuple[str, ...]  # the path to a value in params.yaml


@functools.cache
def declared_stages() -> dict[str, Stage]:
    """Return the declaration of each kind of stage, such as `train`, without importing it."""
    stages = {}
    for path in sorted((PACKAGE / "stages").glob("*.py")):
        for statement in ast.parse(path.read_bytes(), path).body:
            match statement:
                case ast.Assign(targets=[ast.Name("STAGE")], value=ast.Call(keywords=keywords)):
                    arguments = {str(one.arg): ast.literal_eval(one.value) for one in keywords}
                    stages[path.stem] = Stage(**arguments)
    return stages


def addresses(params: Params) -> dict[str, tuple[str, str]]:
    """Return each stage's full name, such as `train@tsc_m`, with its kind and its entry's name.

    The stages that prepare the workspace, `link` and `fingerprint`, declare nothing and are not
    among them. The order says nothing about which stage runs first.
    """
    found = {}
    for kind, stage in declared_stages().items():
        if stage.section is None:
            found[kind] = (kind, "")
            continue
        for name in getattr(params, stage.section):
            found[f"{kind}@{name}"] = (kind, name)
    return found


def entry_values(stage: Stage, params: Params, name: str) -> dict[str, Any]:
    """Return what the placeholders in a declaration stand for: `name`, and the entry's keys."""
    if stage.section is None:
        return {"name": name}
    return {"name": name, **vars(getattr(params, stage.section)[name])}


def declared_values(stage: Stage, params: Params, name: str) -> dict[Key, Any]:
    """Return the value of each parameter that the stage may read for the entry `name`."""
    values: dict[Key, Any] = {}
    entry = entry_values(stage, params, name)
    for pattern in stage.params:
        key = tuple(pattern.format(**entry).replace("@", f"{stage.section}.{name}").split("."))
        values.update(_matching_values(params, remaining=key, visited=()))
    return values


def restricted_params(stage: Stage, params: Params, name: str) -> Params:
    """Return a copy of `params` that holds only the keys that the stage declares.

    Reading any other key raises an error, so a stage cannot depend on a value that its
    fingerprint lacks.
    """
    restricted = SimpleNamespace()
    for key, value in declared_values(stage, params, name).items():
        copy = vars(restricted)
        original = params
        for part in key[:-1]:
            original = _child(original, part)
            empty: Any = {} if isinstance(original, dict) else SimpleNamespace()
            inner = copy.setdefault(part, empty)
            copy = inner if isinstance(inner, dict) else vars(inner)
        copy[key[-1]] = value
    return cast(Params, restricted)


def _child(block: Any, key: str) -> Any:
    return block[key] if isinstance(block, dict) else getattr(block, key)


def _matching_values(block: Any, remaining: Key, visited: Key) -> Iterator[tuple[Key, Any]]:
    # An empty section is a value too: the stage may loop over it.
    if not remaining or block == {}:
        yield visited, block
        return
    keys = list(block) if remaining[0] == "*" else [remaining[0]]
    for key in keys:
        yield from _matching_values(_child(block, key), remaining[1:], (*visited, key))
