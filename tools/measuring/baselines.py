"""The daemon beside a bare loop, rtpengine and spandsp, turn and turn about."""

import re
import socket
import statistics
import subprocess
import time
from collections.abc import Callable, Iterable
from pathlib import Path

from .site import HOST, Child, Site, configuration, cores, output

CALLS, ROUNDS, SECONDS = 672, 5, 6
# In and out, for each call.
PACKETS_A_SECOND = 100
RTP, SPAN = "172 20", "1938 10"


def peer(site: Site, name: str) -> Path:
    peers = Path(__file__).parents[1] / "peers"
    subprocess.run(["make", "-sC", peers, f"OUT={site.folder}", site.folder / name], check=True)
    return site.folder / name


def bare_loop(site: Site, streams: Iterable[tuple[int, int, str]]) -> Child:
    listing = site.folder / "streams"
    listing.unlink(missing_ok=True)
    listing.write_text("".join(f"{own} {far} {shape}\n" for own, far, shape in streams))
    with listing.open() as lines:
        return site.spawn(peer(site, "bareloop"), HOST, str(SECONDS + 2), stdin=lines, stdout=subprocess.PIPE)


def cores_under(loops: list[Child], measured: Child) -> float:
    time.sleep(1)
    used = cores(measured, SECONDS)
    for totals in map(output, loops):
        assert totals["received"] > 0.95 * totals["sent"], f"the datagrams did not get through: {totals}"
    return used


def of_gateway(site: Site) -> float:
    site.start(configuration(CALLS // 24))
    bench = site.load(f"--calls {CALLS} --rate 336 --hold {SECONDS + 4}s")
    time.sleep(3)
    used = cores(site.gateway, SECONDS)
    found = output(bench)
    assert found["to_psap"]["heard"] == found["to_caller"]["heard"] == CALLS, found
    site.kill()
    return used / (CALLS * PACKETS_A_SECOND)


def of_bare_loop(site: Site) -> float:
    streams = [(10_000 + 2 * n, 20_000 + 2 * n, RTP) for n in range(CALLS)]
    streams += [(7000 + n, 8000 + n, SPAN) for n in range(CALLS // 24)]
    loops = [bare_loop(site, streams), bare_loop(site, [(far, own, shape) for own, far, shape in streams])]
    return cores_under(loops, loops[0]) / (CALLS * PACKETS_A_SECOND)


def of_rtpengine(site: Site) -> float:
    """Each of its calls has two RTP legs, and so twice the packets."""
    options = f"--config-file=none --foreground --log-stderr --table=-1 --interface={HOST} --listen-ng={HOST}:2223"
    engine = site.spawn(
        "rtpengine", *options.split(), "--port-min=10000", "--port-max=19999", stderr=subprocess.DEVNULL
    )
    time.sleep(1)
    with socket.socket(type=socket.SOCK_DGRAM) as control:
        control.bind((HOST, 0))
        control.settimeout(5)

        def relay_port(command: str, call: int, port: int) -> int:
            sdp = f"v=0\r\no=- 1 1 IN IP4 {HOST}\r\ns=-\r\nc=IN IP4 {HOST}\r\nt=0 0\r\nm=audio {port} RTP/AVP 0\r\n"
            fields = {"command": command, "call-id": str(call), "from-tag": "a", "ICE": "remove", "sdp": sdp}
            fields |= {"to-tag": "b"} if command == "answer" else {}
            body = "".join(f"{len(text)}:{text}" for field in fields.items() for text in field)
            control.sendto(f"{command}{call} d{body}e".encode(), (HOST, 2223))
            return int(re.findall(rb"m=audio (\d+)", control.recv(4096))[0])

        streams = []
        for call in range(CALLS):
            one, other = 20_000 + 4 * call, 20_002 + 4 * call
            streams += [(other, relay_port("offer", call, one), RTP), (one, relay_port("answer", call, other), RTP)]
    used = cores_under([bare_loop(site, streams)], engine)
    engine.kill()
    engine.wait()
    return used / (2 * CALLS * PACKETS_A_SECOND)


def cpu_per_packet(site: Site) -> None:
    for _ in range(ROUNDS):
        own, bare, engine = (1e6 * measure(site) for measure in (of_gateway, of_bare_loop, of_rtpengine))
        print(f"us for each RTP packet: esgw {own:.2f}, bare loop {bare:.2f}, rtpengine {engine:.2f}; ", end="")
        print(f"{own / bare:.2f} x and {own / engine:.2f} x", flush=True)


def signals(site: Site) -> None:
    rounds = []
    for _ in range(ROUNDS):
        theirs = output(site.spawn(peer(site, "dsptime"), stdout=subprocess.PIPE))
        ours = output(site.spawn(site.binary, "bench", "speed", "--only", "signals", "--json", stdout=subprocess.PIPE))
        rounds.append({each["name"]: (each["channels"], theirs[each["name"]]) for each in ours["signals"]})
    for name in rounds[0]:
        own, other = (statistics.median(each[name][side] for each in rounds) for side in (0, 1))
        print(f"{name}: {own} channels a core, spandsp {other}; {own / other:.1f} x")


RUNS: dict[str, Callable[[Site], None]] = {"cpu-per-packet": cpu_per_packet, "signals": signals}
