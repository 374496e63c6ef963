"""`tsrflow serve`, as a real server on loopback."""

import asyncio
import json
import re
import shutil
import signal
import socket
import subprocess
import sys
import threading
import urllib.error
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import httpx
import psutil
import pytest
from fastapi import HTTPException, Request

from harness.project import REPOSITORY, wait_for
from harness.serving import post, running_server
from tests.support.browser import browser_page
from tests.support.signs import drive
from tsrflow import Recognizer
from tsrflow.core.imaging.images import encode
from tsrflow.core.io.storage import read_json, write_json
from tsrflow.export.ownership import copy_export
from tsrflow.inference.loading.shipped import default_system, part_folder
from tsrflow.inference.serving.uploads import MAX_BODY_BYTES, MAX_HELD_BYTES, MAX_REQUESTS, Intake
from tsrflow.operations.production.store import Production

PIXELS = next(drive(9))
PHOTO = encode(PIXELS, ".jpg")
CROP = encode(PIXELS[110:150, 400:440], ".png")


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with running_server(tmp_path_factory.mktemp("served")) as server:
        yield server
        assert "Traceback" not in server.log.read_text()


@pytest.fixture(scope="module")
def client(server):
    with httpx.Client(base_url=server.url, trust_env=False, timeout=60) as client:
        yield client


def begin_upload(server, stack, length, sent=b""):
    """State a body's length, send only its start, and return the open connection."""
    connection = stack.enter_context(server.connect())
    connection.request("POST", "/detect", sent, {"Content-Length": str(length)})
    return connection


def post_with_urllib(server, body):
    """It sends the whole body before it reads, and asks the server to close the connection."""
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        return opener.open(f"{server.url}/detect", body).status
    except urllib.error.HTTPError as refusal:
        return refusal.code


@pytest.mark.parametrize(
    ("command", "image", "options", "flags"),
    [
        ("detect", PHOTO, "", []),
        ("detect", PHOTO, "?classes=no entry,stop&min_size=12", ["--classes=17", "--min-size=12"]),
        ("detect", PHOTO, "?min_score=1", ["--min-score=1"]),
        ("classify", CROP, "", []),
    ],
    ids=["plain", "classes", "score", "crop"],
)
def test_the_answers_are_those_of_the_commands(
    client, run, tmp_path, command, image, options, flags
):
    (tmp_path / "a.jpg").write_bytes(image)
    (printed,) = run(command, tmp_path / "a.jpg", "--json", *flags).lines
    health = client.get("/health").json()
    assert health["status"] == "ok" and re.fullmatch("[0-9a-f]{12}", health["version"])
    expected = printed | {"model": default_system().name, "version": health["version"]}
    path = f"/{command}{options}"
    assert client.post(path, content=image).json() == expected | {"image": None}
    assert client.post(path, content=iter([image[:99], image[99:]])).json()["image"] is None
    form = {"any name": ("Łódź.jpg", image)}
    assert client.post(path, files=form).json() == expected | {"image": "Łódź.jpg"}


BAD_REQUESTS = {
    "The image is empty": {"content": b""},
    "the file is cut off": {"content": PHOTO[:2000]},
    "not JPEG, PNG": {"content": b"some text"},
    "Too many files": {"files": [("file", PHOTO), ("file", PHOTO)]},
    "Give options in the URL": {"files": {"file": PHOTO}, "data": {"min_score": "0.9"}},
    "Missing boundary": {"content": PHOTO, "headers": {"Content-Type": "multipart/form-data"}},
    "Invalid multipart": {
        "content": PHOTO,
        "headers": {"Content-Type": "multipart/form-data; boundary=x"},
    },
    "min_score: Input should be less": {"content": PHOTO, "params": {"min_score": 50}},
    "min_size: Input should be a valid": {"content": PHOTO, "params": {"min_size": "big"}},
    "minscore: Extra inputs": {"content": PHOTO, "params": {"minscore": 0.5}},
    "Did you mean 'stop'": {"content": PHOTO, "params": {"classes": "stob"}},
}


@pytest.mark.parametrize("cause", BAD_REQUESTS)
def test_a_bad_request_gets_400_and_the_cause(client, cause):
    response = client.post("/detect", **BAD_REQUESTS[cause])
    assert response.status_code == 400 and cause in response.json()["detail"]


def test_classify_does_not_ignore_an_option(client):
    response = client.post("/classify", content=PHOTO, params={"classes": "stop"})
    assert response.status_code == 400 and "takes no options" in response.json()["detail"]


def test_a_path_or_a_url_is_never_opened(client, tmp_path):
    path = tmp_path / "a.jpg"
    path.write_bytes(PHOTO)
    with socket.create_server(("127.0.0.1", 0)) as other:
        for place in (str(path), f"http://127.0.0.1:{other.getsockname()[1]}/a.jpg"):
            for request in ({"content": place}, {"files": {"file": (None, place)}}):
                assert client.post("/detect", **request).status_code == 400
        other.setblocking(False)
        with pytest.raises(BlockingIOError):
            other.accept()


def test_too_many_bytes_get_413_before_they_have_arrived(server):
    with ExitStack() as stack:
        response = begin_upload(server, stack, 10**10).getresponse()
        assert response.status == 413 and "limit of 32 MB" in json.load(response)["detail"]
    assert post_with_urllib(server, bytes(MAX_BODY_BYTES + 1)) == 413
    assert post_with_urllib(server, iter([bytes(MAX_BODY_BYTES)] * 2)) == 413  # of no stated length


@pytest.mark.parametrize(("side", "path"), [(8001, "/classify"), (4001, "/detect?min_size=8")])
def test_too_many_pixels_get_413_by_the_header_alone(client, side, path):
    response = client.post(path, content=b"P6 %d %d 255\n" % (side, side))
    assert response.status_code == 413 and f"{side} x {side} pixels" in response.json()["detail"]


@pytest.mark.parametrize(
    ("uploads", "sent"), [(MAX_REQUESTS, 0), (MAX_HELD_BYTES // MAX_BODY_BYTES, MAX_BODY_BYTES - 1)]
)
def test_overload_gets_503_and_then_passes(server, client, uploads, sent):
    start = bytes(sent)
    with ExitStack() as stack:
        for _ in range(uploads):
            begin_upload(server, stack, MAX_BODY_BYTES, start)
        for _ in range(100):  # meanwhile, the server reads what is still in the sockets
            assert client.get("/health").status_code == 200
        response = client.post("/detect", content=bytes(2**23))
        assert (response.status_code, response.headers["Retry-After"]) == (503, "1")
        assert post_with_urllib(server, bytes(2**23)) == 503
    wait_for(lambda: client.post("/detect", content=PHOTO).status_code == 200, seconds=20)


def test_a_stalled_upload_gets_408(monkeypatch):
    monkeypatch.setattr("tsrflow.inference.serving.uploads.UPLOAD_SECONDS", 0.01)
    request = Request({"type": "http", "headers": []}, receive=lambda: asyncio.sleep(20))
    intake = Intake()
    with pytest.raises(HTTPException, match="408"), intake.admit(request):
        asyncio.run(intake.receive(request))


@pytest.mark.slow
def test_the_docs_work_without_the_internet(server):
    with browser_page() as page:
        requested = []
        page.on("request", lambda request: requested.append(request.url))
        page.goto(server.url)
        page.click(".opblock-summary:has-text('/detect')")
        page.click("text=Try it out")
        page.set_input_files(
            "input[type=file]", {"name": "a.jpg", "mimeType": "image/jpeg", "buffer": PHOTO}
        )
        page.click("button.execute")
        assert "no entry" in page.inner_text(".live-responses-table")
    assert all(url.startswith((server.url, "data:", "blob:")) for url in requested)


def promote(production, offset):
    """Promote the default system with another calibration, so that its scores tell it apart."""

    def export(source, folder):
        copy_export(source, folder)
        calibration = {"calibration": {"slope": 1, "offset": offset}}
        write_json(folder / "model.json", read_json(folder / "model.json") | calibration)

    version = production.promote(default_system(), {}, export)
    signs = Recognizer(production.current).detect(PHOTO)
    return {version: [sign.to_dict() for sign in signs]}


@pytest.mark.slow
def test_promotion_and_rollback_under_load_fail_no_request(tmp_path, run, monkeypatch):
    monkeypatch.chdir(tmp_path)
    production = Production(tmp_path / "production/signs")
    expected = promote(production, offset=0)
    answers = []
    is_over = threading.Event()

    def keep_sending():
        with server.connect() as connection:
            while not is_over.is_set():
                answers.append(post(connection, "/detect", PHOTO))

    def version_now():
        """Also let the other clients get some answers from that version."""
        with server.connect() as connection:
            version = post(connection, "/classify", CROP)[1]["version"]
        count = len(answers)
        wait_for(lambda: len(answers) > count + 8, seconds=60, pause=0.01)
        return version

    with running_server(tmp_path, "--model", "signs") as server, ThreadPoolExecutor(4) as pool:
        clients = [pool.submit(keep_sending) for _ in range(4)]
        try:
            assert version_now() == "v1"
            expected |= promote(production, offset=-1)
            assert version_now() == "v2"
            run("rollback", "signs")
            assert version_now() == "v1"

            def export_damaged(source, folder):
                copy_export(source, folder)
                (folder / "classifier/network.int8.onnx").write_bytes(b"cut")

            production.promote(default_system(), {}, export_damaged)
            assert version_now() == "v1"
            health = f"{server.url}/health"
            assert "network.int8.onnx" in httpx.get(health, trust_env=False).json()["problem"]
            run("rollback", "signs")
            assert httpx.get(health, trust_env=False).json()["problem"] is None
        finally:
            is_over.set()
        for one in clients:
            one.result()
    assert expected["v1"] != expected["v2"]
    assert {(status, answer["version"]) for status, answer in answers} == {(200, "v1"), (200, "v2")}
    assert all(answer["detections"] == expected[answer["version"]] for _, answer in answers)


@pytest.mark.slow
def test_a_new_export_is_followed_and_a_signal_lets_requests_finish(tmp_path, run, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run("export", default_system(), "--out", "export")
    with running_server(tmp_path, "--model", "export") as server, ExitStack() as stack:
        connection = stack.enter_context(server.connect())
        _, first = post(connection, "/detect", PHOTO)
        run("export", part_folder(default_system(), "classifier"), "--out", "export")
        status, refusal = post(connection, "/detect", PHOTO)
        assert status == 400 and "is a classifier" in refusal["detail"]
        unfinished = begin_upload(server, stack, len(PHOTO), PHOTO[:99])
        assert post(connection, "/classify", CROP)[1]["version"] != first["version"]

        server.process.send_signal(signal.SIGTERM)
        wait_for(lambda: "Shutting down" in server.log.read_text(), seconds=20)
        unfinished.send(PHOTO[99:])
        assert "is a classifier" in json.load(unfinished.getresponse())["detail"]
        assert server.process.wait(20) == 0


@pytest.mark.skipif(sys.platform != "linux", reason="it reads the libraries of a process")
def test_it_loads_no_training_library(server, client):
    assert client.post("/detect", content=PHOTO).status_code == 200
    loaded = " ".join(one.path for one in psutil.Process(server.process.pid).memory_maps())
    assert "onnxruntime" in loaded and not re.search("jaxlib|polars|pyarrow", loaded)


def test_it_listens_on_loopback_and_names_what_keeps_it_from_starting(server, run):
    (listening,) = (
        one.laddr
        for one in psutil.Process(server.process.pid).net_connections()
        if one.status == psutil.CONN_LISTEN
    )
    assert listening.ip == "127.0.0.1"
    assert "already in use" in run("serve", "--port", server.port, status=2).err
    assert "--host is empty" in run("serve", "--host", "", status=2).err
    assert "no model or folder" in run("serve", "--model", "absent", status=2).err


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")
def test_systemd_accepts_the_units():
    units = sorted(REPOSITORY.glob("docs/systemd/*.service"))
    checked = subprocess.run(["systemd-analyze", "verify", *units], capture_output=True, text=True)
    # A mistyped key gives only a message, and not a status.
    assert (len(units), checked.returncode, "tsrflow" in checked.stderr) == (2, 0, False)
