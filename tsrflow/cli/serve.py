"""`tsrflow serve`."""

import ipaddress
import signal
import socket
import sys

import cv2
import uvicorn

from tsrflow.core.errors import InputError
from tsrflow.core.process.hardware import usable_cores
from tsrflow.core.process.progress import note
from tsrflow.inference.serving.app import create_app
from tsrflow.inference.serving.models import ServedModel
from tsrflow.inference.serving.uploads import UPLOAD_SECONDS

_DEFAULT_WORKERS = 4  # each may hold a large image, and more would mostly wait for Python's lock


def default_workers() -> int:
    """Return how many images the server works on at a time, unless it is told otherwise."""
    return min(usable_cores(), _DEFAULT_WORKERS)


def run_server(
    model: str | None, host: str, port: int, workers: int | None, provider: str | None
) -> None:
    """Serve a model until a signal comes, and then finish the requests that have begun."""
    cv2.setNumThreads(1)  # the requests are what runs in parallel
    served = ServedModel(model, provider)
    if served.version.recognizer.synthetic:
        note(f"{model} was trained on synthetic data. For real signs, leave out --model.")
    app = create_app(served, workers or default_workers())
    with _listen(host, port) as listener:
        address, port = listener.getsockname()[:2]
        url = f"http://[{address}]:{port}" if ":" in address else f"http://{address}:{port}"
        note(f"Serving {served.name} ({served.version.name}) at {url}. Its API is at {url}/docs.")
        if not ipaddress.ip_address(address).is_loopback:
            note("Anyone who can reach this address can use it: there is no login and no TLS.")
        # A signal is the normal way to end a server. uvicorn raises it again once it has finished.
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: sys.exit(0))
        config = uvicorn.Config(
            app,
            # The defaults depend on which other libraries happen to be installed.
            loop="asyncio",
            http="h11",
            ws="none",
            access_log=False,
            timeout_graceful_shutdown=UPLOAD_SECONDS,
        )
        uvicorn.Server(config).run([listener])


def _listen(host: str, port: int) -> socket.socket:
    """Open the port here, so that a failure is one clear message and port 0 can be reported."""
    if not host:  # as from an unset variable; a socket would take it for every address
        raise InputError("--host is empty. Give an address, or leave it out for loopback.")
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family)
    except OSError as error:
        cause = str(error.strerror).partition(" (")[0]  # the brackets repeat the address
        raise InputError(
            f"Port {port} of {host} cannot be opened: {cause}. Give another --port or --host."
        ) from None
    # Connections inherit this. Without it, each answer's body waits 40 ms for an acknowledgement.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
