"""The body of an HTTP answer, as a file."""

import errno
import http.client
import io
import os
import time
import urllib.error
import urllib.request as web
from typing import Any

from tsrflow.inference.inputs.addresses import Address
from tsrflow.inference.inputs.base import Control

TIMEOUT_SECONDS, PAUSE_SECONDS = 10, 0.5
_FAULTS = (OSError, http.client.HTTPException, ValueError)
_SKIP_BYTES = 2**18  # to read past these is quicker than to ask anew


class Download(io.RawIOBase):
    """One of a stated `size` goes on where it broke off. Any other is a stream, and just ends.

    Failures are OSErrors whose `strerror` holds nothing of the URL.
    """

    def __init__(self, address: Address, control: Control) -> None:
        self._address, self._control, self._answer = address, control, None
        self._position = self._received = 0
        answer = self._ask()
        self.is_multipart = answer.headers.get_content_maintype() == "multipart"
        self.size: int | None = None if self.is_multipart else answer.length
        self._has_ranges = answer.headers.get("Accept-Ranges") == "bytes"
        self.is_complete = False  # the server said that a stream was over

    def _ask(self) -> Any:
        address, logins = self._address, web.HTTPPasswordMgrWithDefaultRealm()
        if address.user or address.password:
            server = f"{address.scheme}://{address.host}"
            logins.add_password(None, server, address.user, address.password)
        handlers = web.HTTPDigestAuthHandler(logins), web.HTTPBasicAuthHandler(logins)
        headers = {"User-Agent": "tsrflow"}
        if self._position:
            headers["Range"] = f"bytes={self._position}-"
        try:
            request = web.Request(address.url(with_login=False), headers=headers)
            answer = web.build_opener(*handlers).open(request, timeout=TIMEOUT_SECONDS)
        except _FAULTS as error:
            raise OSError(errno.EIO, _cause(error)) from None
        self._answer, self._received = answer, self._position if answer.status == 206 else 0
        return answer

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return self._has_ranges and self.size is not None

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self.size or 0)[whence]
        if not 0 <= self._position - self._received < _SKIP_BYTES:
            self._hang_up()
        return self._position

    def readinto(self, buffer: Any) -> int:
        content = (
            self._from_stream(len(buffer)) if self.size is None else self._resumed(len(buffer))
        )
        buffer[: len(content)] = content
        self._position += len(content)
        return len(content)

    def _from_stream(self, count: int) -> bytes:
        try:
            content = self._receive(count) if self._answer else b""
        except _FAULTS:
            self._hang_up()
            return b""
        if not content and self._answer:
            self.is_complete = self._answer.chunked and not self.is_multipart
        return content

    def _resumed(self, count: int) -> bytes:
        deadline = None
        while self._position < (self.size or 0) and not self._control.is_stopped:
            try:
                if content := self._receive(count):
                    return content
                raise ConnectionResetError(errno.ECONNRESET, "The server hung up")
            except _FAULTS as error:
                self._hang_up()
                deadline = deadline or time.monotonic() + self._control.reconnect_seconds
                if time.monotonic() >= deadline:
                    raise OSError(errno.EIO, _cause(error)) from None
                time.sleep(PAUSE_SECONDS)
        return b""

    def _receive(self, count: int) -> bytes:
        answer = self._answer or self._ask()
        while (behind := self._position - self._received) > 0:
            if not (skipped := answer.read1(min(behind, _SKIP_BYTES))):
                return b""
            self._received += len(skipped)
        self._received += len(content := answer.read1(count))
        return content

    def _hang_up(self) -> None:
        if self._answer:
            self._answer.close()
        self._answer = None

    def close(self) -> None:
        self._hang_up()
        super().close()


def _cause(error: BaseException | str) -> str:
    if isinstance(error, urllib.error.HTTPError):
        return (
            f"The server answers {error.code} {http.client.responses.get(error.code, '')}".strip()
        )
    if isinstance(error, urllib.error.URLError):
        return _cause(error.reason)
    if isinstance(error, TimeoutError):
        return "The server does not answer in time"
    return getattr(error, "strerror", None) or "The server's answer cannot be read"
