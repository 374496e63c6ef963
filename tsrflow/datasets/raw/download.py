"""Download the published data sets with pooch, and check each file before it gets its name.

pooch transfers the bytes, but it cannot resume, and the largest set is 1.7 GB. So the bytes go to
a hidden partial file that a later attempt extends. Only a checksum decides whether the parts fit.
"""

import sys
import time
import zipfile
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from http import HTTPStatus
from pathlib import Path
from typing import Any

from tsrflow.core.errors import RunError
from tsrflow.core.io.digests import digest_files
from tsrflow.core.io.files import list_files
from tsrflow.core.process.progress import note

# Fingerprints hold this number instead of the code below. Raise it if a stage's results change.
CODE_VERSION = 1

PAUSES = (1.0, 4.0, 16.0)  # seconds before each further attempt
CHUNK_BYTES = 2**16  # a broken connection loses at most this much
_TIMEOUT_SECONDS = 60
_MAX_PAUSE_SECONDS = 120  # however long a server's Retry-After is


@dataclass(frozen=True)
class Download:
    """A published zip, with its SHA-256 or its size in bytes where one is known."""

    url: str
    sha256: str | None = None
    size: int | None = None

    @property
    def name(self) -> str:
        return self.url.rpartition("/")[2]


_GTSRB = "https://sid.erda.dk/public/archives/daaeac0d7ce1152aea9b61d9f1e19370/GTSRB_Final_"
_GTSDB = "https://sid.erda.dk/public/archives/ff17dc924eba88d5d01a807357d6614c/"
_BTSC = "https://btsd.ethz.ch/shareddata/BelgiumTSC/BelgiumTSC_"
DOWNLOADS: dict[str, tuple[Download, ...]] = {
    "gtsrb": (
        Download(
            _GTSRB + "Training_Images.zip",
            "d32ac4b5fa9a1cbd1994768413902e8193599d9434cf0a8eb9cfd00a6d3a290c",
        ),
        Download(
            _GTSRB + "Test_Images.zip",
            "48ba6fab7e877eb64eaf8de99035b0aaecfbc279bee23e35deca4ac1d0a837fa",
        ),
        Download(
            _GTSRB + "Test_GT.zip",
            "f94e5a7614d75845c74c04ddb26b8796b9e483f43541dd95dd5b726504e16d6d",
        ),
    ),
    "gtsdb": (Download(_GTSDB + "FullIJCNN2013.zip", size=1_661_866_983),),
    "btsc": (Download(_BTSC + "Training.zip"), Download(_BTSC + "Testing.zip")),
}


def fetch_all(downloads: Sequence[Download], path: Path) -> None:
    """Download the files into the folder `path`, unless it holds the user's own copy of the set."""
    if path.is_file():
        return
    expected = {download.name for download in downloads}
    if path.is_dir() and set(list_files(path)) - expected:
        return
    for download in downloads:
        fetch(download, path)


def fetch(download: Download, folder: Path) -> None:
    """Download one file into `folder`. A file of that name is never replaced.

    Raises:
        RunError: if the file cannot be downloaded, or arrives damaged.
    """
    target = folder / download.name
    if target.exists():
        return
    folder.mkdir(parents=True, exist_ok=True)
    partial = folder / f".{download.name}.partial"
    note(f"Downloading {download.url}")
    was_resumed = _complete(download, partial)
    damage = _find_damage(download, partial)
    if damage and was_resumed:  # the parts may belong to two versions of the file
        partial.unlink()
        _complete(download, partial)
        damage = _find_damage(download, partial)
    if damage:
        partial.unlink()
        raise RunError(f"{download.url} arrived damaged: {damage}. Run again to start afresh.")
    partial.replace(target)


def _complete(download: Download, partial: Path) -> bool:
    """Fetch the rest of the file in a few attempts. Return whether it came in several parts."""
    was_resumed = False
    pauses = list(PAUSES)
    while True:
        was_resumed |= partial.exists()
        try:
            _append_rest(download.url, partial)
            return was_resumed
        except OSError as error:  # which the errors of `requests` are too
            response = getattr(error, "response", None)
            status = getattr(response, "status_code", 0)
            if status == HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:  # there is no rest
                return was_resumed
            if not pauses or _is_permanent(status):
                raise RunError(
                    f"{download.url} could not be downloaded ({error}). Run again to resume, "
                    f"or put {download.name} in {partial.parent} yourself."
                ) from None
            time.sleep(max(pauses.pop(0), _retry_after(response)))


def _append_rest(url: str, partial: Path) -> None:
    import pooch  # only now, since the demo downloads nothing

    with partial.open("ab") as file:

        def restart_if_whole(response: Any, **_: object) -> None:
            if response.status_code == HTTPStatus.OK:  # the server has ignored the range
                file.truncate(0)

        headers = {"Accept-Encoding": "identity"}  # or ranges would count compressed bytes
        if file.tell():
            headers["Range"] = f"bytes={file.tell()}-"
        downloader = pooch.HTTPDownloader(
            progressbar=sys.stderr.isatty(),
            chunk_size=CHUNK_BYTES,
            timeout=_TIMEOUT_SECONDS,
            headers=headers,
            hooks={"response": restart_if_whole},
        )
        downloader(url, file, None)


def _is_permanent(status: int) -> bool:
    is_temporary = status in (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS)
    return 400 <= status < 500 and not is_temporary


def _retry_after(response: Any) -> int:
    seconds = getattr(response, "headers", {}).get("Retry-After", "")
    return min(int(seconds), _MAX_PAUSE_SECONDS) if seconds.isdecimal() else 0


def _find_damage(download: Download, path: Path) -> str | None:
    """Say what is wrong with a downloaded file, or return None if nothing is."""
    size = path.stat().st_size
    if download.size not in (None, size):
        return f"it has {size:,} bytes, not {download.size:,}"
    if download.sha256:
        return None if digest_files(path) == download.sha256 else "its SHA-256 is not the known one"
    return None if _is_intact_zip(path) else "it is not a whole zip"


def _is_intact_zip(path: Path) -> bool:
    """Check each member against the checksum that the zip itself holds."""
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.testzip() is None
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, RuntimeError):
        return False
