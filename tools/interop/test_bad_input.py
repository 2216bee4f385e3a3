"""Malformed input and strangers get an error or nothing, while a call in progress carries on."""

import contextlib
from dataclasses import dataclass
from xml.etree import ElementTree

import pytest

from harness import tshark, xmllint
from harness.ali import bcd, eme_lir, esposreq, query, tlv
from harness.invites import CALLBACK, CIRCLE, ISUP, Invite, pidf, routed, sos
from harness.rtp import assert_bit_exact
from harness.sip import Caller


@dataclass
class LiveCall:
    caller: Caller
    cic: int
    key: str


@contextlib.contextmanager
def undisturbed_call(bench, ss7):
    """An answered call that afterwards must still have its audio, its location and its circuit."""
    caller = bench.call(sos())
    iam = ss7.expect("IAM")
    call = LiveCall(caller, int(iam["cic"]), iam["calling"])
    ss7.send("anm", call.cic)
    assert caller.outcome() == 200

    yield call

    assert_bit_exact(caller.rtp, ss7, call.cic)
    assert CALLBACK.encode() in bench.mlp(eme_lir(call.key))[1]
    assert bcd(CALLBACK) in bench.e2().ask(esposreq(1, call.key))
    assert not ss7.pending("REL|RSC", cic=call.cic)
    assert not ss7.pending("IAM|LINKSET_DOWN")
    assert caller.transact("BYE") == 200
    ss7.expect("REL", cic=call.cic)


def broken_sip(caller):
    yield bytes(range(256)) * 4 + b"\r\n\r\n"
    yield b"INVITE\r\n\r\n"
    yield b"SIP/2.0 99999 Odd\r\n\r\n"
    for good, bad in [
        (b"SIP/2.0\r\n", b"SIP/7.0\r\n"),
        (b"Content-Length: 0", b"Content-Length: -1"),
        (b"Content-Length: 0", b"Content-Length: 99999999999999999999"),
        (b"CSeq: ", b"CSeq: x"),
        (b"Call-ID", b"Call-XX"),
        (b"Via", b"Vib"),
        (b"Max-Forwards", b"X: y\r\n" * 5000 + b"Max-Forwards"),
    ]:
        yield caller.request("INVITE").replace(good, bad, 1)


def test_malformed_sip_over_udp(bench, ss7):
    with undisturbed_call(bench, ss7):
        sender = bench.caller()
        for message in broken_sip(sender):
            sender.send(message)
            assert sender.transact("OPTIONS") == 200
        statuses = {response.status for response in sender.inbox} - {100}
        assert 400 in statuses
        assert min(statuses) >= 400


def test_malformed_sip_over_tcp(bench, ss7):
    with undisturbed_call(bench, ss7):
        for message in broken_sip(bench.caller("TCP")):
            sender = bench.caller("TCP")
            # A stream that has lost its framing can only be closed.
            with contextlib.suppress(ConnectionError):
                sender.send(message)
                sender.transact("OPTIONS")
            assert all(response.status >= 400 or response.status == 100 for response in sender.inbox)
        assert bench.caller("TCP").transact("OPTIONS") == 200


def test_a_call_to_any_other_number_is_refused(bench, ss7):
    with undisturbed_call(bench, ss7):
        for invite in routed("+13125550177"), Invite("urn:service:counseling", ()):
            assert 400 <= bench.call(invite).outcome() < 500


def test_a_broken_location_does_not_stop_a_call(bench, ss7):
    with undisturbed_call(bench, ss7):
        for document in pidf(CIRCLE)[:-40], "<a>" * 5000, pidf(CIRCLE.replace("41.8781", "NaN")):
            caller = bench.call(sos(document, caller="3125550124"))
            iam = ss7.expect("IAM")
            ss7.send("anm", iam["cic"])
            assert caller.outcome() == 200
            assert b"<pd>" not in bench.mlp(eme_lir(iam["calling"]))[1]


def test_malformed_isup(bench, ss7):
    with undisturbed_call(bench, ss7) as call:
        idle, witness = [cic for cic in (10, 11, 12) if cic != call.cic][:2]
        for cic, message in [
            (call.cic, "06"),  # ACM without its indicators
            (call.cic, "09ff"),  # ANM whose options lie beyond its end
            (call.cic, "2c0101c1ff00"),  # CPG with an option longer than the message
            (call.cic, "fe00"),  # no such message
            (call.cic, "170100"),  # GRS without a range
            (call.cic, "170101ff"),  # GRS for 256 circuits
            (idle, "0c7f00"),  # REL whose cause lies beyond its end
            (idle, "01006000"),  # IAM cut short
            (3000, "0900"),  # ANM on no circuit of ours
        ]:
            ss7.send("raw", cic, message)
        # Once this is answered, the gateway has read them all.
        ss7.send("rsc", witness)
        ss7.expect("RLC", cic=witness)
    assert not tshark.faults(tshark.ss7(ss7.capture.read_bytes()))


def test_malformed_tcap(bench, ss7):
    with undisturbed_call(bench, ss7) as call:
        transaction = tlv(0xC7, bytes(4))
        broken_components = [
            query(1, tlv(0x30)),  # no parameters
            query(2, tlv(0x30, b"\x82\x7f\x04")),  # a parameter longer than the package
            tlv(0xE2, transaction, tlv(0xE8, tlv(0xFE))),  # no such component
        ]
        broken_packages = [
            tlv(0xE2),  # no transaction
            tlv(0xE7, transaction),  # no such package
            b"\xe2\x84\x7f\xff\xff\xff",  # two gigabytes to follow
        ]
        answers = [bench.e2().ask(package) for package in broken_components]
        assert all(answers)
        for package in broken_packages:
            # The question behind it tells a dropped package from a slow answer.
            answer = bench.e2().ask(package + esposreq(9, call.key))
            if answer and bcd(CALLBACK) not in answer:
                answers.append(answer)

        packets = tshark.tcap(*answers)
        assert not tshark.faults(packets)
        for packet in packets:
            assert any(f"ansi_tcap.{error}_element" in packet for error in ("returnError", "reject", "abort"))


def test_malformed_mlp(bench, ss7):
    with undisturbed_call(bench, ss7) as call:
        entities = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(9))
        for document in [
            b"",
            b"\xff\xfe\x00",
            eme_lir(call.key)[:-20],
            b"<svc_init>" + b"<a>" * 5000 + b"</a>" * 5000 + b"</svc_init>",
            f'<!DOCTYPE svc_init [<!ENTITY e0 "x">{entities}]><svc_init>&e9;</svc_init>'.encode(),
        ]:
            status, answer = bench.mlp(document)
            if status == 200:
                assert not xmllint.faults(answer, xmllint.MLP)
                assert ElementTree.fromstring(answer).find(".//result").get("resid") in ("105", "106")
            else:
                assert 400 <= status < 500


@pytest.fixture
def guarded(bench):
    """libss7, behind a gateway that has one peer and to which `bench.other_address` is a stranger."""
    bench.config.replace('peers = ["127.0.0.0/8"]', f'peers = ["{bench.address}"]')
    bench.start()
    return bench.ss7_peer()


def test_a_stranger_cannot_call(bench, guarded):
    with undisturbed_call(bench, guarded):
        stranger = bench.caller(source=bench.other_address)
        stranger.invite(routed(ISUP))
        assert stranger.outcome() == 403

        with contextlib.suppress(ConnectionError):
            stranger = bench.caller("TCP", source=bench.other_address)
            stranger.invite(sos())
            assert stranger.outcome() == 403


def test_a_stranger_cannot_read_locations(bench, guarded):
    with undisturbed_call(bench, guarded) as call:
        with contextlib.suppress(ConnectionError):
            status, answer = bench.mlp(eme_lir(call.key), source=bench.other_address)
            assert status == 403 or b'resid="3"' in answer
            assert CALLBACK.encode() not in answer

        with contextlib.suppress(ConnectionError):
            if answer := bench.e2(source=bench.other_address).ask(esposreq(1, call.key)):
                assert tshark.tcap(answer)[0]["ansi_tcap.ec_private"] == "2"
