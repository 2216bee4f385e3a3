"""Real-time text at the caller, with spandsp and minimodem as the PSAP's TTY."""

import re
import socket
import struct
import subprocess

import pytest

from harness.invites import ISUP, routed
from harness.process import PATIENCE, ROOT, wait_until
from harness.rtp import CALLER_SPEECH, assert_bit_exact

T140, RED = 98, 100
MU_LAW = "-t", "ul", "-r", "8000", "-c", "1"
SILENCE = b"\xff"


def run(*command, stdin=b""):
    return subprocess.run(command, input=stdin, capture_output=True, check=True, timeout=PATIENCE).stdout


def spandsp(*text, stdin=b""):
    return run(ROOT / "target/peers/ttypeer", *text, stdin=stdin)


def minimodem_reads(folder, audio):
    run("sox", *MU_LAW, "-", "-b", "16", "-e", "signed", folder / "heard.wav", stdin=audio)
    return run("minimodem", "--rx", "-q", "-f", folder / "heard.wav", "tdd")


def minimodem_sends(folder, text):
    run("minimodem", "--tx", "-R", "8000", "-v", "0.3", "-f", folder / "sent.wav", "tdd", stdin=text)
    return run("sox", folder / "sent.wav", *MU_LAW, "-")


class Rtt:
    """The caller's RFC 4103 stream."""

    def __init__(self, address):
        self.socket = socket.socket(type=socket.SOCK_DGRAM)
        self.socket.bind((address, 0))
        self.socket.settimeout(PATIENCE)
        self.blocks = [b"", b""]
        self.received = [b"", b""]

    def close(self):
        self.socket.close()

    def media(self):
        return (
            f"m=text {self.socket.getsockname()[1]} RTP/AVP {RED} {T140}\r\na=rtpmap:{T140} t140/1000\r\n"
            f"a=rtpmap:{RED} red/1000\r\na=fmtp:{RED} {T140}/{T140}/{T140}\r\n"
        )

    def type(self, destination, block, lost=False):
        self.blocks.append(block)
        older, old, _ = self.blocks[-3:]
        packet = struct.pack("!BBHII", 0x80, RED, len(self.blocks), 300 * len(self.blocks), 7)
        for offset, past in (600, older), (300, old):
            packet += struct.pack("!I", (0x80 | T140) << 24 | offset << 10 | len(past))
        if not lost:
            self.socket.sendto(packet + bytes([T140]) + older + old + block, destination)

    def expect(self, text):
        while len(b"".join(self.received).decode("utf-8-sig")) < len(text):
            packet = self.socket.recv(2048)
            assert (packet[1] & 0x7F, packet[20]) == (RED, T140)
            repeated = b"".join(self.received[-2:])
            assert packet[21:].startswith(repeated)
            self.received.append(packet[21 + len(repeated) :])
        assert b"".join(self.received).decode("utf-8-sig") == text


def invite(caller, version, media, *headers):
    address = caller.address
    sdp = f"v=0\r\no=- 1 {version} IN IP4 {address}\r\ns=-\r\nc=IN IP4 {address}\r\nt=0 0\r\n{media}"
    caller.send(caller.request("INVITE", *headers, "Content-Type: application/sdp", body=sdp))


def text_destination(caller):
    """Acknowledges the answer, and returns where it asks for text."""
    answer = caller.final("INVITE")
    assert answer.status == 200
    caller._to = answer.header("To")
    caller.send(caller.request("ACK", branch="-ack"))
    return caller.gateway, int(re.findall(r"(?m)^m=text (\d+)", answer.body)[0])


@pytest.mark.parametrize("psap", ["spandsp", "minimodem"])
def test_text_only_call(bench, psap):
    if psap == "minimodem":
        bench.config.append("[text]\nunshift_on_space = true")
    bench.start()
    ss7, caller, rtt = bench.ss7_peer(), bench.caller(), bench.own(Rtt(bench.address))
    route = routed(ISUP)
    caller._target = route.uri
    invite(caller, 1, rtt.media(), *route.headers)
    slot = ss7.answer()
    destination = text_destination(caller)

    question = "911 WHERE 4 5 GA"
    ss7.play(slot, spandsp(question) if psap == "spandsp" else minimodem_sends(bench.folder, question.encode()))
    rtt.expect(question)

    recording = ss7.record(slot)
    for block, lost in (b"\xef\xbb\xbf12 ", False), (b"3 ", True), (b"Pe\xc3", True), (b"\xb1a ga", False):
        rtt.type(destination, block, lost)
    wait_until(lambda: spandsp(stdin=recording.read_bytes()) == b"12 3 PENA GA", "spandsp reading the text")
    wait_until(lambda: recording.read_bytes().endswith(SILENCE * 800), "the end of the tones")
    assert minimodem_reads(bench.folder, recording.read_bytes()) == b"12 3 PENA GA"


def test_text_added_to_a_voice_call_and_removed(bench, ss7):
    caller, rtt = bench.call(routed(ISUP)), bench.own(Rtt(bench.address))
    slot = ss7.answer()
    assert caller.outcome() == 200
    audio = f"m=audio {caller.rtp.port} RTP/AVP 0\r\n"
    invite(caller, 2, audio + rtt.media())
    destination = text_destination(caller)

    caller.rtp.heard.clear()
    ss7.play(slot, spandsp("911 GA"))
    rtt.expect("911 GA")
    assert len(caller.rtp.heard.translate(None, SILENCE)) < 800, "tones reached the caller"

    recording = ss7.record(slot)
    rtt.type(destination, b"fire")
    wait_until(lambda: b"FIRE" in spandsp(stdin=recording.read_bytes()), "spandsp reading the text")
    assert_bit_exact(caller.rtp, ss7, slot)

    # Without text, a TTY's own tones pass untouched.
    invite(caller, 3, audio + f"m=text 0 RTP/AVP {T140}\r\n")
    assert text_destination(caller)[1] == 0
    recording = ss7.record(slot)
    wait_until(lambda: CALLER_SPEECH in recording.read_bytes(), "the caller's audio")
    tones = spandsp("SK")
    ss7.play(slot, (tones + SILENCE * 800) * 20)
    wait_until(lambda: tones in caller.rtp.heard, "the tones at the caller")
