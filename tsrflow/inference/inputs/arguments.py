"""Expand the paths, patterns and URLs of a command line into a list of inputs."""

import glob
import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from tsrflow.core.errors import InputError, counted
from tsrflow.core.io.files import counting_order, list_files
from tsrflow.core.process.progress import note
from tsrflow.inference.inputs.addresses import Address, is_url
from tsrflow.inference.inputs.opening import UNSUPPORTED_SUFFIXES
from tsrflow.inference.outputs.names import safe_name


class Input(NamedTuple):
    """One photo, video or stream.

    Attributes:
        place: Where to read it: a file, a URL, or a camera's number.
        name: A relative path for its results. It differs from every other input's name, even if
            suffixes and letter case are ignored.
    """

    place: Path | Address | int
    name: Path


def camera_input(number: int) -> Input:
    """Return the input for the camera with this number."""
    return Input(number, Path(f"camera{number}"))


def find_inputs(
    arguments: Sequence[str | Path],
    suffixes: tuple[str, ...],
    out: Path | None = None,
    reserved: Sequence[str] = (),
) -> list[Input]:
    """List the inputs that a command's arguments refer to.

    Args:
        arguments: Files, folders, glob patterns and URLs.
        suffixes: Within a folder, only files with these suffixes are inputs.
        out: The output folder. If it lies within an input folder, its files are skipped.
        reserved: Lower-case names that no input's `name` may start with.

    Raises:
        InputError: If a pattern matches nothing, or a folder holds no suitable file.
    """
    inputs: list[Input] = []
    for argument in arguments:
        if is_url(argument):
            address = Address(str(argument))
            inputs.append(Input(address, Path(safe_name(address.file_name))))
            continue
        for path in _expand_pattern(Path(argument)):
            if path.is_dir():
                inputs += _inputs_in_folder(path, suffixes, out)
            else:
                inputs.append(Input(path, Path(path.name)))
    return _with_distinct_names(inputs, reserved)


def is_pattern(path: Path) -> bool:
    """Return whether a path is a glob pattern, and not an existing file with an odd name."""
    return not os.path.lexists(path) and any(character in str(path) for character in "*?[")


def _expand_pattern(path: Path) -> list[Path]:
    """Expand what the shell did not: a quoted pattern, or any pattern on Windows."""
    if not is_pattern(path):
        return [path]
    names = glob.glob(str(path), recursive=True)  # noqa: PTH207 (it may be absolute)
    if not names:
        raise InputError(f"No file matches the pattern {path}. Correct it, or give a folder.")
    matches = [Path(name) for name in sorted(names, key=counting_order)]
    # `**` matches both a folder and its files, which would then be read twice.
    folders = {match for match in matches if match.is_dir()}
    return [match for match in matches if folders.isdisjoint(match.parents)]


def _inputs_in_folder(folder: Path, suffixes: tuple[str, ...], out: Path | None) -> list[Input]:
    names = sorted(list_files(folder), key=counting_order)
    if out and folder.resolve() in out.resolve().parents:
        out_prefix = f"{out.resolve().relative_to(folder.resolve()).as_posix()}/"
        names = [name for name in names if not name.startswith(out_prefix)]
    chosen = [name for name in names if name.lower().endswith(suffixes + UNSUPPORTED_SUFFIXES)]
    # Opening a named pipe would block until someone writes to it, which may never happen.
    chosen = [name for name in chosen if not (folder / name).is_fifo()]
    if not chosen:
        raise InputError(
            f"{folder} holds no file ending in {', '.join(suffixes)}. Give a folder that does."
        )
    if len(chosen) < len(names):
        note(f"{folder}: skipped {counted(len(names) - len(chosen), 'other file')}.")
    return [Input(folder / name, Path(name)) for name in chosen]


def _with_distinct_names(inputs: list[Input], reserved: Sequence[str]) -> list[Input]:
    """Append -2, -3 and so on to the names that would otherwise share their results' files."""
    used = set(reserved)
    renamed = []
    for place, name in inputs:
        if len(name.parts) > 1 and name.parts[0].casefold() in reserved:
            name = Path(f"{name.parts[0]}-2", *name.parts[1:])
        stem = name.stem
        copy = 1
        while _name_key(name) in used:
            copy += 1
            name = name.with_name(f"{stem}-{copy}{name.suffix}")
        used.add(_name_key(name))
        renamed.append(Input(place, name))
    return renamed


def _name_key(name: Path) -> str:
    return str(name.parent / name.stem).casefold()
