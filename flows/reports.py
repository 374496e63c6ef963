"""Serve each night's report on loopback, as a browser follows no link from the UI to a file."""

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
# The port is remembered, so that the links of earlier runs still work after a restart.
_PORT_FILE = _FOLDER / "port"


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self) -> None:
        # Any other host name comes from a web page that has pointed its name at loopback.
        is_local = re.fullmatch(r"(127\.0\.0\.1|localhost)(:\d+)?", self.headers["Host"] or "")
        page = _FOLDER / self.path[1:]
        if not (is_local and re.fullmatch(r"/[\w-]+\.html", self.path) and page.is_file()):
            self.send_error(HTTPStatus.NOT_FOUND, "The report is not ready, or has been removed")
            return
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", "text/html; charset=utf-8")
        self.end_headers()
        self.wfile.write(page.read_bytes())

    def log_message(self, *_: object) -> None:
        pass


def serve_reports() -> None:
    """Serve the reports from a background thread, on the same port as before if it is free."""
    try:
        server = ThreadingHTTPServer(("127.0.0.1", int(_PORT_FILE.read_text())), _Handler)
    except (OSError, ValueError):
        server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        write_text(_PORT_FILE, str(server.server_port))
    threading.Thread(target=server.serve_forever, daemon=True).start()


def report_link() -> str:
    """Return the address of this run's report. It is known early, so it can head the run's log."""
    page = _FOLDER / f"{flow_run.id}.html"
    if not _PORT_FILE.exists():  # the flows have never been served
        return page.as_uri()
    return f"http://127.0.0.1:{_PORT_FILE.read_text()}/{page.name}"


@task(task_run_name="report", cache_policy=NO_CACHE)
def publish_report(session: Session, experiment: str, models: list[str]) -> None:
    """Write the experiment's report unless an earlier night has, and link this run to it."""
    page = _FOLDER / f"{experiment}.html"
    if not page.exists():
        from tsrflow.report.gather import gather_report  # slow, and most flows do not need it

        sandbox = session.sandbox
        html = gather_report(sandbox.workspace, sandbox.params, models, with_robustness=False)
        write_text(page, html)
    replace_link(_FOLDER / f"{flow_run.id}.html", page.name)
    create_link_artifact(report_link(), "Open the report", key="report", description="Report")
