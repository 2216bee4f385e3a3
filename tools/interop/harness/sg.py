"""A signalling gateway that speaks M3UA over TCP, written from RFC 4666 alone."""

import socket
import struct

from .process import PATIENCE

Kind = tuple[int, int]
ERR, NTFY, DATA = (0, 0), (0, 1), (1, 1)
DUNA, DAVA, DAUD, DUPU = (2, 1), (2, 2), (2, 3), (2, 5)
ASPUP, ASPDN, BEAT, ASPUP_ACK, ASPDN_ACK, BEAT_ACK = ((3, n) for n in range(1, 7))
ASPAC, ASPIA, ASPAC_ACK, ASPIA_ACK = ((4, n) for n in range(1, 5))
REG_REQ, REG_RSP = (9, 1), (9, 2)
CONTEXT, HEARTBEAT, AFFECTED, USER_CAUSE, PROTOCOL_DATA = 0x6, 0x9, 0x12, 0x204, 0x210
KEY, RESULT, KEY_ID, DPC, STATUS = 0x207, 0x208, 0x20A, 0x20B, 0x212


def parameter(tag: int, value: bytes | int) -> bytes:
    octets = value.to_bytes(4) if isinstance(value, int) else value
    return struct.pack("!HH", tag, 4 + len(octets)) + octets + bytes(-len(octets) % 4)


def parameters(body: bytes) -> dict[int, bytes]:
    found = {}
    while body:
        tag, length = struct.unpack_from("!HH", body)
        found[tag], body = body[4:length], body[length + -length % 4 :]
    return found


class Association:
    """One connection. Every message from the gateway is added to `capture`."""

    def __init__(self, connection: socket.socket, capture: list[bytes]) -> None:
        connection.settimeout(PATIENCE)
        self.connection, self.capture = connection, capture
        self.reader = connection.makefile("rb")

    def send(self, kind: Kind, *parts: bytes) -> None:
        body = b"".join(parts)
        self.connection.sendall(struct.pack("!BxBBI", 1, *kind, 8 + len(body)) + body)

    def expect(self, kind: Kind) -> dict[int, bytes]:
        """Skips to the next message of this kind, answering heartbeats on the way."""
        for _ in range(20):
            header = self.reader.read(8)
            assert header, "the gateway closed the association"
            body = self.reader.read(int.from_bytes(header[4:]) - 8)
            self.capture.append(header + body)
            if (header[2], header[3]) == BEAT:
                self.send(BEAT_ACK, body)
            if (header[2], header[3]) == kind:
                return parameters(body)
        raise AssertionError(f"no message of kind {kind}")

    def activate(self, context: int) -> None:
        """Takes an ASP through registration."""
        self.expect(ASPUP)
        self.send(ASPUP_ACK)
        key = parameters(self.expect(REG_REQ)[KEY])
        result = parameter(KEY_ID, key[KEY_ID]) + parameter(STATUS, 0) + parameter(CONTEXT, context)
        self.send(REG_RSP, parameter(RESULT, result))
        assert self.expect(ASPAC)[CONTEXT] == context.to_bytes(4)
        self.send(ASPAC_ACK)

    def expect_isup(self, message_type: int) -> bytes:
        """The protocol data of the next ISUP message of this type."""
        while (data := self.expect(DATA)[PROTOCOL_DATA])[14] != message_type:
            pass
        return data

    def reply(self, data: bytes, isup: bytes) -> None:
        """Sends ISUP, from its type on, back about the same circuit."""
        self.send(DATA, parameter(PROTOCOL_DATA, data[4:8] + data[:4] + data[8:14] + isup))

    def close(self) -> None:
        self.reader.close()
        self.connection.close()
