"""SIPp as the caller."""

from pathlib import Path

from .invites import Invite
from .process import PATIENCE, Process
from .rtp import PCMU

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
