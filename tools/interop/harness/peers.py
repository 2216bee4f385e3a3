"""The C programs in tools/peers, whose header comments list their commands and events."""

import re
from dataclasses import dataclass
from pathlib import Path

from .process import PATIENCE, ROOT, Process


@dataclass(frozen=True)
class Event:
    line: int
    ms: int
    name: str
    fields: dict[str, str]

    def __getitem__(self, field: str) -> str:
        return self.fields[field]


class Peer(Process):
    """The far end of one UDP span."""

    def __init__(self, program: str, folder: Path, local: str, gateway: str, *options: str | Path) -> None:
        super().__init__([ROOT / "target/peers" / program, "-l", local, "-g", gateway, *options], folder)
        self.folder = folder
        self._taken: set[int] = set()

    def pending(self, name: str, **fields: object) -> list[Event]:
        """The events whose name matches the pattern and that `expect` has not returned, oldest first."""
        pattern = re.compile(rf"(\d+) ({name})((?: \w+=\S*)*)")
        wanted = {(key, str(value)) for key, value in fields.items()}
        events = [
            Event(number, int(match[1]), match[2], dict(re.findall(r"(\w+)=(\S*)", match[3])))
            for number, line in enumerate(self.lines)
            if number not in self._taken and (match := pattern.fullmatch(line))
        ]
        return [event for event in events if wanted <= event.fields.items()]

    def expect(self, name: str, timeout: float = PATIENCE, **fields: object) -> Event:
        """Takes the oldest such event, waiting for it if need be."""
        __tracebackhide__ = True
        event = self.wait_for(lambda: self.pending(name, **fields), f"the event {name} {fields}", timeout)[0]
        self._taken.add(event.line)
        return event

    def send(self, *words: object) -> None:
        command = " ".join(map(str, words))
        self.write_line(command)
        assert self.expect("OK|ERROR").name == "OK", f"{self.name} refused {command!r}"

    def record(self, slot: int) -> Path:
        """Starts a new recording of the timeslot."""
        path = self.folder / f"{self.name}-{slot}-recorded.raw"
        self.send("record", slot, path.name)
        return path

    def play(self, slot: int, octets: bytes) -> None:
        path = self.folder / f"{self.name}-{slot}-played.raw"
        self.send("play", slot, "-")
        path.write_bytes(octets)
        self.send("play", slot, path.name)


class Ss7Peer(Peer):
    """libss7 as the Selective Router."""

    def __init__(self, folder: Path, local: str, gateway: str, *options: str) -> None:
        prefix = folder / local.replace(":", "-")
        super().__init__("ss7peer", folder, local, gateway, "-w", prefix, *options)
        # What the gateway sent, without libss7's own messages.
        self.capture = Path(f"{prefix}-received.pcap")

    def answer(self) -> int:
        """Answers the next call and returns its circuit."""
        cic = int(self.expect("IAM")["cic"])
        self.send("acm", cic)
        self.send("anm", cic)
        return cic


class MfPeer(Peer):
    """spandsp's MF receiver and sender, with the steps from which tests script a Selective Router."""

    def __init__(self, folder: Path, local: str, gateway: str, *options: str) -> None:
        super().__init__("mfpeer", folder, local, gateway, *options)
        # A T1 repeats the hook state in all four bits. An E1 carries it in A alone.
        self.on_hook, self.off_hook = (0b0101, 0b1101) if "-e" in options else (0b0000, 0b1111)

    def seizure(self) -> int:
        return int(self.expect("BITS", abcd=self.off_hook)["slot"])

    def wink(self, slot: int, ms: int = 200) -> None:
        self.send("pulse", slot, self.off_hook, ms)
        self.expect("PULSED", slot=slot)

    def digits(self, slot: int) -> str:
        """The signals up to the next ST of any kind: * is KP and # is ST."""
        heard = ""
        while not heard.endswith(tuple("#ABC")):
            heard += self.expect("MF", slot=slot)["signal"]
        return heard
