"""Faults that strike while calls and queries flow."""

import os
import random
import signal
import socket
import time
from collections.abc import Callable
from contextlib import closing, suppress
from functools import partial
from pathlib import Path

from harness.ali import eme_lir
from harness.postgres import Postgres
from harness.process import wait_until

from .relay import Relay
from .site import HOST, MTP2, RELAY, STRANGER, Child, Site, configuration, report, resident_mb

# About 80 calls are up at any moment.
STEADY = "--calls 300 --rate 20 --hold 4s --e2 500 --mlp 500"
SPANS = 8
# Seconds: from the first call to the fault, and how long the fault lasts.
ONSET, OUTAGE = 5, 3


def strike(site: Site, bench: Child, spoil: Callable[[], object], mend: Callable[[], object], sign: str) -> None:
    """Recovery lasts from the mending until the log shows `sign` once more."""
    time.sleep(ONSET)
    spoil()
    time.sleep(OUTAGE)
    before, began = site.logged(sign), time.monotonic()
    mend()
    wait_until(lambda: site.logged(sign) > before, f'"{sign}"', 60)
    print(f'{time.monotonic() - began:.2f} s from the mending to "{sign}"')
    report(bench)


def kill(site: Site) -> None:
    site.start(configuration(SPANS))
    strike(site, site.load(STEADY), site.kill, site.start, "answered")


def freeze(site: Site) -> None:
    site.start(configuration(SPANS))
    stop, resume = (partial(site.gateway.send_signal, order) for order in (signal.SIGSTOP, signal.SIGCONT))
    strike(site, site.load(STEADY), stop, resume, "answered")


def full_disk(site: Site) -> None:
    """The state folder is a small file system that only the daemon has mounted."""
    site.state.mkdir()
    unshare = ["unshare", "--mount", *(["--map-root-user"] if os.geteuid() else [])]
    site.start(configuration(SPANS), [*unshare, "sh", "-c", 'mount -t tmpfs -o size=32m x state && exec "$@"', "sh"])
    ballast = Path(f"/proc/{site.gateway.pid}/root{site.state}/ballast")

    def fill() -> None:
        with suppress(OSError):
            ballast.write_bytes(bytes(32 << 20))
        wait_until(lambda: site.logged("the store has failed"), "the store to fail")

    strike(site, site.load(STEADY), fill, ballast.unlink, "the store works again")


def database(site: Site) -> None:
    server = site.enter_context(closing(Postgres(HOST)))
    site.start(configuration(SPANS, f'pair = {{ node = 1, database = "host={HOST} user=esgw dbname=postgres" }}'))
    strike(site, site.load(STEADY), server.stop, server.start, "in step with the pair's database")


def clock_step(site: Site) -> None:
    """A day forward, and then two back, for the daemon alone."""
    offset, library = site.folder / "offset", next(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"))
    offset.write_text("+0\n")
    settings = [f"LD_PRELOAD={library}", f"FAKETIME_TIMESTAMP_FILE={offset}", "FAKETIME_CACHE_DURATION=1"]
    site.start(configuration(SPANS), ["env", *settings, "DONT_FAKE_MONOTONIC=1"])
    forward, back = (partial(offset.write_text, step) for step in ("+1d\n", "-1d\n"))
    strike(site, site.load(STEADY), forward, back, "answered")
    print("dates in the log:", *dict.fromkeys(line[:10] for line in site.log.read_text().splitlines()))


def cut(site: Site, relay: Relay, text: str, far_text: str, sign: str) -> None:
    site.callback(relay.close)
    site.start(text)
    (far := site.folder / "far.toml").write_text(far_text)
    spoil, mend = (partial(setattr, relay, "is_cut", is_cut) for is_cut in (True, False))
    strike(site, site.load(STEADY, far), spoil, mend, sign)


def lost_association(site: Site) -> None:
    text = configuration(SPANS)
    cut(site, Relay(tcp=[2905]), text.replace(f"{HOST}:2905", f"{RELAY}:2905"), text, "answered")


def lost_span(site: Site) -> None:
    """It carries one of the two signalling links."""
    text = configuration(SPANS, signalling=MTP2)
    near, far = (text.replace(f"{HOST}:{port}", f"{RELAY}:{port}") for port in (8001, 7001))
    cut(site, Relay(udp=[7001, 8001]), near, far, "link in service")


def location_server(is_listening: bool, site: Site) -> None:
    """One that listens takes the connection, and never answers."""
    if is_listening:
        site.enter_context(socket.create_server((RELAY, 8080), backlog=1024))
    url = f"http://{RELAY}:8080/held"
    site.start(configuration(SPANS, f'location_server = [{{ url = "{url}" }}]'))
    report(site.load(f"{STEADY} --location-uri {url}"))


def rtp_loss(site: Site) -> None:
    relay = site.enter_context(closing(Relay(udp=range(10_000, 10_600))))
    relay.loss = relay.reordering = 0.05
    site.start(configuration(SPANS).replace('ports = "10000-29999"', f'ports = "10000-10599", advertise = "{RELAY}"'))
    report(site.load(STEADY))
    totals = [record["rtp"] for record in site.records()]
    received, lost, late = (sum(each[name] for each in totals) for name in ("received", "lost", "discarded"))
    print(f"RTP at the gateway: {received} received, {lost} lost or late, {late} discarded")


def overload(site: Site) -> None:
    site.start(configuration(SPANS))
    report(site.load(f"--calls {240 * SPANS} --rate 1000 --hold 6s --e2 500 --mlp 500"))


def nonsense(rng: random.Random, limit: int) -> bytes:
    """Noise, or a message with some octets changed, a part repeated up to the limit, or its end missing."""
    query = eme_lir("3125119999").decode()
    message = bytearray(
        rng.choice(
            [
                f"OPTIONS sip:a@{HOST} SIP/2.0\r\nVia: SIP/2.0/UDP {STRANGER}\r\nContent-Length: 9999999999\r\n\r\n",
                f"POST / HTTP/1.1\r\nHost: {HOST}\r\nContent-Length: {len(query)}\r\n\r\n{query}",
                "\xe2\x84\xff\xff\xff\xff\xc7\x04",
                "\x80\x00" + "\x01" * 170,
            ]
        ).encode("latin-1")
    )
    at = rng.randrange(len(message))
    match rng.randrange(4):
        case 0:
            return rng.randbytes(rng.randrange(2000))
        case 1:
            message[at : at + 4] = rng.randbytes(4)
        case 2:
            message[at:at] = message[at : at + 8] * (limit // 8)
        case _:
            del message[at:]
    return bytes(message[:limit])


def malformed(site: Site) -> None:
    site.start(configuration(SPANS))
    bench, rng, count = site.load(STEADY), random.Random(1), 0
    time.sleep(ONSET)
    end = time.monotonic() + 2 * OUTAGE
    with socket.socket(type=socket.SOCK_DGRAM) as udp:
        udp.bind((STRANGER, 0))
        while time.monotonic() < end:
            for port in (5060, 7001 + rng.randrange(SPANS), *rng.sample(range(10_000, 11_200), 8)):
                udp.sendto(nonsense(rng, 65_000), (HOST, port))
            port = rng.choice([5060, 9210, 9220, 9230, 9911])
            with suppress(OSError), socket.create_connection((HOST, port), 0.2, (STRANGER, 0)) as tcp:
                tcp.sendall(nonsense(rng, 2_000_000))
            count += 11
            time.sleep(0.002)
    print(f"{count} bad messages; {resident_mb(site.gateway):.0f} MB; {site.logged('panicked')} panics")
    report(bench)


RUNS: dict[str, Callable[[Site], None]] = {
    "kill": kill,
    "freeze": freeze,
    "full-disk": full_disk,
    "database": database,
    "clock-step": clock_step,
    "lost-association": lost_association,
    "lost-span": lost_span,
    "slow-server": partial(location_server, True),
    "dead-server": partial(location_server, False),
    "rtp-loss": rtp_loss,
    "overload": overload,
    "malformed": malformed,
}
