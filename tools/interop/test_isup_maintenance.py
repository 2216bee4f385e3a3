"""libss7 resets, blocks, tests and queries the gateway's circuits."""

import itertools
import math

import pytest

from harness import tshark
from harness.invites import CALLBACK, ISUP, key_headers, routed
from harness.process import ROOT, wait_until
from harness.rtp import PSAP_SPEECH, assert_bit_exact

CHECKED_IAM = "01046000e0030600039090a20481101901"
COT_FAILED, CCR, CVT, QUERY_THREE, UNKNOWN = "0500", "11", "ec", "2a010102", "77"
RSC, CQR, UCIC, CFN, CVR = "18", "43", "46", "47", "235"
MTP3 = 141


def start(bench, settings, *options):
    bench.config.replace("[trunk_group.isup]\n", f"[trunk_group.isup]\n{settings}\n")
    bench.start()
    return bench.ss7_peer(*options)


def answered_call(bench, ss7):
    caller = bench.call(routed(ISUP))
    cic = ss7.answer()
    assert caller.outcome() == 200
    return caller, cic


def sent(ss7, standard="ANSI"):
    """The gateway's latest ISUP message of each type, once tshark has found no fault in any."""
    packets = tshark.ss7(ss7.capture.read_bytes(), standard)
    assert not tshark.faults(packets)
    return {packet["isup.message_type"]: packet for packet in packets if "isup" in packet}


def tone(hz, seconds):
    """Mu-law at -12 dBm0."""

    def encode(sample):
        biased = abs(sample) + 132
        segment = biased.bit_length() - 8
        return 0xFF ^ ((sample < 0) << 7 | segment << 4 | biased >> (segment + 3) & 15)

    return bytes(encode(round(5700 * math.sin(2 * math.pi * hz * n / 8000))) for n in range(8000)) * seconds


def await_tone(recording, hz):
    def heard():
        octets = recording.read_bytes()
        fifths = (octets[start : start + 1600] for start in range(0, len(octets), 1600))
        crossings = (sum((a ^ b) >> 7 for a, b in itertools.pairwise(fifth)) for fifth in fifths)
        return any(abs(count * 2.5 - hz) < 15 for count in crossings)

    wait_until(heard, f"{hz} Hz")


def test_resets_clear_the_call_and_return_the_circuit(bench, ss7):
    ss7.send("rsc", 5)
    ss7.expect("RLC", cic=5)
    caller, cic = answered_call(bench, ss7)
    ss7.send("rsc", cic)
    ss7.expect("RLC", cic=cic)
    caller.accept("BYE")

    # libss7 sends a group reset twice.
    caller, _ = answered_call(bench, ss7)
    ss7.send("grs", 1, 23)
    ss7.expect("GRA", cic=1, last=23)
    caller.accept("BYE")

    # An answer on an idle circuit draws a reset, which crosses this one.
    ss7.write_line("raw 1 0900\nrsc 1")
    ss7.expect("RLC", cic=1)
    ss7.send("cgb", 2, 23)
    ss7.expect("CGBA", cic=2, last=23)
    assert answered_call(bench, ss7)[1] == 1
    assert sent(ss7)[RSC]["isup.cic"] == "1"


def test_blocked_circuits_take_no_calls(bench, ss7):
    ss7.send("cgb", 1, 22)
    ss7.expect("CGBA", cic=1, last=22)
    caller, cic = answered_call(bench, ss7)
    assert cic == 23
    ss7.send("blo", 23)
    ss7.expect("BLA", cic=23)
    assert caller.transact("BYE") == 200
    assert bench.call(routed(ISUP)).outcome() == 500

    ss7.send("ubl", 7)
    ss7.expect("UBA", cic=7)
    caller, cic = answered_call(bench, ss7)
    assert cic == 7
    ss7.send("cgb", 7, 8, 1)
    ss7.expect("CGBA", cic=7, last=8, hardware=1)
    caller.accept("BYE")
    ss7.send("cgu", 7, 8, 1)
    ss7.expect("CGUA", cic=7, last=8, hardware=1)
    assert answered_call(bench, ss7)[1] == 7
    sent(ss7)


def test_a_failed_continuity_check_moves_the_call_and_is_repeated(bench):
    ss7 = start(bench, 'continuity.every = 1\ntimers = { t25 = "100ms", t26 = "100ms" }', "-a")
    ss7.send("cgb", 3, 23)
    ss7.expect("CGBA")
    recording = ss7.record(1)
    ss7.send("echo", 2, 1)
    caller = bench.call(routed(ISUP))
    ss7.expect("IAM", cic=1, continuity=1)
    await_tone(recording, 2010)
    ss7.expect("COT", cic=1, passed=0)
    ss7.expect("COT", cic=2, passed=1)
    assert caller.outcome() == 200
    ss7.send("echo", 2, 0)
    assert_bit_exact(caller.rtp, ss7, 2)

    ss7.expect("CCR", cic=1)
    ss7.send("echo", 1, 1)
    ss7.expect("REL", cic=1)
    ss7.send("ubl", 1)
    ss7.expect("UBA", cic=1)
    assert bench.call(routed(ISUP)).outcome() == 200
    ss7.expect("COT", cic=1, passed=1)
    sent(ss7)


def test_the_far_ends_checks_are_looped_back(ss7):
    for messages in [CHECKED_IAM], [COT_FAILED, CCR]:
        for message in messages:
            ss7.send("raw", 4, message)
        if CCR in messages:
            ss7.expect("LPA", cic=4)
        recording = ss7.record(4)
        ss7.play(4, PSAP_SPEECH * 60)
        wait_until(lambda recording=recording: PSAP_SPEECH in recording.read_bytes(), "the loop")
    ss7.send("rel", 4, 31)
    ss7.expect("RLC", cic=4)
    wait_until(lambda: len(set(recording.read_bytes()[-800:])) == 1, "the loop to open")


def test_a_transponder_in_both_roles(bench):
    ss7 = start(bench, 'continuity = { every = 1, mode = "transponder" }\ntimers.t24 = "15s"', "-a")
    recording = ss7.record(9)
    ss7.send("raw", 9, CCR)
    ss7.play(9, tone(2010, 20))
    await_tone(recording, 1780)

    caller = bench.call(routed(ISUP))
    cic = int(ss7.expect("IAM", continuity=1)["cic"])
    await_tone(ss7.record(cic), 2010)
    ss7.play(cic, tone(1780, 20))
    ss7.expect("COT", cic=cic, passed=1)
    assert caller.outcome() == 200


def test_a_call_outlasts_queries_strange_messages_and_a_short_suspension(bench):
    ss7 = start(bench, 'timers.t6 = "2s"')
    caller, cic = answered_call(bench, ss7)
    ss7.write_line(f"sus {cic}\nres {cic}")
    for message in QUERY_THREE, CVT, UNKNOWN:
        ss7.send("raw", cic, message)
    ss7.send("raw", 99, CVT)
    ss7.expect("UCIC", cic=99)
    assert_bit_exact(caller.rtp, ss7, cic)
    messages = sent(ss7)
    assert messages[CQR].fields["isup.call_processing_state"] == ["2", "3", "3"]
    assert messages[CFN]["isup.cause_indicator"] == "97"
    assert {CVR, UCIC} <= messages.keys()

    assert not ss7.pending("REL")
    ss7.send("sus", cic)
    ss7.expect("REL", cic=cic, cause=102)
    caller.accept("BYE")


def test_the_audit_resets_only_a_call_that_the_far_end_has_forgotten(bench):
    ss7 = start(bench, 'audit_interval = "1s"')
    (kept, _), (lost, cic) = answered_call(bench, ss7), answered_call(bench, ss7)
    ss7.send("forget", cic)
    ss7.expect("RSC", cic=cic)
    lost.accept("BYE")
    ss7.expect("CQM", cic=1, last=23)
    assert kept.transact("BYE") == 200
    assert not ss7.pending("RSC")


def test_circuits_on_an_alarmed_span_are_blocked_until_it_clears(bench):
    far, near = bench.span_ends(3)
    bench.config.append(f'[[span]]\nid = 3\nline = "t1"\nudp = {{ listen = "{near}", peer = "{far}" }}')
    bench.config.replace('span = 1, timeslots = "1-23"', 'span = 3, timeslots = "1-4"')
    ss7 = start(bench, 'alarm_hold = "500ms"')
    ss7.expect("CGB", cic=1, last=4, hardware=0)
    assert bench.call(routed(ISUP)).outcome() == 500

    span = bench.mf_peer(span=3)
    ss7.expect("CGU", cic=1, last=4)
    # Its answer shows that the gateway has had the acknowledgement before it.
    ss7.send("ubl", 1)
    ss7.expect("UBA")
    caller, cic = answered_call(bench, ss7)
    earlier = len(ss7.pending("CGB"))
    span.send("yellow", 1)
    ss7.expect("REL", cic=cic, cause=38)
    caller.accept("BYE")
    assert len(ss7.pending("CGB", cic=1, last=4)) > earlier
    span.send("yellow", 0)
    ss7.expect("CGU", cic=1, last=4)
    sent(ss7)


def test_a_groups_own_iam(bench):
    ss7 = start(bench, 'category = 10\noli = 61\njip = "312555"\ncharge = "calling"\nkey_field = "called-number"')
    bench.call(routed(ISUP, *key_headers("3125110555"), parameters=";cpc=emergency"))
    ss7.expect(
        "IAM", called="3125110555", called_nature=3, generic="", category=10, oli=61, charge=CALLBACK, jip=312555
    )


def test_an_itu_call_to_112_on_an_e1(bench):
    for old, new in [
        ('id = 1\nline = "t1"', 'id = 1\nline = "e1"'),
        ('"ansi"', '"itu"'),
        ('"1-1-1"', '"101"'),
        ('"1-1-2"', '"102"'),
        ('name = "isup"\ncircuits', 'name = "isup"\ncalled = "112"\ncircuits'),
    ]:
        bench.config.replace(old, new)
    ss7 = start(bench, "continuity.every = 1", "-e", "-i", "-a", "-o", "102", "-d", "101")
    ss7.send("echo", 1, 1)
    caller = bench.call(routed(ISUP))
    # libss7 shows the end of pulsing as #.
    ss7.expect("IAM", cic=1, called="112#", calling=CALLBACK, category=10)
    assert caller.outcome() == 200
    assert caller.transact("BYE") == 200
    ss7.expect("REL", cause=16)
    assert sent(ss7, "ITU")["1"]["isup.user_service_information"] == "90:90:a3"


@pytest.mark.parametrize(("variant", "label"), [("ansi", "85 020101 010101 00"), ("itu", "85 66401900")])
def test_tshark_reads_every_message_type(variant, label):
    lines = (ROOT / "src/ss7/isup/tests/vectors.txt").read_text().splitlines()
    vectors = [line.split(maxsplit=2)[1:] for line in lines if line.startswith((variant, "both"))]
    capture = tshark.pcap(MTP3, [bytes.fromhex(f"{label} 0100 {octets}") for _, octets in vectors])
    packets = tshark.ss7(capture, variant.upper())
    assert not tshark.faults(packets)
    assert [int(packet["isup.message_type"]) for packet in packets] == [int(octets[:2], 16) for _, octets in vectors]
