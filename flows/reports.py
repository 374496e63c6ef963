"""Each nightly's report, served on loopback: a browser follows no link from the UI to a file."""

import re
import threading
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from prefect import task
from prefect.artifacts import create_link_artifact
from prefect.cache_policies import NO_CACHE
from prefect.runtime import flow_run

from flows import ROOT
from tsrflow.core.io.storage import replace_link, write_text
from tsrflow.core.workspace import Workspace
from tsrflow.operations.experiments.session import Session

_FOLDER = Workspace(ROOT).private("reports")
_PORT = _FOLDER / "port"  # kept, so that the links of earlier runs outlive a restart


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self) -> None:
        # Another host's name would be a web page's, which has pointed that name at loopback.
        is_local = re.fullmatch(r"(127\.0\.0\.1|localhost)(:\d+)?", self.headers["Host"] or "")
        page = _FOLDER / self.path[1:]
        if not (is_local and re.fullmatch(r"/[\w-]+\.html", self.path) and page.is_file()):
            self.send_error(HTTPStatus.NOT_FOUND, "This run has no report yet, or no longer")
            return
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", "text/html; charset=utf-8")
        self.end_headers()
        self.wfile.write(page.read_bytes())

    def log_message(self, *_: object) -> None:
        pass


def serve_reports() -> None:
    try:
        server = ThreadingHTTPServer(("127.0.0.1", int(_PORT.read_text())), _Handler)
    except (OSError, ValueError):
        server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        write_text(_PORT, str(server.server_port))
    threading.Thread(target=server.serve_forever, daemon=True).start()


def report_link() -> str:
    """Known from a run's start, so that it can head the log, which the run's page opens on."""
    page = _FOLDER / f"{flow_run.id}.html"
    return f"http://127.0.0.1:{_PORT.read_text()}/{page.name}" if _PORT.exists() else page.as_uri()


@task(task_run_name="report", cache_policy=NO_CACHE)
def publish_report(session: Session, experiment: str, models: list[str]) -> None:
    if not (page := _FOLDER / f"{experiment}.html").exists():
        from tsrflow.report.gather import gather_report

        sandbox = session.sandbox
        write_text(page, gather_report(sandbox.workspace, sandbox.params, models, False))
    replace_link(_FOLDER / f"{flow_run.id}.html", page.name)
    create_link_artifact(report_link(), "Open the report", key="report", description="Report")
