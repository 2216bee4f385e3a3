"""Alarms, metrics and logs, as an operations centre sees them. promtool judges the Prometheus formats."""

import fcntl
import http.client
import json
import os
import re
import signal
import subprocess
import threading
from contextlib import closing, suppress
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from harness.ali import eme_lir, esposreq
from harness.gateway import BINARY
from harness.invites import CALLBACK, CAMA, CIRCLE, CIVIC, ISUP, LATITUDE, LONGITUDE, pidf, routed, sos
from harness.process import PATIENCE, ROOT, wait_until

RULES = ROOT / "config/alerts.yml"


class Centre:
    """Receives the webhook, refusing the first `refusals` notices, and reads the console."""

    def __init__(self, bench):
        self.bench, self.notices, self.refusals = bench, [], 0
        centre = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                notice = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
                centre.refusals -= 1
                if centre.refusals < 0:
                    centre.notices.append(notice)
                self.send_response(204 if centre.refusals < 0 else 503)
                self.end_headers()

        self.server = HTTPServer((bench.address, 0), Handler)
        threading.Thread(target=self.server.serve_forever, args=(0.05,), daemon=True).start()
        bench.config.append(
            f'[alarms]\nwebhook = "http://{bench.address}:{self.server.server_port}/"\n'
            'grace = "0s"\nraise_after = "0s"\nclear_after = "500ms"'
        )

    def close(self):
        self.server.shutdown()
        self.server.server_close()

    def expect(self, event, name, **fields):
        wanted = {"event": event, "name": name, **fields}.items()
        notice = wait_until(lambda: next((n for n in self.notices if wanted <= n.items()), None), str(wanted))
        self.notices.remove(notice)
        return notice

    def get(self, path):
        token = (self.bench.folder / "state/console.token").read_text().strip()
        with closing(http.client.HTTPConnection(self.bench.address, 9911, PATIENCE)) as connection:
            connection.request("GET", path, headers={"Authorization": f"Bearer {token}"})
            response = connection.getresponse()
            return response.status, response.read().decode()

    def metric(self, series):
        samples = dict(line.rsplit(" ", 1) for line in self.get("/metrics")[1].splitlines())
        return float(samples[f"esgw_{series}"])

    def health(self):
        return self.get("/healthz")[0], self.bench.caller().transact("OPTIONS")


@pytest.fixture
def centre(bench):
    return bench.own(Centre(bench))


def test_health_and_alarms_follow_a_red_span_and_its_recovery(bench, centre):
    bench.start()
    centre.expect("raised", "cannot-deliver", severity="critical")
    centre.expect("raised", "span-alarm", subject="1")
    assert centre.health() == (503, 503)
    ss7 = bench.ss7_peer()
    centre.expect("cleared", "cannot-deliver")
    centre.expect("cleared", "span-alarm", subject="1")
    centre.expect("cleared", "link-down", subject="1/24")
    assert centre.health() == (200, 200)
    assert centre.metric('span_up{span="1"}') == 1

    centre.notices.clear()
    ss7.child.kill()
    centre.expect("raised", "span-alarm", subject="1", severity="major")
    centre.expect("raised", "route-down", subject="isup")
    assert centre.health() == (503, 503)
    assert centre.metric('span_up{span="1"}') == 0
    assert json.loads(centre.get("/api/alarms")[1])[0]["severity"] == "critical"


def test_lost_calls_are_reported_for_each_psap_with_times_and_callback_numbers(bench, centre):
    centre.refusals = 1
    bench.start()
    assert centre.metric('call_failures_total{reason="no-trunk"}') == 0
    calls = (
        ("raised", ISUP, "isup", CALLBACK),
        ("repeated", ISUP, "isup", "3125550124"),
        ("raised", CAMA, "cama", CALLBACK),
    )
    for event, number, psap, caller in calls:
        assert bench.call(routed(number, caller=caller)).outcome() == 500
        notice = centre.expect(event, "calls-failing", subject=psap, severity="critical")
        assert notice["callback"].endswith(caller)
        assert re.search(r"at \d{4}-\d\d-\d\dT[\d:]{8}Z", notice["text"])
    assert centre.metric('call_failures_total{reason="no-trunk"}') == 3
    bench.gateway.expect_log(rf"ERROR.*alarm raised.*calls-failing.*{CALLBACK}")
    bench.gateway.expect_log("the webhook failed.*503")


def test_a_wrong_peer_list_is_warned_of_counted_and_alarmed(bench, centre):
    bench.start()
    carrier = bench.caller(source=bench.other_address)
    carrier.invite(routed(ISUP))
    assert carrier.outcome() == 500
    bench.config.replace('peers = ["127.0.0.0/8"]', f'peers = ["{bench.address}"]')
    bench.gateway.child.send_signal(signal.SIGHUP)
    bench.gateway.expect_log(rf"WARN.*{re.escape(bench.other_address)}\b")

    bench.caller(source=bench.other_address).invite(routed(ISUP))
    centre.expect("raised", "peer-refused", subject="sip")
    assert centre.metric("sip_refused_total") >= 1
    with suppress(OSError):
        bench.mlp(eme_lir("3125110000"), source=bench.other_address)
    centre.expect("raised", "peer-refused", subject="tcp")


def test_a_bad_configuration_is_alarmed_and_the_last_good_one_delivers(bench, centre):
    bench.start()
    mf = bench.mf_peer()
    bench.config.replace('trunk_groups = ["cama"]', 'trunk_groups = ["misspelt"]')
    bench.gateway.child.send_signal(signal.SIGHUP)
    assert "misspelt" in centre.expect("raised", "reload-failed")["text"]
    bench.call(routed(CAMA))
    assert mf.seizure() in range(1, 13)
    bench.config.replace('["misspelt"]', '["cama"]')
    bench.gateway.child.send_signal(signal.SIGHUP)
    centre.expect("cleared", "reload-failed")


def test_a_transport_fault_alarms_lost_redundancy_and_voice_goes_without_location(bench, centre):
    bench.config.replace('trunk_groups = ["isup"]', 'trunk_groups = ["isup", "cama"]')
    bench.start()
    mf = bench.mf_peer()
    assert "cama" in centre.expect("raised", "redundancy-lost", subject="isup")["text"]
    assert centre.health() == (200, 200)
    bench.call(sos("<broken"))
    assert mf.seizure() in range(1, 13)
    assert centre.metric("calls_without_location_total") == 1


def test_calls_and_queries_are_measured_and_the_json_log_holds_no_location(bench, centre, monkeypatch):
    monkeypatch.setenv("ESGW_LOG_FORMAT", "json")
    bench.start()
    ss7 = bench.ss7_peer()
    for location in CIRCLE, CIVIC:
        caller = bench.call(sos(pidf(location)))
        iam = ss7.expect("IAM")
        ss7.send("acm", iam["cic"])
        ss7.send("anm", iam["cic"])
        assert caller.outcome() == 200
        assert bench.mlp(eme_lir(iam["calling"]))[0] == 200
        assert caller.transact("BYE") == 200
    assert bench.e2().ask(esposreq(1, "3125110299"))
    wait_until(lambda: centre.metric('calls_total{kind="emergency",outcome="answered"}') == 2, "both records")
    assert centre.metric("call_setup_seconds_count") == 2
    assert centre.metric('ali_queries_total{protocol="mlp",result="found"}') == 2
    assert centre.metric('ali_queries_total{protocol="e2",result="not-found"}') == 1
    assert centre.metric('ali_query_seconds_count{protocol="mlp"}') == 2
    assert centre.metric('ali_query_seconds_count{protocol="e2"}') == 1

    page = centre.get("/metrics")[1]
    subprocess.run(["promtool", "check", "metrics"], input=page, text=True, check=True)
    subprocess.run(["promtool", "check", "rules", RULES], check=True)
    assert set(re.findall(r"esgw_\w+", RULES.read_text())) <= set(re.findall(r"esgw_\w+", page))
    manual = (ROOT / "docs/monitoring.md").read_text()
    assert [name for name in re.findall(r"# TYPE esgw_(\w+)", page) if f"`{name}`" not in manual] == []

    bench.gateway.child.terminate()
    bench.gateway.expect_log("stopping")
    assert bench.gateway.child.wait(PATIENCE) == 0
    for line in bench.gateway.lines:
        event = json.loads(line)
        assert event.pop("timestamp")
        assert not re.search(rf"{LATITUDE:.2f}|{str(LATITUDE)[:5]}|{str(LONGITUDE)[1:6]}|Chicago|Smith", str(event))


def test_a_blocked_log_stalls_no_call(bench, centre):
    unread, sink = os.pipe()
    bench.callback(os.close, unread)
    os.write(sink, bytes(fcntl.fcntl(sink, fcntl.F_GETPIPE_SZ)))
    arguments = [BINARY, "run", "--config", bench.config.path, "--state-dir", bench.folder / "state"]
    gateway = bench.enter_context(subprocess.Popen(arguments, stderr=sink))
    bench.callback(gateway.kill)
    os.close(sink)
    centre.expect("raised", "cannot-deliver")
    assert bench.call(routed(ISUP)).outcome() == 500
    centre.expect("raised", "calls-failing")
    gateway.terminate()
    assert gateway.wait(PATIENCE) == 0
