"""Each result says within itself that we wrote it, so that nothing else is ever replaced."""

import hashlib
import os
import re
import struct
import zlib
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import fields
from pathlib import Path

from tsrflow.core.errors import InputError
from tsrflow.core.io.files import list_files
from tsrflow.core.io.storage import FORMAT, read_json, write_json
from tsrflow.inference.results import PassedSign

MARK = "Written by tsrflow detect"
# `code` came later, and is last so that the others keep their places.
_FIRST_COLUMNS = [*(one.name for one in fields(PassedSign) if one.name != "code"), "format"]
SIGN_COLUMNS = [*_FIRST_COLUMNS, "code"]
REVIEW_COLUMNS = ["picture", "lowest_score", "signs", "source", "frame", "time", "format"]
GEOJSON_START = f'{{"type": "FeatureCollection", "generator": "{MARK}", "format": {FORMAT}, '
_STAMP = ".tsrflow.json"
_PNG_HEADER_BYTES = 33


def marked_picture(encoded: bytes) -> bytes:
    """A JPEG or PNG with a comment that holds its checksum, which an editor would not renew."""
    text = f"{MARK} {zlib.crc32(encoded):08x}".encode()
    if encoded.startswith(b"\x89PNG"):
        chunk = b"tEXtComment\0" + text
        comment = struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
    else:
        comment = b"\xff\xfe" + struct.pack(">H", len(text) + 2) + text
    at = _comment_place(encoded)
    return encoded[:at] + comment + encoded[at:]


def _comment_place(encoded: bytes) -> int:
    is_png = encoded.startswith(b"\x89PNG")
    return _PNG_HEADER_BYTES if is_png else 4 + int.from_bytes(encoded[4:6], "big")


def _is_marked_picture(path: Path) -> bool:
    content = path.read_bytes()
    at, length = _comment_place(content), len(marked_picture(content)) - len(content)
    return marked_picture(content[:at] + content[at + length :]) == content


def mark_folder(folder: Path) -> None:
    write_json(folder / _STAMP, {"digest": _digest(folder)})


def _digest(folder: Path) -> str:
    digest = hashlib.sha256()
    for name in list_files(folder):
        with (folder / name).open("rb") as file:
            digest.update(os.fsencode(name) + hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()


def _is_untouched_folder(folder: Path) -> bool:
    """Labels that someone has corrected are theirs, as is a repository that they have started."""
    if not (inside := list(folder.iterdir())):
        return True
    has_hidden_folder = any(one.name.startswith(".") and one.is_dir() for one in inside)
    return not has_hidden_folder and read_json(folder / _STAMP).get("digest") == _digest(folder)


def _start(path: Path) -> str:
    with path.open("rb") as file:
        return file.read(512).decode(errors="replace")


def _header(path: Path) -> list[str]:
    return re.split("[\r\n]", _start(path))[0].split(",")


def _is_our_video(path: Path) -> bool:
    from tsrflow.inference.video.file import video_tags

    # The first release left no mark in a video, but wrote it in MPEG-4 beside a list of its own.
    codec, tags = video_tags(path)
    if tags.get("comment") == MARK:
        return True
    return codec == "mpeg4" and _header(path.with_suffix(".csv")) == _FIRST_COLUMNS


def is_ours(path: Path) -> bool:
    with suppress(OSError, InputError):
        if path.is_dir():
            return not path.is_symlink() and _is_untouched_folder(path)
        match path.is_file() and path.suffix.lower():
            case ".csv":
                return _header(path) in (SIGN_COLUMNS, _FIRST_COLUMNS, REVIEW_COLUMNS)
            case ".geojson":
                return _start(path).startswith(GEOJSON_START)
            case ".mp4":
                return _is_our_video(path)
            case str():
                return _is_marked_picture(path)
    return False


class Guard:
    """Says what may be written. An input is never replaced, whatever it is called there."""

    def __init__(self, inputs: Iterable[Path], overwrite: bool) -> None:
        self._overwrite = overwrite
        paths = [Path(os.path.realpath(path)) for path in inputs]
        self._inputs = {
            _identity(path) for path in {*paths, *(p for q in paths for p in q.parents)}
        }

    def refuse_input(self, target: Path) -> None:
        if (identity := _identity(target)) and identity in self._inputs:
            what = "holds an input" if target.is_dir() else "is an input"
            raise InputError(
                f"{target} {what}, and would be overwritten. Give --out another folder."
            )

    def require_free(self, *targets: Path) -> None:
        for target in targets:
            self.refuse_input(target)
            if not self._overwrite and os.path.lexists(target) and not is_ours(target):
                raise InputError(
                    f"{target} would be overwritten, and is not as tsrflow wrote it. "
                    "Give --out another folder, or give --overwrite."
                )


def _identity(path: Path) -> tuple[int, int] | None:
    try:
        return (status := path.stat()).st_dev, status.st_ino
    except OSError:
        return None
