"""A DVC remote on loopback that asks for a login."""

from contextlib import contextmanager

from tests.support.cameras import http_server


@contextmanager
def guarded_remote(user, password):
    """Yield the URL of an HTTP remote that keeps its files in memory."""
    files = {}

    def answer(request):
        if request.command == "POST":
            files[request.path] = _body(request)
            request.begin(Content_Length=0)
        elif request.path not in files:
            request.begin(404, Content_Length=0)
        else:
            request.begin(Content_Length=len(files[request.path]))
            if request.command == "GET":
                request.wfile.write(files[request.path])

    with http_server(answer, f"{user}:{password}") as host:
        yield f"http://{host}/storage"


def _body(request):
    if request.headers["Transfer-Encoding"] != "chunked":
        return request.rfile.read(int(request.headers["Content-Length"] or 0))
    chunks = []
    while size := int(request.rfile.readline(), 16):
        chunks.append(request.rfile.read(size + 2)[:size])
    request.rfile.readline()
    return b"".join(chunks)
