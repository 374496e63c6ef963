import hashlib
import io
import sys
import threading
import zipfile
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import pytest

from tsrflow.core.errors import RunError
from tsrflow.datasets.raw import download
from tsrflow.datasets.raw.download import PAUSES, Download, fetch, fetch_all

CONTENT = bytes(range(256)) * 40
SUM = hashlib.sha256(CONTENT).hexdigest()


@pytest.fixture
def publisher(monkeypatch):
    """A server that hangs up after `limit` bytes of each answer."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(download, "CHUNK_BYTES", 100)  # so that every limit is of whole chunks

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            wanted = self.headers["Range"] if server.resumes else None
            start = int(wanted.removeprefix("bytes=").rstrip("-")) + server.shift if wanted else 0
            server.starts.append(start)
            size = len(server.content)
            self.send_response(server.status or (416 if start >= size else 206 if wanted else 200))
            span = f"{start}-{size - 1}" if start < size else "*"
            self.send_header("Content-Range", f"bytes {span}/{size}")
            self.send_header("Content-Length", str(size - start))
            self.send_header("Retry-After", "9")
            self.end_headers()
            self.wfile.write(server.content[start : start + server.limit])

    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    server.content = CONTENT
    server.limit = len(CONTENT)
    server.resumes = True
    server.shift = 0  # how far from the requested byte it starts
    server.status = None
    server.starts = []
    server.pauses = []
    monkeypatch.setattr(download, "time", SimpleNamespace(sleep=server.pauses.append))
    server.url = f"http://127.0.0.1:{server.server_port}/set.zip"
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    yield server
    server.shutdown()
    server.server_close()


def test_a_download_resumes_within_a_run_and_across_runs(publisher, tmp_path):
    publisher.limit = 2000
    with pytest.raises(RunError, match="Run again to resume"):
        fetch(Download(publisher.url, SUM), tmp_path)
    assert not (tmp_path / "set.zip").exists() and len(publisher.starts) == len(PAUSES) + 1
    assert publisher.pauses == list(PAUSES)
    for _ in range(2):
        fetch(Download(publisher.url, SUM), tmp_path)
    assert (tmp_path / "set.zip").read_bytes() == CONTENT
    assert publisher.starts == list(range(0, len(CONTENT), 2000))


@pytest.mark.parametrize(("held", "resumes"), [(100, False), (len(CONTENT), True)])
def test_a_server_that_sends_all_or_nothing(publisher, tmp_path, held, resumes):
    publisher.resumes = resumes
    (tmp_path / ".set.zip.partial").write_bytes(CONTENT[:held])
    fetch(Download(publisher.url, SUM), tmp_path)
    assert (tmp_path / "set.zip").read_bytes() == CONTENT and len(publisher.starts) == 1


@pytest.mark.parametrize(
    ("known", "fault"), [({"sha256": "0"}, "SHA-256"), ({"size": 5}, "not 5"), ({}, "whole zip")]
)
def test_a_wrong_file_is_not_kept(publisher, tmp_path, known, fault):
    with pytest.raises(RunError, match=fault):
        fetch(Download(publisher.url, **known), tmp_path)
    assert not list(tmp_path.iterdir())


def test_a_file_that_has_changed_is_not_joined_to_the_old_one(publisher, tmp_path):
    publisher.limit = 100
    with pytest.raises(RunError):
        fetch(Download(publisher.url), tmp_path)
    publisher.content = CONTENT[::-1]
    publisher.limit = len(CONTENT)
    fetch(Download(publisher.url, hashlib.sha256(CONTENT[::-1]).hexdigest()), tmp_path)
    assert publisher.starts[-1] == 0 and [p.name for p in tmp_path.iterdir()] == ["set.zip"]


def zipped(content):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("signs", content)
    return file.getvalue()


@pytest.mark.parametrize(
    ("held", "starts"), [(CONTENT, [500]), (CONTENT[::-1], [500, 0])], ids=["same", "changed"]
)
def test_with_no_known_sum_the_zips_own_checksums_decide(publisher, tmp_path, held, starts):
    publisher.content = zipped(CONTENT)
    publisher.limit = len(publisher.content)
    (tmp_path / ".set.zip.partial").write_bytes(zipped(held)[:500])
    fetch(Download(publisher.url, size=len(publisher.content)), tmp_path)
    assert (tmp_path / "set.zip").read_bytes() == publisher.content and publisher.starts == starts


@pytest.mark.parametrize("name", ["set.zip", "gt.txt"])
def test_a_users_own_copy_is_left_alone(publisher, tmp_path, name):
    (tmp_path / name).write_text("mine")
    for path in (tmp_path, tmp_path / name):
        fetch_all([Download(publisher.url, SUM)], path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"] and not publisher.starts


def test_a_terminal_gets_a_progress_bar(publisher, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    fetch(Download(publisher.url, SUM), tmp_path)
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize("shift", [-64, 64])
def test_a_server_that_resumes_at_the_wrong_byte_still_gives_the_file(publisher, tmp_path, shift):
    publisher.shift = shift
    (tmp_path / ".set.zip.partial").write_bytes(CONTENT[:100])
    fetch(Download(publisher.url, SUM), tmp_path)
    assert (tmp_path / "set.zip").read_bytes() == CONTENT


@pytest.mark.parametrize(("status", "pauses"), [(404, []), (503, [9, 9, 16])])
def test_only_a_temporary_error_is_retried(publisher, tmp_path, status, pauses):
    publisher.status = status
    with pytest.raises(RunError, match=str(status)):
        fetch(Download(publisher.url, SUM), tmp_path)
    assert publisher.pauses == pauses
