"""Which bytes a data set's folder or zip holds."""

import hashlib
from pathlib import Path

from tsrflow.core.errors import InputError
from tsrflow.core.io.files import list_files


def digest_source(root: Path) -> str | None:
    """Changes with any file, also behind a link. None if there is no file."""
    names = list_files(root) if root.is_dir() else [""]
    digest = hashlib.sha256()
    for name in names:
        digest.update(name.encode(errors="replace"))
        try:
            digest.update(_digest_file(root / name))
        except OSError as error:
            raise InputError(f"{root / name}: {error.strerror}. Restore or remove it.") from None
    return digest.hexdigest() if names else None


def _digest_file(path: Path) -> bytes:
    """Not `hashlib.file_digest`, which clears a large buffer for each of many small files."""
    digest = hashlib.sha256()
    with path.open("rb", buffering=0) as file:
        while chunk := file.read(1 << 16):
            digest.update(chunk)
    return digest.digest()
