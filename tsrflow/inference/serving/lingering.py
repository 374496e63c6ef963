"""Let a client finish its upload after a refusal, so that it gets to read that refusal."""

import asyncio
from contextlib import suppress

from starlette.types import ASGIApp, Message, Receive, Scope, Send

_LINGER_SECONDS = 5


class LingerAfterRefusal:
    """ASGI middleware that does what nginx calls a lingering close.

    A request may be refused before its body has arrived. If the connection were closed then, a
    client that is still sending, such as Python's urllib, would see only a broken pipe. So the
    answer is sent at once, and the rest of the body is discarded for a few seconds.
    """

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        has_more_body = scope.get("method") == "POST"

        async def watched_receive() -> Message:
            nonlocal has_more_body
            message = await receive()
            has_more_body = message.get("more_body", False)
            return message

        async def send_without_ending(message: Message) -> None:
            if message["type"] == "http.response.body" and has_more_body:
                message = {**message, "more_body": True}
            await send(message)

        await self._app(scope, watched_receive, send_without_ending)
        # Only now, when the route has let go of the bytes that it had received.
        if has_more_body:
            with suppress(TimeoutError):
                async with asyncio.timeout(_LINGER_SECONDS):
                    while has_more_body:
                        await watched_receive()
            await send({"type": "http.response.body"})
