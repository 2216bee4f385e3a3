"""libss7 is the Selective Router, and tshark reads everything the gateway sends it."""

import pytest

from harness import tshark
from harness.invites import CALLBACK, ISUP, key_headers, routed, sos
from harness.rtp import assert_bit_exact

KEY, CHARGE = "3125110555", "3125550199"
EVERY_PARAMETER = routed(
    ISUP,
    *key_headers(KEY),
    f"P-Charge-Info: <sip:+1{CHARGE}@carrier.test;user=phone>",
    "Privacy: id",
    parameters=";cpc=emergency;oli=62",
)
IAM, REL, RLC, GRS = "1", "12", "16", "23"


@pytest.mark.parametrize("kbps", [64, 56])
def test_link_comes_up_and_circuits_are_reset(bench, kbps):
    bench.config.replace("kbps = 64", f"kbps = {kbps}")
    bench.start()
    ss7 = bench.ss7_peer("-r", str(kbps))
    bench.gateway.expect_log("link in service")
    ss7.expect("GRS", cic=1, last=23)
    assert not ss7.pending("BAD_MESSAGE|LINKSET_DOWN")


def test_libss7_reads_every_parameter(bench, ss7):
    bench.call(EVERY_PARAMETER)
    expected = {
        "called": "911",
        "calling": CALLBACK,
        "calling_nature": "3",
        "presentation": "0",
        "category": "224",
        "oli": "62",
        "generic": KEY,
        "generic_type": "13",
        "charge": CHARGE,
    }
    iam = ss7.expect("IAM")
    assert {field: iam[field] for field in expected} == expected


def test_allocated_keys_are_the_calling_number(bench, ss7):
    bench.call(sos())
    bench.call(sos(caller="3125550124"))
    first, second = ss7.expect("IAM"), ss7.expect("IAM")
    for iam in first, second:
        assert (iam["called"], iam["calling"][:8], iam["generic"]) == ("911", "31251100", "")
    assert first["calling"] != second["calling"]
    assert first["cic"] != second["cic"]


def test_audio_is_bit_exact_before_and_after_answer(bench, ss7):
    caller = bench.call(routed(ISUP))
    cic = int(ss7.expect("IAM")["cic"])
    ss7.send("acm", cic)
    assert caller.progress() in (180, 183)
    assert_bit_exact(caller.rtp, ss7, cic)
    ss7.send("anm", cic)
    assert caller.outcome() == 200
    assert_bit_exact(caller.rtp, ss7, cic)


def test_a_damaged_signal_unit_is_asked_for_again(bench, ss7):
    caller = bench.call(routed(ISUP))
    cic = ss7.expect("IAM")["cic"]
    # One write, so that the ANM is among the damaged units.
    ss7.write_line(f"corrupt 24 3\nanm {cic}")
    assert caller.outcome() == 200
    assert not ss7.pending("LINKSET_DOWN")


def test_tshark_finds_nothing_malformed(bench, ss7):
    caller = bench.call(EVERY_PARAMETER)
    cic = ss7.answer()
    assert caller.outcome() == 200
    assert caller.transact("BYE") == 200
    ss7.expect("REL", cic=cic)

    caller = bench.call(sos())
    other_cic = ss7.answer()
    assert caller.outcome() == 200
    ss7.send("rel", other_cic, 16)
    ss7.expect("RLC", cic=other_cic)

    packets = tshark.ss7(ss7.capture.read_bytes())
    assert not tshark.faults(packets)
    # The first message of each type.
    isup = {packet["isup.message_type"]: packet for packet in reversed(packets) if "isup" in packet}
    assert isup.keys() == {GRS, IAM, REL, RLC}
    assert isup[GRS]["isup.range_indicator"] == "23"
    assert isup[REL]["isup.cause_indicator"] == "16"
    expected = {
        "mtp3.ansi_opc": "1-1-1",
        "mtp3.ansi_dpc": "1-1-2",
        "isup.cic": str(cic),
        "isup.called": "911",
        "isup.calling": CALLBACK,
        "isup.calling_partys_category": "0xe0",
        "isup.originating_line_info": "62",
        "isup.generic_digits": "0d:13:52:11:50:55",
        "isup.charge_number": CHARGE,
    }
    assert {field: isup[IAM][field] for field in expected} == expected
