"""Times taken from the wire, by dumpcap and tshark."""

import re
import subprocess
from collections.abc import Callable
from typing import NamedTuple

from harness.process import wait_until

from .site import HOST, Site

SPAN_HEADER, BLOCK, RTP_HEADER = 18, 80, 12


class Packet(NamedTuple):
    ms: float
    port: int
    payload: bytes


def start(site: Site, wanted: str) -> Callable[[], list[Packet]]:
    """Captures the site's own packets. The result stops the capture and reads it."""
    file = site.folder / "wire.pcapng"
    command = ["dumpcap", "-q", "-i", "lo", "-B", "64", "-f", f"host {HOST} and ({wanted})", "-w", "-"]
    with file.open("w") as out:
        dumpcap = site.spawn(*command, stdout=out, stderr=subprocess.DEVNULL)
    wait_until(lambda: file.stat().st_size, "dumpcap")

    def stop() -> list[Packet]:
        dumpcap.terminate()
        dumpcap.wait()
        fields = ["frame.time_relative", "udp.dstport", "tcp.dstport", "udp.payload", "tcp.payload"]
        command = ["tshark", "-n", "-r", str(file), "-T", "fields", *(f"-e{field}" for field in fields)]
        rows = map(str.split, subprocess.check_output(command, text=True, stderr=subprocess.DEVNULL).splitlines())
        return [Packet(1000 * float(row[0]), int(row[1]), bytes.fromhex(row[2])) for row in rows if len(row) == 3]

    return stop


def invite_to_iam(packets: list[Packet]) -> list[float]:
    """Each call is known by its callback number, which an IAM holds with its digits swapped in pairs."""
    invited: dict[str, float] = {}
    times = []
    for ms, port, payload in packets:
        if port == 5060 and (number := re.match(rb"INVITE .*?sip:\+1(\d{10})@", payload, re.DOTALL)):
            invited.setdefault(re.sub(r"(.)(.)", r"\2\1", number[1].decode()), ms)
        elif port == 2905:
            numbers = re.findall(r"(?=(\d\d5\d5510\d\d))", payload.hex())
            times += [ms - invited.pop(number) for number in numbers if number in invited]
    return times


def rtp_to_timeslot(packets: list[Packet], span_port: int) -> list[float]:
    """From each RTP packet to the instant that its first sample has in a span's block."""
    arrived: dict[bytes, float] = {}
    times = []
    for ms, port, payload in packets:
        if port != span_port:
            arrived[payload[RTP_HEADER : RTP_HEADER + 16]] = ms
            continue
        for at in range(SPAN_HEADER, len(payload), BLOCK):
            samples = payload[at : at + 16]
            if len(set(samples)) > 8 and samples in arrived:
                times.append(ms - arrived.pop(samples))
    return times
