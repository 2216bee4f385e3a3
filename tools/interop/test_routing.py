"""Zones, moving callers, empty pools, redirects and the dry run."""

import json
import subprocess
from urllib.parse import parse_qsl

from harness.gateway import BINARY
from harness.invites import CALLBACK, CIRCLE, LATITUDE, pidf, sos
from harness.process import wait_until

NORTH, SOUTH = (pidf(CIRCLE.replace(str(LATITUDE), latitude)) for latitude in ("42.25", "41.25"))


def ask(bench, key):
    query = f'<svc_init><hdr/><eme_lir><msids><msid type="MSISDN">{key}</msid></msids></eme_lir></svc_init>'
    return bench.mlp(query.encode())[1].decode()


def redirect(bench, invite):
    caller = bench.call(invite)
    response = caller.final("INVITE")
    assert response.status == 300
    uri, _, headers = response.headers("Contact")[0].removeprefix("<").partition(">")[0].partition("?")
    return caller, response, uri, dict(parse_qsl(headers.replace("+", "%2B")))


def test_the_dry_run_names_zone_route_and_digits(bench):
    message = bench.folder / "north.xml"
    message.write_text(NORTH)
    command = [BINARY, "route", "--config", bench.config.path, "--json", message]
    preview = json.loads(subprocess.run(command, check=True, capture_output=True).stdout)
    assert (preview["zone"], preview["route"], preview["key"]) == ("north", "cama", "3125110100")
    assert preview["trunks"] == [{"trunk_group": "cama", "digits": "KP 911 ST, then KP 05110100 ST"}]


def test_a_reinvite_moves_the_caller_and_an_empty_pool_stops_no_call(bench):
    bench.config.replace('"3125110000-3125110099"', '"3125110000-3125110000"\ndefault_key = "3125110099"')
    bench.start()
    ss7 = bench.ss7_peer()
    caller = bench.call(sos())
    ss7.answer()
    assert caller.outcome() == 200
    assert "41 52" in ask(bench, 3125110000)
    moved = sos(NORTH)
    body = moved.body(bench.address, caller.rtp.port, 0)
    caller.send(caller.request("INVITE", *moved.headers, f"Content-Type: {moved.content_type}", body=body))
    assert caller.outcome() == 200
    assert "42 15" in ask(bench, 3125110000)

    bench.call(sos(caller="3125550177"))
    ss7.expect("IAM", calling=3125110099)
    assert "555" not in ask(bench, 3125110099)


def test_redirects_take_the_contact_forms_of_the_standard_and_the_dialog_event_frees_the_key(bench):
    bench.config.replace("[routing]", '[routing]\nredirect_peers = ["127.0.0.0/8"]')
    bench.config.replace('trunk_groups = ["cama"]', 'trunk_groups = ["cama"]\nlast_routing_option = "tel:+13125550190"')
    bench.config.append('[vpc]\nhold_over = "100ms"')
    bench.start()
    here = f"{bench.address}:5060;user=phone"

    _, _, uri, headers = redirect(bench, sos(SOUTH))
    assert uri == f"sip:+13125550103@{here}"
    assert headers == {
        "Geolocation-Routing": "no",
        "Geolocation": f"<sip:+13125110200@{here}>",
        "P-Asserted-Identity": f"sip:+1{CALLBACK};cpc=emergency;oli=00@{here}",
    }

    caller, response, uri, headers = redirect(bench, sos(NORTH))
    assert headers == {"P-Asserted-Identity": f"sip:+13125110100;cpc=emergency;oli=00@{here}"}
    assert response.headers("Contact")[1] == f"<sip:+13125550190@{here}>;q=0.1"
    subscribe = caller.accept("SUBSCRIBE")
    assert subscribe.header("Event").startswith(f"dialog;call-id={response.header('Call-ID')};from-tag=")
    assert CALLBACK in ask(bench, 3125110100)

    dialog = "<dialog><state>terminated</state></dialog>"
    state = f'<dialog-info xmlns="urn:ietf:params:xml:ns:dialog-info">{dialog}</dialog-info>'
    notify = caller.request("NOTIFY", "Event: dialog", "Content-Type: application/dialog-info+xml", body=state)
    caller.send(notify.replace(b"To: <urn:service:sos>", f"To: {subscribe.header('From')}".encode()))
    assert caller.final("NOTIFY").status == 200
    wait_until(lambda: "UNKNOWN SUBSCRIBER" in ask(bench, 3125110100), "the key to be freed")
    assert CALLBACK in ask(bench, 3125110200)


def test_an_esinet_gets_the_location_by_value_or_by_reference(bench):
    bench.config.replace("[routing]", '[routing]\nredirect_peers = ["127.0.0.0/8"]')
    bench.config.replace('trunk_groups = ["cama"]', 'esinet = "sip:north.test"')
    bench.config.replace('trunk_groups = ["fgd"]', 'esinet = "sip:south.test"\nlocation = "reference"')
    bench.start()
    _, _, uri, headers = redirect(bench, sos(NORTH))
    assert (uri, headers["Geolocation-Routing"]) == ("sip:north.test", "yes")
    assert "m=audio" in headers["body"]
    assert "42.25" in headers["body"]
    _, _, uri, headers = redirect(bench, sos(SOUTH))
    assert uri == "sip:south.test"
    assert headers["Geolocation"].startswith(f"<http://{bench.address}:9230/location/")
