"""Look at the start of a file that may be a pipe, and still read it whole."""

import io
import os
from pathlib import Path
from typing import IO, Any, Self

from tsrflow.core.io.files import open_file

START_BYTES = 512


class Peeked(io.RawIOBase):
    """It has no name, so FFmpeg goes by the content, and never takes a name for an address."""

    def __init__(self, file: IO[bytes] | io.RawIOBase) -> None:
        self.file, self.start = file, b""
        self.failure: OSError | None = None  # FFmpeg is told only that the file is over
        while len(self.start) < START_BYTES and (more := self._read(START_BYTES - len(self.start))):
            self.start += more
        self._unread = self.start

    @classmethod
    def of(cls, path: Path) -> Self:
        return cls(open_file(path).detach())  # unbuffered, to hand on what a pipe has so far

    @property
    def has_index_last(self) -> bool:
        """As most cameras write MP4, which can then not be played as it arrives."""
        at = 0
        while self.start[at + 4 : at + 8] in (b"ftyp", b"free", b"wide", b"skip", b"uuid"):
            at += max(int.from_bytes(self.start[at : at + 4], "big"), 8)
        return at >= len(self.start) > 0 or self.start[at + 4 : at + 8] == b"mdat"

    def _read(self, count: int) -> bytes:
        try:
            return b"" if self.failure else self.file.read(count) or b""
        except OSError as error:
            self.failure = error
            return b""

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return self.file.seekable()

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        if not self.seekable():
            raise io.UnsupportedOperation
        behind, self._unread = len(self._unread) * (whence == os.SEEK_CUR), b""
        try:
            return self.file.seek(offset - behind, whence)
        except OSError:  # a damaged index points anywhere
            return -1

    def readinto(self, buffer: Any) -> int:
        content = self._unread[: len(buffer)] or self._read(len(buffer))
        self._unread = self._unread[len(content) :]
        buffer[: len(content)] = content
        return len(content)

    def close(self) -> None:
        self.file.close()
        super().close()
