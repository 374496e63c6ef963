"""Look at the first bytes of a file that may be a pipe, and still read all of it afterwards."""

import io
import os
from pathlib import Path
from typing import IO, Any, Self

from tsrflow.core.io.files import open_file

_PEEKED_BYTES = 512
_MP4_LEADING_BOXES = (b"ftyp", b"free", b"wide", b"skip", b"uuid")
_MP4_BOX_HEADER_BYTES = 8  # a size and a type, of four bytes each


class PeekedFile(io.RawIOBase):
    """Wraps a file whose first bytes have been read, and replays them.

    It has no `name`. So FFmpeg tells the format by the content, and never takes a name for a URL.

    Attributes:
        file: The wrapped file.
        start: Its first 512 bytes, or all of it if it is shorter.
        failure: The error that ended the reading, if any. The reader sees only an end of file.
    """

    def __init__(self, file: IO[bytes] | io.RawIOBase) -> None:
        self.file = file
        self.failure: OSError | None = None
        self.start = b""
        while len(self.start) < _PEEKED_BYTES:
            more = self._read(_PEEKED_BYTES - len(self.start))
            if not more:
                break
            self.start += more
        self._to_replay = self.start

    @classmethod
    def open(cls, path: Path) -> Self:
        """Open a path without a buffer, so that a read returns what a pipe holds so far."""
        return cls(open_file(path).detach())

    @property
    def has_index_last(self) -> bool:
        """Whether this is an MP4 whose index follows its frames, as most cameras write it.

        Such a file cannot be decoded while it arrives.
        """
        offset = 0
        while self._box_type(offset) in _MP4_LEADING_BOXES:
            size = int.from_bytes(self.start[offset : offset + 4], "big")
            offset += max(size, _MP4_BOX_HEADER_BYTES)
        is_out_of_sight = offset >= len(self.start) > 0  # so it must be assumed to come last
        return is_out_of_sight or self._box_type(offset) == b"mdat"

    def _box_type(self, offset: int) -> bytes:
        return self.start[offset + 4 : offset + _MP4_BOX_HEADER_BYTES]

    def _read(self, count: int) -> bytes:
        if self.failure:
            return b""
        try:
            return self.file.read(count) or b""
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
        if whence == os.SEEK_CUR:
            offset -= len(self._to_replay)  # the wrapped file is ahead by that much
        self._to_replay = b""
        try:
            return self.file.seek(offset, whence)
        except OSError:  # a damaged index may point anywhere
            return -1

    def readinto(self, buffer: Any) -> int:
        content = self._to_replay[: len(buffer)] or self._read(len(buffer))
        self._to_replay = self._to_replay[len(content) :]
        buffer[: len(content)] = content
        return len(content)

    def close(self) -> None:
        self.file.close()
        super().close()
