"""A daemon, and `esgw bench load` at its far ends."""

import json
import os
import resource
import subprocess
import time
import urllib.request
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from harness.process import wait_until

HOST, RELAY, STRANGER = "127.91.1.1", "127.91.1.2", "127.91.1.3"
SETTINGS = f"""
network.allow = ["127.0.0.0/8"]
sip = {{ listen = "{HOST}:5060", peers = ["127.0.0.0/8"] }}
media = {{ address = "{HOST}", ports = "10000-29999" }}
mlp = {{ listen = "{HOST}:9210", peers = ["127.0.0.0/8"] }}
e2 = {{ listen = "{HOST}:9220", peers = ["127.0.0.0/8"] }}
lrf = {{ listen = "{HOST}:9230", peers = ["127.0.0.0/8"] }}
console.listen = "{HOST}:9911"
pool = [{{ name = "all", keys = "3125110000-3125119999" }}]
vpc.hold_over = "5s"
route = [{{ name = "isup", number = "+13125550101", trunk_groups = ["isup"], pool = "all" }}]
routing.default = "isup"
ss7.point_code = "1-1-1"
"""
M3UA = f'ss7.association = [{{ connect = ["{HOST}:2905"], transport = "tcp", reaches = ["1-1-2"] }}]'
LINKS = ", ".join(f"{{ span = {n}, timeslot = 24, code = {n - 1}, kbps = 64 }}" for n in (1, 2))
MTP2 = f'ss7.link_set = [{{ adjacent = "1-1-2", links = [{LINKS}] }}]'

Child = subprocess.Popen[str]


def configuration(spans: int, more: str = "", signalling: str = M3UA) -> str:
    """One ISUP group on that many T1s."""
    ids, last = range(1, spans + 1), 24 if signalling == M3UA else 23
    circuits = ", ".join(f'{{ span = {n}, timeslots = "1-{last}", first_cic = {24 * n - 23} }}' for n in ids)
    text = f'{SETTINGS}{signalling}\n{more}\n[[trunk_group]]\nname = "isup"\ndelivery = "callback-and-key"\n'
    text += f'circuits = [{circuits}]\nisup.point_code = "1-1-2"\n'
    for n in ids:
        text += f'[[span]]\nid = {n}\nline = "t1"\n'
        text += f'udp = {{ listen = "{HOST}:{7000 + n}", peer = "{HOST}:{8000 + n}" }}\n'
    return text


def cores(child: Child, seconds: float) -> float:
    """The CPU that a process takes over the next seconds."""

    def used() -> float:
        fields = Path(f"/proc/{child.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    before, began = used(), time.monotonic()
    time.sleep(seconds)
    return (used() - before) / (time.monotonic() - began)


def resident_mb(child: Child) -> float:
    return int(Path(f"/proc/{child.pid}/statm").read_text().split()[1]) * resource.getpagesize() / 1e6


def output(child: Child) -> Any:
    """Waits for a child, and reads what it printed as JSON."""
    return json.loads(child.communicate()[0])


def spread(values: Sequence[float]) -> str:
    ordered = sorted(values)
    median, p99 = (ordered[len(ordered) * percent // 100] for percent in (50, 99))
    return f"median {median:.2f} ms, p99 {p99:.2f} ms, longest {ordered[-1]:.2f} ms, of {len(ordered)}"


class Site(ExitStack):
    """Whatever it starts ends with it."""

    def __init__(self, binary: Path, folder: Path) -> None:
        super().__init__()
        self.binary, self.folder = binary, folder
        self.config, self.state, self.log = folder / "load.toml", folder / "state", folder / "log"

    def spawn(self, *command: str | Path, **options: Any) -> Child:
        child = self.enter_context(subprocess.Popen(command, text=True, cwd=self.folder, **options))
        self.callback(child.kill)
        return child

    def start(self, text: str | None = None, wrapper: Sequence[str] = ()) -> None:
        if text:
            self.config.write_text(text)
        readies = self.logged(" ready ")
        with self.log.open("a") as log:
            command = [self.binary, "run", "--config", self.config, "--state-dir", self.state]
            self.gateway = self.spawn(*wrapper, *map(str, command), stdout=log, stderr=log)
        wait_until(lambda: self.logged(" ready ") > readies, "the daemon")

    def kill(self) -> None:
        self.gateway.kill()
        self.gateway.wait()

    def logged(self, text: str) -> int:
        return self.log.read_text().count(text) if self.log.exists() else 0

    def load(self, options: str, config: Path | None = None) -> Child:
        """Returns as the first call is answered."""
        answered = self.logged("answered")
        command = ["bench", "load", "--json", "--config", str(config or self.config), *options.split()]
        bench = self.spawn(self.binary, *command, stdout=subprocess.PIPE)
        wait_until(lambda: self.logged("answered") > answered, "the first call", 40)
        return bench

    def metric(self, name: str) -> float:
        """The sum over all its labels."""
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(f"http://{HOST}:9911/metrics") as page:
            return sum(float(line.split()[-1]) for line in page if line.startswith(f"esgw_{name}".encode()))

    def records(self) -> list[Any]:
        # A record is filed a second after its call.
        time.sleep(1.5)
        command = [self.binary, "records", "--json", "--state-dir", self.state]
        return [json.loads(line) for line in subprocess.check_output(list(map(str, command))).splitlines()]


def report(bench: Child) -> None:
    """Waits for `esgw bench load`, and prints what it found."""
    found = output(bench)
    calls = ", ".join(f"{found[name]} {name}" for name in ("placed", "answered", "dropped"))
    print(f"calls: {calls}, refused {found['refused'] or 0}; {found['most_at_once']} at once; ", end="")
    print(f"placed in {found['placing_seconds']:.1f} s; longest without an answer {found['longest_gap_seconds']:.2f} s")
    print("INVITE to 200: median {p50_ms} ms, p99 {p99_ms} ms, longest {max_ms} ms".format(**found["invite_to_answer"]))
    for way in ("to_psap", "to_caller"):
        print(way, "heard on {heard} calls, {unbroken} of them unbroken; {breaks} breaks".format(**found[way]))
    for name in filter(found.get, ("e2", "mlp")):
        print(name, "{right} right, {wrong} wrong, {missing} missing, {failed} failed; ".format(**found[name]), end="")
        print(
            f"{found[name]['per_second']:.0f}/s; median {{p50_ms}} ms, p99 {{p99_ms}} ms".format(**found[name]["time"])
        )
