"""Where a call from a trunk goes, and where its location comes from. libss7 places the calls."""

import contextlib
import os
import re
import signal
import socket
import struct
import threading
import time
import tty

import pytest

from harness.bench import Bench
from harness.invites import CALLBACK, CIVIC, pidf, sos
from harness.lrf import Stub, fetch
from harness.process import wait_until
from harness.psap import Psap

A, SRV = 1, 33
KEY = "3125110555"


def labels(name):
    return b"".join(bytes([len(label)]) + label.encode() for label in name.split(".")) + b"\0"


def srv(priority, port, target):
    return struct.pack("!HHH", priority, 0, port) + labels(target)


def serve(work):
    def run():
        with contextlib.suppress(OSError):
            while True:
                work()

    threading.Thread(target=run, daemon=True).start()


class Dns:
    """Records live for a second. SRV answers are truncated, so they must be fetched by TCP."""

    def __init__(self, bench, records):
        self.records, self.is_up, self.unanswered = records, True, 0
        self.udp = bench.own(socket.socket(type=socket.SOCK_DGRAM))
        self.udp.bind((bench.address, 5300))
        self.tcp = bench.own(socket.create_server((bench.address, 5300)))
        bench.config.append(f'[dns]\nservers = ["{bench.address}:5300"]')
        serve(self.datagram)
        serve(self.stream)

    def answer(self, query, by_udp):
        name, kind = query[12:-4], int.from_bytes(query[-4:-2])
        found = [data for owner, each, data in self.records if (labels(owner), each) == (name, kind)]
        flags, found = (0x8380, []) if by_udp and kind == SRV else (0x8180, found)
        answers = b"".join(struct.pack("!HHHIH", 0xC00C, kind, 1, 1, len(data)) + data for data in found)
        return query[:2] + struct.pack("!5H", flags, 1, len(found), 0, 0) + query[12:] + answers

    def datagram(self):
        query, sender = self.udp.recvfrom(512)
        if self.is_up:
            self.udp.sendto(self.answer(query, True), sender)
        else:
            self.unanswered += 1

    def stream(self):
        with self.tcp.accept()[0] as link, contextlib.suppress(ConnectionError):
            if length := int.from_bytes(link.recv(2, socket.MSG_WAITALL)):
                answer = self.answer(link.recv(length, socket.MSG_WAITALL), False)
                link.sendall(len(answer).to_bytes(2) + answer)


def dial(ss7, cic, calling=CALLBACK):
    ss7.send("iam", cic, "911", calling, *"-----")


def start(bench):
    bench.start()
    return bench.ss7_peer()


def test_srv_orders_the_hops_and_outlasts_dns(bench):
    first, second, third = (bench.own(Psap(bench.address, port)) for port in (5071, 5072, 5073))
    here = socket.inet_aton(bench.address)
    records = [
        ("_sip._udp.esinet.test", SRV, srv(1, 5073, "host.test")),
        ("_sip._tcp.esinet.test", SRV, srv(20, 5072, "host.test")),
        ("_sip._tcp.esinet.test", SRV, srv(10, 5071, "host.test")),
        ("_sip._tcp.esinet.test", SRV, srv(1, 5071, "barred.test")),
        ("barred.test", A, socket.inet_aton(bench.other_address)),
        ("host.test", A, here),
        ("moved.test", A, here),
    ]
    dns, barred = Dns(bench, records), bench.own(Psap(bench.other_address, 5071))
    bench.config.replace('allow = ["127.0.0.0/8"]', f'allow = ["{bench.address}"]')
    bench.config.replace(f"{bench.address}:5070;transport=udp", "esinet.test")
    bench.config.replace("[routing]", '[routing]\nbudget = "4s"')
    ss7 = start(bench)

    dial(ss7, 1)
    for hop in first, second:
        invite = hop.expect("INVITE")
        assert invite.transport == "TCP"
        hop.respond(invite, 503)
    third.respond(third.expect("INVITE"), 302, "Contact: <sip:psap@moved.test:5072>")
    second.answer()
    ss7.expect("ANM|CON", cic=1)

    dns.is_up = False
    wait_until(lambda: dns.unanswered > 2, "queries during the outage")
    dial(ss7, 2)
    first.answer()
    assert not barred.inbox


def test_a_dead_hop_goes_last_until_it_answers_options(bench):
    first, second = (bench.own(Psap(bench.address, port)) for port in (5070, 5071))
    first.options_status, second.options_status = 503, 404
    bench.config.replace('probe_interval = "0s"', 'probe_interval = "500ms"')
    ss7 = start(bench)
    bench.gateway.expect_log("next hop dead.*:5070")
    bench.config.replace('transport=udp"', f'transport=udp"\nalternates = ["{second.uri};transport=tcp"]')
    bench.gateway.child.send_signal(signal.SIGHUP)
    second.expect("OPTIONS")

    dial(ss7, 1)
    invite = second.expect("INVITE")
    assert not first.pending("INVITE")
    second.respond(invite, 500)
    first.answer()

    first.options_status = 200
    bench.gateway.expect_log("next hop alive.*:5070")
    dial(ss7, 2)
    first.answer()
    assert not second.pending("INVITE")

    first.options_status = None
    bench.gateway.expect_log("next hop dead.*:5070", times=2)


@pytest.mark.parametrize("link", ['e2 = "{}:9220"', 'mlp = "http://{}:9210/"', 'serial = "{}:9240"'])
def test_another_gateway_is_the_ali_database(bench, link):
    (bench.folder / "ali").mkdir()
    ali = bench.enter_context(Bench(bench.folder / "ali"))
    ali.config.append(f'[[serial_ali]]\nlisten = "{ali.address}:9240"\npeers = ["127.0.0.0/8"]')
    silent = bench.own(Stub(bench.address, lambda *_: None))
    bench.config.append(f'[[ali_server]]\nmlp = "{silent.url}"\n[[ali_server]]\n{link.format(ali.address)}')
    bench.config.replace("[routing]", '[routing]\nbudget = "4s"')
    psap, router, ss7 = bench.own(Psap(bench.address)), start(ali), start(bench)
    ali.call(sos(pidf(CIVIC)))

    dial(ss7, 1, router.expect("IAM")["calling"])
    invite = psap.answer()
    assert CALLBACK in invite.header("P-Asserted-Identity")
    assert "Chicago" in invite.body


def position(key, minutes):
    return (
        f'<svc_result><eme_lia><eme_pos><msid type="MSISDN">{key}</msid><pd><time>20260102030405</time><shape>'
        f"<Point><coord><X>41 {minutes} 00N</X><Y>87 30 00W</Y></coord></Point></shape></pd></eme_pos></eme_lia>"
        "</svc_result>"
    )


def test_a_reference_is_refreshed_and_a_bad_ali_costs_only_the_location(bench):
    answers = [position(KEY, 15)]
    ali = bench.own(Stub(bench.address, lambda *_: answers[-1]))
    bench.config.append(f'[[ali_server]]\nmlp = "{ali.url}"\nrebid_interval = "2s"\nrebid_timeout = "1s"')
    psap, ss7 = bench.own(Psap(bench.address)), start(bench)

    dial(ss7, 1, KEY)
    invite = psap.answer()
    assert "41.25" in invite.body
    (url,) = re.findall(r"<(http[^>]*)>", " ".join(invite.headers("Geolocation")))
    answers.append(position(KEY, 30))
    assert b"41.5" in fetch(url)[1]
    answers.append(None)
    assert b"41.5" in fetch(url)[1]
    assert len(ali.requests) == 2
    wait_until(lambda: fetch(url) and len(ali.requests) == 3, "another re-bid")
    assert b"41.5" in fetch(url)[1]

    began = time.monotonic()
    dial(ss7, 2, KEY)
    assert "gml:pos" not in psap.answer().body
    assert time.monotonic() - began < 4

    answers.append(position("3125110556", 45))
    dial(ss7, 3, KEY)
    assert "gml:pos" not in psap.answer().body
    bench.gateway.expect_log("about another number")


def test_a_serial_port_is_believed_only_about_the_number_asked(bench):
    far, near = os.openpty()
    bench.callback(os.close, far)
    bench.callback(os.close, near)
    tty.setraw(near)
    serve(lambda: os.read(far, 64).endswith(b"\r") and os.write(far, b"\x06\x021013125550123 Chicago   \x03"))
    bench.config.append(f'[[ali_server]]\nserial = "{os.ttyname(near)}"\nscreen = "{{ani:10}} {{community:10}}"')
    bench.config.replace("[routing]", '[routing]\nbudget = "4s"')
    psap, ss7 = bench.own(Psap(bench.address)), start(bench)

    dial(ss7, 1)
    assert "Chicago" in psap.answer().body
    dial(ss7, 2, "3125550124")
    assert "Chicago" not in psap.answer().body
    bench.gateway.expect_log("about another number")
