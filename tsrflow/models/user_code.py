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
        self.files: set[str] = set()  # of all the user's modules that were ever imported
        self._names: set[str] = set()  # of those that are in `sys.modules` now
        self._folder = Path()
        self._only_package: str | None = None
        self._is_importing = False

    def import_afresh(self, name: str, folder: Path, only_package: str | None) -> ModuleType:
        """Forget the user's modules that were imported before, and import `name` from `folder`."""
        for imported in self._names:
            sys.modules.pop(imported, None)
        self._names.clear()
        self._folder = folder
        self._only_package = only_package
        # The finder stays in place afterwards, for the imports within the user's functions.
        if self not in sys.meta_path:
            sys.meta_path.insert(0, self)
        self._is_importing = True
        try:
            return import_module(name)
        finally:
            self._is_importing = False

    def find_spec(self, fullname: str, path: Any, target: Any = None) -> ModuleSpec | None:
        """Answer Python's import system: None leaves the module to the usual finders."""
        top = fullname.partition(".")[0]
        is_top_level = path is None
        if top == "tsrflow" or self._only_package not in (None, top):
            return None
        if not is_top_level and top not in self._names:
            return None
        spec = self._spec_in_folder(fullname)
        if spec is None:
            return None
        # While the network's file is imported, the files beside it come first, as for a script.
        # At other times they must not hide a library, and a mere folder never does.
        comes_first = self._is_importing and spec.origin is not None
        if is_top_level and not comes_first and self._is_installed_elsewhere(fullname):
            return None
        self._names.add(fullname)
        if spec.origin is not None:
            self.files.add(spec.origin)
        return spec

    def _spec_in_folder(self, fullname: str) -> ModuleSpec | None:
        parts = [part for part in fullname.split(".") if part != _FOLDER_PACKAGE]
        base = self._folder.joinpath(*parts)
        files = [base / "__init__.py", base.with_name(f"{base.name}.py")] if parts else []
        for file in files:
            if file.is_file():
                loader = _UncachedLoader(fullname, str(file))
                return spec_from_file_location(fullname, file, loader=loader)
        if not base.is_dir():
            return None
        spec = ModuleSpec(fullname, loader=None, is_package=True)  # a folder with no __init__.py
        spec.submodule_search_locations = [str(base)]
        return spec

    def _is_installed_elsewhere(self, name: str) -> bool:
        elsewhere = [entry for entry in sys.path if Path(entry).absolute() != self._folder]
        spec = PathFinder.find_spec(name, elsewhere)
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
