"""The publishers' downloads: resumed after a break, and checked before they get their name."""

import http.client
import os
import re
import time
import urllib.error
import urllib.request
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from tsrflow.core.errors import RunError
from tsrflow.core.io.digests import digest_files
from tsrflow.core.io.files import list_files
from tsrflow.core.process.progress import note, progress

PAUSES = (1.0, 4.0, 16.0)  # seconds, before each further attempt
_TIMEOUT_SECONDS, _LONGEST_PAUSE = 60, 120
_RANGE_PAST_END = 416


@dataclass(frozen=True)
class Download:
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
    """Unless `path` holds a copy of the user's own."""
    expected = {download.name for download in downloads}
    if not (path.is_file() or (path.is_dir() and not set(list_files(path)) <= expected)):
        for download in downloads:
            fetch(download, path)


def fetch(download: Download, folder: Path) -> None:
    """Bring the file into `folder`, unless it is there."""
    target = folder / download.name
    if target.exists():
        return
    folder.mkdir(parents=True, exist_ok=True)
    partial = folder / f".{download.name}.partial"
    note(f"Downloading {download.url}")
    pauses = iter(PAUSES)
    while True:
        try:
            _receive(download, partial)
            break
        except (OSError, http.client.HTTPException) as error:
            if (pause := next(pauses, None)) is None or _is_final(error):
                raise RunError(
                    f"{download.url} could not be downloaded ({error}). Run again to resume, "
                    f"or put {download.name} in {folder} yourself."
                ) from None
            time.sleep(max(pause, _pause_asked(error)))
    _version_file(partial).unlink(missing_ok=True)
    if fault := _fault(download, partial):
        partial.unlink()
        raise RunError(f"{download.url} arrived damaged: {fault}. Run again to start afresh.")
    partial.replace(target)


def _is_final(error: Exception) -> bool:
    return 400 <= (code := getattr(error, "code", 0)) < 500 and code not in (408, 429)


def _pause_asked(error: Exception) -> int:
    asked = getattr(error, "headers", {}).get("Retry-After", "")
    return min(int(asked), _LONGEST_PAUSE) if asked.isdecimal() else 0


def _version_file(partial: Path) -> Path:
    """Holds what the server called the version whose first bytes we have."""
    return partial.with_suffix(".version.partial")


def _receive(download: Download, partial: Path) -> None:
    version = _version_file(partial).read_text() if _version_file(partial).exists() else ""
    # With neither a version nor a sum, nothing would show that two parts are of different files.
    held = partial.stat().st_size if partial.exists() and (version or download.sha256) else 0
    headers = {"Range": f"bytes={held}-"} if held else {}
    if held and version:
        headers["If-Range"] = version
    try:
        request = urllib.request.Request(download.url, headers=headers)
        response = urllib.request.urlopen(request, timeout=_TIMEOUT_SECONDS)
    except urllib.error.HTTPError as error:
        if error.code != _RANGE_PAST_END or not held:
            raise
        if error.headers.get("Content-Range", f"bytes */{held}") == f"bytes */{held}":
            return  # we hold all of it already
        partial.unlink()
        raise ConnectionError("the file is shorter than the part that had arrived") from None
    start, total = 0, None
    if response.status == http.client.PARTIAL_CONTENT:
        span = re.fullmatch(r"bytes (\d+)-\d+/(\d+|\*)", response.headers["Content-Range"] or "")
        if not span or int(span[1]) > held:
            response.close()
            partial.unlink(missing_ok=True)
            raise ConnectionError("the server sent another part than was asked for")
        start, total = int(span[1]), int(span[2]) if span[2] != "*" else None
    if partial.exists():
        os.truncate(partial, start)
    if not start:
        tag = response.headers["ETag"] or "W/"  # a weak one may not be resumed from
        named = response.headers["Last-Modified"] if tag.startswith("W/") else tag
        _version_file(partial).write_text(named or "")
    with (
        response,
        partial.open("ab") as file,
        progress(download.name, response.length) as advance,
    ):
        while chunk := response.read1(1 << 20):
            advance(file.write(chunk))
        if missing := response.length or (total and total - file.tell()):
            raise ConnectionError(f"the connection closed {missing:,} bytes early")


def _fault(download: Download, path: Path) -> str | None:
    if download.size not in (None, path.stat().st_size):
        return f"it has {path.stat().st_size:,} bytes, not {download.size:,}"
    if download.sha256:
        matches = digest_files(path) == download.sha256
        return None if matches else "its SHA-256 is not the known one"
    # With no known sum, the zip's own checksums are checked as each member is read.
    return None if zipfile.is_zipfile(path) else "it is not a whole zip"
