"""Mark each output file as written by tsrflow, so that a run never replaces a user's own files."""

import hashlib
import os
import re
import struct
import zlib
from collections.abc import Iterable
from pathlib import Path

from tsrflow.core.errors import InputError
from tsrflow.core.io.digests import digest_files
from tsrflow.core.io.files import list_files
from tsrflow.core.io.storage import FORMAT, read_json, write_json

MARK = "Written by tsrflow detect"
# A CSV file is recognised by its header.
_FIRST_RELEASE_COLUMNS = [
    "track", "class_id", "name", "category", "score",
    "first_time", "last_time", "first_frame", "last_frame", "frames", "format",
]  # fmt: skip
SIGN_COLUMNS = [*_FIRST_RELEASE_COLUMNS, "code"]
REVIEW_COLUMNS = ["picture", "lowest_score", "signs", "source", "frame", "time", "format"]
GEOJSON_START = f'{{"type": "FeatureCollection", "generator": "{MARK}", "format": {FORMAT}, '
_FOLDER_MARK = ".tsrflow.json"
_PNG_SIGNATURE = b"\x89PNG"
_PNG_HEADER_BYTES = 33  # the signature and the IHDR chunk
_JPEG_COMMENT = b"\xff\xfe"


def marked_picture(encoded: bytes) -> bytes:
    """Add a comment with the file's checksum to a JPEG or PNG. An editor would not update it."""
    offset = _comment_offset(encoded)
    return encoded[:offset] + _comment(encoded) + encoded[offset:]


def _comment(encoded: bytes) -> bytes:
    text = f"{MARK} {zlib.crc32(encoded):08x}".encode()
    if not encoded.startswith(_PNG_SIGNATURE):
        return _JPEG_COMMENT + struct.pack(">H", len(text) + 2) + text
    content = b"Comment\0" + text
    chunk = b"tEXt" + content
    return struct.pack(">I", len(content)) + chunk + struct.pack(">I", zlib.crc32(chunk))


def _comment_offset(encoded: bytes) -> int:
    if encoded.startswith(_PNG_SIGNATURE):
        return _PNG_HEADER_BYTES
    return 4 + int.from_bytes(encoded[4:6], "big")  # after a JPEG's first segment


def _is_marked_picture(path: Path) -> bool:
    content = path.read_bytes()
    start = _comment_offset(content)
    end = start + len(_comment(content))
    return marked_picture(content[:start] + content[end:]) == content


def mark_folder(folder: Path) -> None:
    """Record a digest of a folder's files in it, by which later edits can be noticed."""
    write_json(folder / _FOLDER_MARK, {"digest": _digest_with_names(folder)})


def _digest_with_names(folder: Path) -> str:
    digest = hashlib.sha256()
    for name in list_files(folder):
        digest.update(os.fsencode(name) + bytes.fromhex(digest_files(folder / name)))
    return digest.hexdigest()


def _is_unedited_folder(folder: Path) -> bool:
    entries = list(folder.iterdir())
    if not entries:
        return True
    # The digest leaves out hidden files, but a folder such as .git is the user's work too.
    if any(entry.name.startswith(".") and entry.is_dir() for entry in entries):
        return False
    return read_json(folder / _FOLDER_MARK).get("digest") == _digest_with_names(folder)


def _first_characters(path: Path) -> str:
    with path.open("rb") as file:
        return file.read(512).decode(errors="replace")


def _csv_header(path: Path) -> list[str]:
    first_line = re.split("[\r\n]", _first_characters(path))[0]
    return first_line.split(",")


def _is_marked_video(path: Path) -> bool:
    from tsrflow.inference.video.file import video_tags

    codec, tags = video_tags(path)
    if tags.get("comment") == MARK:
        return True
    # The first release did not mark its videos. It wrote MPEG-4, with its own CSV file beside it.
    return codec == "mpeg4" and _csv_header(path.with_suffix(".csv")) == _FIRST_RELEASE_COLUMNS


def _is_our_output(path: Path) -> bool:
    try:
        if path.is_dir():
            return not path.is_symlink() and _is_unedited_folder(path)
        if not path.is_file():
            return False
        match path.suffix.lower():
            case ".csv":
                return _csv_header(path) in (SIGN_COLUMNS, _FIRST_RELEASE_COLUMNS, REVIEW_COLUMNS)
            case ".geojson":
                return _first_characters(path).startswith(GEOJSON_START)
            case ".mp4":
                return _is_marked_video(path)
            case _:
                return _is_marked_picture(path)
    except (OSError, InputError):
        return False


class OverwriteGuard:
    """Decides which paths a run may write to.

    Args:
        inputs: The run's input files. They and their folders are never replaced, under any name.
        overwrite: Whether other files may be replaced even if tsrflow did not write them.
    """

    def __init__(self, inputs: Iterable[Path], overwrite: bool) -> None:
        self._overwrite = overwrite
        protected = set()
        for path in inputs:
            real = Path(os.path.realpath(path))
            protected.update([real, *real.parents])
        self._protected = {_inode(path) for path in protected} - {None}

    def refuse_input(self, target: Path) -> None:
        """Raise an InputError if the target is an input, or a folder that holds one."""
        if _inode(target) in self._protected:
            what = "holds an input" if target.is_dir() else "is an input"
            raise InputError(
                f"{target} {what}, and would be overwritten. Give --out another folder."
            )

    def require_writable(self, *targets: Path) -> None:
        """Raise an InputError if writing a target would destroy an input or a user's file."""
        for target in targets:
            self.refuse_input(target)
            if not self._overwrite and os.path.lexists(target) and not _is_our_output(target):
                raise InputError(
                    f"{target} would be overwritten, but tsrflow did not write it or it has been "
                    "edited. Give --out another folder, or give --overwrite."
                )


def _inode(path: Path) -> tuple[int, int] | None:
    """Identify a file, whatever link or letter case it is reached by."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_dev, status.st_ino
