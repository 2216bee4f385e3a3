"""One test's gateway and far ends, on a loopback address that nothing else uses."""

import errno
import random
import socket
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path
from typing import Protocol, TypeVar

from .ali import E2Link, post_mlp
from .gateway import Config, Gateway
from .invites import Invite
from .peers import MfPeer, Ss7Peer
from .rtp import PCMU
from .sip import Caller
from .sipp import Sipp

CLAIM_PORT = 24000


class Closable(Protocol):
    def close(self) -> None: ...


C = TypeVar("C", bound=Closable)


def claim_address() -> socket.socket:
    """A socket on some 127.x.y.1, which keeps other tests and other checkouts off 127.x.y.0/24."""
    while True:
        claim = socket.socket(type=socket.SOCK_DGRAM)
        try:
            claim.bind((f"127.{random.randint(1, 254)}.{random.randint(0, 255)}.1", CLAIM_PORT))
        except OSError as error:
            claim.close()
            if error.errno != errno.EADDRINUSE:
                raise
        else:
            return claim


class Bench(ExitStack):
    """Edit `config`, call `start`, then add far ends. Everything is closed when the test ends."""

    gateway: Gateway

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self.folder = folder
        self.address: str = self.own(claim_address()).getsockname()[0]
        self.other_address = self.address.removesuffix("1") + "2"

    def own(self, resource: C) -> C:
        self.callback(resource.close)
        return resource

    @cached_property
    def config(self) -> Config:
        return Config(self.folder / "config", self.address)

    def start(self) -> None:
        self.gateway = self.own(Gateway(self.config, self.folder))
        self.gateway.expect_log(r"\bready\b")

    def span_ends(self, span: int) -> tuple[str, str]:
        """The far end's address and the gateway's."""
        return f"{self.address}:{24100 + span}", f"{self.address}:{24000 + span}"

    def ss7_peer(self, *options: str, span: int = 1) -> Ss7Peer:
        """Returns once the circuits can take calls."""
        peer = self.own(Ss7Peer(self.folder, *self.span_ends(span), *options))
        peer.expect("LINKSET_UP")
        self.gateway.expect_log("circuits in service")
        return peer

    def mf_peer(self, *options: str, span: int = 2) -> MfPeer:
        """Returns once the gateway hears the span."""
        peer = self.own(MfPeer(self.folder, *self.span_ends(span), *options))
        peer.expect("SPAN_UP")
        self.gateway.expect_log(rf"span in service.* span={span}\b")
        return peer

    def caller(self, transport: str = "UDP", payload_type: int = PCMU, source: str | None = None) -> Caller:
        return self.own(Caller(source or self.address, self.address, transport, payload_type))

    def call(self, invite: Invite, transport: str = "UDP", payload_type: int = PCMU) -> Caller:
        caller = self.caller(transport, payload_type)
        caller.invite(invite)
        return caller

    def sipp(self, scenario: str, invite: Invite, transport: str = "UDP") -> Sipp:
        return self.own(Sipp(self.folder, self.address, scenario, invite, transport))

    def mlp(self, document: bytes, source: str | None = None) -> tuple[int, bytes]:
        return post_mlp(source or self.address, self.address, document)

    def e2(self, source: str | None = None) -> E2Link:
        return self.own(E2Link(source or self.address, self.address))
