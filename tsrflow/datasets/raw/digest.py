"""The digest of a data set's source folder or zip, which tells DVC when the data has changed."""

import hashlib
from pathlib import Path

from tsrflow.core.errors import InputError
from tsrflow.core.io.digests import digest_files
from tsrflow.core.io.files import list_files
from tsrflow.core.io.user_cache import KnownDigests, stamp_of


def digest_source(root: Path) -> str | None:
    """Return a digest of the name and content of every file, or None if there are no files.

    Symbolic links are followed. Hidden and system files are ignored.
    """
    names = list_files(root) if root.is_dir() else [""]
    if not names:
        return None
    digest = hashlib.sha256()
    known = KnownDigests(root, "sha256")
    for name in names:
        path = root / name
        stamp = stamp_of(path)
        file_digest = known.get(name, stamp)
        if file_digest is None:
            try:
                file_digest = digest_files(path)
            except OSError as error:
                raise InputError(f"{path}: {error.strerror}. Restore or remove it.") from None
            known.put(name, stamp, file_digest)
        digest.update(name.encode(errors="replace"))
        digest.update(bytes.fromhex(file_digest))
    known.save()
    return digest.hexdigest()
