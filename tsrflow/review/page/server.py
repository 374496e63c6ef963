"""Serve the page on loopback, and take decisions from that page only."""

import re
import socket
import threading
import webbrowser
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from http import HTTPStatus
from typing import Annotated

import uvicorn
from fastapi import Depends, FastAPI, Request, Response
from fastapi.responses import HTMLResponse, JSONResponse

from tsrflow.core.errors import InputError
from tsrflow.core.process.progress import note
from tsrflow.review.page.document import render_document
from tsrflow.review.page.session import Choice, Session

HOST = "127.0.0.1"
# Any other name comes from a web page that has pointed its own name at loopback. Any port will
# do, as an SSH tunnel may have another.
_LOCAL_HOST = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d+)?")
_PRIVACY_HEADERS = {
    "Cross-Origin-Resource-Policy": "same-origin",  # no other site may show the pictures
    "X-Frame-Options": "DENY",  # nor frame the page, to catch the user's keys
    "X-Content-Type-Options": "nosniff",
}


def make_app(names: Sequence[str], open_session: Callable[[str], Session]) -> FastAPI:
    """Return the application that serves the page.

    Args:
        names: The data sets that the page offers. It starts with the first.
        open_session: Reads a data set's review from disk. It is called whenever the page loads,
            so that a reload shows what `dvc repro` has found since.
    """
    app = FastAPI(openapi_url=None)  # FastAPI's own pages would load scripts from the web
    app.middleware("http")(_refuse_other_sites)
    app.exception_handler(InputError)(_show_error)
    sessions: dict[str, Session] = {}

    def load(dataset: str) -> Session:
        if dataset not in names:
            raise InputError(f"There is no review of a data set '{dataset}'.")
        sessions[dataset] = open_session(dataset)
        return sessions[dataset]

    def session_of(dataset: str) -> Session:
        return sessions.get(dataset) or load(dataset)  # a tab may be older than this server

    OpenSession = Annotated[Session, Depends(session_of)]

    @app.get("/")
    def page() -> Response:
        return HTMLResponse(render_document(embedded=None))

    @app.get("/review")
    def review(dataset: str = names[0]) -> Response:
        return JSONResponse(load(dataset).to_json() | {"name": dataset, "names": names})

    @app.get("/pictures/{key}")
    def picture(key: str, session: OpenSession) -> Response:
        pictures = session.content.pictures
        if key not in pictures:
            return Response(status_code=HTTPStatus.NOT_FOUND)
        _, jpeg = next(pictures.render([key]))
        headers = {"Cache-Control": "private, max-age=3600"}
        return Response(jpeg, media_type="image/jpeg", headers=headers)

    @app.put("/choices/{issue_id}", status_code=HTTPStatus.NO_CONTENT)
    def choose(issue_id: str, choice: Choice, session: OpenSession) -> None:
        session.choose(issue_id, choice)

    @app.delete("/choices/{issue_id}", status_code=HTTPStatus.NO_CONTENT)
    def reopen(issue_id: str, session: OpenSession) -> None:
        session.reopen(issue_id)

    return app


def serve(app: FastAPI, port: int, open_browser: bool) -> None:
    """Serve `app` on loopback until Ctrl-C. The port 0 stands for any free one."""
    try:
        listener = socket.create_server((HOST, port))
    except OSError as error:
        raise InputError(
            f"Port {port} cannot be used: {error.strerror}. Choose another with --port."
        ) from None
    url = f"http://{HOST}:{listener.getsockname()[1]}/"
    note(f"The review is at {url}. Each decision is saved at once. Ctrl-C stops the server.")
    if open_browser:
        # In a thread, because the call does not return while some browsers are open.
        threading.Thread(target=webbrowser.open, args=[url], daemon=True).start()
    with listener, suppress(KeyboardInterrupt):
        uvicorn.Server(uvicorn.Config(app, log_level="warning")).run([listener])


async def _refuse_other_sites(
    request: Request, answer: Callable[[Request], Awaitable[Response]]
) -> Response:
    host = request.headers.get("Host", "")
    origin = request.headers.get("Origin")
    # A browser names the origin of every request that can change something.
    is_ours = origin == f"http://{host}" or (origin is None and request.method == "GET")
    if not (_LOCAL_HOST.fullmatch(host) and is_ours):
        message = "This server answers only its own page, at 127.0.0.1 or localhost."
        return JSONResponse({"error": message}, HTTPStatus.FORBIDDEN)
    response = await answer(request)
    response.headers.update(_PRIVACY_HEADERS)
    response.headers.setdefault("Cache-Control", "no-store")
    return response


async def _show_error(request: Request, error: InputError) -> Response:
    return JSONResponse({"error": str(error)}, HTTPStatus.BAD_REQUEST)
