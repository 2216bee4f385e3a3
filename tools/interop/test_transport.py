"""TLS as OpenSSL sees it, IPv6, keep-alives, and connections that fail."""

import socket
import ssl
import struct
import subprocess
import time

import pytest

from harness.gateway import BINARY
from harness.invites import ISUP, routed
from harness.process import PATIENCE
from harness.rtp import assert_bit_exact
from harness.transport import Pki, StreamCaller

# What OPTIONS gets while no span has a far end.
NO_TRUNK_YET = 503


def test_tls_1_2_and_1_3_need_no_client_certificate(bench):
    pki = Pki(bench)
    bench.start()
    for version in ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3:
        context = pki.context()
        context.minimum_version = context.maximum_version = version
        assert bench.own(StreamCaller(bench, context)).transact("OPTIONS") == NO_TRUNK_YET


def test_client_ca_admits_only_its_own_certificates(bench):
    pki = Pki(bench, client_certificates=True)
    bench.start()
    for name in None, "rogue":
        with pytest.raises((ssl.SSLError, ConnectionError)):
            bench.own(StreamCaller(bench, pki.context(name))).transact("OPTIONS")
    bench.gateway.expect_log("cannot set up a SIP connection", times=2)
    assert bench.own(StreamCaller(bench, pki.context("peer"))).transact("OPTIONS") == NO_TRUNK_YET


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("gateway.pem", "absent.pem", "absent.pem: cannot be read"),
        ("gateway.pem", "peer.key", "peer.key: holds no readable certificate"),
        ("gateway.key", "peer.pem", "peer.pem: holds no private key"),
        ("gateway.key", "peer.key", "peer.key: cannot be used with"),
        ('key = "gateway.key"', "", "`key` is missing"),
        ("client_ca", "clientca", "unknown field `clientca`"),
    ],
)
def test_check_names_the_file_at_fault(bench, old, new, complaint):
    Pki(bench, client_certificates=True)
    bench.config.replace(old, new)
    command = [BINARY, "check", "--config", bench.config.path]
    result = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)
    assert result.returncode == 2
    assert complaint in result.stderr


@pytest.mark.parametrize("secure", [False, True])
def test_the_gateway_calls_back_after_losing_the_connection(bench, secure):
    pki = Pki(bench)
    bench.start()
    ss7 = bench.ss7_peer()
    caller = bench.own(StreamCaller(bench, pki.context() if secure else None))
    server = pki.context("peer", server=True) if secure else None
    caller.listener.listen()
    caller.invite(routed(ISUP))
    cic = int(ss7.expect("IAM")["cic"])

    caller.lose_connection()
    ss7.send("anm", cic)
    caller.take_connection(server)
    assert caller.outcome() == 200

    caller.lose_connection()
    assert_bit_exact(caller.rtp, ss7, cic)
    assert not ss7.pending("REL")
    ss7.send("rel", cic, 16)
    caller.take_connection(server)
    assert caller.accept("BYE").header("Via").startswith(f"SIP/2.0/{caller.transport} {bench.address}:")


def test_a_peer_that_does_not_listen_gets_the_bye_on_its_new_connection(bench, ss7):
    caller = bench.own(StreamCaller(bench))
    caller.invite(routed(ISUP))
    cic = ss7.answer()
    assert caller.outcome() == 200
    caller.lose_connection()
    # Nothing on the new connection mentions the call.
    successor = bench.own(StreamCaller(bench))
    assert successor.transact("OPTIONS") == 200
    ss7.send("rel", cic, 16)
    successor.accept("BYE")


def test_a_server_with_an_untrusted_certificate_is_told_nothing(bench):
    pki = Pki(bench)
    bench.start()
    ss7 = bench.ss7_peer()
    caller = bench.own(StreamCaller(bench, pki.context()))
    caller.listener.listen()
    caller.invite(routed(ISUP))
    cic = ss7.answer()
    assert caller.outcome() == 200
    caller.lose_connection()
    ss7.send("rel", cic, 16)
    with pytest.raises((ssl.SSLError, ConnectionError)):
        caller.take_connection(pki.context("rogue", server=True))
    bench.gateway.expect_log("cannot set up a SIP connection.*certificate")


def test_slow_senders_are_cut_off_and_hold_up_nobody(bench):
    pki = Pki(bench)
    bench.config.replace("[sip]\n", '[sip]\nmessage_timeout = "2s"\n')
    bench.start()
    silent = bench.own(socket.create_connection((bench.address, 5061), PATIENCE))
    slow = bench.own(StreamCaller(bench, pki.context()))
    slow.send(b"INVITE sip:")
    assert bench.own(StreamCaller(bench, pki.context())).transact("OPTIONS") == NO_TRUNK_YET

    def dribble():
        for _ in range(int(PATIENCE * 10)):
            slow.send(b"9")
            time.sleep(0.1)

    with pytest.raises((ssl.SSLError, ConnectionError)):
        dribble()
    assert silent.recv(1) == b""


def test_keep_alives(bench, running):
    stream = bench.own(socket.create_connection((bench.address, 5060), PATIENCE))
    stream.sendall(b"\r\n\r\n")
    assert stream.recv(16) == b"\r\n"

    udp = bench.own(socket.socket(type=socket.SOCK_DGRAM))
    udp.settimeout(PATIENCE)
    udp.bind((bench.other_address, 0))
    udp.connect((bench.address, 5060))
    cookie, transaction = 0x2112A442, b"twelve bytes"
    udp.send(b"\r\n\r\n")
    udp.send(struct.pack("!HHI12s", 1, 0, cookie, transaction))
    port, address = udp.getsockname()[1], int.from_bytes(socket.inet_aton(bench.other_address), "big")
    expected = 0x101, 12, cookie, transaction, 0x20, 8, 1, port ^ 0x2112, address ^ cookie
    assert struct.unpack("!HHI12sHHHHI", udp.recv(64)) == expected


@pytest.mark.parametrize("transport", ["UDP", "TCP"])
def test_a_call_signalled_over_ipv6(bench, transport):
    with socket.create_server(("::1", 0), family=socket.AF_INET6) as probe:
        port = probe.getsockname()[1]
    bench.config.replace(f'"{bench.address}:5060"', f'["{bench.address}:5060", "[::1]:{port}"]')
    bench.config.replace('"127.0.0.0/8"', '"127.0.0.0/8", "::1"')
    bench.start()
    ss7 = bench.ss7_peer()
    assert bench.caller(transport).transact("OPTIONS") == 200

    caller = bench.caller(transport)
    caller.move_to_ipv6(port)
    caller.invite(routed(ISUP))
    cic = ss7.answer()
    assert caller.outcome() == 200
    ss7.send("rel", cic, 16)
    assert caller.accept("BYE").header("Via").startswith(f"SIP/2.0/{transport} [::1]:{port};")
