"""Open a zip, unless it is past a limit or names files outside itself."""

import zipfile
from pathlib import Path

from tsrflow.core import limits
from tsrflow.core.errors import InputError
from tsrflow.core.io.files import LFS_POINTER_BYTES, refuse_lfs_pointer
from tsrflow.core.io.text import Decoded

_BYTES_AN_ENTRY = 200  # of the zip's directory, which is read whole
_BOUNDED_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
_UTF8_FLAG, _ENCRYPTED_FLAG = 0x800, 0x1
_OTHER_ARCHIVES = (b"Rar!", b"7z\xbc\xaf", b"\x1f\x8b")


def open_archive(path: Path) -> zipfile.ZipFile:
    try:
        with path.open("rb") as file:
            refuse_lfs_pointer(path, start := file.read(LFS_POINTER_BYTES))
            if start.startswith(_OTHER_ARCHIVES):
                raise _refusal(path, "is another kind of archive than its name says")
            end = zipfile._EndRecData(file)  # type: ignore[attr-defined]
        # From the closing record, as listing millions of members would itself take gigabytes.
        members, directory = (end[4], end[5]) if end else (0, 0)
        if max(members, directory // _BYTES_AN_ENTRY) > limits.ARCHIVE_MEMBERS:
            raise _refusal(path, f"has more than {limits.ARCHIVE_MEMBERS:,} files")
        archive = zipfile.ZipFile(path)
    except PermissionError as error:
        raise InputError(f"{path}: {error.strerror}. Make it readable.") from None
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError):
        raise InputError(
            f"{path} is empty, cut off or not a zip. Copy or download it again."
        ) from None
    if cause := _objection(archive.infolist(), path.stat().st_size):
        archive.close()
        raise _refusal(path, cause)
    return archive


def member_name(member: zipfile.ZipInfo) -> Decoded:
    """macOS writes UTF-8 without saying so, and Windows its DOS code page."""
    if member.flag_bits & _UTF8_FLAG or member.filename.isascii():
        return Decoded(member.filename)
    try:
        raw = member.filename.encode("cp437")
    except UnicodeEncodeError:  # from a field of Unicode, which newer Pythons read
        return Decoded(member.filename)
    try:
        return Decoded(raw.decode())
    except UnicodeDecodeError:
        return Decoded(raw.decode("cp850"), "cp850")


def _objection(members: list[zipfile.ZipInfo], packed: int) -> str | None:
    for member in members:
        name = member.filename.replace("\\", "/")
        if ".." in name.split("/") or name.startswith("/"):
            return f"has the member {name!r}, whose path leads outside it"
        if member.flag_bits & _ENCRYPTED_FLAG:
            return "is locked with a password"
        if member.compress_type not in _BOUNDED_METHODS:
            return "is packed with another method than Deflate"
        if limits.expands_too_much(member.compress_size, member.file_size):
            return (
                f"has the member {name!r}, which expands past the limit of {limits.EXPANSION} times"
            )
    unpacked = sum(member.file_size for member in members)
    if unpacked > limits.ARCHIVE_BYTES:
        return f"unpacks past the limit of {limits.in_megabytes(limits.ARCHIVE_BYTES)}"
    # Drawn and blank pictures do pack this well, so the whole is allowed more than a member.
    if unpacked > max(limits.PACKED_BYTES, limits.EXPANSION * packed):
        return f"expands past the limit of {limits.EXPANSION} times"
    return None


def _refusal(path: Path, cause: str) -> InputError:
    return InputError(f"{path} {cause}. If you trust it, unpack it and give the folder.")
