"""What an IMS core does beyond a plain call, and what happens when a peer sends too much."""

import pytest

from harness.invites import ISUP, routed
from harness.process import wait_until
from harness.rtp import Rtp, assert_bit_exact

transports = pytest.mark.parametrize("transport", ["UDP", "TCP"])
SDP = "Content-Type: application/sdp"


@transports
def test_preconditions(bench, ss7, transport):
    sipp = bench.sipp("ims-preconditions", routed(ISUP), transport)
    cic = ss7.expect("IAM")["cic"]
    wait_until(lambda: sipp.trace().count("CSeq: 3 UPDATE") >= 2, "the answer to UPDATE")
    ss7.send("acm", cic)
    ss7.send("cpg", cic)
    wait_until(lambda: sipp.trace().count("CSeq: 5 PRACK") >= 2, "the answer to the last PRACK")
    ss7.send("anm", cic)
    assert sipp.succeeded()


@pytest.mark.parametrize("scenario", ["late-offer-and-hold", "session-refresh"])
def test_changes_during_a_call(bench, ss7, scenario):
    sipp = bench.sipp(scenario, routed(ISUP))
    cic = ss7.answer()
    assert sipp.succeeded()
    assert ss7.expect("REL", cic=cic)["cause"] == "16"


def test_a_60_kb_datagram_without_prack_then_a_refused_offer_and_a_new_address(bench, ss7):
    invite = routed(ISUP, "Require: 100rel, unheard-of", f"X-Padding: {'x' * 60_000}")
    caller = bench.call(invite)
    cic = ss7.answer()
    assert caller.outcome() == 200

    caller.send(caller.request("INVITE", SDP, body=invite.body(bench.address, caller.rtp.port, 4)))
    assert caller.outcome() == 488
    assert_bit_exact(caller.rtp, ss7, cic)

    caller.rtp.close()
    caller.rtp = Rtp(bench.other_address, 0)
    offer = invite.body(bench.other_address, caller.rtp.port, 0).replace("o=- 1 1", "o=- 1 3")
    caller.send(caller.request("INVITE", SDP, body=offer))
    assert caller.outcome() == 200
    assert_bit_exact(caller.rtp, ss7, cic)


def test_overload_spares_other_peers_and_calls_in_progress(bench):
    bench.config.replace("[sip]", "[sip]\nrequest_rate = 1\nrequest_burst = 2")
    bench.start()
    ss7 = bench.ss7_peer()
    caller = bench.call(routed(ISUP))
    ss7.answer()
    assert caller.outcome() == 200

    flood = bench.caller()
    for _ in range(30):
        flood.send(flood.request("OPTIONS"))
    refusals = [reply for _ in range(30) if (reply := flood.final("OPTIONS")).status == 503]
    assert len(refusals) >= 20
    assert refusals[0].header("Retry-After") == "1"
    assert caller.transact("BYE") == 200
    assert bench.caller(source=bench.other_address).transact("OPTIONS") == 200
