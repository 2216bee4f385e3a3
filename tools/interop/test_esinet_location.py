"""How a trunk caller's location reaches SIPp, the PSAP, and chooses which PSAP that is."""

import re

from harness import xmllint
from harness.lrf import LOST, Stub, fetch
from test_esinet import CIC, FIRST, SECOND, assert_echoed, dial, location, sipp, start, uri
from test_next_hops import KEY, position


def assert_goes_to_the_second_hop(bench):
    usual, chosen, ss7 = sipp(bench, FIRST), sipp(bench, SECOND), bench.ss7_peer()
    dial(ss7)
    ss7.expect("ANM", cic=CIC)
    assert_echoed(ss7, CIC)
    assert location(chosen.expect("INVITE")).findtext(".//{*}HNO") == "12"
    assert not usual.received("INVITE")


def test_the_zone_chooses_the_next_hop(bench):
    zones = bench.config.path.parent / "zones.geojson"
    zones.write_text(zones.read_text().replace('"route": "cama"', '"route": "north"'))
    bench.config.append(f'[[route]]\nname = "north"\nesinet = "{uri(bench, SECOND)}"')
    start(bench)
    assert_goes_to_the_second_hop(bench)


def test_lost_chooses_the_next_hop(bench):
    mapping = f'<mapping expires="NO-CACHE"><uri>{uri(bench, SECOND)}</uri></mapping>'
    answer = f'<findServiceResponse xmlns="{LOST}">{mapping}</findServiceResponse>'
    bench.config.append(f'[lost]\nurl = "{bench.own(Stub(bench.address, lambda *_: answer)).url}"')
    start(bench, 'budget = "4s"')
    assert_goes_to_the_second_hop(bench)


def test_a_wireless_call_goes_by_value_and_by_a_reference_that_follows_the_caller(bench):
    answers = [position(KEY, 15)]
    bench.config.append(f'[[ali_server]]\nmlp = "{bench.own(Stub(bench.address, lambda *_: answers[-1])).url}"')
    start(bench, 'budget = "4s"')
    psap, ss7 = sipp(bench), bench.ss7_peer()
    dial(ss7, calling=KEY)
    ss7.expect("ANM", cic=CIC)
    assert_echoed(ss7, CIC)
    invite = psap.expect("INVITE")
    assert location(invite).findtext(".//{*}pos") == "41.25 -87.5"

    (url,) = re.findall(r"<(http[^>]*)>", " ".join(invite.headers("Geolocation")))
    answers.append(position(KEY, 30))
    refreshed = fetch(url)[1]
    assert b"41.5 -87.5" in refreshed
    assert not xmllint.faults(refreshed, "all.xsd")
