"""Test calls, and callers who are hard to identify."""

from dataclasses import replace

from harness.invites import CALLBACK, ISUP, LATITUDE, Invite, routed, sos
from harness.process import wait_until
from harness.rtp import CALLER_SPEECH


def test_a_test_call_learns_its_route_hears_itself_and_never_reaches_the_trunk(bench, ss7):
    callers = [bench.call(replace(sos(), uri=uri)) for uri in ("urn:service:test.sos", "urn:service:sos.fire;test")]
    for caller in callers:
        answer = caller.final("INVITE")
        assert "route isup" in answer.header("Warning")
        assert str(LATITUDE) in answer.body
        caller.inbox.append(answer)
        assert caller.outcome() == 200
    for caller in callers:
        wait_until(lambda caller=caller: CALLER_SPEECH[:800] in caller.rtp.heard, "the caller's own audio")
        caller.accept("BYE")
    assert not ss7.pending("IAM")


def test_what_libss7_learns_of_each_caller(bench, ss7):
    route = routed(ISUP).uri
    imei = 'Contact: <sip:ue@carrier.test>;+sip.instance="<urn:gsma:imei:35780502-398494-0>"'
    cbn = f"P-Asserted-Identity: <sip:+13125110555@carrier.test;user=phone;CBN={CALLBACK}"
    for headers, expected in (
        ((imei,), {"calling": "9112398494"}),
        ((), {"calling": "", "oli": "2"}),
        ((cbn,), {"calling": "3125110555"}),
        (("p-asserted-identity :\r\n <tel:+1(312)555-0123>;OLI=61",), {"calling": CALLBACK, "oli": "61"}),
    ):
        bench.call(Invite(route, headers))
        assert expected.items() <= ss7.expect("IAM").fields.items()
