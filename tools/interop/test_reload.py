"""Changes without an outage: reload, drain, and what systemd is told."""

import signal
import socket
import ssl
import subprocess

from harness.invites import CIRCLE, ISUP, LATITUDE, pidf, routed, sos
from harness.process import PATIENCE, wait_until
from harness.rtp import assert_bit_exact


def reload(bench, outcome, times=1):
    bench.gateway.child.send_signal(signal.SIGHUP)
    bench.gateway.expect_log(outcome, times)


def test_a_reload_changes_zones_pools_and_peers_under_a_live_call_and_a_bad_file_changes_nothing(bench, ss7):
    talking = bench.call(sos())
    cic = ss7.answer()
    assert talking.outcome() == 200
    stranger_to_be = bench.caller(source=bench.other_address)
    assert stranger_to_be.transact("OPTIONS") == 200

    zones = bench.config.path.with_name("zones.geojson")
    zones.write_text(zones.read_text().replace('"cama"', '"isup"'))
    bench.config.replace("3125110000-3125110099", "3125110500-3125110599")
    bench.config.replace('5060"\npeers = ["127.0.0.0/8"]', f'5060"\npeers = ["{bench.address}"]')
    bench.config.replace("kbps = 64", "kbps = 56")
    reload(bench, "configuration reloaded")
    bench.gateway.expect_log(rf"{bench.other_address} has been using \[sip\], and is now shut out")
    bench.gateway.expect_log(r"\[ss7\] waits for a restart")
    assert stranger_to_be.transact("OPTIONS") == 403
    bench.call(sos(pidf(CIRCLE.replace(str(LATITUDE), "42.25"))))
    ss7.expect("IAM", calling=3125110100)

    bench.config.replace('default = "isup"', 'default = "nowhere"')
    reload(bench, r"reload failed.*bench.toml:\d+")
    bench.call(sos())
    ss7.expect("IAM", calling=3125110500)

    assert_bit_exact(talking.rtp, ss7, cic)
    query = b'<svc_init><hdr/><eme_lir><msids><msid type="MSISDN">3125110000</msid></msids></eme_lir></svc_init>'
    assert b"3125550123" in bench.mlp(query)[1]


def test_a_reload_takes_up_a_renewed_certificate(bench):
    def issue():
        command = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=a"
        subprocess.run(
            [*command.split(), "-keyout", "key", "-out", "pem"],
            cwd=bench.config.path.parent,
            check=True,
            capture_output=True,
        )
        return bench.config.path.with_name("pem").read_text()

    first = issue()
    bench.config.append('[mlp.tls]\ncertificate = "pem"\nkey = "key"')
    bench.start()
    second = issue()
    assert ssl.get_server_certificate((bench.address, 9210)) == first
    reload(bench, "configuration reloaded")
    assert ssl.get_server_certificate((bench.address, 9210)) == second


def test_sigterm_refuses_new_calls_and_waits_for_the_last_one(bench, monkeypatch):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(str(bench.folder / "notify"))
        systemd.settimeout(PATIENCE)
        monkeypatch.setenv("NOTIFY_SOCKET", systemd.getsockname())
        bench.start()
        assert systemd.recv(99).strip() == b"READY=1"
        ss7 = bench.ss7_peer()
        talking = bench.call(routed(ISUP))
        cic = ss7.answer()
        assert talking.outcome() == 200

        bench.gateway.child.terminate()
        assert systemd.recv(99).strip() == b"STOPPING=1"
    wait_until(lambda: bench.caller().transact("OPTIONS") == 503, "OPTIONS to be refused")
    assert bench.call(routed(ISUP)).outcome() == 500
    assert_bit_exact(talking.rtp, ss7, cic)
    assert talking.transact("BYE") == 200
    ss7.expect("REL", cic=cic, cause=16)
    assert bench.gateway.child.wait(PATIENCE) == 0
