"""HELD, LoST and v2. Kamailio and xmllint judge the servers; a stub stands in for other people's."""

import base64
import json
import re
import subprocess
import time
from xml.etree import ElementTree

import pytest

from harness import xmllint
from harness.ali import eme_lir
from harness.gateway import BINARY
from harness.invites import CALLBACK, CAMA, CIVIC, FEATURE_GROUP_D, ISUP, Invite, identity, pidf, sos
from harness.kamailio import Kamailio
from harness.lrf import HELD, LOST, PLANE, SPACE, Stub, fetch, point
from harness.process import PATIENCE
from harness.sip import Caller
from harness.transport import Pki

NORTH, SOUTH, NOWHERE = "42.25 -88", "41.25 -88", "10 10"
SUBSCRIBER = "3125550177"
HELD_SCHEMA, LOST_SCHEMA = "all.xsd", "lost/rfc5222.rng"


def shape(kind, system, position, **measures):
    unit = {True: 9102, False: 9001}
    content = "".join(
        f'<gs:{name} uom="urn:ogc:def:uom:EPSG::{unit[name.endswith(("Angle", "orientation"))]}">{value}</gs:{name}>'
        for name, value in measures.items()
    )
    place = position if position.startswith("<") else f"<gml:pos>{position}</gml:pos>"
    return f"<gs:{kind} {system}>{place}{content}</gs:{kind}>"


def polygon(system, altitude=""):
    corners = "".join(f"<gml:pos>{at}{altitude}</gml:pos>" for at in (NORTH, "42.25 -87.9", "42.3 -87.9", NORTH))
    return (
        f"<gml:Polygon {system}><gml:exterior><gml:LinearRing>{corners}</gml:LinearRing></gml:exterior></gml:Polygon>"
    )


AXES = {"semiMajorAxis": 90, "semiMinorAxis": 40}
SHAPES = [
    point(NORTH),
    shape("Circle", PLANE, NORTH, radius=50),
    shape("Ellipse", PLANE, NORTH, **AXES, orientation=45),
    shape("ArcBand", PLANE, NORTH, innerRadius=100, outerRadius=300, startAngle=20, openingAngle=60),
    polygon(PLANE),
    shape("Sphere", SPACE, f"{NORTH} 200", radius=50),
    shape("Ellipsoid", SPACE, f"{NORTH} 200", **AXES, verticalAxis=3, orientation=45),
    shape("Prism", SPACE, f"<gs:base>{polygon('', ' 200')}</gs:base>", height=3),
]


def address(number):
    return (
        '<civicAddress xmlns="urn:ietf:params:xml:ns:pidf:geopriv10:civicAddr"><country>US</country><A1>IL</A1>'
        f"<A3>Zion</A3><RD>Elm</RD><STS>St</STS><HNO>{number}</HNO></civicAddress>"
    )


def find_service(location, service="urn:service:sos", profile=None):
    profile = profile or ("civic" if "civicAddress" in location else "geodetic-2d")
    return (
        f'<findService xmlns="{LOST}" xmlns:gml="http://www.opengis.net/gml"'
        ' xmlns:gs="http://www.opengis.net/pidflo/1.0" serviceBoundary="value" validateLocation="true">'
        f'<location id="a" profile="{profile}">{location}</location><service>{service}</service></findService>'
    )


def location_request(number=None, types="any", exact="false"):
    device = f'<device xmlns="{HELD}:id"><uri>tel:+1{number}</uri></device>' if number else ""
    wanted = f'<locationType exact="{exact}">{types}</locationType>'
    return f'<locationRequest xmlns="{HELD}">{wanted}{device}</locationRequest>'


def party(role):
    return (
        f"<{role}><organizationName>Smith & Sons</organizationName><hostId>proxy.test</hostId><nenaId>SMITH</nenaId>"
        f"<contact>tel:+13125550100</contact><certUri></certUri></{role}>"
    )


def esr_request(call_id, lie, callback=CALLBACK):
    """As OpenSIPS writes it: nothing is escaped."""
    return (
        f'<esrRequest xmlns="urn:nena:xml:ns:es:v2">{party("vpc")}{party("source")}{party("vsp")}'
        f"<callId>{call_id}</callId><callback>+1-{callback}</callback><lie>{lie}</lie><callOrigin></callOrigin>"
        "<datetimestamp>2026-01-02T03:04:05UTC</datetimestamp><customer>0</customer></esrRequest>"
    )


def esct(call_id, key):
    return (
        '<esct xmlns="urn:nena:xml:ns:es:v2" xmlns:xsi=http://www.w3.org/2001/XMLSchema-instance>'
        f"{party('source')}<esgw>sip:{CAMA}@gateway.test</esgw><esqk>{key}</esqk><callId>{call_id}</callId></esct>"
    )


def between(text, name):
    """How OpenSIPS reads an answer."""
    return re.search(f"(?s)<{name}>(.*?)</{name}>", text)[1]


def v2(bench, document):
    status, answer = fetch(f"http://{bench.address}:9230/any", document)
    assert status == 200
    return answer.decode()


def valid(url, document, schema, headers=None):
    status, answer = fetch(url, document, headers)
    assert status == 200
    assert not xmllint.faults(answer, schema), answer
    return ElementTree.fromstring(answer)


def leaves(root):
    return [(node.tag.partition("}")[2], node.text) for node in root.iter() if node.text and not len(node)]


def located(root):
    return leaves(root.find(".//{*}location-info"))


@pytest.fixture
def lrf(bench):
    """The URL of a gateway with no spans and no SIP, whose southern zone has a hole."""
    folder = bench.config.path.parent
    zones = json.loads((folder / "zones.geojson").read_text())
    town = [[-88.2, 41.1], [-88.1, 41.1], [-88.1, 41.2], [-88.2, 41.2], [-88.2, 41.1]]
    zones["features"][1]["geometry"]["coordinates"].append(town)
    (folder / "zones.geojson").write_text(json.dumps(zones))
    (folder / "msag.csv").write_text(
        "street,low,high,side,community,state,route,pool\nElm St,1,99,odd,Zion,IL,cama,north\n"
    )
    (folder / "subscribers.csv").write_text(f"number,latitude,longitude\n{SUBSCRIBER},42.25,-88\n")
    text = bench.config.path.read_text()
    routing = re.sub(r"trunk_groups = .*\n", "", text[text.index("[[pool]]") :])
    routing = routing.replace("[routing]", '[routing]\nmsag = "msag.csv"\nsubscribers = "subscribers.csv"')
    bench.config.path.write_text(
        f'[lrf]\nlisten = "{bench.address}:9230"\nsip_host = "gateway.test"\n'
        f'[mlp]\nlisten = "{bench.address}:9210"\npeers = ["127.0.0.0/8"]\n[vpc]\nhold_over = "0s"\n{routing}'
    )
    bench.start()
    return f"http://{bench.address}:9230/"


def test_held_gives_every_shape_back_by_number_and_by_reference(bench, lrf):
    confidence = '<confidence xmlns="urn:ietf:params:xml:ns:geopriv:conf">90</confidence>'
    for index, location in enumerate([*SHAPES, CIVIC, SHAPES[1] + CIVIC + confidence]):
        number, document = f"31255501{index:02}", pidf(location)
        expected = located(ElementTree.fromstring(document))
        v2(bench, esr_request(index, document, number))
        answer = valid(lrf, location_request(number), HELD_SCHEMA)
        reference = answer.findtext(".//{*}locationURI")
        assert located(answer) == expected
        assert located(valid(reference, location_request(), HELD_SCHEMA)) == expected
        assert located(valid(reference, None, HELD_SCHEMA)) == expected
        bare = valid(reference, None, HELD_SCHEMA, {"Accept": "application/pidf+xml"})
        assert (bare.tag, located(bare)) == ("{urn:ietf:params:xml:ns:pidf}presence", expected)

    assert valid(reference, location_request(types="civic"), HELD_SCHEMA).find(".//{*}Circle") is None
    assert fetch(reference[:-1])[0] == 404
    assert located(valid(lrf, location_request(SUBSCRIBER), HELD_SCHEMA)) == [("pos", NORTH)]
    for request, code in [
        (location_request(), "notLocatable"),
        (location_request("3125550199"), "locationUnknown"),
        (location_request(SUBSCRIBER, "civic", "true"), "cannotProvideLiType"),
        ("<locationRequest", "xmlError"),
        ("<other/>", "unsupportedMessage"),
    ]:
        assert valid(lrf, request, HELD_SCHEMA, {"Content-Type": "application/held+xml"}).get("code") == code


def test_lost_maps_validates_and_lists(lrf):
    def ask(document):
        return valid(lrf, document, LOST_SCHEMA, {"Content-Type": "application/lost+xml"})

    def uri(number):
        return f"sip:{number}@gateway.test;user=phone"

    for location in [*SHAPES, address(11)]:
        answer = ask(find_service(location))
        assert (answer.findtext(".//{*}uri"), answer.find("{*}warnings")) == (uri(CAMA), None)
    assert {"ca:RD", "ca:HNO"} <= set(answer.findtext(".//{*}valid").split())
    assert ask(find_service(address(12))).findtext(".//{*}invalid") == "ca:HNO"

    south = ask(find_service(point(SOUTH), "urn:service:sos.fire"))
    assert south.findtext(".//{*}uri") == uri(FEATURE_GROUP_D)
    assert south.find(".//{*}serviceSubstitution") is not None
    corners = {pos.text for pos in south.findall(".//{*}exterior//{*}pos")}
    assert corners == {"41 -88.5", "41 -87.5", "41.5 -87.5", "41.5 -88.5"}
    assert len(south.findall(".//{*}interior//{*}pos")) == 5

    nowhere = ask(find_service(point(NOWHERE)))
    assert nowhere.findtext(".//{*}uri") == uri(ISUP)
    assert nowhere.find(".//{*}defaultMappingReturned") is not None

    assert ask(f'<listServices xmlns="{LOST}"/>').findtext("{*}serviceList") == "urn:service:sos"
    by_location = find_service(point(NORTH), "").replace("findService", "listServicesByLocation")
    assert ask(by_location).findtext("{*}serviceList") == "urn:service:sos"
    for request, error in [
        (find_service(point(NORTH), "urn:service:counseling"), "serviceNotImplemented"),
        (find_service(point("99 0")), "locationInvalid"),
        (find_service("<x/>", profile="what3words"), "locationProfileUnrecognized"),
        ("<findService", "badRequest"),
    ]:
        assert ask(request)[0].tag == f"{{{LOST}}}{error}"


def test_v2_as_opensips_speaks_it(bench, lrf):
    call_id = "it's-1@proxy.test"
    unknown = f"<location-key><http://{bench.other_address}:24999/1?a&b>;inserted-by=proxy</location-key>"
    request = esr_request(call_id, unknown + pidf(point(NORTH)))
    answer = v2(bench, request)
    key = between(answer, "esqk")
    assert (between(answer, "result"), between(answer, "callId"), key) == ("200", call_id, "3125110100")
    assert between(answer, "esgwri") == f"sip:{CAMA}@gateway.test;user=phone"
    assert all(between(between(answer, "vpc"), name) for name in ("nenaId", "contact"))
    assert between(between(answer, "destination"), "hostId") == "proxy.test"
    assert between(v2(bench, request), "esqk") == key
    assert b"42 15 00.000N" in bench.mlp(eme_lir(key))[1]

    reference = valid(lrf, location_request(CALLBACK), HELD_SCHEMA).findtext(".//{*}locationURI")
    by_key = v2(bench, esr_request("2", f"<location-key><{reference}>;inserted-by=proxy</location-key>"))
    assert (between(by_key, "result"), between(by_key, "esqk")) == ("201", "3125110101")
    assert between(v2(bench, esr_request("3", pidf(address(11)))), "result") == "202"
    assert ISUP in between(v2(bench, esr_request("4", "<presence><broken>")), "esgwri")

    acknowledgement = v2(bench, esct(call_id, key))
    assert between(acknowledgement, "callId") == call_id
    assert between(acknowledgement, "vpc")
    assert b"UNKNOWN SUBSCRIBER" in bench.mlp(eme_lir(key))[1]
    assert fetch(reference)[0] == 404


KAMAILIO = """#!KAMAILIO
log_stderror=yes
children=1
tcp_children=1
auto_aliases=no
dns=no
rev_dns=no
listen=udp:{proxy}:5060
listen=tcp:{proxy}:5060
loadmodule "pv.so"
loadmodule "xlog.so"
loadmodule "http_client.so"
loadmodule "lost.so"
modparam("http_client", "connection_timeout", 20)
modparam("http_client", "httpcon", "lrf=>{url}")
modparam("lost", "location_type", "geodetic locationURI")

request_route {{
    $var(held) = lost_held_query("lrf", "$var(pidf)", "$var(url)", "$var(error)");
    $var(again) = lost_held_dereference("$var(url)", "emergencyDispatch", "any", "$var(pidf)", "$var(error)");
    $var(lost) = lost_query("lrf", "$var(pidf)", "urn:service:sos", "$var(uri)", "$var(name)", "$var(error)");
    xlog("L_ALERT", "results $var(held) $var(again) $var(lost) $var(name) $var(uri)\\n");
}}
"""


def test_kamailio_locates_and_routes_a_caller(bench, lrf):
    v2(bench, esr_request("1", pidf(SHAPES[1])))
    kamailio = bench.own(Kamailio(bench, "udp", config=KAMAILIO.format(proxy=bench.other_address, url=lrf)))
    kamailio.wait_until_listening()
    caller = bench.own(Caller(bench.address, kamailio.address))
    caller.invite(Invite("sip:911@proxy.test", (identity(CALLBACK),)))
    kamailio.expect("results ")
    [results] = (line.partition("results ")[2] for line in kamailio.lines if "results " in line)
    assert results == f"200 202 200 north sip:{CAMA}@gateway.test;user=phone"


def test_tls_and_credentials_as_server_and_as_client(bench):
    pki = Pki(bench)
    url, credentials = f"https://{bench.address}:9230/", 'credentials = { user = "proxy", password = "secret" }'
    bench.config.replace("[lrf]", f'[lrf]\n{credentials}\ntls = {{ certificate = "gateway.pem", key = "gateway.key" }}')
    bench.start()
    for password, status in [(b"wrong", 401), (b"secret", 200)]:
        headers = {"Authorization": f"Basic {base64.b64encode(b'proxy:' + password).decode()}"}
        assert fetch(url, find_service(point(NORTH)), headers, pki.context())[0] == status

    bench.config.replace("[routing]", '[routing]\nbudget = "20s"')
    (bench.folder / "north.xml").write_text(pidf(point(NORTH)))
    bench.config.append(f'[lost]\nurl = "{url}"\n{credentials}\ntls = {{ ca = "ca.pem" }}')
    command = [BINARY, "route", "--config", bench.config.path, bench.folder / "north.xml"]
    assert b"LoST names route cama" in subprocess.check_output(command, timeout=PATIENCE)
    bench.config.replace('{ ca = "ca.pem" }', '{ ca = "rogue.pem" }')
    assert b"invalid peer certificate" in subprocess.check_output(command, timeout=PATIENCE, stderr=subprocess.STDOUT)


def by_reference(*urls, caller=CALLBACK):
    return Invite("urn:service:sos", (identity(caller), *(f"Geolocation: <{url}>" for url in urls)))


def test_calls_are_located_by_reference_and_by_number(bench):
    def answer(method, path, body):
        if path == "/plain":
            return pidf(point("33 33")) if method == "GET" else 405
        place = {"/1": "11 11", "/held": "22 22" if "tel:+13125550122" in body else None}[path]
        if not place:
            return f'<error xmlns="{HELD}" code="locationUnknown"/>'
        return f'<locationResponse xmlns="{HELD}">{pidf(point(place))}</locationResponse>'

    server, stranger = (bench.own(Stub(bench.other_address, answer)) for _ in range(2))
    bench.config.replace("[routing]", '[routing]\nbudget = "15s"')
    bench.config.append(f'[[location_server]]\nurl = "{server.url}/held"\nby_number = true')
    bench.start()
    ss7 = bench.ss7_peer()
    for invite, expected in [
        (by_reference(f"{stranger.url}/1", f"{server.url}/1"), b"11 00 00.000N"),
        (by_reference(caller="3125550122"), b"22 00 00.000N"),
        (by_reference(f"{server.url}/plain"), b"33 00 00.000N"),
        (by_reference(f"{stranger.url}/1"), b"poserr"),
    ]:
        bench.call(invite)
        assert expected in bench.mlp(eme_lir(ss7.expect("IAM")["calling"]))[1]
    assert not stranger.requests
    assert not any(xmllint.faults(body.encode(), HELD_SCHEMA) for _, _, body in server.requests if body)


def test_silent_servers_leave_calls_on_the_default_route(bench):
    held, lost = (bench.own(Stub(bench.other_address, lambda *_: None)) for _ in range(2))
    bench.config.append(f'[[location_server]]\nurl = "{held.url}"\n[lost]\nurl = "{lost.url}"')
    bench.start()
    ss7 = bench.ss7_peer()
    for invite in [by_reference(f"{held.url}/1"), *[sos()] * 4]:
        start = time.monotonic()
        bench.call(invite, "TCP")
        assert ss7.expect("IAM")["calling"].startswith("31251100")
        # The budget is one second; the rest is for a busy machine.
        assert time.monotonic() - start < 4
    assert held.requests
    assert len(lost.requests) == 2


def test_a_lost_server_chooses_the_route_and_is_cached_by_place(bench):
    def answer(_method, _path, body):
        number, expires = (CAMA, "2999-01-01T00:00:00Z") if f">{NOWHERE}<" in body else (FEATURE_GROUP_D, "NO-CACHE")
        mapping = f'<mapping expires="{expires}"><uri>xmpp:a@b.test</uri><uri>sip:{number}@b.test</uri></mapping>'
        return 500 if "Elm" in body else f'<findServiceResponse xmlns="{LOST}">{mapping}</findServiceResponse>'

    server = bench.own(Stub(bench.other_address, answer))
    bench.config.replace("[routing]", '[routing]\nbudget = "15s"')
    bench.config.replace('name = "cama"\nnumber', 'name = "cama"\npool = "north"\nnumber')
    bench.config.replace('name = "fgd"\nnumber', 'name = "fgd"\npool = "south"\nnumber')
    bench.config.append(f'[lost]\nurl = "{server.url}"')
    bench.start()
    cases = [(point(NOWHERE), CAMA), (point("10 10.00001"), FEATURE_GROUP_D), (address(11), ISUP)]
    for index, (location, number) in enumerate(cases * 2):
        assert number in between(v2(bench, esr_request(index, pidf(location))), "esgwri")
    assert len(server.requests) == 5
    assert not any(xmllint.faults(body.encode(), LOST_SCHEMA) for _, _, body in server.requests)
