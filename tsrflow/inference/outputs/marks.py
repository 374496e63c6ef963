"""Tell the results of `detect` from the user's files, by the rule of `core.io.ownership`.

A manifest lists the videos, tables and maps. A picture carries its own checksum instead, since a
run may write very many. The results of earlier releases are recognised by their content.
"""

import hashlib
import os
import struct
import zlib
from collections.abc import Iterable
from pathlib import Path

import cv2
import numpy as np

from tsrflow.core.errors import InputError
from tsrflow.core.imaging.images import decode, encode, read_image
from tsrflow.core.io.digests import digest_files
from tsrflow.core.io.files import is_clutter, list_files
from tsrflow.core.io.ownership import MANIFEST, Author, FolderKind, Manifest, content_files
from tsrflow.core.io.storage import FORMAT, is_own_csv, read_json

MARK = "Written by tsrflow detect"
ADVICE = "Give --out another folder, or give --overwrite."
_FIRST_RELEASE_COLUMNS = [
    "track", "class_id", "name", "category", "score",
    "first_time", "last_time", "first_frame", "last_frame", "frames", "format",
]  # fmt: skip
SIGN_COLUMNS = [*_FIRST_RELEASE_COLUMNS, "code"]
REVIEW_COLUMNS = ["picture", "lowest_score", "signs", "source", "frame", "time", "format"]
MAP_COLUMNS = [
    "longitude", "latitude", "class_id", "name", "category", "code", "score", "image", "track",
    "time", "position", "method", "error_m", "facing", "passes", "format",
]  # fmt: skip
PAGE_START = f"<!doctype html>\n<!-- {MARK} -->\n"
GEOJSON_START = f'{{"type": "FeatureCollection", "generator": "{MARK}", "format": {FORMAT}, '
_PNG_SIGNATURE = b"\x89PNG"
_PNG_HEADER_BYTES = 33  # the signature and the IHDR chunk
_JPEG_COMMENT = b"\xff\xfe"
_VISIBLE_CHANGE = 16  # of a pixel's value; less may be JPEG noise from a neighbouring block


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


def _is_first_release_picture(path: Path, photo: np.ndarray, drawn: bytes) -> bool:
    """Say whether a file is this photo with other drawings on the same signs, and nothing else.

    The first release did not mark its pictures, and its model gave other boxes and scores.

    Args:
        path: The file.
        photo: The input's RGB pixels (H, W, 3).
        drawn: The photo with today's drawings, encoded as the file's suffix says.
    """
    try:
        earlier = read_image(path)
    except InputError:
        return False
    if earlier.shape != photo.shape or path.is_symlink():
        return False
    plain = decode(encode(photo, path.suffix))
    today = decode(drawn)
    drawn_then = _differs(earlier, plain)
    drawn_now = _differs(today, plain)
    # With today's very drawing in it, it is a picture of ours that has been edited.
    is_another_drawing = _differs(earlier, today)[drawn_now].any()
    height, width, _ = photo.shape
    reach = np.ones((height // 10 + 1, width // 2 + 1), np.uint8)  # a caption may be longer
    is_near_a_sign = cv2.dilate(drawn_now.astype(np.uint8), reach) > 0
    has_covered_the_signs = (drawn_then & drawn_now).any()
    return bool(is_another_drawing and has_covered_the_signs and is_near_a_sign[drawn_then].all())


def _differs(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return cv2.absdiff(first, second).max(axis=2) > _VISIBLE_CHANGE


def _recognise_saved_set(folder: Path) -> Author:
    """The second release stored one digest of all visible files, with their names."""
    if any(is_clutter(part) for name in content_files(folder) for part in name.parts):
        return Author.USER
    digest = hashlib.sha256()
    for name in list_files(folder):
        digest.update(os.fsencode(name) + bytes.fromhex(digest_files(folder / name)))
    is_unedited = read_json(folder / MANIFEST).get("digest") == digest.hexdigest()
    return Author.TSRFLOW if is_unedited else Author.USER


SAVED_SET = FolderKind("data set", _recognise_saved_set)


def _is_marked_video(path: Path) -> bool:
    from tsrflow.inference.video.file import video_tags

    codec, tags = video_tags(path)
    if tags.get("comment") == MARK:
        return True
    # The first release did not mark its videos. It wrote MPEG-4, with its own CSV file beside it.
    return codec == "mpeg4" and is_own_csv(path.with_suffix(".csv"), _FIRST_RELEASE_COLUMNS)


def _starts_with(path: Path, text: str) -> bool:
    with path.open("rb") as file:
        return file.read(len(text)) == text.encode()


def _recognise_result(path: Path) -> Author:
    match path.suffix.lower():
        case ".csv":
            headers = SIGN_COLUMNS, _FIRST_RELEASE_COLUMNS, REVIEW_COLUMNS, MAP_COLUMNS
            is_result = is_own_csv(path, *headers)
        case ".geojson":
            is_result = _starts_with(path, GEOJSON_START)
        case ".html":
            is_result = _starts_with(path, PAGE_START)
        case ".mp4":
            is_result = _is_marked_video(path)
        case _:
            return Author.TSRFLOW if _is_marked_picture(path) else Author.USER
    return Author.UNVERIFIED if is_result else Author.USER


class OverwriteGuard:
    """Decides which paths a run may write to.

    Args:
        folder: The output folder.
        inputs: The run's input files. They and their folders are never replaced, under any name.
        overwrite: Whether other files may be replaced even if tsrflow did not write them.
    """

    def __init__(self, folder: Path, inputs: Iterable[Path], overwrite: bool) -> None:
        self.manifest = Manifest(folder, _recognise_result, overwrite=overwrite)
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
            self.manifest.require_replaceable(target, advice=ADVICE)

    def clear_for_picture(self, target: Path, photo: np.ndarray, drawn: bytes) -> None:
        """Do the same for a drawn picture, and back up one that the first release wrote."""
        self.refuse_input(target)
        if self.manifest.may_replace(target):
            return
        if target.is_file() and target.read_bytes() == drawn:  # only the mark will be new
            return
        if target.is_file() and _is_first_release_picture(target, photo, drawn):
            self.manifest.back_up(target)
        else:
            self.require_writable(target)

    def require_writable_set(self, folder: Path) -> None:
        """Do the same for the folder of a saved data set."""
        self.refuse_input(folder)
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder} is a file, but a folder has to be written there. Move it.")
        if not self._overwrite:
            SAVED_SET.require_replaceable(folder, ADVICE)


def _inode(path: Path) -> tuple[int, int] | None:
    """Identify a file, whatever link or letter case it is reached by."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_dev, status.st_ino
