"""A stretch of bad network between the daemon and its far ends."""

import heapq
import random
import selectors
import socket
import threading
import time
from collections.abc import Iterable
from contextlib import suppress

from .site import HOST, RELAY

# Longer than the 20 ms between two RTP packets, so that the next one overtakes.
LATE = 0.03


class Relay:
    """Passes what comes to a port of RELAY on to the same port of HOST."""

    def __init__(self, udp: Iterable[int] = (), tcp: Iterable[int] = ()) -> None:
        self.loss = self.reordering = 0.0
        self.is_cut = self._is_closed = False
        self._random, self._selector = random.Random(1), selectors.DefaultSelector()
        self._late: list[tuple[float, int, int, bytes]] = []
        self._udp = {port: socket.socket(type=socket.SOCK_DGRAM) for port in udp}
        for port, sock in self._udp.items():
            sock.bind((RELAY, port))
            self._selector.register(sock, selectors.EVENT_READ, self._pass_datagram)
        for port in tcp:
            self._selector.register(socket.create_server((RELAY, port)), selectors.EVENT_READ, self._accept)
        self._other_end: dict[socket.socket, socket.socket] = {}
        self._thread = threading.Thread(target=self._run)
        self._thread.start()

    def close(self) -> None:
        self._is_closed = True
        self._thread.join()
        for key in self._selector.get_map().values():
            socket.socket(fileno=key.fileobj.detach()).close()  # type: ignore[union-attr]

    def _run(self) -> None:
        while not self._is_closed:
            for key, _ in self._selector.select(0.002):
                key.data(key.fileobj)
            while self._late and self._late[0][0] <= time.monotonic():
                _, source, port, datagram = heapq.heappop(self._late)
                if source in self._udp:
                    self._udp[source].sendto(datagram, (HOST, port))
            if self.is_cut:
                self._disconnect()

    def _pass_datagram(self, sock: socket.socket) -> None:
        datagram, (_, source) = sock.recvfrom(65_535)
        if not self.is_cut and self._random.random() >= self.loss:
            due = time.monotonic() + (LATE if self._random.random() < self.reordering else 0)
            heapq.heappush(self._late, (due, source, sock.getsockname()[1], datagram))

    def _accept(self, listener: socket.socket) -> None:
        near = listener.accept()[0]
        try:
            far = socket.create_connection((HOST, listener.getsockname()[1]))
        except OSError:
            return near.close()
        self._other_end |= {near: far, far: near}
        for sock in (near, far):
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._selector.register(sock, selectors.EVENT_READ, self._pass_stream)

    def _pass_stream(self, sock: socket.socket) -> None:
        with suppress(OSError):
            if octets := sock.recv(65_535):
                return self._other_end[sock].sendall(octets)
        self._disconnect()

    def _disconnect(self) -> None:
        while self._other_end:
            sock = self._other_end.popitem()[0]
            self._selector.unregister(sock)
            sock.close()
