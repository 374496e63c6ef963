"""A webhook on loopback, and Prefect notification blocks that post to it."""

import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

# Each block's name, and the path that it posts to. The flows must use only the first.
BLOCKS = {"tsrflow-team": "/team", "other": "/other"}


@contextmanager
def notifications(api):
    """Yield a list of the notifications that arrive, each as its path and then its text.

    `api` is a client of a Prefect server, from `tests.support.prefect_api`.
    """
    received = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            received.append(f"{self.path} {body['text']}")
            self.send_response(200)
            self.end_headers()

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}"
        blocks = [_add_block(api, name, url + path) for name, path in BLOCKS.items()]
        try:
            yield received
        finally:
            for block in blocks:
                api.client.delete(f"/block_documents/{block['id']}")
            server.shutdown()


def _add_block(api, name, url):
    block_type = api.get("/block_types/slug/custom-webhook")["id"]
    of_type = {"block_type_id": {"any_": [block_type]}}
    schema = api.post("/block_schemas/filter", block_schemas=of_type)[0]["id"]
    data = {"name": name, "url": url, "json_data": {"text": "{{body}}"}}
    return api.post(
        "/block_documents/", name=name, data=data, block_type_id=block_type, block_schema_id=schema
    )
