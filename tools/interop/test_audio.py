"""Awkward RTP, judged in the far ends' timeslots, and the gateway's RTCP, judged by tshark."""

import itertools
import random
import re
import socket
import struct
import time
from contextlib import suppress

import pytest

from harness import tshark
from harness.invites import CAMA, ISUP, routed
from harness.process import PATIENCE, wait_until
from harness.rtp import PSAP_SPEECH

EVENTS = 101


class Phone:
    """A caller whose every packet the test chooses."""

    def __init__(self, bench):
        self.bench, self.sip = bench, bench.caller()
        self.rtp, self.rtcp = self.socket(), self.socket()
        self.ssrc, self.sequence, self.timestamp = 7, 0, 0
        self.gateway = bench.address, 0

    def socket(self):
        udp = self.bench.own(socket.socket(type=socket.SOCK_DGRAM))
        udp.bind((self.bench.address, 0))
        udp.settimeout(PATIENCE)
        return udp

    def invite(self, route, *attributes):
        invite, address = routed(route), self.bench.address
        lines = ["v=0", f"o=- 1 1 IN IP4 {address}", "s=-", f"c=IN IP4 {address}", "t=0 0"]
        lines += [f"m=audio {self.rtp.getsockname()[1]} RTP/AVP 0 {EVENTS}", f"a=rtcp:{self.rtcp.getsockname()[1]}"]
        lines += [f"a=rtpmap:{EVENTS} telephone-event/8000", *attributes, ""]
        self.sip._target, self.sip._to = invite.uri, f"<{invite.uri}>"
        headers = *invite.headers, "Content-Type: application/sdp"
        self.sip.send(self.sip.request("INVITE", *headers, body="\r\n".join(lines)))

    def await_sdp(self):
        answer = self.sip.receive(lambda message: "m=audio" in message.body)
        self.sip.inbox.append(answer)
        self.gateway = self.bench.address, int(re.findall(r"m=audio (\d+)", answer.body)[0])

    def send(self, payload, kind=0, source=None):
        header = struct.pack("!BBHII", 0x80, kind, self.sequence % 2**16, self.timestamp % 2**32, self.ssrc)
        (source or self.rtp).sendto(header + payload, self.gateway)
        self.sequence += 1

    def say(self, ms, ptime=20, source=None):
        """Sends fresh noise in real time, and returns each packet's part that concealment cannot touch."""
        payloads = [random.randbytes(8 * ptime) for _ in range(ms // ptime)]
        started = time.monotonic()
        for count, payload in enumerate(payloads, 1):
            self.send(payload, source=source)
            self.timestamp += len(payload)
            time.sleep(max(0, started + count * ptime / 1000 - time.monotonic()))
        return [payload[32:] for payload in payloads]

    def press(self, code):
        for flags, duration in (10, 160), (10, 320), *[(0x8A, 480)] * 3:
            self.send(struct.pack("!BBH", code, flags, duration), EVENTS)
        self.timestamp += 480


def assert_heard(recording, packets):
    """A busy machine builds up delay, and some audio is cut to shed it."""
    wait_until(lambda: sum(map(recording.read_bytes().__contains__, packets)) >= 0.7 * len(packets), "the audio")


def waiting(udp):
    packets = []
    udp.setblocking(False)
    with suppress(BlockingIOError):
        while True:
            packets.append(udp.recv(2048))
    udp.settimeout(PATIENCE)
    return packets


def connect(bench, ss7, *attributes):
    """A call with early media, not yet answered."""
    phone = Phone(bench)
    phone.invite(ISUP, *attributes)
    cic = int(ss7.expect("IAM")["cic"])
    ss7.send("acm", cic)
    phone.await_sdp()
    return phone, cic


@pytest.mark.parametrize("ptime", [10, 60])
def test_audio_flows_before_answer_and_through_jumps(bench, ss7, ptime):
    phone, cic = connect(bench, ss7, f"a=ptime:{ptime}")
    sent = [phone.rtp.recv(2048)]
    recording = ss7.record(cic)
    ss7.play(cic, PSAP_SPEECH * 10)
    for ssrc, sequence, timestamp in (0, 0, 0), (0, 20000, 0), (0, -9000, -5_000_000), (1, 555, 2**30):
        phone.ssrc += ssrc
        phone.sequence += sequence
        phone.timestamp += timestamp
        assert_heard(recording, phone.say(720, ptime))
        sent += waiting(phone.rtp)
    assert PSAP_SPEECH in b"".join(packet[12:] for packet in sent)
    assert {len(packet) for packet in sent} == {12 + 8 * ptime}
    for before, after in itertools.pairwise(struct.unpack_from("!HII", packet, 2) for packet in sent):
        assert after == ((before[0] + 1) % 2**16, (before[1] + 8 * ptime) % 2**32, before[2])


def test_audio_returns_to_its_source_and_a_second_sender_gets_nothing(bench, ss7):
    phone, cic = connect(bench, ss7)
    phone.rtp.recv(2048)
    recording = ss7.record(cic)
    behind_nat, stranger = phone.socket(), phone.socket()
    assert_heard(recording, phone.say(400, source=behind_nat))
    behind_nat.recv(2048)
    waiting(phone.rtp)
    caller, intruder = [], []
    for _ in range(20):
        caller += phone.say(20, source=behind_nat)
        intruder.append(random.randbytes(160))
        phone.send(intruder[-1], source=stranger)
    assert_heard(recording, caller)
    assert not any(packet[32:] in recording.read_bytes() for packet in intruder)
    assert waiting(behind_nat)
    assert not waiting(stranger) + waiting(phone.rtp)


def test_spandsp_reads_events_as_tones(bench, mf):
    phone = Phone(bench)
    phone.invite(CAMA)
    slot = mf.seizure()
    mf.wink(slot)
    mf.digits(slot)
    mf.send("bits", slot, mf.off_hook)
    mf.digits(slot)
    phone.await_sdp()
    phone.rtp.recv(2048)
    phone.say(100)
    for code in 9, 1, 1, 0, 10, 11, 15:
        phone.press(code)
    assert "".join(mf.expect("DTMF", slot=slot)["key"] for _ in range(7)) == "9110*#D"


@pytest.mark.parametrize("mux", [False, True], ids=["own-port", "mux"])
def test_tshark_reads_the_reports(bench, ss7, mux):
    phone, cic = connect(bench, ss7, *["a=rtcp-mux"] * mux)
    ss7.send("anm", cic)
    assert phone.sip.outcome() == 200
    phone.sip.rtp.destination = None
    ssrc = phone.rtp.recv(2048)[8:12]
    udp = phone.rtp if mux else phone.rtcp
    phone.say(100)
    phone.sequence += 3
    sender_report = struct.pack("!BBH6I", 0x80, 200, 6, phone.ssrc, 0x1111_2222, 0x3333_4444, 0, 0, 0)
    udp.sendto(sender_report, (bench.address, phone.gateway[1] + (not mux)))
    reports: list[bytes] = []

    def gathered(last):
        phone.say(100)
        reports.extend(packet for packet in waiting(udp) if packet[1] in (200, 201))
        return reports and last in reports[-1]

    wait_until(lambda: gathered(b"\x22\x22\x33\x33"), "a report that echoes ours")
    assert phone.sip.transact("BYE") == 200
    wait_until(lambda: gathered(b"\x81\xcb\x00\x01" + ssrc), "an RTCP BYE")
    packets = tshark.rtcp(reports)
    assert not tshark.faults(packets)
    report = next(packet for packet in packets if packet.fields.get("rtcp.ssrc.lsr") == [str(0x2222_3333)])
    assert report.fields["rtcp.pt"] == ["200", "202"]
    assert int(report["rtcp.senderssrc"], 16) == int.from_bytes(ssrc, "big")
    assert int(report["rtcp.sender.octetcount"]) == 160 * int(report["rtcp.sender.packetcount"])
    assert report["rtcp.ssrc.cum_nr"] == "3"
    assert packets[-1].fields["rtcp.pt"][1:] == ["202", "203"]
