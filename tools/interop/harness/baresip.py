"""baresip as the caller's phone: it sends one tone, and records what it decodes."""

import math
import struct
import subprocess
import wave
from collections.abc import Sequence

from .bench import Bench
from .process import PATIENCE, Process

CONFIG = """sip_listen {address}:5060
net_interface {address}
dns_server {address}:5353
audio_source aufile,{folder}/tone.wav
audio_player aubridge,speaker
audio_alert aubridge,alert
ausrc_srate {rate}
ausrc_channels 1
snd_path {folder}
rtp_ports 30000-30100
module_path /usr/lib/baresip/modules
module {codec}.so
module aufile.so
module aubridge.so
module sndfile.so
module srtp.so
module_tmp account.so
module_app menu.so
"""
CODECS = {"PCMU": ("g711", 8000), "G722": ("g722", 16000), "AMR": ("amr", 8000), "AMR-WB": ("amr", 16000)}


def tone(hertz: int, seconds: float, *encoding: str) -> bytes:
    command = ["sox", "-n", "-c", "1", *encoding, "-", "synth", str(seconds), "sine", str(hertz), "vol", "0.25"]
    return subprocess.run(command, check=True, capture_output=True, timeout=PATIENCE).stdout


def linear(octets: bytes) -> Sequence[int]:
    return struct.unpack_from(f"<{len(octets) // 2}h", octets)


def from_ulaw(octets: bytes) -> Sequence[int]:
    def expand(code: int) -> int:
        magnitude = ((((code & 15) << 3) + 132) << (code >> 4 & 7)) - 132
        return -magnitude if code & 128 else magnitude

    return [expand(octet ^ 255) for octet in octets]


def ends_in_tone(samples: Sequence[int], rate: int, hertz: int) -> bool:
    """Whether each 20 ms of the last 200 is loud, with four fifths of its power at that frequency."""
    size, step = rate // 50, 2 * math.pi * hertz / rate

    def is_tone(block: Sequence[int]) -> bool:
        power = sum(sample * sample for sample in block) / size
        parts = (sum(sample * turn(step * n) for n, sample in enumerate(block)) for turn in (math.sin, math.cos))
        return power > 2000**2 and 2 * (math.hypot(*parts) / size) ** 2 > 0.8 * power

    last = samples[-10 * size :]
    return len(last) == 10 * size and all(is_tone(last[at : at + size]) for at in range(0, len(last), size))


class Baresip(Process):
    def __init__(self, bench: Bench, uri: str, hertz: int, codec: str, srtp: bool) -> None:
        self.folder = folder = bench.folder / "baresip"
        folder.mkdir()
        address = bench.address.removesuffix("1") + "3"
        module, self.rate = CODECS[codec]
        with wave.open(str(folder / "tone.wav"), "wb") as file:
            file.setparams((1, 2, self.rate, 0, "NONE", ""))
            file.writeframes(tone(hertz, 1, "-r", str(self.rate), "-t", "s16", "-L") * int(3 * PATIENCE))
        (folder / "config").write_text(CONFIG.format(address=address, folder=folder, codec=module, rate=self.rate))
        account = f'<sip:+13125550123@{address}>;regint=0;outbound="sip:{bench.other_address}"'
        account += f";audio_codecs={codec}/{self.rate}/1" + (";mediaenc=srtp-mand" if srtp else "")
        (folder / "accounts").write_text(account + "\n")
        super().__init__(["stdbuf", "-oL", "baresip", "-4", "-f", folder, "-e", f"/dial {uri}"], folder)

    def expect(self, text: str) -> None:
        self.wait_for(lambda: any(text in line for line in self.lines), f"printing {text!r}")

    def hears(self, hertz: int) -> bool:
        recordings = self.folder.glob("dump-*-dec.wav")
        return any(ends_in_tone(linear(path.read_bytes()[44:]), self.rate, hertz) for path in recordings)
