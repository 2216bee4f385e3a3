"""A SIP caller just big enough for what SIPp is clumsy at: exact audio, broken messages, steps in any order."""

import re
import socket
import time
import uuid
from collections.abc import Callable
from dataclasses import dataclass

from .invites import Invite
from .process import PATIENCE
from .rtp import PCMU, Rtp


@dataclass(frozen=True)
class Message:
    head: str
    body: str

    @property
    def status(self) -> int:
        """Zero for a request."""
        return int(self.head.split()[1]) if self.head.startswith("SIP/") else 0

    @property
    def method(self) -> str:
        return self.header("CSeq").rpartition(" ")[2]

    def headers(self, name: str) -> list[str]:
        return [value.strip() for value in re.findall(rf"(?im)^{name}:(.*)$", self.head)]

    def header(self, name: str) -> str:
        return next(iter(self.headers(name)), "")


class Caller:
    """One call, on a socket of its own. Loopback loses nothing, so nothing is retransmitted."""

    def __init__(
        self, address: str, gateway: str, transport: str = "UDP", payload_type: int = PCMU, port: int = 0
    ) -> None:
        self.address, self.gateway, self.transport, self._port = address, gateway, transport, port
        self.inbox: list[Message] = []
        self._socket = self._dial()
        self._local = f"{address}:{self._socket.getsockname()[1]}"
        self._unread = b""
        self._id = uuid.uuid4().hex
        self._cseq = 0
        self._target = f"sip:{gateway}"
        self._to = f"<{self._target}>"
        self.rtp = Rtp(address, payload_type)

    def _dial(self) -> socket.socket:
        dialled = socket.socket(type=socket.SOCK_DGRAM if self.transport == "UDP" else socket.SOCK_STREAM)
        dialled.bind((self.address, self._port))
        dialled.connect((self.gateway, 5060))
        return dialled

    def move_to_ipv6(self, port: int) -> None:
        """Signals to that port on ::1 from now on. The audio stays on IPv4."""
        with self._socket as old:
            self._socket = socket.socket(socket.AF_INET6, old.type)
        self._socket.connect(("::1", port))
        self._local = f"[::1]:{self._socket.getsockname()[1]}"

    def close(self) -> None:
        self.rtp.close()
        self._socket.close()

    def send(self, octets: bytes) -> None:
        self._socket.sendall(octets)

    def _read(self, timeout: float) -> None:
        self._socket.settimeout(max(timeout, 0.001))
        received = self._socket.recv(65536)
        if not received:
            raise ConnectionResetError("the gateway closed the connection")
        self._unread += received
        while b"\r\n\r\n" in self._unread:
            head, rest = self._unread.split(b"\r\n\r\n", 1)
            text = head.decode(errors="replace")
            length = int(Message(text, "").header("Content-Length"))
            if len(rest) < length:
                return
            self.inbox.append(Message(text, rest[:length].decode()))
            self._unread = rest[length:]

    def receive(self, wanted: Callable[[Message], bool]) -> Message:
        """Takes the oldest such message from the inbox, waiting for it if need be."""
        deadline = time.monotonic() + PATIENCE
        while not (message := next(filter(wanted, self.inbox), None)):
            try:
                self._read(deadline - time.monotonic())
            except TimeoutError:
                raise AssertionError(f"the awaited SIP message is not among {self.inbox}") from None
        self.inbox.remove(message)
        return message

    def final(self, method: str) -> Message:
        return self.receive(lambda message: message.status >= 200 and message.method == method)

    def request(self, method: str, *headers: str, body: str = "", branch: str = "") -> bytes:
        if method not in ("ACK", "CANCEL"):
            self._cseq += 1
        lines = [
            f"{method} {self._target} SIP/2.0",
            f"Via: SIP/2.0/{self.transport} {self._local};branch=z9hG4bK{self._id}-{self._cseq}{branch}",
            "Max-Forwards: 70",
            f"From: <sip:anonymous@anonymous.invalid>;tag={self._id[:8]}",
            f"To: {self._to}",
            f"Call-ID: {self._id}",
            f"CSeq: {self._cseq} {method}",
            f"Contact: <sip:caller@{self._local};transport={self.transport.lower()}>",
            *headers,
            f"Content-Length: {len(body.encode())}",
        ]
        return "\r\n".join([*lines, "", body]).encode()

    def transact(self, method: str) -> int:
        self.send(self.request(method))
        return self.final(method).status

    def invite(self, invite: Invite) -> None:
        self._target, self._to = invite.uri, f"<{invite.uri}>"
        body = invite.body(self.address, self.rtp.port, self.rtp.payload_type)
        self.send(self.request("INVITE", *invite.headers, f"Content-Type: {invite.content_type}", body=body))

    def _start_audio(self, answer: Message) -> None:
        match = re.search(r"(?m)^m=audio (\d+)", answer.body)
        assert match, f"no audio in {answer}"
        assert f"c=IN IP4 {self.gateway}\r\n" in answer.body
        self.rtp.destination = self.gateway, int(match[1])

    def progress(self) -> int:
        """Waits for an 18x and starts the early media that it offers."""
        response = self.receive(lambda message: message.status > 100 and message.method == "INVITE")
        self._start_audio(response)
        return response.status

    def outcome(self) -> int:
        """Waits for the final response to the INVITE and acknowledges it."""
        response = self.final("INVITE")
        self._to = response.header("To")
        if response.status < 300:
            self._target = response.header("Contact").partition("<")[2].partition(">")[0]
            self._start_audio(response)
        self.send(self.request("ACK", branch="-ack" if response.status < 300 else ""))
        return response.status

    def accept(self, method: str, status: str = "200 OK") -> Message:
        """Waits for a request from the gateway and answers it."""
        request = self.receive(lambda message: not message.status and message.method == method)
        names = "Via", "From", "To", "Call-ID", "CSeq"
        copied = [f"{name}: {value}" for name in names for value in request.headers(name)]
        self.send("\r\n".join([f"SIP/2.0 {status}", *copied, "Content-Length: 0", "", ""]).encode())
        return request
