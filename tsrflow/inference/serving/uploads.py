"""Receive the image of a request, within limits that bound the server's memory."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager
from http import HTTPStatus
from typing import NamedTuple

import numpy as np
from fastapi import HTTPException, Request
from starlette.datastructures import UploadFile
from starlette.requests import ClientDisconnect
from starlette.types import Message

from tsrflow.core.errors import InputError
from tsrflow.core.imaging.headers import read_size
from tsrflow.core.imaging.images import decode
from tsrflow.core.limits import in_megabytes

MAX_BODY_BYTES = 32 * 2**20
MAX_PIXELS = 64_000_000  # room for the 50 megapixels of a phone
MAX_REQUESTS = 64  # that are being received, waiting or running
MAX_HELD_BYTES = 256 * 2**20  # in the bodies of those requests
UPLOAD_SECONDS = 30
_HOW_TO_SEND = "Send the bytes of an image file, as the body or as a form's one file."
_CLOSE = {"Connection": "close"}  # or the rest of an endless body would be read for ever


class Upload(NamedTuple):
    """The bytes of an image file, and its name if a form gave one."""

    content: bytes
    name: str | None

    def pixels(self, enlargement: float = 1) -> np.ndarray:
        """Decode the image to RGB (H, W, 3), unless its header states too many pixels.

        Args:
            enlargement: The factor by which its sides will grow, which lowers the limit.
        """
        if not self.content:
            raise InputError(f"The image is empty. {_HOW_TO_SEND}")
        limit = int(MAX_PIXELS / enlargement**2)
        try:
            width, height = read_size(self.content)
            if width * height > limit:
                cause = f"The image has {width} x {height} pixels, past the limit of {limit:,}."
                raise _too_large(cause)
            return decode(self.content)
        except ValueError as error:
            raise InputError(f"The image cannot be read: {error}. {_HOW_TO_SEND}") from None


class Intake:
    """Admits requests while there is room for them. Only the event loop's thread may use it."""

    def __init__(self) -> None:
        self._held_bytes: dict[Request, int] = {}

    @contextmanager
    def admit(self, request: Request) -> Iterator[None]:
        """Hold a place for a request until it is answered, or refuse it before reading its body."""
        _require_size(int(request.headers.get("content-length", 0)))
        if len(self._held_bytes) >= MAX_REQUESTS:
            raise _overloaded()
        self._held_bytes[request] = 0
        try:
            yield
        finally:
            del self._held_bytes[request]

    async def receive(self, request: Request) -> Upload:
        """Return the image of an admitted request: its body, or the one file of its form."""

        # Bytes are counted as they arrive, since a chunked body does not state its length.
        async def counted_receive() -> Message:
            message = await request.receive()
            self._held_bytes[request] += len(message.get("body", b""))
            _require_size(self._held_bytes[request])
            if sum(self._held_bytes.values()) > MAX_HELD_BYTES:
                raise _overloaded()
            return message

        try:
            async with asyncio.timeout(UPLOAD_SECONDS):
                return await _read(Request(request.scope, counted_receive))
        except TimeoutError:
            raise HTTPException(
                HTTPStatus.REQUEST_TIMEOUT,
                f"The image did not arrive within {UPLOAD_SECONDS} s. Send a smaller one.",
                headers=_CLOSE,
            ) from None
        except ClientDisconnect:
            raise InputError("The upload was cut off.") from None


async def _read(request: Request) -> Upload:
    # Any other type is taken for an image: curl and urllib call a plain body a URL-encoded form.
    if not request.headers.get("content-type", "").lower().startswith("multipart/form-data"):
        return Upload(await request.body(), None)
    async with request.form(max_files=1) as form:
        files = [value for _, value in form.multi_items() if isinstance(value, UploadFile)]
        if not files:
            raise InputError(f"The form holds no file. {_HOW_TO_SEND}")
        if len(form.multi_items()) > 1:  # such as an option, which must not be ignored
            raise InputError("The form holds text beside its file. Give options in the URL.")
        return Upload(await files[0].read(), files[0].filename)


def _require_size(size: int) -> None:
    if size > MAX_BODY_BYTES:
        raise _too_large(f"The request is past the limit of {in_megabytes(MAX_BODY_BYTES)}.")


def _too_large(cause: str) -> HTTPException:
    detail = f"{cause} Send a smaller image."
    return HTTPException(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, detail, headers=_CLOSE)


def _overloaded() -> HTTPException:
    return HTTPException(
        HTTPStatus.SERVICE_UNAVAILABLE,
        "The server has too many requests waiting. Try again shortly.",
        headers={"Retry-After": "1"},
    )
