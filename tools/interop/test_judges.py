"""A judge that passes everything proves nothing: each accepts a good sample and refuses a damaged one."""

from harness import tshark, xmllint
from harness.ali import eme_lir, esposreq, query, tlv
from harness.invites import routed
from harness.peers import MfPeer, Ss7Peer

IAM = bytes.fromhex("95 030201 060504 01 0200 01 00 6000 e0 03060a 038090a2 0481101901 0a0703131352110020 00")


def signal_unit(message):
    return bytes([0x80, 0x80, len(message)]) + message


def test_tshark_refuses_damaged_isup():
    cut_short, bad_pointer = IAM[:-5], IAM.replace(b"\x03\x06\x0a", b"\x03\x60\x0a")
    good, *damaged = tshark.ss7(tshark.pcap(tshark.MTP2, map(signal_unit, [IAM, cut_short, bad_pointer])))
    assert (good.faults, good["isup.calling"]) == ([], "3125110002")
    assert all(packet.faults for packet in damaged)


def test_tshark_refuses_damaged_tcap():
    package = esposreq(1, "3125110002")
    good, *damaged = tshark.tcap(
        package,
        package[:-3],
        package.replace(b"\xe9", b"\xe1"),
        package.replace(b"\xc7", b"\xc6"),
        query(1, tlv(0x30, b"\x82\x7f\x04")),
    )
    assert (good.faults, good["ansi_tcap.private"]) == ([], "257")
    assert [bool(packet.faults) for packet in damaged] == [True] * 4


def test_xmllint_refuses_damaged_mlp():
    document = eme_lir("3125110002")
    assert not xmllint.faults(document, xmllint.MLP)
    assert xmllint.faults(document.replace(b"msids>", b"msidz>"), xmllint.MLP)
    assert xmllint.faults(document.replace(b"MSISDN", b"ESRK"), xmllint.MLP)


def test_spandsp_refuses_a_damaged_frame(bench):
    ends = bench.span_ends(1)
    router = bench.own(Ss7Peer(bench.folder, *ends))
    other = bench.own(Ss7Peer(bench.folder, *reversed(ends), "-o", "1-1-1", "-d", "1-1-2"))
    router.expect("LINKSET_UP")
    before = len(router.pending("BAD_FRAME"))
    other.send("corrupt", 24, 1)
    router.wait_for(lambda: len(router.pending("BAD_FRAME")) > before, "noticing the damage")


def test_spandsp_refuses_a_tone_that_is_too_short(bench):
    ends = bench.span_ends(2)
    router, other = bench.own(MfPeer(bench.folder, *ends)), bench.own(MfPeer(bench.folder, *reversed(ends)))
    other.send("bits", 7, other.off_hook)
    assert router.seizure() == 7
    recording = router.record(7)
    other.send("mf", 7, "5#")
    assert router.digits(7) == "5#"

    first_15_ms = recording.read_bytes().lstrip(b"\xff")[:120]
    other.play(8, first_15_ms + b"\xff" * 800)
    other.expect("PLAYED", slot=8)
    other.send("mf", 8, "#")
    assert router.digits(8) == "#"


def test_sipp_fails_a_refused_call(bench, running):
    assert not bench.sipp("caller-hangs-up", routed("+13125550177")).succeeded()
