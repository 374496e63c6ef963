"""URLs, against servers on loopback."""

import functools
import hashlib
import re
import time
from urllib.request import parse_http_list, parse_keqv_list

import cv2
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.cameras import http_server, rtsp_server
from tests.support.signs import drive
from tests.support.videos import write_video
from tsrflow import InputError, Recognizer
from tsrflow.core.imaging.images import encode
from tsrflow.inference.inputs.addresses import Address
from tsrflow.inference.inputs.base import Control
from tsrflow.inference.inputs.opening import open_source

IMAGES = [cv2.resize(image, (320, 200), interpolation=cv2.INTER_AREA) for image in drive(20)]


def opened(url, reconnect=1.0):
    """Return the source, and the list that receives its warnings."""
    warnings = []
    return open_source(Address(url), Control(warnings.append, reconnect)), warnings


def read_slowly(source, pause):
    """Return the frames' times."""
    times = []
    for seconds, _ in source:
        times.append(seconds)
        time.sleep(pause)
    return times


def send_file(content, has_ranges, breaks, request):
    """While `breaks` is not empty, take a number from it and hang up after that many bytes."""
    asked = re.search(r"\d+", request.headers["Range"] or "") if has_ranges else None
    rest = content[int(asked[0]) if asked else 0 :]
    ranges = "bytes" if has_ranges else "none"
    request.begin(206 if asked else 200, Content_Length=len(rest), Accept_Ranges=ranges)
    request.wfile.write(rest[: breaks.pop() if breaks else None])


@pytest.mark.slow
@pytest.mark.parametrize("has_ranges", [False, True])
@pytest.mark.parametrize("suffix", ["mp4", "ts"])
def test_a_file_loses_no_frame_to_a_break_or_a_slow_reader(tmp_path, has_ranges, suffix):
    content = write_video(tmp_path / f"a.{suffix}", 5 * IMAGES, rate=500).read_bytes()
    with http_server(functools.partial(send_file, content, has_ranges, [9000])) as host:
        video, _ = opened(f"http://{host}/Straße 1")
        times = read_slowly(video, pause=0.008)
    video.require_whole()
    assert times == pytest.approx([index / 500 for index in range(100)])


def test_a_download_that_cannot_be_resumed_is_an_error(tmp_path):
    content = write_video(tmp_path / "a.ts", IMAGES).read_bytes()
    with http_server(functools.partial(send_file, content, False, [len(content) // 2] * 9)) as host:
        video, _ = opened(f"http://{host}/a.ts", reconnect=0)
        assert 0 < len(list(video)) < 20
    with pytest.raises(InputError, match="cannot be read to its end"):
        video.require_whole()


def test_a_photo_and_a_playlist_from_python(tmp_path):
    write_video(tmp_path / "list.m3u8", drive(6), format="hls")
    (tmp_path / "snapshot").write_bytes(encode(next(drive(9)), ".jpg"))

    def answer(request):
        send_file((tmp_path / request.path[1:]).read_bytes(), False, [], request)

    with http_server(answer) as host:
        for name, count in (("snapshot", 1), ("list.m3u8", 6)):
            frames = list(Recognizer().track(f"http://{host}/{name}"))
            assert (len(frames), len(frames[-1].passed)) == (count, 2)


def test_only_the_largest_variant_of_a_playlist_is_downloaded(tmp_path):
    write_video(tmp_path / "large.m3u8", IMAGES[:4], format="hls")
    (tmp_path / "all.m3u8").write_bytes(
        b"#EXTM3U\r\n#EXT-X-STREAM-INF:BANDWIDTH=900,RESOLUTION=160x100\r\nsmall.m3u8\r\n"
        b'#EXT-X-STREAM-INF:CODECS="avc1.4d401f,mp4a.40.2",BANDWIDTH=800,RESOLUTION=320x200\r\n'
        b"\r\nlarge.m3u8\r\n#EXT-X-STREAM-INF:BANDWIDTH=50\r\nsound.m3u8\r\n"
    )
    cookies = {}

    def answer(request):
        cookies[request.path] = request.headers["Cookie"]
        content = (tmp_path / request.path[1:]).read_bytes()
        request.begin(Content_Length=len(content), Set_Cookie="ticket=7; path=/")
        request.wfile.write(content)

    with http_server(answer, "me:word") as host:
        video, _ = opened(f"http://me:word@{host}/all.m3u8")
        assert [pixels.shape for _, pixels in video] == [(200, 320, 3)] * 4
    assert cookies == {"/all.m3u8": None, "/large.m3u8": "ticket=7", "/large0.ts": "ticket=7"}


@pytest.mark.parametrize(
    ("offered", "used"),
    [
        (["MD5"], "md5"),
        (["SHA-256"], "sha256"),
        (["SHA-512-256-sess"], "sha512_256"),
        (["BLAKE9", "SHA-256", "MD5"], "sha256"),
        (["BLAKE9"], None),
    ],
)
def test_digest_logins(offered, used):
    def digest(*parts):
        return hashlib.new(used, ":".join(parts).encode()).hexdigest()

    def is_logged_in(request):
        scheme, _, fields = (request.headers["Authorization"] or "").partition(" ")
        if scheme != "Digest":
            return False
        sent = parse_keqv_list(parse_http_list(fields))
        secret = digest("me", "gate, north", "wörd")
        if sent["algorithm"].endswith("-sess"):
            secret = digest(secret, "n0==", sent["cnonce"])
        target = digest("GET", request.path)
        expected = digest(secret, "n0==", sent["nc"], sent["cnonce"], "auth", target)
        return (sent["response"], sent["opaque"]) == (expected, "o")

    def answer(request):
        if is_logged_in(request):
            return send_file(encode(IMAGES[0], ".jpg"), False, [], request)
        request.send_response(401)
        request.send_header("WWW-Authenticate", 'Basic realm="gate"')
        for algorithm in offered:
            fields = 'realm="gate, north", qop="auth-int, auth", nonce="n0==", opaque="o"'
            request.send_header("WWW-Authenticate", f"Digest {fields}, algorithm={algorithm}")
        request.end_headers()

    with http_server(answer) as host:
        with pytest.raises(InputError, match="401 Unauthorized" if used else "is not supported"):
            opened(f"http://me:wrong@{host}/still?channel=1")
        if used:
            assert opened(f"http://me:wörd@{host}/still?channel=1")[0].pixels.shape == (200, 320, 3)


def test_a_stream_that_its_server_ends_is_over(tmp_path):
    content = write_video(tmp_path / "a.ts", IMAGES).read_bytes()

    def answer(request):
        request.protocol_version = "HTTP/1.1"
        request.begin(Transfer_Encoding="chunked")
        request.wfile.write(b"%x\r\n%b\r\n0\r\n\r\n" % (len(content), content))

    with http_server(answer) as host:
        stream, warnings = opened(f"http://{host}/live")
        assert is_rising([at for at, _ in stream], 20) and not warnings and not stream.fault


def is_rising(times, count):
    return len(times) == count and times == sorted(set(times))


@pytest.mark.slow
def test_a_slow_reader_of_an_mjpeg_camera_gets_its_newest_frames():
    def answer(request):
        request.begin(Content_Type="multipart/x-mixed-replace; boundary=frame")
        for level in range(150):
            picture = encode(0 * IMAGES[0] + level, ".jpg")
            head = b"--frame\r\nContent-Type: image/jpeg\r\nContent-Length: %d\r\n\r\n"
            request.wfile.write(head % len(picture) + picture + b"\r\n")
            time.sleep(0.01)

    with http_server(answer) as host:
        levels = []
        for _, pixels in opened(f"http://{host}/video", reconnect=0)[0]:
            levels.append(round(pixels.mean()))
            time.sleep(0.1)
    assert levels == sorted(levels) and levels[-1] >= 147 and len(levels) < 100


@pytest.mark.slow
def test_rtsp_logs_in_reconnects_drops_frames_and_gives_up(tmp_path):
    path = write_video(tmp_path / "a.h264", 5 * IMAGES, rate=100, options={"bf": "0"})
    with rtsp_server(path, 100, calls=2, login="me:p@ss/w#rd") as host:
        with pytest.raises(InputError, match="401") as refused:
            opened(f"rtsp://me:wrong-word@{host}/a")
        stream, warnings = opened(f"rtsp://me:p%40ss%2Fw%23rd@{host}/a")
        times = read_slowly(stream, pause=0.05)
    assert "wrong-word" not in str(refused.value) and refused.value.__suppress_context__
    assert 8 < len(times) < 150 and is_rising(times, len(times)) and times[-1] > 1.9
    assert len(warnings) == 2 and warnings[0].startswith(f"rtsp://***@{host}/a was lost at")
    with pytest.raises(InputError, match="gave no frame for 1 s"):
        stream.require_whole()


@given(st.text("ab1@:/?#%&= é", min_size=1, max_size=6), st.sampled_from(["", ":554/a?b=1"]))
def test_no_password_shows_however_it_is_written(odd, rest):
    urls = [f"rtsp://me:SEC{odd}RET@cam{rest}"]
    if "&" not in odd:
        urls += [f"http://cam/a{join}user=me&password=SEC{odd}RET&b=1" for join in "?/"]
    for url in urls:
        try:
            address = Address(url)
            shown = f"{address} {address.file_name}"
        except InputError as error:
            shown = str(error)
        assert "SEC" not in shown and "RET" not in shown


def test_a_password_is_sent_as_it_was_meant():
    for written in ("p@ss", "p%40ss"):
        assert Address(f"RTSP://me:{written}@cam:554/a").url(True) == "rtsp://me:p%40ss@cam:554/a"
    assert Address("rtsp://me:a/b#c@cam/a").password == "a/b#c"
    assert str(Address("http://cam/@me/a.mp4?channel=2")) == "http://cam/@me/a.mp4?channel=2"
    with pytest.raises(InputError, match=r"^ftp://\*\*\*@cam cannot be read"):
        Address("ftp://me:word@cam")
