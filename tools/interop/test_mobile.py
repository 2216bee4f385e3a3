"""A mobile call, located by a stub of the network's location server."""

import queue
import threading
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from harness import xmllint
from harness.ali import TEST, eme_lir, esposreq, tlv
from harness.invites import CALLBACK, sos
from harness.process import PATIENCE, wait_until

UPDATED_OR_LAST_KNOWN = 3
UPDATED, LAST_KNOWN = tlv(0x80, b"\x02"), tlv(0x80, b"\x03")
LTE = "P-Access-Network-Info: 3GPP-E-UTRAN-FDD;utran-cell-id-3gpp=3104100001000000A"
OTHER = "3125550124"
NODE = "<target_serving_node><mme_name>mme2.carrier.test</mme_name></target_serving_node>"


def position(radius, number=CALLBACK, more=""):
    return (
        f'<eme_pos pos_method="A-GPS"><msid type="MSISDN">1{number}</msid><pd><time>20260102030405</time><shape>'
        "<CircularArea><coord><X>41 52 00.000N</X><Y>87 37 00.000W</Y></coord>"
        f"<radius>{radius}</radius></CircularArea></shape></pd>{more}</eme_pos>"
    )


class LocationServer(ThreadingHTTPServer):
    """Holds each bid until the test says what to answer."""

    def __init__(self, address):
        self.bids = bids = queue.Queue()
        self.answers = answers = queue.Queue()

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                bids.put((self.path, self.rfile.read(int(self.headers["Content-Length"]))))
                body = f"<svc_result><eme_lia>{answers.get(timeout=PATIENCE)}</eme_lia></svc_result>".encode()
                self.wfile.write(b"HTTP/1.0 200 OK\r\nContent-Length: %d\r\n\r\n%s" % (len(body), body))

        super().__init__((address, 0), Handler)
        self.url = f"http://{address}:{self.server_port}"
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def close(self):
        self.shutdown()
        self.server_close()

    def bid(self):
        path, document = self.bids.get(timeout=PATIENCE)
        assert not xmllint.faults(document, xmllint.MLP)
        return path, document.decode()


def test_a_mobile_is_located_rebid_and_handed_over(bench):
    server = bench.own(LocationServer(bench.address))
    bench.config.append(
        f'[mobile]\nserver = "{server.url}/first"\nhandover_servers = ["{server.url}/second"]\n'
        f'password = "secret"\nrebid_wait = "3s"\npeers = ["{bench.other_address}"]'
    )
    bench.start()
    ss7, link = bench.ss7_peer(), bench.e2()

    def call(number):
        invite = sos(caller=number)
        bench.call(replace(invite, headers=(*invite.headers, LTE)))
        # The call reaches the trunk while the server still holds the bid.
        key = ss7.expect("IAM")["calling"]
        bid = server.bid()[1]
        assert f">1{number}<" in bid
        assert "<pwd>secret</pwd>" in bid
        server.answers.put(position(11, number))
        wait_until(lambda: has_radius(key, 11) or None, "the first fix")
        return key

    def has_radius(key, radius, loc_type="LAST"):
        request = eme_lir(key).replace(b"</msids>", f'</msids><loc_type type="{loc_type}"/>'.encode())
        return f"<radius>{radius}</radius>".encode() in bench.mlp(request)[1]

    def report(trigger, radius, path, source=bench.other_address):
        address = f"<locationserver_address><url>{server.url}{path}</url></locationserver_address>"
        event = f'<eme_event eme_trigger="{trigger}">{position(radius, more=NODE)}</eme_event>'
        return bench.mlp(f"<svc_result><emerep>{event}{address}</emerep></svc_result>".encode(), source)[0]

    key, other_key = call(CALLBACK), call(OTHER)
    update = esposreq(1, key, UPDATED_OR_LAST_KNOWN)
    assert has_radius(key, 50, "INITIAL")

    # Two updates share one bid, and a heartbeat overtakes them.
    assert tlv(0x80, b"\x05") in link.ask(update + esposreq(2, key, UPDATED_OR_LAST_KNOWN) + esposreq(3, key, TEST))
    server.answers.put(position(12))
    assert all(UPDATED in answer and b"WPH2" in answer for answer in (link.receive(), link.receive()))
    assert '"CURRENT"' in server.bid()[1]
    assert server.bids.empty()

    # A slow server costs ALI only the wait, and its late answer still counts.
    assert LAST_KNOWN in link.ask(update)
    server.bid()
    server.answers.put(position(13))
    wait_until(lambda: has_radius(key, 13) or None, "the late fix")

    server.answers.put(position(99, OTHER))
    assert LAST_KNOWN in link.ask(update)
    server.bid()

    assert report("EME_HO", 99, "/second", bench.address) == 403
    for trigger, named, asked in ("EME_ORG", "/unlisted", "/first"), ("EME_HO", "/second", "/second"):
        assert report(trigger, 14, named) == 200
        assert has_radius(key, 14)
        assert has_radius(other_key, 11)
        server.answers.put(position(15))
        assert has_radius(key, 15, "CURRENT")
        path, bid = server.bid()
        assert path == asked
        assert "mme2.carrier.test" in bid

    assert report("EME_REL", 16, "/second") == 200
    assert has_radius(key, 16, "CURRENT")
    assert server.bids.empty()
