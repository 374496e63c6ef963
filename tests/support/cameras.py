"""Network cameras and file servers, on loopback."""

import base64
import re
import socketserver
import struct
import threading
import time
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler

import av

_RTP_BYTES = 1400


class _Server(socketserver.ThreadingTCPServer):
    daemon_threads = True

    def handle_error(self, request, address):
        pass  # a client that has had enough hangs up


@contextmanager
def _serving(handler):
    with _Server(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield f"127.0.0.1:{server.server_address[1]}"
        finally:
            server.shutdown()


def _basic(login):
    return f"Basic {base64.b64encode(login.encode()).decode()}"


def http_server(answer, login=None):
    """Return a context manager that serves HTTP and yields its `host:port`.

    `answer(request)` handles each request, and starts with `request.begin(status, **headers)`.
    If `login` is given as `user:password`, requests need it.
    """

    class Handler(BaseHTTPRequestHandler):
        def begin(self, status=200, **headers):
            self.send_response(status)
            for name, value in headers.items():
                self.send_header(name.replace("_", "-"), value)
            self.end_headers()

        def do_GET(self):
            if login and self.headers["Authorization"] != _basic(login):
                self.begin(401, WWW_Authenticate='Basic realm="camera"', Content_Length=0)
            else:
                answer(self)

        do_HEAD = do_POST = do_GET

        def log_message(self, *_):
            pass

    return _serving(Handler)


def rtsp_server(path, rate, calls, login=None):
    """Return a context manager that serves RTSP and yields its `host:port`.

    Each connection gets a raw H.264 file in real time, and is then closed. After `calls` such
    connections, the server refuses further ones.
    """
    with av.open(str(path)) as container:
        pictures = [bytes(packet) for packet in container.demux() if packet.size]
    played = []
    description = (
        "v=0\r\no=- 0 0 IN IP4 127.0.0.1\r\ns=camera\r\nt=0 0\r\nm=video 0 RTP/AVP 96\r\n"
        "a=rtpmap:96 H264/90000\r\na=fmtp:96 packetization-mode=1\r\na=control:video\r\n"
    )

    class Handler(socketserver.StreamRequestHandler):
        def reply(self, request, status="200 OK", header="Session: 1", body=""):
            number = re.search(r"CSeq: (\d+)", request)[1]
            head = f"RTSP/1.0 {status}\r\nCSeq: {number}\r\n{header}\r\n"
            self.wfile.write(f"{head}Content-Length: {len(body)}\r\n\r\n{body}".encode())

        def handle(self):
            while request := b"".join(iter(lambda: self.rfile.readline().strip(), b"")).decode():
                if len(played) == calls:
                    self.reply(request, "503 Service Unavailable")
                elif login and _basic(login) not in request:
                    self.reply(request, "401 Unauthorized", 'WWW-Authenticate: Basic realm="a"')
                elif request.startswith("DESCRIBE"):
                    self.reply(request, header="Content-Type: application/sdp", body=description)
                elif request.startswith("SETUP"):
                    transport = "Transport: RTP/AVP/TCP;unicast;interleaved=0-1"
                    self.reply(request, header=f"Session: 1\r\n{transport}")
                else:
                    self.reply(request)
                    if request.startswith("PLAY"):
                        played.append(True)
                        return self.play()

        def play(self):
            started, number = time.monotonic(), 0
            for index, picture in enumerate(pictures):
                time.sleep(max(started + index / rate - time.monotonic(), 0))
                parts = list(_payloads(picture))
                for place, part in enumerate(parts, 1):
                    number += 1
                    kind = 96 | (128 if place == len(parts) else 0)  # 128 marks a frame's end
                    packet = (
                        struct.pack(">BBHII", 128, kind, number, index * 90000 // rate, 1) + part
                    )
                    with suppress(OSError):
                        self.wfile.write(b"$\0" + struct.pack(">H", len(packet)) + packet)

    return _serving(Handler)


def _payloads(picture):
    """Yield RTP payloads: each NAL unit whole, or in fragments with the first and last marked."""
    for unit in filter(None, re.split(b"\0?\0\0\1", picture)):
        if len(unit) <= _RTP_BYTES:
            yield unit
            continue
        for start in range(1, len(unit), _RTP_BYTES):
            marks = 128 * (start == 1) | 64 * (start + _RTP_BYTES >= len(unit))
            head = bytes([unit[0] & 0xE0 | 28, marks | unit[0] & 0x1F])
            yield head + unit[start : start + _RTP_BYTES]
