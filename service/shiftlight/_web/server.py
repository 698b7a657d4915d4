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
from urllib.parse import parse_qsl, unquote

import structlog

from shiftlight._errors import ShiftlightError

log = structlog.get_logger()


class Reply(NamedTuple):
    body: bytes
    content_type: str = "text/plain; charset=utf-8"
    status: HTTPStatus = HTTPStatus.OK
    location: str | None = None


class Request(NamedTuple):
    #: What the route's * stands for, decoded.
    name: str
    query: Mapping[str, str]
    #: The relative way from this path to the first page, so that links hold behind a proxy's prefix.
    root: str


#: By path. One that ends in /* takes every path below it.
Routes = Mapping[str, Callable[[Request], Reply]]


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
        everywhere, port = host in ("0.0.0.0", "::"), self.server_address[1]
        self.url = f"http://{'localhost' if everywhere else shown}:{port}"
        #: The best guess at how another machine reaches it.
        self.outside_url = f"http://{socket.gethostname() if everywhere else shown}:{port}"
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
        try:
            reply = self._reply(path, dict(parse_qsl(query)))
        except Exception:
            log.exception("a page failed", path=path)
            reply = Reply(b"this page failed; the log has the cause\n", status=HTTPStatus.INTERNAL_SERVER_ERROR)
        self.send_response(reply.status)
        if reply.location:
            self.send_header("Location", reply.location)
        self.send_header("Content-Type", reply.content_type)
        self.send_header("Content-Length", str(len(reply.body)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("X-Content-Type-Options", "nosniff")
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(reply.body)

    do_HEAD = do_GET

    def _reply(self, path: str, query: Mapping[str, str]) -> Reply:
        root = "../" * (path.count("/") - 1) or "./"
        for pattern, route in self.server.routes.items():
            if pattern.endswith("*") and path.startswith(pattern[:-1]):
                return route(Request(unquote(path[len(pattern) - 1 :]), query, root))
            if pattern == path:
                return route(Request("", query, root))
        return Reply(f"not found; try {' '.join(self.server.routes)}\n".encode(), status=HTTPStatus.NOT_FOUND)

    def version_string(self) -> str:
        return "shiftlight"

    def log_message(self, format: str, *args: Any) -> None:
        """Probes and scrapes would drown the log."""
