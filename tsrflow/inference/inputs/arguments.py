"""The files and streams that the words on a command line mean."""

import glob
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from tsrflow.core.errors import InputError, counted
from tsrflow.core.io.files import counting_order, list_files
from tsrflow.core.process.progress import note
from tsrflow.inference.inputs.addresses import Address, is_url
from tsrflow.inference.inputs.opening import UNREAD_SUFFIXES
from tsrflow.inference.outputs.names import safe_name


class Input(NamedTuple):
    place: Path | Address | int  # or a camera's number
    name: Path  # relative, and unlike any other input's even without its suffix


def camera_input(number: int) -> Input:
    return Input(number, Path(f"camera{number}"))


def find_inputs(
    words: Sequence[str | Path],
    suffixes: tuple[str, ...],
    out: Path | None = None,
    taken: Sequence[str] = (),
) -> list[Input]:
    """Files and URLs as they are given, and the files within folders, less those in `out`.

    No name begins with one of those that are `taken`.
    """
    found: list[Input] = []
    for word in words:
        if is_url(word):
            found.append(Input(address := Address(str(word)), Path(safe_name(address.file_name))))
            continue
        for path in matching(Path(word)):
            found += (
                _within(path, suffixes, out) if path.is_dir() else [Input(path, Path(path.name))]
            )
    return _with_distinct_names(found, taken)


def is_pattern(path: Path) -> bool:
    return not os.path.lexists(path) and any(letter in str(path) for letter in "*?[")


def matching(path: Path) -> list[Path]:
    """A shell hands on a pattern that is quoted or matches nothing, and Windows's any pattern."""
    if not is_pattern(path):
        return [path]
    if not (names := glob.glob(str(path), recursive=True)):  # noqa: PTH207 (it may be absolute)
        raise InputError(f"No file matches the pattern {path}. Correct it, or give a folder.")
    paths = [Path(name) for name in sorted(names, key=counting_order)]
    # `**` matches folders and what they hold, which would then be read twice.
    folders = set(filter(Path.is_dir, paths))
    return [one for one in paths if folders.isdisjoint(one.parents)]


def _within(folder: Path, suffixes: tuple[str, ...], out: Path | None) -> Iterator[Input]:
    names = sorted(list_files(folder), key=counting_order)
    if out and folder.resolve() in out.resolve().parents:
        results = f"{out.resolve().relative_to(folder.resolve()).as_posix()}/"
        names = [name for name in names if not name.startswith(results)]
    chosen = [name for name in names if name.lower().endswith(suffixes + UNREAD_SUFFIXES)]
    chosen = [name for name in chosen if not (folder / name).is_fifo()]  # it may never be written
    if not chosen:
        raise InputError(
            f"{folder} holds no file ending in {', '.join(suffixes)}. Give one that does."
        )
    if len(chosen) < len(names):
        note(f"{folder}: passed over {counted(len(names) - len(chosen), 'other file')}.")
    return (Input(folder / name, Path(name)) for name in chosen)


def _with_distinct_names(inputs: list[Input], taken: Sequence[str]) -> list[Input]:
    used, renamed = set(taken), []
    for place, name in inputs:
        if len(name.parts) > 1 and name.parts[0].casefold() in taken:
            name = Path(f"{name.parts[0]}-2", *name.parts[1:])
        copy, stem = 1, name.stem
        while (key := str(name.parent / name.stem).casefold()) in used:
            name = name.with_name(f"{stem}-{(copy := copy + 1)}{name.suffix}")
        used.add(key)
        renamed.append(Input(place, name))
    return renamed
