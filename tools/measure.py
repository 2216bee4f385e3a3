#!/usr/bin/env python3
"""Runs `esgw bench load` against a real daemon on loopback, and prints the figures of docs/performance.md.

Usage: tools/measure.py ESGW [RUN...]
"""

import json
import math
import os
import resource
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

HOST = "127.91.1.1"
SETTINGS = f"""
network.allow = ["127.0.0.0/8"]
sip = {{ listen = "{HOST}:5060", peers = ["127.0.0.0/8"] }}
media = {{ address = "{HOST}", ports = "10000-29999" }}
mlp = {{ listen = "{HOST}:9210", peers = ["127.0.0.0/8"] }}
e2 = {{ listen = "{HOST}:9220", peers = ["127.0.0.0/8"] }}
console.listen = "{HOST}:9911"
pool = [{{ name = "all", keys = "3125110000-3125119999" }}]
vpc.hold_over = "5s"
route = [{{ name = "isup", number = "+13125550101", trunk_groups = ["isup"], pool = "all" }}]
ss7.point_code = "1-1-1"
ss7.association = [{{ connect = ["{HOST}:2905"], transport = "tcp", reaches = ["1-1-2"] }}]
routing.default = "isup"
"""


def configure(folder: Path, spans: int, more: str = "") -> Path:
    """One ISUP group over M3UA, on that many T1s."""
    ids = range(1, spans + 1)
    circuits = ", ".join(f'{{ span = {n}, timeslots = "1-24", first_cic = {24 * n - 23} }}' for n in ids)
    text = f'{SETTINGS}{more}\n[[trunk_group]]\nname = "isup"\ndelivery = "callback-and-key"\n'
    text += f'circuits = [{circuits}]\nisup.point_code = "1-1-2"\n'
    for n in ids:
        text += f'[[span]]\nid = {n}\nline = "t1"\n'
        text += f'udp = {{ listen = "{HOST}:{7000 + n}", peer = "{HOST}:{8000 + n}" }}\n'
    path = folder / "load.toml"
    path.write_text(text)
    return path


def cpu_seconds(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def resident_mb(pid: int) -> float:
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * resource.getpagesize() / 1e6


class Gateway:
    def __init__(self, binary: str, config: Path) -> None:
        self.binary, self.config = binary, config
        self.start()

    def start(self) -> None:
        command = [self.binary, "run", "--config", str(self.config), "--state-dir", str(self.config.parent / "state")]
        with (self.config.parent / "log").open("a") as log:
            self.process = subprocess.Popen(command, stdout=log, stderr=log)

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()

    def restart(self) -> None:
        self.kill()
        self.start()

    def freeze(self) -> None:
        self.process.send_signal(signal.SIGSTOP)
        time.sleep(2)
        self.process.send_signal(signal.SIGCONT)


def load(binary: str, folder: Path, spans: int, options: str, fault: Callable[[Gateway], None] | None = None) -> None:
    """Samples the daemon each second. A fault comes after eight."""
    gateway = Gateway(binary, configure(folder, spans))
    try:
        time.sleep(0.5)
        memory, cores = [resident_mb(gateway.process.pid)], [0.0]
        bench = subprocess.Popen([binary, "bench", "load", "--config", str(gateway.config), *options.split()])
        while bench.poll() is None:
            if fault and len(memory) == 8:
                fault(gateway)
            used, began = cpu_seconds(gateway.process.pid), time.monotonic()
            time.sleep(1)
            cores.append((cpu_seconds(gateway.process.pid) - used) / (time.monotonic() - began))
            memory.append(resident_mb(gateway.process.pid))
        print(f"gateway: {max(cores):.2f} cores in its busiest second; ", end="")
        print(f"{memory[0]:.0f} MB idle, {memory[len(memory) // 2]:.0f} halfway, {max(memory):.0f} at most")
    finally:
        gateway.kill()


def zone(n: int) -> dict[str, object]:
    """A ring of 32 points, on a grid of 100 by 100."""
    angles = (math.tau * (step % 32) / 32 for step in range(33))
    x, y = -90 + n % 100 / 50, 40 + n // 100 / 50
    ring = [[round(x + math.cos(angle) / 110, 6), round(y + math.sin(angle) / 110, 6)] for angle in angles]
    properties = {"name": f"zone{n}", "route": "isup"}
    return {"type": "Feature", "properties": properties, "geometry": {"type": "Polygon", "coordinates": [ring]}}


def routing_data(binary: str, folder: Path) -> None:
    zones = {"type": "FeatureCollection", "features": [zone(n) for n in range(10_000)]}
    (folder / "zones.geojson").write_text(json.dumps(zones))
    rows = (
        f"Elm{n // 10 % 1000} St,{n % 10 * 100 + 1},{n % 10 * 100 + 99},both,Town{n // 10_000},IL,101,isup\n"
        for n in range(1_000_000)
    )
    (folder / "msag.csv").write_text("street,low,high,side,community,state,esn,route\n" + "".join(rows))
    config = configure(folder, 1, 'routing.zones = "zones.geojson"\nrouting.msag = "msag.csv"')
    began = time.monotonic()
    subprocess.run([binary, "check", "--config", str(config)], check=True, stdout=subprocess.DEVNULL)
    print(f"10,000 zones and 1,000,000 MSAG rows checked in {time.monotonic() - began:.1f} s")


STEADY = "--calls 240 --rate 20 --hold 4s --e2 500 --mlp 500"
LOADS: dict[str, tuple[int, str, Callable[[Gateway], None] | None]] = {
    "calls-672": (28, "--calls 672 --rate 200 --hold 15s", None),
    "calls-1008": (42, "--calls 1008 --rate 200 --hold 10s", None),
    "calls-2016": (84, "--calls 2016 --rate 400 --hold 12s", None),
    "rate-200": (8, "--calls 2000 --rate 200 --hold 500ms", None),
    "rate-500": (16, "--calls 5000 --rate 500 --hold 300ms", None),
    "rate-1000": (16, "--calls 10000 --rate 1000 --hold 100ms", None),
    "e2": (1, "--calls 24 --rate 100 --hold 5s --e2 20000", None),
    "mlp": (1, "--calls 24 --rate 100 --hold 5s --mlp 20000", None),
    "overload": (1, "--calls 240 --rate 240 --hold 4s --e2 500 --mlp 500", None),
    "freeze": (8, STEADY, Gateway.freeze),
    "kill": (8, STEADY, Gateway.restart),
}


def main() -> None:
    known = [*LOADS, "routing-data"]
    if len(sys.argv) < 2 or not set(sys.argv[2:]) <= set(known):
        sys.exit(f"{__doc__}Runs: {' '.join(known)}")
    # So that the daemon is killed on the way out.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (files, files))
    for name in sys.argv[2:] or known:
        print(f"\n== {name}", flush=True)
        with tempfile.TemporaryDirectory() as folder:
            if name in LOADS:
                load(sys.argv[1], Path(folder), *LOADS[name])
            else:
                routing_data(sys.argv[1], Path(folder))


if __name__ == "__main__":
    main()
