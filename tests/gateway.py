"""A proxy on loopback in front of an S3 server. It records the requests, and makes chosen ones fail."""

import http.client
import re
import socket
import threading
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote

_ERROR = "<Error>{}<Code>{}</Code><Message>{}</Message></Error>"


@dataclass(frozen=True)
class Request:
    method: str
    path: str
    query: str
    body: bytes
    headers: dict
    port: int  # the sender's

    @property
    def deletes(self):
        return self.method == "DELETE" or self.query.startswith("delete")


def busy(handler, request):
    """The server asks the client to slow down."""
    handler.answer(503, _ERROR.format("", "SlowDown", "Please reduce your request rate.").encode())


def dropped(handler, request):
    """The connection ends before the server has seen the request."""
    handler.hang_up()


def unanswered(handler, request):
    """The server does what was asked, and its answer is lost."""
    handler.forward(request)
    handler.hang_up()


def cut_short(handler, request):
    """The connection ends halfway through the answer."""
    status, body, headers = handler.forward(request)
    if body:
        handler.answer(status, body[: len(body) // 2], headers)
    handler.hang_up()


def denied(handler, request):
    """As S3 does it: a request to delete many keys succeeds, with an error for each in its body."""
    if request.method != "POST":
        handler.answer(403, _ERROR.format("", "AccessDenied", "Access Denied").encode())
        return
    keys = re.findall("<Key>.*?</Key>", request.body.decode())
    errors = "".join(_ERROR.format(key, "AccessDenied", "Access Denied") for key in keys)
    handler.answer(200, f"<DeleteResult>{errors}</DeleteResult>".encode())


def ignored(handler, request):
    """A deletion that reports success and deletes nothing."""
    handler.answer(200, b"<DeleteResult></DeleteResult>")


# The faults after which the same request is worth sending again.
PASSING = (busy, dropped, unanswered, cut_short)


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def serve(self):
        path, _, query = self.path.partition("?")
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        request = Request(
            self.command, unquote(path), query, body, dict(self.headers), self.client_address[1]
        )
        with self.server.lock:
            self.server.requests.append(request)
            fault = self.server.choose(request)
        if fault:
            fault(self, request)
        else:
            self.answer(*self.forward(request))

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = serve

    def forward(self, request):
        headers = {name: value for name, value in request.headers.items() if name.lower() != "expect"}
        connection = http.client.HTTPConnection("127.0.0.1", self.server.upstream_port, timeout=60)
        try:
            connection.request(request.method, self.path, request.body or None, headers)
            answer = connection.getresponse()
            return answer.status, answer.read(), answer.getheaders()
        finally:
            connection.close()

    def answer(self, status, body, headers=()):
        self.send_response_only(status)
        kept = {name.lower(): value for name, value in headers}
        for name, value in ({"content-length": len(body)} | kept).items():
            if name not in ("connection", "transfer-encoding"):
                self.send_header(name, value)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(body)

    def hang_up(self):
        self.close_connection = True
        with suppress(OSError):
            self.connection.shutdown(socket.SHUT_RDWR)

    def log_message(self, *_):
        pass


class Gateway(ThreadingHTTPServer):
    request_queue_size = 256

    def __init__(self, upstream_port):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.upstream_port, self.requests, self.lock = upstream_port, [], threading.Lock()
        self.choose = lambda request: None
        self.url = f"http://127.0.0.1:{self.server_port}"

    def handle_error(self, *_):
        """A client that is killed leaves its connections broken."""

    @contextmanager
    def watching(self, choose=lambda request: None):
        """Yield the list of the block's requests. ``choose`` gives each one's fault, if it has one."""
        before, self.choose, self.requests = self.choose, choose, []
        try:
            yield self.requests
        finally:
            self.choose, self.requests = before, []


@contextmanager
def gateway(upstream_port):
    """A running proxy for the server at a port of loopback."""
    with Gateway(upstream_port) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
