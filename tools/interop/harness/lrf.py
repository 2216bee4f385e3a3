"""HELD, LoST and v2 over HTTP: a client, and a server that stands in for other people's."""

import http.client
import ssl
import threading
from collections.abc import Callable
from contextlib import closing, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

from .process import PATIENCE

HELD = "urn:ietf:params:xml:ns:geopriv:held"
LOST = "urn:ietf:params:xml:ns:lost1"
PLANE, SPACE = 'srsName="urn:ogc:def:crs:EPSG::4326"', 'srsName="urn:ogc:def:crs:EPSG::4979"'


def point(position: str) -> str:
    return f"<gml:Point {PLANE}><gml:pos>{position}</gml:pos></gml:Point>"


def fetch(
    url: str, body: str | None = None, headers: dict[str, str] | None = None, tls: ssl.SSLContext | None = None
) -> tuple[int, bytes]:
    """A POST, or a GET if there is no body."""
    parts = urlsplit(url)
    assert parts.netloc.startswith("127.")
    if tls:
        connection: http.client.HTTPConnection = http.client.HTTPSConnection(
            parts.netloc, timeout=PATIENCE, context=tls
        )
    else:
        connection = http.client.HTTPConnection(parts.netloc, timeout=PATIENCE)
    with closing(connection):
        connection.request("GET" if body is None else "POST", parts.path, body and body.encode(), headers or {})
        response = connection.getresponse()
        return response.status, response.read()


class Stub:
    """`answer` gets method, path and body, and gives a document, a status, or None for silence."""

    def __init__(self, address: str, answer: Callable[[str, str, str], str | int | None]) -> None:
        self.requests: list[tuple[str, str, str]] = []
        self._closed = threading.Event()
        stub = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self) -> None:
                request = self.command, self.path, self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
                stub.requests.append(request)
                reply = answer(*request)
                if reply is None:
                    stub._closed.wait()
                    return
                with suppress(ConnectionError):
                    self.send_response(reply if isinstance(reply, int) else 200)
                    self.end_headers()
                    self.wfile.write(str(reply).encode())

            def do_GET(self) -> None:
                self.do_POST()

        self._server = ThreadingHTTPServer((address, 0), Handler)
        self.url = f"http://{address}:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()

    def close(self) -> None:
        self._closed.set()
        self._server.shutdown()
        self._server.server_close()
