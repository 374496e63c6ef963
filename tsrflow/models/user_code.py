"""Import a user's network, always from its current source, and report its errors by line."""

import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from importlib.abc import MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import spec_from_file_location
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from tsrflow.core.errors import InputError

CODE_VERSION = 1

# A user's file is imported as a member of this package, which stands for the file's folder. So the
# file may have the name of another module, and may import its siblings with `from . import`.
_FOLDER_PACKAGE = "_tsrflow_user_folder"
_MAX_ERROR_LENGTH = 400  # JAX's errors can run to pages


class _UncachedLoader(SourceFileLoader):
    """Ignores __pycache__, which misses an edit that keeps a file's size within one second."""

    def get_code(self, fullname: str) -> CodeType:
        return self.source_to_code(self.get_data(self.path), self.path)


class _UserModules(MetaPathFinder):
    """Finds the modules in one folder, and remembers them so that they can be imported afresh."""

    def __init__(self) -> None:
        self.folder = Path()
        self.only_package: str | None = None
        self.names: set[str] = set()
        self.files: set[str] = set()

    def find_spec(self, fullname: str, path: Any, target: Any = None) -> ModuleSpec | None:
        top = fullname.partition(".")[0]
        is_inside_other_package = path is not None and top not in self.names
        if top == "tsrflow" or is_inside_other_package or self.only_package not in (None, top):
            return None
        base = self.folder.joinpath(*(p for p in fullname.split(".") if p != _FOLDER_PACKAGE))
        if fullname != _FOLDER_PACKAGE:
            for file in (base / "__init__.py", base.with_name(f"{base.name}.py")):
                if file.is_file():
                    self.names.add(fullname)
                    self.files.add(str(file))
                    loader = _UncachedLoader(fullname, str(file))
                    return spec_from_file_location(fullname, file, loader=loader)
        if not base.is_dir() or (path is None and _is_installed(fullname)):
            return None
        # A folder with no __init__.py is a package too, unless an installed module has its name.
        self.names.add(fullname)
        spec = ModuleSpec(fullname, None, is_package=True)
        spec.submodule_search_locations = [str(base)]
        return spec

    def import_afresh(self, name: str, folder: Path, only_package: str | None) -> ModuleType:
        for imported in self.names:
            sys.modules.pop(imported, None)
        self.names.clear()
        self.folder = folder
        self.only_package = only_package
        # The user's files come first during this import, as they would for a script. Afterwards
        # they come last, so that they serve imports inside functions but hide no library.
        if self in sys.meta_path:
            sys.meta_path.remove(self)
        sys.meta_path.insert(0, self)
        try:
            return import_module(name)
        finally:
            sys.meta_path.remove(self)
            sys.meta_path.append(self)


def _is_installed(name: str) -> bool:
    spec = PathFinder.find_spec(name)
    return name in sys.stdlib_module_names or (spec is not None and spec.origin is not None)


_USER_MODULES = _UserModules()


def import_file(path: Path) -> ModuleType:
    """Import a Python file, which may import the files beside it."""
    return _USER_MODULES.import_afresh(f"{_FOLDER_PACKAGE}.{path.stem}", path.parent, None)


def import_package_module(name: str, search_root: Path) -> ModuleType:
    """Import an installed module, whose top-level package lies in `search_root`."""
    return _USER_MODULES.import_afresh(name, search_root, name.partition(".")[0])


@contextmanager
def user_errors(context: str, fix: str = "Fix the code.") -> Iterator[None]:
    """Turn any error of a user's code into an `InputError` that names the user's line.

    Args:
        context: The start of the message, which says what was being done.
        fix: The message's last sentence.
    """
    try:
        yield
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(f"{context}. {describe_error(error)} {fix}") from error


def describe_error(error: BaseException) -> str:
    """Describe an error in one sentence, with the last line of the user's code that it passed."""
    frames = traceback.extract_tb(error.__traceback__)
    places = [(f.filename, f.lineno) for f in frames if f.filename in _USER_MODULES.files]
    text = str(error)
    if isinstance(error, SyntaxError) and error.filename:
        places.append((error.filename, error.lineno))
        text = error.msg
    first_paragraph = " ".join(text.split("\n\n")[0].split())
    cause = f"{type(error).__name__}: {first_paragraph[:_MAX_ERROR_LENGTH]}".rstrip(".: ")
    if not places:
        return f"{cause}."
    file, line = places[-1]
    return f"Line {line} of {Path(file).name} raised {cause}."
