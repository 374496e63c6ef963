"""Which code a stage runs: its own, what it declares, and its models' architectures."""

import functools
import os
from dataclasses import dataclass
from pathlib import Path

from tsrflow.core.code import PACKAGE, digest_code, package_index
from tsrflow.core.code.index import Definition, UserCode
from tsrflow.core.declaration import Stage
from tsrflow.core.params.schema import NONE, Params
from tsrflow.models.registry import locate_architecture
from tsrflow.operations.declarations import declared_stages, entry_values

_ARCHITECTURE_NAMES = ("Options", "Net", "Detector")  # what is loaded from a built-in module

# Our own code does not change within a process, and many stages share their entry points.
_digest_our_code = functools.cache(digest_code)


@dataclass(frozen=True)
class Code:
    """All that some entry points reach, within tsrflow and perhaps within a user's code."""

    entry_points: tuple[str, ...]
    user_code: UserCode | None = None

    @property
    def key(self) -> str:
        return " ".join(self.entry_points)

    def digest(self) -> str:
        if self.user_code is None:
            return _digest_our_code(self.entry_points)
        return package_index().including(self.user_code).digest(self.entry_points)

    def definitions(self) -> list[Definition]:
        index = package_index().including(self.user_code) if self.user_code else package_index()
        return index.reachable(self.entry_points)


def stage_code(root: Path, params: Params, address: str) -> list[Code]:
    """Return the code of the stage with this full name: ours, and then each user's network."""
    kind, _, name = address.partition("@")
    stage = declared_stages()[kind]
    entry = entry_values(stage, params, name)
    ours = [f"tsrflow.stages.{kind}:run", *stage.code]
    ours += [code for key, code in stage.code_if_set.items() if entry[key] != NONE]
    users = []
    for architecture in _architectures(root, params, _model_names(stage, params, name)):
        if architecture.user_code:
            users.append(architecture)
        else:
            # In one digest with the stage, which may pass arguments to it by their names.
            ours += architecture.entry_points
    return [Code(tuple(ours)), *users]


def user_code_files(root: Path, params: Params) -> list[Path]:
    """Return the absolute paths of the users' networks, and of the files that they import."""
    architectures = _architectures(root, params, {name for _, name, _ in params.models()})
    users = [code for code in architectures if code.user_code]
    paths = {definition.module.path for code in users for definition in code.definitions()}
    return sorted(path for path in paths if not path.is_relative_to(PACKAGE))


def network_files(root: Path, params: Params) -> list[str]:
    """Return those of `user_code_files` that belong to the workspace, as paths within it.

    An installed module is left out, even if its environment lies within the workspace.
    """
    in_workspace = {
        name: model
        for name, model in params.classifiers.items()
        if model.architecture.endswith(".py") and (root / model.architecture).is_file()
    }
    only_these = params.model_copy(update={"classifiers": in_workspace, "detectors": {}})
    return [os.path.relpath(path, root) for path in user_code_files(root, only_these)]


def _model_names(stage: Stage, params: Params, name: str) -> set[str]:
    entry = entry_values(stage, params, name)
    names = {pattern.format(**entry) for pattern in stage.models}
    if "*" in names:
        return {*params.classifiers, *params.detectors}
    for system in names & params.systems.keys():
        names |= {params.systems[system].detector, params.systems[system].classifier}
    return names


def _architectures(root: Path, params: Params, names: set[str]) -> list[Code]:
    """Return the code of each distinct architecture among the named models that are not skipped."""
    found = []
    for section, name, model in params.models():
        if name not in names or model.skip:
            continue
        source = locate_architecture(section, model.architecture, root, f"{section}.{name}")
        if source.is_builtin:
            found.append(Code(tuple(f"{source.module}:{one}" for one in _ARCHITECTURE_NAMES)))
        else:
            # An installed module lies beside all other libraries, so only its package is followed.
            is_file = model.architecture.endswith(".py")
            package = None if is_file else source.module.partition(".")[0]
            found.append(Code((source.module,), UserCode(source.search_root, package)))
    return list(dict.fromkeys(found))
