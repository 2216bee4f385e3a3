"""The serial link, TLS and credentials, and every shape in MLP."""

import http.client
import os
import select
import socket
import ssl
from contextlib import closing
from xml.etree import ElementTree

import pytest

from harness import xmllint
from harness.ali import bcd, eme_lir, esposreq, query, tlv
from harness.invites import CALLBACK, CIVIC, pidf, sos
from harness.process import PATIENCE
from harness.transport import Pki

ACK, NAK = b"\x06", b"\x15"
WGS84 = 'srsName="urn:ogc:def:crs:EPSG::4326"'
CENTRE = "<gml:pos>41.8781 -87.6298</gml:pos>"


def gs(shape, **measures):
    unit = {True: 9102, False: 9001}
    children = "".join(
        f'<gs:{name} uom="urn:ogc:def:uom:EPSG::{unit["Angle" in name or name == "orientation"]}">{value}</gs:{name}>'
        for name, value in measures.items()
    )
    return f"<gs:{shape} {WGS84}>{CENTRE}{children}</gs:{shape}>"


SHAPES = {
    "EllipticalArea/semiMajor": (gs("Ellipse", semiMajorAxis=80, semiMinorAxis=40, orientation=30), "80"),
    "CircularArcArea/stopAngle": (
        gs("ArcBand", innerRadius=100, outerRadius=300, startAngle=20, openingAngle=60),
        "60",
    ),
    "Polygon//X": (
        f"<gml:Polygon {WGS84}><gml:exterior><gml:LinearRing><gml:posList>41.88 -87.63 41.87 -87.63 41.87 -87.62"
        " 41.88 -87.63</gml:posList></gml:LinearRing></gml:exterior></gml:Polygon>",
        "41 52 48.000N",
    ),
    "alt": (
        '<gml:Point srsName="urn:ogc:def:crs:EPSG::4979"><gml:pos>41.8781 -87.6298 190</gml:pos></gml:Point>',
        "190",
    ),
}


def test_every_shape_is_valid_mlp(bench, ss7):
    for path, (shape, expected) in SHAPES.items():
        bench.call(sos(pidf(shape)))
        answer = bench.mlp(eme_lir(ss7.expect("IAM")["calling"]))[1]
        assert not xmllint.faults(answer, xmllint.MLP)
        assert ElementTree.fromstring(answer).findtext(f".//{path}") == expected


def serial_query(ani):
    digits = f"{ani}0701"
    return f"{digits}{-sum(map(int, digits)) % 8}\r".encode()


def converse(descriptor, question, last):
    os.write(descriptor, question)
    reply = b""
    while not reply.endswith(last):
        assert select.select([descriptor], [], [], PATIENCE)[0], f"only {reply!r} arrived"
        octets = os.read(descriptor, 1024)
        assert octets, "the link closed"
        reply += octets
    return reply


def test_the_serial_link_answers_on_tcp_and_on_a_port_that_comes_and_goes(bench):
    device = bench.folder / "tty"
    bench.config.append(
        f'[[serial_ali]]\ndevice = "{device}"\nbaud = 9600\n'
        f'[[serial_ali]]\nlisten = "{bench.address}:9240"\npeers = ["{bench.address}"]\narea_codes = ["312"]\n'
        'screen = "{callback:14}\\n{house:4}{street:10}"'
    )
    bench.start()
    ss7 = bench.ss7_peer()
    bench.call(sos(pidf(CIVIC)))
    key = ss7.expect("IAM")["calling"]

    with socket.create_connection((bench.address, 9240), PATIENCE, (bench.address, 0)) as link:
        for ani in key, f"0{key[3:]}", CALLBACK:
            assert (
                converse(link.fileno(), serial_query(ani), b"\x03") == b"\x06\x02107(312) 555-0123\r12  State St  \x03"
            )
        assert converse(link.fileno(), b"H\r123\r", NAK) == ACK + NAK
    with socket.create_connection((bench.address, 9240), PATIENCE, (bench.other_address, 0)) as stranger:
        assert stranger.recv(1) == b""

    for times in 1, 2:
        controller, port = os.openpty()
        device.symlink_to(os.ttyname(port))
        bench.gateway.expect_log("serial port open", times)
        screen = converse(controller, serial_query(key), b"\x03")
        assert screen.startswith(b"\x06\x02107\r(312) 511-")
        assert b"\rSmith & <Sons> " in screen
        assert converse(controller, serial_query("3125110099"), b"\x03").startswith(b"\x06\x02907")
        device.unlink()
        os.close(port)
        os.close(controller)


def test_tls_and_credentials_guard_mlp_and_e2(bench):
    pki = Pki(bench)
    tls = 'tls = { certificate = "gateway.pem", key = "gateway.key", client_ca = "ca.pem" }'
    bench.config.replace("[mlp]\n", f'[mlp]\n{tls}\nclients = [{{ id = "ali", password = "secret" }}]\n')
    bench.config.replace("[e2]\n", f'[e2]\n{tls}\nesme_ids = ["ALI1"]\n')
    bench.start()
    ss7 = bench.ss7_peer()
    bench.call(sos())
    key = ss7.expect("IAM")["calling"]

    def mlp(client, certificate="peer"):
        https = http.client.HTTPSConnection(bench.address, 9210, timeout=PATIENCE, context=pki.context(certificate))
        with closing(https):
            https.request("POST", "/", eme_lir(key).replace(b"<id>ali</id>", client))
            return https.getresponse().read()

    good = b"<id>ali</id><pwd>secret</pwd>"
    assert CALLBACK.encode() in mlp(good)
    for wrong in b"<id>ali</id>", good.replace(b"secret", b"secreT"), good.replace(b"ali", b"eve"):
        assert b'resid="3"' in mlp(wrong)
    with pytest.raises((ssl.SSLError, ConnectionError)):
        mlp(good, "rogue")

    plain = socket.create_connection((bench.address, 9220), PATIENCE)
    with pki.context("peer").wrap_socket(plain, server_hostname=bench.address) as link:

        def e2(request):
            link.sendall(request)
            return link.recv(4096)

        assert bcd(CALLBACK) in e2(esposreq(1, key))
        callback = tlv(0x83, bytes([2, 0, 0x21, 10]), bcd(CALLBACK))
        assert bcd(CALLBACK) in e2(query(2, tlv(0x30, tlv(0x80, b"ALI1"), tlv(0x81, b"\x01"), callback)))
        assert tlv(0xD4, b"\x02") in e2(esposreq(3, key).replace(b"ALI1", b"ALI2"))
