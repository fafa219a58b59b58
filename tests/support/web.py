"""A plain static web server on loopback, with the faults that real hosts have."""

import math
import re
import socket
import socketserver
import threading
import time
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote


@contextmanager
def static_server(
    folder, ranges=True, cors="*", preflight=True, encoding=None, slip=0, missing=404, redirect=None
):
    """Give its address. `slip` shifts every range that it answers by so many bytes.

    `missing` is the status for a file that is not there. With `redirect`, all requests are sent on to there.
    """

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            if redirect:
                return self.answer(302, headers={"Location": redirect + self.path})
            path = folder / unquote(self.path).lstrip("/")
            if not path.is_file():
                return self.answer(missing)
            body = path.read_bytes()
            headers = {"Content-Encoding": encoding} if encoding and path.name != "info" else {}
            span = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
            if not (span and ranges):
                return self.answer(200, body, headers)
            start, end = int(span[1]) + slip, min(int(span[2]) + 1 + slip, len(body))
            headers["Content-Range"] = f"bytes {start}-{end - 1}/{len(body)}"
            return self.answer(206, body[start:end], headers)

        do_HEAD = do_GET

        def do_OPTIONS(self):
            self.answer(200 if preflight else 501, headers={"Access-Control-Allow-Headers": "Range"})

        def answer(self, status, body=b"", headers=()):
            self.send_response(status)
            for name, value in dict(headers, **{"Content-Length": len(body)}).items():
                self.send_header(name, value)
            if cors:
                self.send_header("Access-Control-Allow-Origin", cors)
            self.end_headers()
            if self.command != "HEAD":
                self.wfile.write(body)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


@contextmanager
def slow_line(endpoint, bytes_per_second):
    """Give an address that leads to a server on loopback, but takes uploads only so fast."""

    def copy(source, target, rate):
        with suppress(OSError):
            while block := source.recv(1 << 16):
                target.sendall(block)
                time.sleep(len(block) / rate)
            target.shutdown(socket.SHUT_WR)

    class Handler(socketserver.BaseRequestHandler):
        def handle(self):
            with socket.create_connection(("127.0.0.1", int(endpoint.rpartition(":")[2]))) as far:
                threading.Thread(target=copy, args=(self.request, far, bytes_per_second), daemon=True).start()
                copy(far, self.request, math.inf)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        server.daemon_threads = True
        server.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 16)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_address[1]}"
        finally:
            server.shutdown()
