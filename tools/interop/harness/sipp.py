"""SIPp as the caller, and as the PSAP."""

import re
import socket
import sys
from pathlib import Path

from .invites import Invite
from .process import PATIENCE, Process, wait_until
from .rtp import PCMU
from .sip import Message

SCENARIOS = Path(__file__).resolve().parents[1] / "scenarios"
SIP_PORT, MEDIA_PORT = 5080, 6000


class Sipp(Process):
    """One call of a scenario, whose [uri], [headers] and [body] come from `invite`."""

    def __init__(self, folder: Path, address: str, scenario: str, invite: Invite, transport: str) -> None:
        self._trace = folder / f"{scenario}.log"
        keys = {
            "uri": invite.uri,
            "headers": "\r\n".join([*invite.headers, f"Content-Type: {invite.content_type}"]),
            "body": invite.body(address, MEDIA_PORT, PCMU).removesuffix("\r\n"),
        }
        arguments: list[str | Path] = ["sipp", f"{address}:5060", "-sf", SCENARIOS / f"{scenario}.xml", "-m", "1"]
        arguments += ["-t", {"UDP": "u1", "TCP": "t1"}[transport], "-nostdin"]
        # Left to itself, SIPp listens for signalling and for remote control on every interface.
        arguments += ["-i", address, "-p", str(SIP_PORT), "-bind_local", "-ci", address]
        arguments += ["-mi", address, "-mp", str(MEDIA_PORT), "-trace_msg", "-message_file", self._trace]
        for key, value in keys.items():
            arguments += ["-key", key, value]
        super().__init__(arguments, folder)

    def succeeded(self) -> bool:
        return self.child.wait(PATIENCE) == 0

    def trace(self) -> str:
        """The messages sent and received so far."""
        return self._trace.read_text(errors="replace") if self._trace.exists() else ""

    def close(self) -> None:
        super().close()
        print(self.trace())


class SippPsap(Process):
    """Takes calls by a scenario, on one transport, and echoes their audio.

    `status` is for a refusal, `target` for a redirect or a transfer, and `text` answers the offer of text.
    """

    PORT = 5070

    def __init__(
        self,
        folder: Path,
        address: str,
        scenario: str = "psap-answers",
        *,
        transport: str = "UDP",
        calls: int = 1,
        status: int = 503,
        target: str = "sip:nobody@psap.invalid",
        text: str = "m=text 0 RTP/AVP 98",
    ) -> None:
        self._trace, script = folder / f"{address}.log", folder / f"{address}.xml"
        # SIPp reads a status as it loads the scenario, before it knows any key.
        script.write_text((SCENARIOS / f"{scenario}.xml").read_text().replace("@status@", str(status)))
        arguments: list[str | Path] = ["sipp", "-sf", script, "-m", str(calls), "-nostdin"]
        arguments += ["-t", {"UDP": "u1", "TCP": "t1"}[transport], "-key", "target", target, "-key", "text", text]
        arguments += ["-i", address, "-p", str(self.PORT), "-bind_local", "-ci", address]
        arguments += ["-mi", address, "-mp", str(MEDIA_PORT), "-rtp_echo", "-trace_msg", "-message_file", self._trace]
        super().__init__(arguments, folder)
        bound = f"{int.from_bytes(socket.inet_aton(address), sys.byteorder):08X}:{self.PORT:04X} 00000000:0000"
        wait_until(lambda: bound in Path("/proc/net", transport.lower()).read_text(), "SIPp to listen")

    def succeeded(self) -> bool:
        return self.child.wait(PATIENCE) == 0

    def _logged(self) -> bytes:
        return self._trace.read_bytes() if self._trace.exists() else b""

    def received(self, method: str) -> list[Message]:
        """The first such request of each call so far."""
        log, requests = self._logged(), dict[str, Message]()
        for entry in re.finditer(rb"message received \[(\d+)\] bytes :\n\n(?=%b )" % method.encode(), log):
            if len(octets := log[entry.end() :][: int(entry[1])]) == int(entry[1]):
                request = Message(*octets.decode().split("\r\n\r\n", 1))
                requests.setdefault(request.header("Call-ID"), request)
        return list(requests.values())

    def expect(self, method: str, call: int = 0) -> Message:
        return wait_until(lambda: self.received(method)[call:], f"{method} at SIPp")[0]

    def close(self) -> None:
        super().close()
        print(self._logged().decode(errors="replace"))
