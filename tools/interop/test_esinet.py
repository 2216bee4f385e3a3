"""Calls that leave by SIP: libss7 and spandsp originate them, and SIPp is the PSAP."""

import cmath
import json
import re
from xml.etree import ElementTree

import pytest

from harness import tshark, xmllint
from harness.baresip import from_ulaw
from harness.invites import CALLBACK, CAMA, CIRCLE, ISUP, POINT, Invite, pidf, routed, sos
from harness.process import PATIENCE, wait_until
from harness.psap import Psap, parts
from harness.rtp import CALLER_SPEECH, assert_bit_exact
from harness.sip import Caller
from harness.sipp import SippPsap
from test_mf import take_cama
from test_text import Rtt, spandsp

CIC, CAMA_SLOT, FGD_SLOT = 5, 3, 15
STRANGER, PSAP_NUMBER = "3125550188", "3125550100"
FIRST, SECOND, THIRD, FOURTH = 1, 12, 13, 14
SUBSCRIBERS = f"""number,name,class_of_service,house_number,street,community,state,latitude,longitude
{CALLBACK},Jo Doe,residence,12,N Main St,Zion,IL,42.25,-88.125
"""


def host(bench, hop):
    return bench.address.removesuffix("1") + str(hop)


def uri(bench, hop):
    return f"sip:esrp@{host(bench, hop)}:{SippPsap.PORT};transport=udp"


def sipp(bench, hop=FIRST, scenario="psap-answers", **options):
    return bench.own(SippPsap(bench.folder, host(bench, hop), scenario, **options))


def add(bench, line, settings):
    bench.config.replace(f"{line}\n", f"{line}\n{settings}\n")


def start(bench, routing="", route=""):
    """Every trunk group takes calls, and one number is in the subscriber table."""
    (bench.config.path.parent / "subscribers.csv").write_text(SUBSCRIBERS)
    add(bench, "[routing]", f'subscribers = "subscribers.csv"\ndomain = "gateway.test"\n{routing}')
    add(bench, 'name = "esinet"', route)
    for slots in "1-12", "13-24":
        add(bench, f'timeslots = "{slots}" }}]', 'incoming_route = "esinet"\narea_code = "312"')
    bench.start()


def dial(ss7, called="911", calling=CALLBACK, cic=CIC):
    ss7.send("iam", cic, called, calling, 224, 0, "-", "-", "-")


def hang_up(ss7, cic=CIC):
    ss7.send("rel", cic, 16)
    ss7.expect("RLC", cic=cic)


def seize(mf, slot):
    while mf.pending("BITS", slot=slot):
        mf.expect("BITS", slot=slot)
    mf.send("bits", slot, mf.off_hook)
    expect_wink(mf, slot)


def expect_wink(mf, slot):
    mf.expect("BITS", slot=slot, abcd=mf.off_hook)
    mf.expect("BITS", slot=slot, abcd=mf.on_hook)


def dial_cama(mf):
    seize(mf, CAMA_SLOT)
    mf.send("mf", CAMA_SLOT, "*911#")
    mf.expect("BITS", slot=CAMA_SLOT, abcd=mf.off_hook)
    mf.send("mf", CAMA_SLOT, f"*0{CALLBACK[3:]}#")
    return CAMA_SLOT


def dial_feature_group_d(mf):
    seize(mf, FGD_SLOT)
    mf.send("mf", FGD_SLOT, f"*00{CALLBACK}#*911#")
    return FGD_SLOT


def assert_echoed(peer, slot):
    """What the trunk says comes back from SIPp, octet for octet."""
    recording = peer.record(slot)
    peer.play(slot, CALLER_SPEECH * int(2 * PATIENCE * 8000 / len(CALLER_SPEECH)))
    wait_until(lambda: CALLER_SPEECH * 2 in recording.read_bytes(), "the PSAP's echo in the timeslot")
    peer.send("play", slot, "-")


def assert_emergency_call(invite, caller=CALLBACK):
    assert invite.head.startswith("INVITE urn:service:sos SIP/2.0\r\n")
    for name in "From", "P-Asserted-Identity":
        assert invite.header(name).startswith(f"<sip:+1{caller}@gateway.test;user=phone>")
    assert invite.header("Resource-Priority") == "esnet.1"
    for kind in "CallId", "IncidentId":
        pattern = rf"<urn:emergency:uid:{kind.lower()}:\w{{10,32}}:gateway\.test>;purpose=emergency-{kind}"
        assert any(re.fullmatch(pattern, value) for value in invite.headers("Call-Info"))


def document(invite, reference, content_type, schema):
    """The body part that a header's cid: names, once xmllint has passed it."""
    name = re.match(r"<cid:([^>]+)>", reference)[1]
    (part,) = (part for part in parts(invite) if part.header("Content-ID") == f"<{name}>")
    assert part.header("Content-Type") == content_type
    assert not xmllint.faults(part.body.encode(), schema)
    return ElementTree.fromstring(part.body)


def location(invite):
    return document(invite, invite.header("Geolocation"), "application/pidf+xml", "all.xsd")


def block(invite, name):
    (reference,) = (value for value in invite.headers("Call-Info") if value.endswith(f"=EmergencyCallData.{name}"))
    return document(invite, reference, f"application/EmergencyCallData.{name}+xml", f"rfc7852/{name}.xsd")


def test_a_wireline_isup_call_goes_by_value_over_tcp(bench):
    add(bench, 'incoming_route = "esinet"', 'virtual_trunk_group = "zion-wireline"')
    start(bench, 'provider = { name = "Smith & Sons", company_id = "SMITH", contact = "tel:+13125550199" }')
    psap, ss7 = sipp(bench, transport="TCP"), bench.ss7_peer()
    dial(ss7)
    assert ss7.expect("ACM", cic=CIC).line < ss7.expect("ANM", cic=CIC).line
    assert_echoed(ss7, CIC)
    hang_up(ss7)
    assert psap.succeeded()

    invite = psap.expect("INVITE")
    assert_emergency_call(invite)
    assert len(invite.head + invite.body) > 1300
    assert invite.header("Via").startswith("SIP/2.0/TCP ")
    assert invite.header("Route") == f"<{uri(bench, FIRST)};lr>"
    assert invite.header("To") == "<sip:zion-wireline@gateway.test>"
    assert (len(invite.headers("Geolocation")), invite.header("Geolocation-Routing")) == (1, "yes")
    place = location(invite)
    assert [place.findtext(f".//{{*}}{name}").upper() for name in ("HNO", "A3", "A1")] == ["12", "ZION", "IL"]
    assert place.findtext(".//{*}pos") == "42.25 -88.125"
    assert block(invite, "ProviderInfo").findtext("{*}DataProviderString") == "Smith & Sons"
    assert block(invite, "ServiceInfo").findtext("{*}ServiceType") == "POTS"
    assert not tshark.faults(tshark.ss7(ss7.capture.read_bytes()))


def test_mf_calls_fall_back_to_udp(bench):
    start(bench, route='virtual_trunk_group = "county"')
    psap, mf = sipp(bench, calls=2), bench.mf_peer()
    for call, originate in enumerate([dial_cama, dial_feature_group_d]):
        slot = originate(mf)
        if slot == FGD_SLOT:
            expect_wink(mf, slot)
            mf.expect("BITS", slot=slot, abcd=mf.off_hook)
        invite = psap.expect("INVITE", call)
        assert_emergency_call(invite)
        assert invite.header("To") == "<sip:county@gateway.test>"
        assert location(invite).findtext(".//{*}HNO") == "12"
        psap.expect("ACK", call)
        assert_echoed(mf, slot)
        mf.send("bits", slot, mf.on_hook)
        mf.expect("BITS", slot=slot, abcd=mf.on_hook)
    assert psap.succeeded()


def test_early_media_and_a_psap_that_hangs_up(bench):
    """The caller is unknown, and no provider is configured."""
    start(bench)
    psap, ss7 = bench.own(Psap(bench.address)), bench.ss7_peer()
    psap.rtp.speech = CALLER_SPEECH
    dial(ss7, calling=STRANGER)
    invite = psap.answer(status=183)
    assert_emergency_call(invite, STRANGER)
    assert not invite.headers("Geolocation")
    for name in "ProviderInfo", "ServiceInfo":
        block(invite, name)
    ss7.expect("ACM", cic=CIC)
    assert_bit_exact(psap.rtp, ss7, CIC)
    assert not ss7.pending("ANM")
    psap.answer(invite)
    ss7.expect("ANM", cic=CIC)
    assert_bit_exact(psap.rtp, ss7, CIC)
    assert psap.transact(invite, "BYE") == 200
    ss7.expect("REL", cic=CIC, cause=16)


def test_a_redirect_is_followed_before_the_alternate(bench):
    start(bench, route=f'alternates = ["{uri(bench, THIRD)}"]')
    first = sipp(bench, FIRST, "psap-refuses", status=302, target=uri(bench, SECOND))
    second, alternate, ss7 = sipp(bench, SECOND), sipp(bench, THIRD), bench.ss7_peer()
    dial(ss7)
    ss7.expect("ANM", cic=CIC)
    assert_echoed(ss7, CIC)
    assert first.succeeded()
    assert_emergency_call(second.expect("INVITE"))
    assert not alternate.received("INVITE")


def test_refusals_and_silence_move_the_call_to_the_next_hop(bench):
    hops = [FIRST, SECOND, THIRD, FOURTH, FOURTH + 1]
    alternates = json.dumps([uri(bench, hop) for hop in hops[1:-1]])
    start(bench, 'hop_timeout = "2s"', f'alternates = {alternates}\nlast_routing_option = "{uri(bench, hops[-1])}"')
    refusing = [sipp(bench, hops[n], "psap-refuses", status=status) for n, status in enumerate([486, 503, 603])]
    silent, last, ss7 = sipp(bench, FOURTH, "psap-is-silent"), sipp(bench, hops[-1]), bench.ss7_peer()
    dial(ss7)
    ss7.expect("ANM", cic=CIC)
    assert_echoed(ss7, CIC)
    assert all(psap.succeeded() for psap in refusing)
    assert len({tuple(psap.expect("INVITE").headers("Call-Info")) for psap in [*refusing, silent, last]}) == 1


def test_a_hop_that_refuses_over_tcp_is_not_asked_again_over_udp(bench):
    start(bench)
    psap, ss7 = bench.own(Psap(bench.address)), bench.ss7_peer()
    dial(ss7)
    assert psap.answer(status=486).transport == "TCP"
    ss7.expect("REL", cic=CIC, cause=17)
    assert not psap.pending("INVITE")


def test_isup_is_told_the_cause_of_failure(bench):
    start(bench, 'hop_timeout = "2s"')
    ss7 = bench.ss7_peer()
    # RFC 3398 8.2.6.1.
    for cic, (status, cause) in enumerate([(486, 17), (503, 41), (603, 21)], 1):
        psap = sipp(bench, FIRST, "psap-refuses", status=status)
        dial(ss7, cic=cic)
        ss7.expect("REL", cic=cic, cause=cause)
        assert psap.succeeded()
    sipp(bench, FIRST, "psap-is-silent")
    dial(ss7)
    ss7.expect("REL", cic=CIC, cause=102)
    assert not ss7.pending("ANM")


def cadence(octets):
    """A mark for each 50 ms: # if 480 and 620 Hz share its power, a dot for silence, and ? for anything else."""

    def mark(samples):
        power = sum(sample * sample for sample in samples)
        if power < len(samples) * 20**2:
            return "."
        sums = (
            sum(x * cmath.rect(1, cmath.tau * hertz * n / 8000) for n, x in enumerate(samples)) for hertz in (480, 620)
        )
        return "#" if all(2 * abs(each) ** 2 / len(samples) > 0.4 * power for each in sums) else "?"

    return "".join(mark(from_ulaw(octets[at : at + 400])) for at in range(0, len(octets) - 399, 400))


def test_mf_hears_reorder_tone_on_failure(bench):
    start(bench)
    psap, mf = sipp(bench, FIRST, "psap-refuses", calls=2), bench.mf_peer()
    for originate in dial_cama, dial_feature_group_d:
        slot = originate(mf)
        recording = mf.record(slot)
        wait_until(
            lambda path=recording: re.search(r"(#{4,5}\??\.{4,5}\??){2}", cadence(path.read_bytes()[-16000:])),
            "reorder tone",
        )
        if slot == FGD_SLOT:
            expect_wink(mf, slot)
            assert not mf.pending("BITS", slot=slot), "a failed call was answered"
    assert psap.succeeded()


@pytest.mark.parametrize("trunk", ["isup", "cama"])
def test_refer_moves_the_call_and_keeps_the_trunk(bench, trunk):
    start(bench)
    first, second = sipp(bench, FIRST, "psap-transfers", target=uri(bench, SECOND)), sipp(bench, SECOND)
    if trunk == "isup":
        peer, slot = bench.ss7_peer(), CIC
        dial(peer)
        peer.expect("ANM", cic=CIC)
    else:
        peer = bench.mf_peer()
        slot = dial_cama(peer)
    # Once the first SIPp has gone, only the second can echo.
    assert first.succeeded()
    assert_echoed(peer, slot)
    assert not peer.pending("REL|ANM") + peer.pending("BITS", slot=slot, abcd=0 if trunk == "cama" else 15)
    invite = second.expect("INVITE")
    assert invite.head.startswith(f"INVITE {uri(bench, SECOND)} ")
    assert invite.header("Referred-By") == f"<sip:psap@{bench.address}>"
    assert invite.headers("Call-Info") == first.expect("INVITE").headers("Call-Info")
    assert location(invite).findtext(".//{*}HNO") == "12"
    peer.send(*(("rel", slot, 16) if trunk == "isup" else ("bits", slot, peer.on_hook)))
    assert second.succeeded()


def test_a_failed_transfer_leaves_the_caller_with_the_first_call_taker(bench):
    start(bench)
    psap, busy, ss7 = bench.own(Psap(bench.address)), sipp(bench, SECOND, "psap-refuses", status=486), bench.ss7_peer()
    psap.rtp.speech = CALLER_SPEECH
    dial(ss7)
    invite = psap.answer()
    assert psap.transact(invite, "REFER", f"Refer-To: <{uri(bench, SECOND)}>") == 202
    assert busy.succeeded()
    assert psap.expect("NOTIFY").body.startswith("SIP/2.0 100 ")
    assert re.match(r"SIP/2.0 [45]", psap.expect("NOTIFY").body)
    assert_bit_exact(psap.rtp, ss7, CIC)
    assert not ss7.pending("REL") + psap.pending("BYE")


def test_baudot_becomes_real_time_text(bench):
    """SIPp's answer sends the text stream to a socket beside it."""
    start(bench)
    rtt = bench.own(Rtt(bench.address))
    psap, ss7 = sipp(bench, text=rtt.media().rstrip()), bench.ss7_peer()
    dial(ss7)
    ss7.expect("ANM", cic=CIC)
    offer = psap.expect("INVITE").body
    assert "a=rtpmap:98 t140/1000" in offer
    ss7.play(CIC, spandsp("FIRE AT 12 GA"))
    rtt.expect("FIRE AT 12 GA")
    recording = ss7.record(CIC)
    rtt.type((bench.address, int(re.search(r"m=text (\d+)", offer)[1])), b"coming")
    wait_until(lambda: b"COMING" in spandsp(stdin=recording.read_bytes()), "spandsp reading the text")


def test_a_flash_and_star_code_become_a_refer(bench):
    add(bench, 'format = "cama"', "hook_flash = true")
    start(bench, f'transfers = {{ "*11" = "{uri(bench, SECOND)}", "*12" = "{uri(bench, THIRD)}" }}')
    mf, caller = bench.mf_peer(), bench.call(routed(CAMA))
    slot = mf.seizure()
    take_cama(mf, slot)
    assert caller.outcome() == 200
    # Without a flash, a star code is only sound.
    mf.send("dtmf", slot, "*11")
    mf.expect("SENT", slot=slot)
    mf.send("pulse", slot, mf.on_hook, 500)
    caller.accept("INFO")
    mf.send("dtmf", slot, "*12")
    for _ in "*12":
        caller.accept("INFO")
    assert caller.accept("REFER").header("Refer-To") == f"<{uri(bench, THIRD)}>"
    assert_bit_exact(caller.rtp, mf, slot)


def assert_relayed(caller, psap):
    assert caller.outcome() == 200
    wait_until(lambda: CALLER_SPEECH * 2 in caller.rtp.heard, "the PSAP's echo at the caller")
    invite = psap.expect("INVITE")
    assert_emergency_call(invite)
    assert caller.transact("BYE") == 200
    assert psap.succeeded()
    return location(invite)


def test_a_sip_call_goes_to_its_zones_esinet_or_the_last_routing_option(bench):
    """No span has a far end, so every trunk is down."""
    zones = bench.config.path.parent / "zones.geojson"
    zones.write_text(zones.read_text().replace('"route": "cama"', '"route": "esinet"'))
    add(bench, f'number = "{ISUP}"', f'last_routing_option = "{uri(bench, SECOND)}"')
    start(bench)
    zone, last = sipp(bench, FIRST), sipp(bench, SECOND)
    north = re.sub(r"(?<=<gml:pos>)[^<]*", "42.25 -88", POINT)
    assert assert_relayed(bench.call(sos(pidf(north))), zone).findtext(".//{*}pos") == "42.25 -88"
    assert not last.received("INVITE")
    assert assert_relayed(bench.call(sos(pidf(CIRCLE))), last).findtext(".//{*}radius") == "50"


def test_a_sip_call_that_the_router_refuses_goes_to_the_last_routing_option(bench):
    bench.config.replace('timeslots = "1-23"', 'timeslots = "1-2"')
    add(bench, f'number = "{ISUP}"', f'last_routing_option = "{uri(bench, SECOND)}"')
    start(bench)
    last, ss7 = sipp(bench, SECOND), bench.ss7_peer()
    caller = bench.call(sos())
    for _ in range(2):
        ss7.send("rel", ss7.expect("IAM")["cic"], 34)
    assert_relayed(caller, last)


def test_a_callback_reaches_a_recent_caller_and_nobody_else(bench):
    """The group takes only callbacks. The carrier listens on the port from which the call came."""
    bench.config.replace('incoming_route = "esinet"\n', "")
    start(bench)
    ss7, caller = bench.ss7_peer(), bench.call(sos())
    iam = ss7.expect("IAM")
    ss7.send("anm", iam["cic"])
    assert caller.outcome() == 200
    assert caller.transact("BYE") == 200
    ss7.expect("REL", cic=iam["cic"])
    port = caller._socket.getsockname()[1]
    caller.close()
    carrier = bench.own(Psap(bench.address, port, ("UDP",)))
    carrier.rtp.speech = CALLER_SPEECH

    dial(ss7, STRANGER, PSAP_NUMBER, cic=10)
    ss7.expect("REL", cic=10, cause=3)
    assert not carrier.pending("INVITE")
    for cic, called in (11, CALLBACK), (12, iam["calling"]):
        dial(ss7, called, PSAP_NUMBER, cic)
        invite = carrier.answer()
        assert invite.uri == f"sip:+1{CALLBACK}@carrier.test;user=phone"
        assert (invite.header("Priority"), invite.header("Resource-Priority")) == ("psap-callback", "esnet.0")
        assert PSAP_NUMBER in invite.header("P-Asserted-Identity")
        ss7.expect("ANM", cic=cic)
        assert_bit_exact(carrier.rtp, ss7, cic)
        hang_up(ss7, cic)
        carrier.expect("BYE")


def test_a_callback_goes_to_the_caller_and_not_to_the_key_that_stood_for_them(bench):
    start(bench)
    keyed = f"P-Asserted-Identity: <sip:+13125110555@carrier.test;user=phone;CBN={CALLBACK}>"
    ss7, caller = bench.ss7_peer(), bench.call(Invite(f"sip:{ISUP}@gateway.test;user=phone", (keyed,)))
    ss7.send("rel", ss7.expect("IAM")["cic"], 16)
    caller.outcome()
    port = caller._socket.getsockname()[1]
    caller.close()
    carrier = bench.own(Psap(bench.address, port, ("UDP",)))
    dial(ss7, CALLBACK, PSAP_NUMBER, cic=11)
    assert CALLBACK in carrier.answer().uri


def test_an_answered_call_from_a_trunk_rides_out_a_short_alarm(bench):
    far, near = bench.span_ends(3)
    bench.config.append(f'[[span]]\nid = 3\nline = "t1"\nudp = {{ listen = "{near}", peer = "{far}" }}')
    bench.config.replace('span = 1, timeslots = "1-23"', 'span = 3, timeslots = "1-23"')
    start(bench)
    psap, span, ss7 = bench.own(Psap(bench.address)), bench.mf_peer(span=3), bench.ss7_peer()
    psap.rtp.speech = CALLER_SPEECH
    dial(ss7)
    psap.answer()
    ss7.expect("ANM", cic=CIC)
    earlier = len(ss7.pending("CGB"))
    span.send("yellow", 1)
    wait_until(lambda: len(ss7.pending("CGB")) > earlier, "blocking")
    earlier = len(ss7.pending("CGU"))
    span.send("yellow", 0)
    wait_until(lambda: len(ss7.pending("CGU")) > earlier, "unblocking")
    assert_bit_exact(psap.rtp, span, CIC)
    assert not ss7.pending("REL") + psap.pending("BYE")


def test_sipp_takes_a_callback_as_the_carrier(bench):
    start(bench)
    ss7, caller = bench.ss7_peer(), bench.own(Caller(host(bench, SECOND), bench.address, port=SippPsap.PORT))
    caller.invite(sos())
    ss7.send("rel", ss7.expect("IAM")["cic"], 16)
    caller.outcome()
    caller.close()
    carrier = sipp(bench, SECOND)
    dial(ss7, CALLBACK, PSAP_NUMBER, cic=11)
    ss7.expect("ANM", cic=11)
    assert_echoed(ss7, 11)
    invite = carrier.expect("INVITE")
    assert (invite.header("Priority"), invite.header("Resource-Priority")) == ("psap-callback", "esnet.0")
    hang_up(ss7, 11)
    assert carrier.succeeded()
