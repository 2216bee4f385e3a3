"""Relays that stand in front of a gateway and spoil what it sends."""

import socket
import threading
from collections.abc import Callable, Iterable
from contextlib import suppress
from io import BufferedReader

Address = tuple[str, int]


def _spawn(work: Callable[[], None]) -> None:
    """Runs `work` until it ends or one of its sockets does."""

    def run() -> None:
        with suppress(OSError):
            work()

    threading.Thread(target=run, daemon=True).start()


class Relay:
    def __init__(self) -> None:
        self._sockets: list[socket.socket] = []

    def _own(self, end: socket.socket) -> socket.socket:
        self._sockets.append(end)
        return end

    def close(self) -> None:
        for end in self._sockets:
            # Wakes the thread that waits on it.
            with suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)
            end.close()


class SpanRelay(Relay):
    """Joins two ends of a UDP span. Each pair is the relay's own address and that end's."""

    def __init__(
        self, gateway: tuple[Address, Address], far_end: tuple[Address, Address], spoil: Callable[[bytes], bytes]
    ) -> None:
        super().__init__()
        inner, outer = (self._own(socket.socket(type=socket.SOCK_DGRAM)) for _ in range(2))
        inner.bind(gateway[0])
        outer.bind(far_end[0])
        _spawn(lambda: self._carry(inner, outer, far_end[1], spoil))
        _spawn(lambda: self._carry(outer, inner, gateway[1], bytes))

    @staticmethod
    def _carry(source: socket.socket, sink: socket.socket, to: Address, change: Callable[[bytes], bytes]) -> None:
        while message := source.recv(65535):
            sink.sendto(change(message), to)


class StreamRelay(Relay):
    """Passes TCP connections on to the gateway. `spoil` reads what comes back and yields what to pass on."""

    def __init__(self, listen: Address, gateway: Address, spoil: Callable[[BufferedReader], Iterable[bytes]]) -> None:
        super().__init__()
        self._gateway, self._spoil = gateway, spoil
        listener = self._own(socket.create_server(listen))

        def accept() -> None:
            while True:
                self._join(self._own(listener.accept()[0]))

        _spawn(accept)

    def _join(self, outer: socket.socket) -> None:
        inner = self._own(socket.create_connection(self._gateway))
        _spawn(lambda: self._carry(iter(lambda: outer.recv(65535), b""), inner))
        _spawn(lambda: self._carry(self._spoil(inner.makefile("rb")), outer))

    @staticmethod
    def _carry(pieces: Iterable[bytes], sink: socket.socket) -> None:
        for piece in pieces:
            sink.sendall(piece)
        sink.shutdown(socket.SHUT_WR)
