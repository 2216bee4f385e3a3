"""How much the daemon carries, how fast, and in how much memory."""

import csv
import json
import math
import os
import subprocess
import time
from collections.abc import Callable
from functools import partial

from harness.invites import sos
from harness.process import wait_until
from harness.rtp import PCMU
from harness.sipp import SCENARIOS

from . import capture
from .site import HOST, STRANGER, Site, configuration, cores, output, report, resident_mb, spread

RATE = 200


def calls_at_once(calls: int, seconds: int, site: Site) -> None:
    site.start(configuration(math.ceil(calls / 24)))
    idle, ramp = resident_mb(site.gateway), calls / RATE
    bench = site.load(f"--calls {calls} --rate {RATE} --hold {math.ceil(seconds + ramp)}s")
    time.sleep(ramp + 1)
    used, memory = cores(site.gateway, seconds - 2), resident_mb(site.gateway)
    report(bench)
    print(f"gateway: {used:.2f} cores; {idle:.0f} MB idle, {1000 * (memory - idle) / calls:.0f} kB more for each call")
    print("spans:", ", ".join(f"{site.metric(f'span_{name}'):.0f} {name}" for name in ("slips", "gaps")))
    records = site.records()
    names = ("received", "lost", "discarded", "sent", "unsent", "missing_ms", "shed_ms")
    print("RTP:", ", ".join(f"{sum(record['rtp'][name] for record in records)} {name}" for name in names))


def delay(site: Site) -> None:
    site.start(configuration(1))
    stop = capture.start(site, "udp dst port 8001 or udp dst portrange 10000-29999")
    report(site.load("--calls 24 --rate 23 --hold 10s"))
    print("RTP to timeslot:", spread(capture.rtp_to_timeslot(stop(), 8001)))


def call_rate(rate: int, site: Site) -> None:
    site.start(configuration(16))
    stop = capture.start(site, "udp dst port 5060 or tcp dst port 2905")
    bench = site.load(f"--calls {10 * rate} --rate {rate} --hold {100_000 // rate}ms")
    used = cores(site.gateway, 9)
    report(bench)
    print(f"gateway: {used:.2f} cores; INVITE to IAM:", spread(capture.invite_to_iam(stop())))


def sipp(site: Site) -> None:
    site.start(configuration(16))
    router = ["bench", "router", "--config", str(site.config), "--no-ali", "--ring", "0s"]
    site.spawn(site.binary, *router, stdout=subprocess.DEVNULL)
    wait_until(lambda: site.logged("circuits in service"), "the trunks")
    time.sleep(1)
    invite = sos()
    headers = "\r\n".join([*invite.headers, f"Content-Type: {invite.content_type}"])
    keys = {"uri": invite.uri, "headers": headers, "body": invite.body(STRANGER, 6000, PCMU).removesuffix("\r\n")}
    command = f"sipp {HOST}:5060 -m 60000 -r 1000 -rp 1000 -nostdin -timeout 90 -trace_stat -stf totals.csv"
    command += f" -i {STRANGER} -p 5080 -bind_local -ci {STRANGER} -mi {STRANGER} -mp 6000 -buff_size 4000000"
    options = [word for key, value in keys.items() for word in ("-key", key, value)]
    caller = site.spawn(*command.split(), "-sf", SCENARIOS / "caller-hangs-up.xml", *options, stdout=subprocess.DEVNULL)
    used = cores(site.gateway, 58)
    caller.wait()
    *_, totals = csv.DictReader((site.folder / "totals.csv").read_text().splitlines(), delimiter=";")
    names = ("SuccessfulCall", "FailedCall", "Retransmissions", "CallRate")
    print(f"gateway: {used:.2f} cores; SIPp:", ", ".join(f"{name} {totals[f'{name}(C)']}" for name in names))


def queries(protocol: str, site: Site) -> None:
    site.start(configuration(1))
    bench = site.load(f"--calls 24 --rate 100 --hold 10s --{protocol} 20000")
    used = cores(site.gateway, 9)
    report(bench)
    print(f"gateway: {used:.2f} cores")


def memory(site: Site) -> None:
    site.start(configuration(16))
    bench, sizes = site.load("--calls 100000 --rate 1000 --hold 100ms"), []
    for _ in range(10):
        time.sleep(9.9)
        sizes.append(f"{resident_mb(site.gateway):.0f}")
    report(bench)
    print("MB after each 10,000 calls:", *sizes)


def keys(site: Site) -> None:
    """No key comes back, so each one that is lent adds to those that are held."""
    site.start(configuration(16).replace('hold_over = "5s"', 'hold_over = "5m"'))
    bench = site.load("--calls 10000 --rate 500 --hold 200ms --e2 500")
    used = [f"{cores(site.gateway, 3.9):.2f}" for _ in range(5)]
    report(bench)
    print("cores during each 2,000 keys:", *used)


def zone(n: int) -> dict[str, object]:
    """A ring of 32 points, on a grid 100 wide."""
    angles = (math.tau * (step % 32) / 32 for step in range(33))
    x, y = -90 + n % 100 / 50, 40 + n // 100 / 50
    ring = [[round(x + math.cos(angle) / 110, 6), round(y + math.sin(angle) / 110, 6)] for angle in angles]
    properties = {"name": f"zone{n}", "route": "isup"}
    return {"type": "Feature", "properties": properties, "geometry": {"type": "Polygon", "coordinates": [ring]}}


def routing_data(site: Site) -> None:
    site.config.write_text(configuration(1, 'routing.zones = "zones.geojson"\nrouting.msag = "msag.csv"'))
    for zones in (1_000, 10_000):
        features = {"type": "FeatureCollection", "features": [zone(n) for n in range(zones)]}
        (site.folder / "zones.geojson").write_text(json.dumps(features))
        rows = (
            f"Elm{n // 10 % 1000} St,{n % 10 * 100 + 1},{n % 10 * 100 + 99},both,Town{n // 10_000},IL,101,isup\n"
            for n in range(100 * zones)
        )
        (site.folder / "msag.csv").write_text("street,low,high,side,community,state,esn,route\n" + "".join(rows))
        os.sync()
        command = ["bench", "speed", "--only", "routing", "--json", "--config", str(site.config)]
        found = output(site.spawn(site.binary, *command, stdout=subprocess.PIPE))
        site.start()
        size = resident_mb(site.gateway)
        site.kill()
        print(f"{zones} zones, {100 * zones} MSAG rows: loaded in {found['load_seconds']:.2f} s; daemon {size:.0f} MB")
        for each in found["look_ups"]:
            print("  {name}: {found} of {asked} found; median {p50_us} us, p99 {p99_us} us".format(**each))


RUNS: dict[str, Callable[[Site], None]] = {
    "calls-202": partial(calls_at_once, 202, 10),
    "calls-2016": partial(calls_at_once, 2016, 30),
    "ten-minutes": partial(calls_at_once, 672, 600),
    "delay": delay,
    "rate-200": partial(call_rate, 200),
    "rate-1000": partial(call_rate, 1000),
    "sipp": sipp,
    "e2": partial(queries, "e2"),
    "mlp": partial(queries, "mlp"),
    "memory": memory,
    "keys": keys,
    "routing-data": routing_data,
}
