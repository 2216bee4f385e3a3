"""The web console: who is let in, and what Chromium makes of the page."""

import html
import json
import os
import re
import signal
import subprocess
import tempfile
from http.client import HTTPConnection

from harness.gateway import BINARY
from harness.invites import CAMA, CIVIC, POINT, pidf, routed, sos
from harness.process import PATIENCE, Process, wait_until

BLOCK = {"target": "2/1", "order": "block"}
MARKUP = "<img src=x onerror=alert(1)>"
FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
] + ["--no-sandbox"] * (os.geteuid() == 0)


def ask(server, path, body=None, **headers):
    connection = HTTPConnection(server, timeout=PATIENCE)
    headers = {name.replace("_", "-"): value for name, value in headers.items()}
    connection.request("POST" if body else "GET", path, body and json.dumps(body), headers)
    response = connection.getresponse()
    response.text = response.read().decode()
    connection.close()
    return response


def browse(url):
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        command = ["chromium", *FLAGS, f"--user-data-dir={profile}", "--virtual-time-budget=2500", "--dump-dom", url]
        return subprocess.run(command, check=True, capture_output=True, text=True, timeout=120).stdout


def test_changes_need_the_token_and_other_sites_get_nothing(bench, tmp_path):
    # With an ESInet in reach, some calls could be delivered without any trunk.
    bench.config.replace('incoming_route = "esinet"\n', "")
    bench.config.replace(f'esinet = "sip:esrp@{bench.address}:5070;transport=udp"', 'trunk_groups = ["isup"]')
    bench.start()
    server, file = f"{bench.address}:9911", tmp_path / "state/console.token"
    bearer = f"Bearer {file.read_text().strip()}"
    assert file.stat().st_mode & 0o777 == 0o600

    page = ask(server, "/", Sec_Fetch_Site="cross-site")
    assert page.status == 200
    assert "default-src 'none'" in page.headers["Content-Security-Policy"]
    assert (page.headers["Cache-Control"], page.headers["X-Frame-Options"]) == ("no-store", "DENY")
    assert ask(server, "/api/calls", Host="localhost:9911").status == 200
    assert ask(server, "/api/calls", Host="other.example:9911").status == 403
    assert ask(server, "/api/calls", Sec_Fetch_Site="same-site").status == 403
    assert ask(server, "/api/calls", X_Forwarded_For="192.0.2.7").status == 401
    assert ask(server, "/api/calls/99").status == 404

    for wrong in ("", "Bearer", bearer[:-1], f"{bearer}x"):
        assert ask(server, "/api/trunk", BLOCK, Authorization=wrong).status == 401
    for origin in ("http://other.example", "null", f"http://{bench.address}:1"):
        assert ask(server, "/api/trunk", BLOCK, Authorization=bearer, Origin=origin).status == 403
    assert ask(server, "/api/trunk", {"target": "2/1"}, Authorization=bearer).status == 400
    assert ask(server, "/api/trunk", BLOCK | {"target": "9/9"}, Authorization=bearer).status == 422
    assert ask(server, "/api/trunk", BLOCK, Authorization=bearer, Origin=f"http://{server}").status == 200

    # Nothing is at the far end of the spans.
    health = ask(server, "/healthz")
    assert (health.status, json.loads(health.text)) == (503, {"error": "the default route cannot take a call"})
    assert re.search(r'id="verdict">9-1-1 calls cannot be delivered<', browse(f"http://{server}/"))


def test_a_site_chooses_its_token_and_names(bench):
    (bench.config.path.parent / "secret").write_text("0123456789abcdef\n")
    bench.config.replace(
        "[console]", '[console]\ntoken_file = "secret"\ntrust_loopback = false\nnames = ["gw.example"]'
    )
    bench.start()
    server = f"{bench.address}:9911"
    assert ask(server, "/api/status").status == 401
    assert ask(server, "/healthz").status == 503
    zones = ask(server, "/api/zones", Authorization="Bearer 0123456789abcdef", Host="GW.example:9911")
    assert {zone["properties"]["name"] for zone in json.loads(zones.text)["features"]} == {"north", "south"}


def test_the_page_draws_a_call_and_keeps_the_callers_text_as_text(bench, ss7):
    server = f"{bench.address}:9911"
    missed = bench.call(routed(CAMA, caller="3125550199"))
    assert missed.outcome() == 500
    caller = bench.call(sos(pidf(POINT + CIVIC.replace("State", html.escape(MARKUP)))))
    cic = ss7.answer()
    assert caller.outcome() == 200
    assert ask(server, "/healthz").status == 200
    call = next(call for call in json.loads(ask(server, "/api/calls").text) if not call["failure"])

    page = browse(f"http://{server}/#call={call['id']}")
    assert 'id="verdict">Some 9-1-1 calls cannot be delivered<' in page
    assert re.search(r"<strong>312-555-0199</strong>.*no trunk was available", page)
    slots = {name: state for state, name in re.findall(r'<button class="slot (\S+)" title="(\d+/\d+):', page)}
    assert len(slots) == 48
    assert (slots[f"1/{cic}"], slots["1/24"], slots["2/1"]) == ("busy", "link", "out-of-service")
    assert "Chosen call" in page
    assert re.search(r'class="rung sip".*INVITE.*class="rung router".*IAM.*ANM', page)
    assert page.count('class="zone') == 2
    assert 'class="caller"' in page
    assert html.escape(MARKUP) in page
    assert "<img" not in page


def test_the_demo_keeps_running_until_it_is_interrupted(bench, tmp_path):
    demo = bench.own(Process([BINARY, "demo", "--keep"], tmp_path))
    told = r"Console: +http://(\S+)/\s+Token: +(\S+)"
    server, token = demo.wait_for(lambda: re.search(told, "\n".join(demo.lines)), "a console", 3 * PATIENCE).groups()
    assert ask(server, "/api/trunk", BLOCK, Authorization=f"Bearer {token}").status == 200
    wait_until(lambda: len(json.loads(ask(server, "/api/calls").text)) > 3, "a fourth call")
    demo.child.send_signal(signal.SIGINT)
    assert demo.child.wait(PATIENCE) == 0
