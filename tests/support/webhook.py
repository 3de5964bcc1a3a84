"""A real HTTP receiver on loopback, to point a webhook at."""

import json
import socket
import threading
import time
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace


class WebhookReceiver:
    """Listening once constructed. `close` it, or use `with`.

    `events` holds each parsed body; `requests` its `path`, `headers`, `body` and `arrived_s` (perf_counter).
    `replies` are used up first, then 200 follows: a status, "hang", "drop" or "endless".
    """

    def __init__(self, replies=(), port=0):
        self.events, self.requests, self.replies = [], [], list(replies)
        self.closed = threading.Event()
        self.connections = []
        self._server = ThreadingHTTPServer(("127.0.0.1", port), _Handler)
        self._server.receiver = self
        self.port = self._server.server_port
        self.url = f"http://127.0.0.1:{self.port}/hook"
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def close(self):
        self.closed.set()
        self._server.shutdown()
        self._server.server_close()
        for connection in self.connections:
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def handle(self):
        self.server.receiver.connections.append(self.connection)
        with suppress(OSError):
            super().handle()

    def do_POST(self):
        receiver = self.server.receiver
        body = self.rfile.read(int(self.headers["Content-Length"]))
        receiver.requests.append(
            SimpleNamespace(path=self.path, headers=self.headers, body=body, arrived_s=time.perf_counter())
        )
        receiver.events.append(json.loads(body))
        reply = receiver.replies.pop(0) if receiver.replies else 200
        if reply == "hang":
            receiver.closed.wait()
        if reply in ("hang", "drop"):
            self.close_connection = True
            return
        self.send_response(200 if reply == "endless" else reply)
        self.send_header("Location", "/elsewhere")
        self.send_header("Content-Length", str(2**50 if reply == "endless" else 0))
        self.end_headers()
        while reply == "endless":
            self.wfile.write(bytes(65536))

    def log_message(self, *_):
        pass
