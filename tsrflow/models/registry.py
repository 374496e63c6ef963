"""Find a model's code from the `architecture` that params.yaml gives it.

An architecture is one of three things: the name of a built-in module, the path of a Python file in
the workspace, or the dotted name of an installed module. This module does not import JAX.
"""

import pkgutil
from collections.abc import Mapping
from dataclasses import dataclass
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import Any

from tsrflow.core.errors import InputError, suggest
from tsrflow.core.params.base import validate
from tsrflow.models.user_code import import_file, import_package_module, user_errors

CODE_VERSION = 1

_MODELS_FOLDER = Path(__file__).resolve().parent


@dataclass(frozen=True)
class ArchitectureSource:
    """Where the code of an architecture is.

    Attributes:
        module: The module's dotted name. For a file in the workspace, this is the file's stem.
        path: The module's source file.
        search_root: The folder in which `module` and the files that it imports are found.
        is_builtin: Whether the module is one of tsrflow's own architectures.
    """

    module: str
    path: Path
    search_root: Path
    is_builtin: bool


def architectures(package: str) -> list[str]:
    """List the built-in architectures of `package`, which is `classifiers` or `detectors`.

    The folder is the list, so adding an architecture changes no other file.
    """
    modules = pkgutil.iter_modules([str(_MODELS_FOLDER / package)])
    return sorted(module.name for module in modules)


def architecture_module(package: str, name: str) -> str:
    """Return the dotted name of a built-in architecture's module."""
    return f"tsrflow.models.{package}.{name}"


def locate_architecture(package: str, name: str, root: Path, where: str) -> ArchitectureSource:
    """Find the source of an architecture without running any of it.

    Args:
        package: `classifiers` or `detectors`.
        name: The value of `architecture` in params.yaml.
        root: The workspace's folder.
        where: The model's key in params.yaml, such as `classifiers.mine`, for messages.

    Raises:
        InputError: There is no such built-in architecture, file or module.
    """
    builtins = architectures(package)
    if name in builtins:
        base = _MODELS_FOLDER / package / name
        path = base / "__init__.py" if base.is_dir() else base.with_suffix(".py")
        module = architecture_module(package, name)
        return ArchitectureSource(module, path, _MODELS_FOLDER.parents[1], is_builtin=True)
    if package == "detectors":
        if "." in name:
            raise InputError(
                f"params.yaml: '{where}.architecture' is '{name}', but only a classifier can come "
                f"from your own file or module. Choose a built-in detector: {', '.join(builtins)}."
            )
        raise InputError(
            f"params.yaml: '{where}.architecture' is unknown. {suggest(name, builtins)}"
        )
    if name.endswith(".py"):
        return _locate_file(name, root, where)
    return _locate_module(name, root, where)


def _locate_file(name: str, root: Path, where: str) -> ArchitectureSource:
    relative = Path(name)
    if relative.is_absolute() or ".." in relative.parts:
        raise InputError(
            f"params.yaml: '{where}.architecture' is '{name}', but DVC can follow only a path "
            "that leads down from the workspace's folder, such as nets/mynet.py. Put the file in "
            "the workspace and give such a path, or install it and give its module's name."
        )
    path = root.absolute() / relative
    if not path.is_file():
        neighbours = [(relative.parent / file.name).as_posix() for file in path.parent.glob("*.py")]
        raise InputError(
            f"params.yaml: '{where}.architecture' names the file {name}, which is not in the "
            "workspace. Give its path from the folder that holds params.yaml. "
            f"{suggest(name, neighbours) if neighbours else ''}".rstrip()
        )
    if "." in path.stem:
        raise InputError(
            f"params.yaml: '{where}.architecture' names the file {name}, but Python cannot import "
            "a file with a second dot in its name. Rename it."
        )
    return ArchitectureSource(path.stem, path, path.parent, is_builtin=False)


def _locate_module(name: str, root: Path, where: str) -> ArchitectureSource:
    as_file = name.replace(".", "/") + ".py"
    if (root / as_file).is_file():
        raise InputError(
            f"params.yaml: '{where}.architecture' is '{name}'. To use the file in the workspace, "
            f"write '{as_file}'."
        )
    spec = _find_installed(name)
    if spec is None or spec.origin is None or not spec.origin.endswith(".py"):
        if "." in name:
            raise InputError(
                f"params.yaml: '{where}.architecture' names the module '{name}', which is not "
                "installed. Install its package, or give the path of a .py file in the workspace."
            )
        raise InputError(
            f"params.yaml: '{where}.architecture' is unknown. "
            f"{suggest(name, architectures('classifiers'))} "
            "For a network of your own, give the path of its .py file."
        )
    path = Path(spec.origin).absolute()
    depth = name.count(".")
    if path.name == "__init__.py":
        depth += 1
    return ArchitectureSource(name, path, path.parents[depth], is_builtin=False)


def _find_installed(name: str) -> ModuleSpec | None:
    """Find a module one level at a time, as `find_spec` would run the packages above it."""
    top, *inner = parts = name.split(".")
    if top == "__main__" or not all(part.isidentifier() for part in parts):
        return None
    spec = find_spec(top)
    for part in inner:
        if spec is None or spec.submodule_search_locations is None:
            return None
        spec = PathFinder.find_spec(part, list(spec.submodule_search_locations))
    return spec


def import_architecture(package: str, name: str, where: str, root: Path = Path()) -> ModuleType:
    """Import an architecture's module. The arguments are those of `locate_architecture`.

    This runs a user's code, so `name` must come from params.yaml and never from a model's folder.
    """
    source = locate_architecture(package, name, root, where)
    if source.is_builtin:
        return import_module(source.module)
    with user_errors(f"params.yaml: '{where}.architecture' names {name}, which cannot be imported"):
        if name.endswith(".py"):
            return import_file(source.path)
        return import_package_module(source.module, source.search_root)


def check_architecture(
    package: str,
    name: str,
    options: Mapping[str, Any],
    root: Path,
    where: str,
    input_shape: tuple[int, int, int] | None = None,
) -> None:
    """Import an architecture, and raise an `InputError` unless it can be built with `options`.

    Args:
        package: `classifiers` or `detectors`.
        name: The value of `architecture` in params.yaml.
        options: The value of `options` in params.yaml.
        root: The workspace's folder.
        where: The model's key in params.yaml, for messages.
        input_shape: A classifier's (height, width, channels). If it is given, a user's network is
            also built and traced, which finds a wrong output shape.
    """
    module = import_architecture(package, name, where, root)
    if name in architectures(package):
        validate(module.Options, options, f"{where}.options")
        return
    from tsrflow.models.classification.net_checks import check_net  # imports JAX

    check_net(module, name, options, where, input_shape)
