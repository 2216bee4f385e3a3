"""The ALI database's questions, in MLP and E2."""

import http.client
import socket
from contextlib import closing

from .process import PATIENCE

INITIAL, TEST = 1, 4


def eme_lir(key: str) -> bytes:
    return (
        '<?xml version="1.0"?><!DOCTYPE svc_init SYSTEM "MLP_SVC_INIT_340.DTD">'
        '<svc_init ver="3.4.0"><hdr ver="3.4.0"><client><id>ali</id></client></hdr>'
        f'<eme_lir ver="3.4.0"><msids><msid type="MSISDN">{key}</msid></msids></eme_lir></svc_init>'
    ).encode()


def post_mlp(source: str, gateway: str, document: bytes) -> tuple[int, bytes]:
    with closing(http.client.HTTPConnection(gateway, 9210, PATIENCE, (source, 0))) as connection:
        connection.request("POST", "/", document, {"Content-Type": "text/xml"})
        response = connection.getresponse()
        return response.status, response.read()


def tlv(tag: int, *content: bytes) -> bytes:
    value = b"".join(content)
    assert len(value) < 128
    return bytes([tag, len(value)]) + value


def bcd(digits: str) -> bytes:
    """An even number of digits, the first of each pair in the low nibble."""
    return bytes.fromhex(digits[::-1])[::-1]


def query(transaction: int, parameters: bytes, operation: bytes = b"\x01\x01") -> bytes:
    """A query with permission that holds one invoke, number 1, of a private operation."""
    invoke = tlv(0xE9, tlv(0xCF, b"\x01"), tlv(0xD1, operation), parameters)
    return tlv(0xE2, tlv(0xC7, transaction.to_bytes(4)), tlv(0xE8, invoke))


def esposreq(transaction: int, key: str, request_type: int = INITIAL) -> bytes:
    digits = bytes([4, 0, 0x21, len(key)]) + bcd(key)
    return query(transaction, tlv(0x30, tlv(0x80, b"ALI1"), tlv(0x81, bytes([request_type])), tlv(0x82, digits)))


class E2Link:
    def __init__(self, source: str, gateway: str) -> None:
        self._socket = socket.create_connection((gateway, 9220), PATIENCE, (source, 0))
        self._stream = self._socket.makefile("rb")

    def close(self) -> None:
        self._stream.close()
        self._socket.close()

    def send(self, octets: bytes) -> None:
        self._socket.sendall(octets)

    def receive(self) -> bytes:
        """The next TCAP package, or nothing if the gateway has closed the link."""
        try:
            head = self._stream.read(2)
        except ConnectionResetError:
            return b""
        if not head:
            return b""
        long_form = self._stream.read(head[1] - 0x80) if head[1] > 0x80 else b""
        return head + long_form + self._stream.read(int.from_bytes(long_form) if long_form else head[1])

    def ask(self, package: bytes) -> bytes:
        self.send(package)
        return self.receive()
