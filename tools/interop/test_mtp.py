"""Signalling links fail and return under a call, with libss7 at the far end and tshark reading along."""

import pytest

from harness import tshark
from harness.invites import ISUP, routed
from harness.process import wait_until
from harness.rtp import assert_bit_exact

LINK = "{ span = 1, timeslot = 24, code = 0, kbps = 64 }"
FOR_EVER = 1000000
COO, COA, CBD, CBA, ECA, RSP, RSR, RCP, RCR, LID, TRA, UPU = bytes.fromhex("11 21 51 61 22 15 25 35 45 56 17 1a")


def use_itu(bench):
    """Returns the peer's options for it."""
    for old, new in ('"ansi"', '"itu"'), ('"1-1-1"', '"1"'), ('"1-1-2"', '"2"'):
        bench.config.replace(old, new)
    bench.config.replace('id = 1\nline = "t1"', 'id = 1\nline = "e1"')
    return ["-i", "-e", "-o", "2", "-d", "1"]


def management(ss7, standard):
    """The first management message of each heading that the gateway sent."""
    packets = tshark.ss7(ss7.capture.read_bytes(), standard)
    assert not tshark.faults(packets)
    messages = (packet for packet in reversed(packets) if "mtp3mg.h0" in packet)
    return {int(packet["mtp3mg.h1"], 0) << 4 | int(packet["mtp3mg.h0"], 0): packet for packet in messages}


def test_an_answered_call_outlives_the_only_link(bench, ss7):
    caller = bench.call(routed(ISUP))
    cic = ss7.answer()
    assert caller.outcome() == 200
    ss7.send("corrupt", 24, FOR_EVER)
    bench.gateway.expect_log("destination unreachable")
    assert bench.call(routed(ISUP)).outcome() == 500
    assert_bit_exact(caller.rtp, ss7, cic)
    ss7.send("corrupt", 24, 0)
    ss7.expect("LINKSET_UP")
    bench.gateway.expect_log("destination reachable", times=2)
    assert caller.transact("BYE") == 200
    ss7.expect("REL", cic=cic)


@pytest.mark.parametrize("standard", ["ANSI", "ITU"])
def test_changeover_and_changeback(bench, standard):
    options = use_itu(bench) if standard == "ITU" else []
    bench.config.replace(LINK, LINK + ", { span = 1, timeslot = 23, code = 1 }")
    bench.config.replace('"1-23"', '"1-22"')
    bench.config.append('[ss7.timers]\nnormal_proving = "600ms"')
    bench.start()
    ss7 = bench.ss7_peer("-s", "24", "-s", "23", *options)
    bench.gateway.expect_log("link in service", times=2)

    def two_calls():
        """They stay up, so each takes a new circuit."""
        for _ in range(2):
            caller = bench.call(routed(ISUP))
            ss7.answer()
            assert caller.outcome() == 200

    two_calls()
    ss7.send("corrupt", 23, FOR_EVER)
    bench.gateway.expect_log("redundancy lost")
    two_calls()
    ss7.send("corrupt", 23, 0)
    bench.gateway.expect_log("link in service", times=3)
    two_calls()
    assert not bench.gateway.logged("destination unreachable")
    assert not ss7.pending("IAM|LINKSET_DOWN")
    sent = management(ss7, standard)
    assert sent.keys() >= {COO, CBD}
    assert sent[COO]["mtp3mg.slc" if standard == "ANSI" else "mtp3.sls"] == "1"


@pytest.mark.parametrize("standard", ["ANSI", "ITU"])
def test_tshark_reads_every_management_message(bench, standard):
    """libss7 is no transfer point, so its messages are written out here. The second link never aligns."""
    ansi = standard == "ANSI"
    options = [] if ansi else use_itu(bench)
    beyond = '["5-5-5", "6-6-6", "7-7-7", "8-8-8"]' if ansi else '["5", "6"]'
    bench.config.replace(f"[{LINK}]", f"[{LINK}, {{ span = 1, timeslot = 23, code = 1 }}]\nreaches = {beyond}")
    bench.config.replace('"1-23"', '"1-22"')
    bench.config.append('[ss7.timers]\nroute_test = "300ms"')
    bench.start()
    ss7 = bench.ss7_peer(*options)
    if ansi:
        label = "01010102010101"
        messages = ["14050505", "34060606", "24000707", "44000808", "1201", "517105", "1601"]
    else:
        label = "01800010"
        messages = ["140500", "340600", "12", "5157", "16"]
    for message in [f"80{label}{message}" for message in messages] + [f"83{label}0000"]:
        ss7.send("replace", 24, message)
        ss7.send("raw", 1, "10")
    expected = {ECA, CBA, LID, UPU, RSP, RSR, TRA} | ({RCP, RCR} if ansi else set())
    wait_until(lambda: management(ss7, standard).keys() >= expected, "an answer to each message")
    sent = management(ss7, standard)
    assert int(sent[CBA]["mtp3mg.cbc"], 0) == 0x57
    assert (int(sent[UPU]["mtp3mg.user"], 0), int(sent[UPU]["mtp3mg.cause"], 0)) == (3, 1)
    assert sent[RSP]["mtp3mg.ansi_apc" if ansi else "mtp3mg.apc"] == ("5-5-5" if ansi else "5")
