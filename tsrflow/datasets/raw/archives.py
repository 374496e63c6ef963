"""Open a zip, unless it exceeds a limit or names files outside itself."""

import zipfile
from pathlib import Path
from typing import IO, NoReturn

from tsrflow.core import limits
from tsrflow.core.errors import InputError
from tsrflow.core.io.files import LFS_POINTER_BYTES, refuse_lfs_pointer
from tsrflow.core.io.text import Decoded

_DIRECTORY_BYTES_PER_MEMBER = 200  # a generous size for one entry of the zip's directory
_BOUNDED_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)  # others can expand without limit
_UTF8_FLAG = 0x800
_ENCRYPTED_FLAG = 0x1
_RAR_7Z_AND_GZIP_STARTS = (b"Rar!", b"7z\xbc\xaf", b"\x1f\x8b")


def open_archive(path: Path) -> zipfile.ZipFile:
    """Open and check a zip. Raises an InputError if it is damaged or unsafe to read."""
    try:
        with path.open("rb") as file:
            start = file.read(LFS_POINTER_BYTES)
            refuse_lfs_pointer(path, start)
            if start.startswith(_RAR_7Z_AND_GZIP_STARTS):
                _refuse(path, "is another kind of archive than its name says")
            if _stated_member_count(file) > limits.ARCHIVE_MEMBERS:
                _refuse(path, f"has more than {limits.ARCHIVE_MEMBERS:,} files")
        archive = zipfile.ZipFile(path)
    except PermissionError as error:
        raise InputError(f"{path}: {error.strerror}. Make it readable.") from None
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError):
        raise InputError(
            f"{path} is empty, cut off or not a zip. Copy or download it again."
        ) from None
    if cause := _why_unsafe(archive.infolist(), path.stat().st_size):
        archive.close()
        _refuse(path, cause)
    return archive


def member_name(member: zipfile.ZipInfo) -> Decoded:
    """Decode a member's name. macOS writes UTF-8 without saying so, and Windows a DOS code page."""
    if member.flag_bits & _UTF8_FLAG or member.filename.isascii():
        return Decoded(member.filename)
    try:
        raw = member.filename.encode("cp437")  # undoes zipfile's own decoding
    except UnicodeEncodeError:  # the name is from a Unicode field, which newer Pythons read
        return Decoded(member.filename)
    try:
        return Decoded(raw.decode())
    except UnicodeDecodeError:
        return Decoded(raw.decode("cp850"), guess="cp850")


def _stated_member_count(file: IO[bytes]) -> int:
    """Ask the closing record, because listing millions of members would itself take gigabytes."""
    record = zipfile._EndRecData(file)  # type: ignore[attr-defined]
    if not record:
        return 0
    members, directory_bytes = record[4:6]
    return max(members, directory_bytes // _DIRECTORY_BYTES_PER_MEMBER)


def _why_unsafe(members: list[zipfile.ZipInfo], packed_bytes: int) -> str | None:
    for member in members:
        name = member.filename.replace("\\", "/")
        if ".." in name.split("/") or name.startswith("/"):
            return f"has the member {name!r}, whose path leads outside it"
        if member.flag_bits & _ENCRYPTED_FLAG:
            return "is locked with a password"
        if member.compress_type not in _BOUNDED_METHODS:
            return "is compressed with a method other than Deflate"
        if limits.expands_too_much(member.compress_size, member.file_size):
            return (
                f"has the member {name!r}, which expands past the limit of {limits.EXPANSION} times"
            )
    unpacked_bytes = sum(member.file_size for member in members)
    if unpacked_bytes > limits.ARCHIVE_BYTES:
        return f"unpacks past the limit of {limits.in_megabytes(limits.ARCHIVE_BYTES)}"
    # Synthetic and blank pictures do compress this well, so the whole may expand more than a part.
    if unpacked_bytes > max(limits.PACKED_BYTES, limits.EXPANSION * packed_bytes):
        return f"expands past the limit of {limits.EXPANSION} times"
    return None


def _refuse(path: Path, cause: str) -> NoReturn:
    raise InputError(f"{path} {cause}. If you trust it, unpack it and give the folder.")
