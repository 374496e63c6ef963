"""Read the body of an HTTP response as a file, which FFmpeg can decode while it arrives."""

import errno
import http.client
import io
import os
import time
import urllib.error
import urllib.request
from typing import Any

from tsrflow.inference.inputs.addresses import Address
from tsrflow.inference.inputs.base import Control
from tsrflow.inference.inputs.digest_login import DigestLogin, UnsupportedLogin

TIMEOUT_SECONDS = 10
RETRY_SECONDS = 0.5  # the pause before each attempt to reconnect
_NETWORK_ERRORS = (OSError, http.client.HTTPException, ValueError)
_MAX_SKIPPED_BYTES = 2**18  # reading past this many is faster than making a new request


class HttpFile(io.RawIOBase):
    """A response's body. Failures are OSErrors whose `strerror` holds no part of the URL.

    If the server states a size, the body is a file, and reading resumes after a lost connection.
    Otherwise it is a stream, which ends when the connection does.

    Attributes:
        size: In bytes, or None for a stream.
        is_complete: Whether the server has ended a stream on purpose.
        url: Where the body came from, after any redirects. It may hold secrets.
        cookies: The response's Set-Cookie headers.
    """

    def __init__(self, address: Address, control: Control) -> None:
        self._address = address
        self._control = control
        self._response: Any = None
        self._position = 0  # of the next byte that the reader wants
        self._response_position = 0  # of the next byte that the open response gives
        response = self._request()
        self._is_multipart = response.headers.get_content_maintype() == "multipart"
        self._accepts_ranges = response.headers.get("Accept-Ranges") == "bytes"
        self.size: int | None = None if self._is_multipart else response.length
        self.is_complete = False
        self.url: str = response.url
        self.cookies: list[str] = response.headers.get_all("Set-Cookie", [])

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return self._accepts_ranges and self.size is not None

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        origins = {os.SEEK_SET: 0, os.SEEK_CUR: self._position, os.SEEK_END: self.size or 0}
        self._position = origins[whence] + offset
        if not 0 <= self._position - self._response_position < _MAX_SKIPPED_BYTES:
            self._disconnect()
        return self._position

    def readinto(self, buffer: Any) -> int:
        if self.size is None:
            content = self._read_stream(len(buffer))
        else:
            content = self._read_with_retries(len(buffer), self.size)
        buffer[: len(content)] = content
        self._position += len(content)
        return len(content)

    def close(self) -> None:
        self._disconnect()
        super().close()

    def _read_stream(self, count: int) -> bytes:
        if not self._response:
            return b""
        try:
            content = self._receive(count)
        except _NETWORK_ERRORS:
            self._disconnect()
            return b""
        if not content:
            # Only chunked encoding marks a stream's end. A camera's multipart stream has none.
            self.is_complete = self._response.chunked and not self._is_multipart
        return content

    def _read_with_retries(self, count: int, size: int) -> bytes:
        deadline = None
        while self._position < size and not self._control.is_stopped:
            try:
                content = self._receive(count)
                if not content:
                    raise ConnectionResetError(errno.ECONNRESET, "The server closed the connection")
                return content
            except _NETWORK_ERRORS as error:
                self._disconnect()
                deadline = deadline or time.monotonic() + self._control.reconnect_seconds
                if time.monotonic() >= deadline:
                    raise OSError(errno.EIO, _cause(error)) from None
                time.sleep(RETRY_SECONDS)
        return b""

    def _receive(self, count: int) -> bytes:
        response = self._response or self._request()
        # The response is behind after a short seek, or if the server ignored the requested range.
        while self._response_position < self._position:
            behind = self._position - self._response_position
            skipped = response.read1(min(behind, _MAX_SKIPPED_BYTES))
            if not skipped:
                return b""
            self._response_position += len(skipped)
        content = response.read1(count)
        self._response_position += len(content)
        return content

    def _request(self) -> Any:
        """Request the body from the reader's position on, and keep the response."""
        headers = {"User-Agent": "tsrflow"}
        if self._position:
            headers["Range"] = f"bytes={self._position}-"
        opener = _opener_with_login(self._address)
        try:
            request = urllib.request.Request(self._address.url(with_login=False), headers=headers)
            self._response = opener.open(request, timeout=TIMEOUT_SECONDS)
        except _NETWORK_ERRORS as error:
            raise OSError(errno.EIO, _cause(error)) from None
        is_partial = self._response.status == http.HTTPStatus.PARTIAL_CONTENT
        self._response_position = self._position if is_partial else 0
        return self._response

    def _disconnect(self) -> None:
        if self._response:
            self._response.close()
        self._response = None


def _opener_with_login(address: Address) -> urllib.request.OpenerDirector:
    """The login is sent only if this server asks for it, and never to one that it redirects to."""
    logins = urllib.request.HTTPPasswordMgrWithDefaultRealm()
    if address.user or address.password:
        server = f"{address.scheme}://{address.host}"
        logins.add_password(None, server, address.user, address.password)
    basic_login = urllib.request.HTTPBasicAuthHandler(logins)
    return urllib.request.build_opener(DigestLogin(logins), basic_login)


def _cause(error: BaseException | str) -> str:
    """Describe an error without its own text, which may quote the URL."""
    if isinstance(error, urllib.error.HTTPError):
        status = http.client.responses.get(error.code, "")
        return f"The server answers {error.code} {status}".strip()
    if isinstance(error, UnsupportedLogin):
        return str(error.reason)
    if isinstance(error, urllib.error.URLError):
        return _cause(error.reason)
    if isinstance(error, TimeoutError):
        return "The server does not answer in time"
    return getattr(error, "strerror", None) or "The server's answer cannot be read"
