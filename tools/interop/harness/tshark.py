"""tshark as the judge of MTP, ISUP and TCAP."""

import struct
import subprocess
from collections.abc import Iterable
from dataclasses import dataclass
from xml.etree import ElementTree

from .process import PATIENCE

MTP2, USER_0 = 140, 147
WARNING, MALFORMED = 0x600000, 0x7000000

# tshark has no dissector for E2's operation. It says so, leaves the parameters unread, and then
# complains that they are left over. Its plain BER dissector checks them instead.
UNKNOWN_OPERATION = "Dissector for ANSI TCAP "
LEFT_OVER = "BER Error: This field lies beyond the end of the known sequence definition."


@dataclass(frozen=True)
class Packet:
    fields: dict[str, list[str]]
    faults: list[str]

    def __contains__(self, field: str) -> bool:
        return field in self.fields

    def __getitem__(self, field: str) -> str:
        return self.fields[field][0]


def pcap(link_type: int, packets: Iterable[bytes]) -> bytes:
    records = (struct.pack("<4I", 0, 0, len(packet), len(packet)) + packet for packet in packets)
    return struct.pack("<I2H4I", 0xA1B2C3D4, 2, 4, 0, 0, 65535, link_type) + b"".join(records)


def _packet(element: ElementTree.Element) -> Packet:
    fields: dict[str, list[str]] = {}
    for field in element.iter():
        fields.setdefault(field.get("name", ""), []).append(field.get("show", ""))
    notes = zip(*(fields.get(f"_ws.expert.{part}", []) for part in ("message", "severity", "group")), strict=True)
    faults = [message for message, severity, group in notes if int(severity) >= WARNING or int(group) == MALFORMED]
    return Packet(fields, faults)


def dissect(capture: bytes, *preferences: str) -> list[Packet]:
    command = ["tshark", "-n", "-r", "-", "-T", "pdml", *(f"-o{preference}" for preference in preferences)]
    result = subprocess.run(command, input=capture, capture_output=True, timeout=3 * PATIENCE)
    assert result.returncode == 0, result.stderr.decode()
    return [_packet(element) for element in ElementTree.fromstring(result.stdout).iter("packet")]


def ss7(capture: bytes, standard: str = "ANSI") -> list[Packet]:
    return dissect(capture, f"mtp3.standard:{standard}")


def _bare(dissector: str, packets: Iterable[bytes]) -> list[Packet]:
    return dissect(pcap(USER_0, packets), f'uat:user_dlts:"User 0 (DLT={USER_0})","{dissector}","0","","0",""')


def rtcp(packets: Iterable[bytes]) -> list[Packet]:
    return _bare("rtcp", packets)


def tcap(*packages: bytes) -> list[Packet]:
    """Each package as ANSI TCAP and as plain BER, with the fields and faults of both."""
    packets = []
    for envelope, ber in zip(_bare("ansi_tcap", packages), _bare("ber", packages), strict=True):
        faults = [fault for fault in envelope.faults if not fault.startswith(UNKNOWN_OPERATION)]
        if faults != envelope.faults and LEFT_OVER in faults:
            faults.remove(LEFT_OVER)
        # A package or component of an unknown type is skipped without a word.
        if "ansi_tcap.ComponentPDU" not in envelope and "ansi_tcap.abort_element" not in envelope:
            faults.append("neither a component nor an abort")
        packets.append(Packet(ber.fields | envelope.fields, faults + ber.faults))
    return packets


def faults(packets: list[Packet]) -> list[str]:
    assert packets, "tshark saw nothing"
    return [f"packet {number}: {fault}" for number, packet in enumerate(packets, 1) for fault in packet.faults]
