"""A small read-only HTTP server, on threads of its own."""

import errno
import socket
import sys
import threading
from collections.abc import Callable, Mapping
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from typing import Any, NamedTuple
from urllib.parse import parse_qsl

import structlog

from shiftlight._errors import ShiftlightError

log = structlog.get_logger()


class Reply(NamedTuple):
    body: bytes
    content_type: str = "text/plain; charset=utf-8"
    status: HTTPStatus = HTTPStatus.OK


Query = Mapping[str, str]
Routes = Mapping[str, Callable[[Query], Reply]]


class Server(ThreadingTCPServer):
    allow_reuse_address = True
    daemon_threads = True
    request_queue_size = 64

    def __init__(self, host: str, port: int, routes: Routes) -> None:
        """Start serving. ShiftlightError: the address cannot be had."""
        self.routes = routes
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        shown = f"[{host}]" if ":" in host else host
        try:
            super().__init__((host, port), _Handler)
        except OSError as error:
            cause = "another program has that port" if error.errno == errno.EADDRINUSE else error.strerror
            remedy = "choose another address with --listen (port 0 takes any free port)"
            raise ShiftlightError(f"cannot listen on {shown}:{port}: {cause}; {remedy}") from error
        self.url = f"http://{'localhost' if host in ('0.0.0.0', '::') else shown}:{self.server_address[1]}"
        threading.Thread(target=self.serve_forever, args=(0.1,), name="http", daemon=True).start()

    def close(self) -> None:
        self.shutdown()
        self.server_close()

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), ConnectionError):  # a client may hang up when it likes
            log.exception("an HTTP request failed")


class _Handler(BaseHTTPRequestHandler):
    server: Server
    timeout = 30

    def do_GET(self) -> None:
        path, _, query = self.path.partition("?")
        if route := self.server.routes.get(path):
            reply = route(dict(parse_qsl(query)))
        else:
            reply = Reply(f"not found; try {' '.join(self.server.routes)}\n".encode(), status=HTTPStatus.NOT_FOUND)
        self.send_response(reply.status)
        self.send_header("Content-Type", reply.content_type)
        self.send_header("Content-Length", str(len(reply.body)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("X-Content-Type-Options", "nosniff")
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(reply.body)

    do_HEAD = do_GET

    def version_string(self) -> str:
        return "shiftlight"

    def log_message(self, format: str, *args: Any) -> None:
        """Probes and scrapes would drown the log."""
