"""SIPp calls the gateway, and libss7 answers."""

import pytest

from harness.invites import ISUP, routed, sos
from harness.process import wait_until

pytestmark = [
    pytest.mark.parametrize("transport", ["UDP", "TCP"]),
    pytest.mark.parametrize("invite", [routed(ISUP), sos()], ids=["routed", "sos"]),
]


def test_caller_hangs_up(bench, ss7, invite, transport):
    sipp = bench.sipp("caller-hangs-up", invite, transport)
    cic = ss7.answer()
    assert ss7.expect("REL", cic=cic)["cause"] == "16"
    assert sipp.succeeded()


def test_router_hangs_up(bench, ss7, invite, transport):
    sipp = bench.sipp("router-hangs-up", invite, transport)
    cic = ss7.answer()
    wait_until(lambda: "CSeq: 1 ACK" in sipp.trace(), "SIPp's ACK")
    ss7.send("rel", cic, 16)
    ss7.expect("RLC", cic=cic)
    assert sipp.succeeded()


def test_caller_cancels(bench, ss7, invite, transport):
    sipp = bench.sipp("caller-cancels", invite, transport)
    cic = ss7.expect("IAM")["cic"]
    ss7.send("acm", cic)
    assert ss7.expect("REL", cic=cic)["cause"] == "16"
    assert sipp.succeeded()
