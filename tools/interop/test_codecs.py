"""G.722, AMR, AMR-WB and SRTP against spandsp, OpenCORE, VisualOn and libsrtp."""

import base64
import math
import re
import select
import socket
import struct
import subprocess
import time
from array import array
from dataclasses import dataclass
from itertools import accumulate, pairwise
from operator import mul

import pytest

from harness.invites import ISUP, Invite, routed
from harness.process import ROOT
from harness.rtp import CALLER_SPEECH, PSAP_SPEECH, pattern

# The bits in each frame type: 3GPP TS 26.101 and 26.201. The last is the silence descriptor.
BITS = {
    "AMR": [95, 103, 118, 134, 148, 159, 204, 244, 39],
    "AMR-WB": [132, 177, 253, 285, 317, 365, 397, 461, 477, 40],
}
NO_DATA = 15
MU_LAW = ["-t", "raw", "-r", "8000", "-c", "1", "-e", "mu-law", "-b", "8"]


def run(*command, given=b""):
    return subprocess.run([*map(str, command)], input=given, check=True, stdout=subprocess.PIPE).stdout


def peer(*arguments, given):
    return run(ROOT / "target/peers/codecpeer", *arguments, given=given)


def to_lines(packets):
    return "".join(packet.hex() + "\n" for packet in packets).encode()


def from_lines(text):
    return [bytes.fromhex(line) for line in text.decode().splitlines()]


def linear(rate):
    return ["-t", "raw", "-r", rate, "-c", "1", "-e", "signed", "-b", "16"]


def sox(audio, source, target, *effects):
    return run("sox", "-V1", "-D", *source, "-", *target, "-", *effects, given=audio)


def say(words):
    """Two seconds in mu-law, ending in silence."""
    wave = run("espeak-ng", "--stdout", words)
    return sox(wave, ["-t", "wav"], MU_LAW, "vol", "0.5", "sinc", "300-3400")[:16000].ljust(16000, b"\xff")


def likeness(original, heard):
    """The median correlation and gain of five loud 30 ms excerpts, each at its best match in `heard`.

    Excerpts are sought one by one because a jitter buffer may move them.
    """
    size = 240
    original, heard = (array("h", sox(audio, MU_LAW, linear(8000))).tolist() for audio in (original, heard))
    energy = [0, *accumulate(x * x for x in heard)]
    excerpts = [original[at : at + size] for at in range(0, len(original) - size, size)]
    matches = []
    for excerpt in sorted(excerpts, key=lambda excerpt: math.hypot(*excerpt))[-5:]:
        norm = math.hypot(*excerpt)
        gains = ((at, math.sqrt(energy[at + size] - energy[at]) / norm) for at in range(len(heard) - size))
        candidates = (
            (abs(sum(map(mul, excerpt, heard[at : at + size]))) / (gain * norm * norm), gain)
            for at, gain in gains
            if gain > 0.4
        )
        matches.append(max(candidates, default=(0, 0)))
    return sorted(matches)[2]


def assert_alike(original, heard):
    correlation, gain = likeness(original, heard)
    # The outside AMR-WB codec scores 0.9 against itself, and another sentence 0.5.
    assert correlation > 0.8
    assert 0.7 < gain < 1.4


def pack(codec, aligned, request, frames):
    """An RFC 4867 payload from frames in the storage format."""
    fields = [f"{request:04b}"]
    fields += [f"{index < len(frames) - 1:b}{frame[0] >> 2:05b}" for index, frame in enumerate(frames)]
    for frame in frames:
        if frame[0] >> 3 != NO_DATA:
            fields.append("".join(f"{octet:08b}" for octet in frame[1:])[: BITS[codec][frame[0] >> 3]])
    return b"".join(map(padded, fields)) if aligned else padded("".join(fields))


def padded(bits):
    return bytes(int(bits[at : at + 8].ljust(8, "0"), 2) for at in range(0, len(bits), 8))


def unpack(codec, aligned, payload):
    """The payload's one frame, in the storage format."""
    bits = "".join(f"{octet:08b}" for octet in payload)
    entry, speech = (bits[8:14], bits[16:]) if aligned else (bits[4:10], bits[10:])
    frame = padded(entry) + padded(speech[: BITS[codec][int(entry[1:5], 2)]])
    assert pack(codec, aligned, 15, [frame]) == payload
    return frame


def rtp(payload_type, payloads, ticks, first=0):
    return [
        struct.pack("!BBHII", 0x80, payload_type, (first + index) % 2**16, index * ticks, 911) + payload
        for index, payload in enumerate(payloads)
    ]


@dataclass(frozen=True)
class Offer(Invite):
    media: str = ""

    def body(self, address, port, payload_type):
        return f"v=0\r\no=- 1 1 IN IP4 {address}\r\ns=-\r\nc=IN IP4 {address}\r\nt=0 0\r\n{self.media}"


class Call:
    """An answered call whose packets the test supplies."""

    def __init__(self, bench, ss7, formats, *attributes):
        self.ss7 = ss7
        self.socket = bench.own(socket.socket(type=socket.SOCK_DGRAM))
        self.socket.bind((bench.address, 0))
        lines = [f"m=audio {self.socket.getsockname()[1]} {formats}", *(f"a={line}" for line in attributes), ""]
        caller = bench.caller()
        caller.rtp.close()
        invite = routed(ISUP)
        caller.invite(Offer(invite.uri, invite.headers, media="\r\n".join(lines)))
        self.cic = ss7.answer()
        answer = caller.final("INVITE")
        self.answer = answer.body
        caller.inbox.append(answer)
        assert caller.outcome() == 200
        self.gateway = caller.rtp.destination

    def talk(self, packets, interval, psap_speech):
        """Sends the packets while the PSAP speaks. Returns the timeslot's audio and the RTP that arrived."""
        while select.select([self.socket], [], [], 0)[0]:
            self.socket.recv(2048)
        recording = self.ss7.record(self.cic)
        self.ss7.play(self.cic, psap_speech)
        started, received = time.monotonic(), []
        for index, packet in enumerate(packets, 1):
            self.socket.sendto(packet, self.gateway)
            while (wait := started + index * interval - time.monotonic()) > 0:
                if select.select([self.socket], [], [], wait)[0]:
                    received.append(self.socket.recv(2048))
        return recording.read_bytes(), [packet for packet in received if not 200 <= packet[1] <= 207]


@pytest.fixture(scope="module")
def speech():
    return say("My house is on fire"), say("Where are you now?")


def assert_clock(packets, ticks):
    stamps = [int.from_bytes(packet[4:8]) for packet in packets]
    steps = sorted((later - earlier) % 2**32 for earlier, later in pairwise(stamps))
    assert steps[len(steps) // 2] == ticks


def test_g722(bench, ss7, speech):
    caller, psap = speech
    call = Call(bench, ss7, "RTP/AVP 9")
    frames = from_lines(peer("encode", "G722", 0, given=sox(caller * 2, MU_LAW, linear(16000))))
    recording, received = call.talk(rtp(9, frames, 160), 0.02, psap * 2)
    assert_alike(caller, recording)
    assert_clock(received, 160)
    heard = peer("decode", "G722", given=to_lines(packet[12:] for packet in received))
    assert_alike(psap, sox(heard, linear(16000), MU_LAW))


@pytest.mark.parametrize(
    ("codec", "rate", "aligned", "mode", "per_packet", "asked", "sent"),
    [
        ("AMR", 8000, True, "7", 1, 15, 7),
        ("AMR", 8000, False, "7+", 2, 6, 6),
        ("AMR-WB", 16000, True, "8+", 3, 2, 2),
        ("AMR-WB", 16000, False, "2", 1, 15, 8),
    ],
)
def test_amr(bench, ss7, speech, codec, rate, aligned, mode, per_packet, asked, sent):
    caller, psap = speech
    call = Call(bench, ss7, "RTP/AVP 104", f"rtpmap:104 {codec}/{rate}", f"fmtp:104 octet-align={aligned:d}")
    frames = from_lines(peer("encode", codec, mode, given=sox(caller * 2, MU_LAW, linear(rate))))
    assert any(frame[0] >> 3 == NO_DATA for frame in frames) == mode.endswith("+")
    payloads = [pack(codec, aligned, asked, frames[at : at + per_packet]) for at in range(0, len(frames), per_packet)]
    recording, received = call.talk(rtp(104, payloads, per_packet * rate // 50), per_packet / 50, psap * 2)
    assert_alike(caller, recording)
    assert_clock(received, rate // 50)
    frames = [unpack(codec, aligned, packet[12:]) for packet in received]
    assert {frame[0] >> 3 for frame in frames[-50:]} == {sent}
    assert_alike(psap, sox(peer("decode", codec, given=to_lines(frames)), linear(rate), MU_LAW))


def test_the_measure_tells_one_sentence_from_another(speech):
    assert likeness(*speech)[0] < 0.7


def test_g711_is_preferred(bench, ss7):
    call = Call(bench, ss7, "RTP/AVP 104 105 9 0", "rtpmap:104 AMR-WB/16000", "rtpmap:105 AMR/8000")
    assert re.search(r"m=audio \d+ RTP/AVP 0\s", call.answer)


@pytest.mark.parametrize("tag", [80, 32])
def test_srtp_plays_only_fresh_authentic_packets(bench, ss7, tag):
    key, suite = bytes(range(30)), f"AES_CM_128_HMAC_SHA1_{tag}"
    call = Call(bench, ss7, "RTP/SAVP 0", f"crypto:1 {suite} inline:{base64.b64encode(key).decode()}")
    gateway_key = base64.b64decode(re.search(rf"a=crypto:1 {suite} inline:(\S{{40}})", call.answer)[1])
    assert gateway_key != key

    def packets(audio, first, key=None):
        plain = rtp(0, [audio[at : at + 160] for at in range(0, len(audio), 160)], 160, first)
        return from_lines(peer("protect", tag, key.hex(), given=to_lines(plain))) if key else plain

    # The sequence number rolls over on the way, and the call ends in silence.
    genuine = packets(CALLER_SPEECH * 8 + b"\xff" * 8000, 2**16 - 10, key)
    recording, received = call.talk(genuine, 0.02, PSAP_SPEECH * 10)
    assert CALLER_SPEECH in recording
    opened = from_lines(peer("unprotect", tag, gateway_key.hex(), given=to_lines(received)))
    assert all(opened)
    assert PSAP_SPEECH in b"".join(packet[12:] for packet in opened)

    replayed = genuine[:20] + genuine[100:120]
    forged = packets(pattern(3), 200, bytes(30)) + packets(pattern(3), 220)
    recording, _ = call.talk(replayed + forged, 0.02, b"\xff" * 160)
    assert len(recording) > 4000
    assert max(map(abs, array("h", sox(recording, MU_LAW, linear(8000))))) < 100
