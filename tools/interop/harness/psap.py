"""A SIP next hop, for what SIPp is clumsy at: exact audio and steps in any order."""

import contextlib
import email
import re
import socket
import threading
import uuid
from collections.abc import Callable
from dataclasses import dataclass

from .process import wait_until
from .rtp import PSAP_SPEECH, Rtp
from .sip import Message


@dataclass(frozen=True)
class Received(Message):
    """A message, and the way back to its sender."""

    transport: str
    reply: Callable[[bytes], object]

    @property
    def uri(self) -> str:
        return self.head.split()[1]


def parts(message: Message) -> list[Message]:
    """The body's parts, as Python's MIME parser splits them."""
    entity = email.message_from_string(f"Content-Type: {message.header('Content-Type')}\r\n\r\n{message.body}")
    return [
        Message("\r\n".join(f"{name}: {value}" for name, value in part.items()), str(part.get_payload()))
        for part in entity.walk()
        if not part.is_multipart()
    ]


class Psap:
    """Listens on UDP and TCP. OPTIONS is answered with `options_status`, or not at all if that is None.

    BYE, CANCEL and NOTIFY get 200 at once. Everything waits in `inbox`, without retransmissions.
    """

    def __init__(self, address: str, port: int = 5070, transports: tuple[str, ...] = ("UDP", "TCP")) -> None:
        self.address, self.port = address, port
        self.uri = f"sip:psap@{address}:{port}"
        self.options_status: int | None = 200
        self.inbox: list[Received] = []
        self.rtp = Rtp(address)
        self.rtp.speech = PSAP_SPEECH
        self._tag = uuid.uuid4().hex[:8]
        self._cseq = 0
        self._seen: set[str] = set()
        self._sockets: list[socket.socket] = []
        if "UDP" in transports:
            datagrams = socket.socket(type=socket.SOCK_DGRAM)
            datagrams.bind((address, port))
            self._serve(self._read_datagrams, datagrams)
        if "TCP" in transports:
            self._serve(self._accept, socket.create_server((address, port)))

    def close(self) -> None:
        self.rtp.close()
        for each in self._sockets:
            with contextlib.suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
            each.close()

    def _serve(self, read: Callable[[socket.socket], None], source: socket.socket) -> None:
        def run() -> None:
            with contextlib.suppress(OSError):
                read(source)

        self._sockets.append(source)
        threading.Thread(target=run, daemon=True).start()

    def _read_datagrams(self, source: socket.socket) -> None:
        def towards(sender: tuple[str, int]) -> Callable[[bytes], int]:
            return lambda octets: source.sendto(octets, sender)

        while (datagram := source.recvfrom(65536))[0]:
            head, _, body = datagram[0].decode().partition("\r\n\r\n")
            self._take(Received(head, body, "UDP", towards(datagram[1])))

    def _accept(self, listener: socket.socket) -> None:
        while True:
            self._serve(self._read_stream, listener.accept()[0])

    def _read_stream(self, source: socket.socket) -> None:
        with source.makefile("rb") as stream:
            head = ""
            while line := stream.readline().decode():
                if line.strip():
                    head += line
                elif head:
                    body = stream.read(int(Message(head, "").header("Content-Length"))).decode()
                    self._take(Received(head.rstrip(), body, "TCP", source.sendall))
                    head = ""

    def _take(self, message: Received) -> None:
        if not message.status and message.method == "OPTIONS" and self.options_status:
            self.respond(message, self.options_status)
        elif not message.status and message.method in ("BYE", "CANCEL", "NOTIFY"):
            self.respond(message, 200)
        if message.head and message.head not in self._seen:
            self._seen.add(message.head)
            self.inbox.append(message)

    def pending(self, method: str) -> list[Received]:
        return [message for message in self.inbox if not message.status and message.method == method]

    def expect(self, method: str) -> Received:
        """Takes the oldest such request, waiting for it if need be."""
        request = wait_until(lambda: self.pending(method), f"{method} at {self.uri}")[0]
        self.inbox.remove(request)
        return request

    def _contact(self, request: Received) -> str:
        return f"Contact: <{self.uri};transport={request.transport.lower()}>"

    def _to(self, request: Received) -> str:
        to = request.header("To")
        return to if ";tag=" in to else f"{to};tag={self._tag}"

    def respond(self, request: Received, status: int, *headers: str, body: str = "") -> None:
        copied = [f"{name}: {value}" for name in ("Via", "From", "Call-ID", "CSeq") for value in request.headers(name)]
        lines = [f"SIP/2.0 {status} Status", *copied, f"To: {self._to(request)}", *headers]
        request.reply("\r\n".join([*lines, f"Content-Length: {len(body.encode())}", "", body]).encode())

    def answer(self, invite: Received | None = None, status: int = 200, text: str = "") -> Received:
        """Answers this INVITE or the next, and starts the audio. `text` is the media section that accepts text."""
        invite = invite or self.expect("INVITE")
        offer = re.search(r"(?s)c=IN IP4 (\S+).*?m=audio (\d+)", invite.body)
        assert offer, f"no audio in {invite}"
        self.rtp.destination = offer[1], int(offer[2])
        sdp = f"v=0\r\no=- 1 1 IN IP4 {self.address}\r\ns=-\r\nc=IN IP4 {self.address}\r\nt=0 0\r\n"
        sdp += f"m=audio {self.rtp.port} RTP/AVP 0\r\n"
        if "m=text" in invite.body:
            sdp += text or "m=text 0 RTP/AVP 98\r\n"
        self.respond(invite, status, self._contact(invite), "Content-Type: application/sdp", body=sdp)
        if status == 200:
            call = invite.header("Call-ID"), invite.header("CSeq").replace("INVITE", "ACK")
            wait_until(
                lambda: any((ack.header("Call-ID"), ack.header("CSeq")) == call for ack in self.pending("ACK")), "ACK"
            )
        return invite

    def transact(self, invite: Received, method: str, *headers: str) -> int:
        """Sends a request, such as REFER or BYE, in the dialog of `invite`, and returns its final status."""
        self._cseq += 1
        cseq = f"{self._cseq} {method}"
        lines = [
            f"{method} {invite.header('Contact').partition('<')[2].partition('>')[0]} SIP/2.0",
            f"Via: SIP/2.0/{invite.transport} {self.address}:{self.port};branch=z9hG4bK{uuid.uuid4().hex}",
            "Max-Forwards: 70",
            f"From: {self._to(invite)}",
            f"To: {invite.header('From')}",
            f"Call-ID: {invite.header('Call-ID')}",
            f"CSeq: {cseq}",
            self._contact(invite),
            *headers,
        ]
        invite.reply("\r\n".join([*lines, "Content-Length: 0", "", ""]).encode())
        return wait_until(
            lambda: [each.status for each in self.inbox if each.status >= 200 and each.header("CSeq") == cseq],
            f"a response to {method}",
        )[0]
