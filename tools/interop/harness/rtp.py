"""The caller's audio."""

import random
import select
import socket
import struct
import threading
import time

from .peers import Peer
from .process import PATIENCE, wait_until

PCMU, PCMA = 0, 8
PACKET = 160


def pattern(seed: int) -> bytes:
    """0.32 s that holds every G.711 code, so that any decoding or change of level shows."""
    return bytes(random.Random(seed).sample(list(range(256)) * 10, 2560))


CALLER_SPEECH, PSAP_SPEECH = pattern(1), pattern(2)


class Rtp:
    """Sends `speech` over and over in 20 ms packets, and keeps the audio that arrives."""

    def __init__(self, address: str, payload_type: int = PCMU) -> None:
        self.payload_type = payload_type
        self.speech = CALLER_SPEECH
        self.heard = bytearray()
        self.destination: tuple[str, int] | None = None
        self._socket = socket.socket(type=socket.SOCK_DGRAM)
        self._socket.bind((address, 0))
        self.port: int = self._socket.getsockname()[1]
        self._closing = False
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def _run(self) -> None:
        started, count = time.monotonic(), 0
        while not self._closing:
            wait = started + count * PACKET / 8000 - time.monotonic()
            if wait <= 0:
                self._send(count)
                count += 1
            elif select.select([self._socket], [], [], wait)[0]:
                self._receive()

    def _send(self, count: int) -> None:
        if self.destination:
            header = struct.pack("!BBHII", 0x80, self.payload_type, count % 2**16, count * PACKET % 2**32, self.port)
            offset = count * PACKET % len(self.speech)
            self._socket.sendto(header + self.speech[offset : offset + PACKET], self.destination)

    def _receive(self) -> None:
        packet = self._socket.recv(2048)
        if packet[0] == 0x80 and packet[1] & 0x7F == self.payload_type:
            self.heard += packet[12:]

    def close(self) -> None:
        self._closing = True
        self._thread.join()
        self._socket.close()


def assert_bit_exact(rtp: Rtp, peer: Peer, slot: int) -> None:
    """From now on, each end hears the other's whole pattern twice running, octet for octet.

    A busy machine may starve a jitter buffer, so one unbroken stretch is asked for, not all of them.
    """
    recording = peer.record(slot)
    rtp.heard.clear()
    peer.play(slot, PSAP_SPEECH * int(2 * PATIENCE * 8000 / len(PSAP_SPEECH)))
    wait_until(lambda: CALLER_SPEECH * 2 in recording.read_bytes(), "the caller's audio in the timeslot")
    wait_until(lambda: PSAP_SPEECH * 2 in rtp.heard, "the timeslot's audio at the caller")
    peer.send("play", slot, "-")
