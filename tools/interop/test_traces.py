"""tshark reads the daemon's captures, and sox and spandsp read its recordings."""

import http.client
import json
import re
import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import test_m3ua
from harness import sg, tshark
from harness.ali import esposreq
from harness.gateway import BINARY
from harness.invites import CAMA, ISUP, routed, sos
from harness.peers import MfPeer
from harness.process import PATIENCE, wait_until
from harness.rtp import assert_bit_exact
from test_m3ua import PORT, use_m3ua
from test_mf import take_cama

IAM, ACM, ANM, REL, RLC = "1", "6", "9", "12", "16"
SDES_KEY = "c2VjcmV0IGtleSBvZiB0aGlydHkgb2N0ZXRzICEh"


def trace(bench, *arguments):
    path = bench.folder / "trace"
    daemon = ["--config", bench.config.path, "--state-dir", bench.folder / "state"]
    subprocess.run([BINARY, "trace", *daemon, *map(str, arguments), "-o", path], check=True, timeout=2 * PATIENCE)
    assert path.stat().st_mode & 0o077 == 0
    return path.read_bytes()


def get_without_token(bench, path):
    with closing(http.client.HTTPConnection(bench.address, 9911, PATIENCE)) as connection:
        connection.request("GET", path)
        response = connection.getresponse()
        return response.status, json.load(response)


def values(packets, field):
    return [packet[field] for packet in packets if field in packet]


def faults(packets):
    """Apart from tshark's complaints about E2's operation, which it does not know."""
    known = (tshark.UNKNOWN_OPERATION, tshark.LEFT_OVER)
    return [fault for packet in packets for fault in packet.faults if not fault.startswith(known)]


def test_a_calls_capture_holds_its_messages_and_no_others(bench, ss7):
    link, calls = bench.e2(), []
    for transaction, transport in enumerate(["TCP", "UDP"], 1):
        caller = bench.call(sos(), transport)
        iam = ss7.expect("IAM")
        ss7.send("acm", iam["cic"])
        ss7.send("anm", iam["cic"])
        assert caller.outcome() == 200
        link.ask(esposreq(transaction, iam["calling"]))
        calls.append((caller, iam["cic"]))
    (first, cic), (second, _) = calls
    assert first.transact("BYE") == 200
    ss7.expect("REL", cic=cic)
    second.send(second.request("INFO", "Content-Type: text/plain", body=f"a=crypto:1 S inline:{SDES_KEY}\r\n"))
    second.final("INFO")

    call = min(record["id"] for record in get_without_token(bench, "/api/calls")[1])
    packets = tshark.ss7(trace(bench, "--call", call))
    assert not faults(packets)
    assert values(packets, "sip.Method") == ["INVITE", "ACK", "BYE"]
    assert len(set(values(packets, "sip.Call-ID"))) == 1
    assert values(packets, "isup.message_type") in ([IAM, ACM, ANM, REL], [IAM, ACM, ANM, REL, RLC])
    assert set(values(packets, "isup.cic")) == {cic}
    assert values(packets, "ansi_tcap.identifier") == ["00:00:00:01"] * 2

    everything = trace(bench, "--last", "5m")
    assert b"inline:XXXX" in everything
    assert SDES_KEY.encode() not in everything
    packets = tshark.ss7(everything)
    assert not faults(packets)
    assert len(set(values(packets, "sip.Call-ID"))) == 2
    assert "mtp2.sf" in {field for packet in packets for field in packet.fields}
    assert "0" not in values(packets, "mtp2.li")
    assert get_without_token(bench, "/api/trace?last=60")[0] == 401


def test_a_capture_holds_m3ua(bench):
    use_m3ua(bench, f'connect = ["{bench.address}:{PORT}"]\nregister = true')
    listener = bench.own(socket.create_server((bench.address, PORT)))
    listener.settimeout(PATIENCE)
    bench.start()
    bench.mf_peer(span=1)
    peer = bench.own(sg.Association(listener.accept()[0], []))
    peer.activate(context=7)
    peer.reply(peer.expect_isup(test_m3ua.GRS), test_m3ua.GRA)
    bench.gateway.expect_log("circuits in service")
    caller = bench.call(routed(ISUP))
    peer.reply(peer.expect_isup(test_m3ua.IAM), test_m3ua.ANM)
    assert caller.outcome() == 200

    (record,) = get_without_token(bench, "/api/calls")[1]
    packets = tshark.ss7(trace(bench, "--call", record["id"]))
    assert not faults(packets)
    assert values([packet for packet in packets if "m3ua" in packet], "isup.message_type") == [IAM, ANM]


def mu_law(wav, channel):
    command = ["sox", "-D", "-t", "wav", "-", "-t", "ul", "-", "remix", str(channel)]
    return subprocess.run(command, input=wav, capture_output=True, check=True, timeout=PATIENCE).stdout


def test_a_recording_holds_the_digits_and_no_speech(bench):
    bench.config.replace('"1-12"', '"1"')
    bench.start()
    mf = bench.mf_peer()
    with ThreadPoolExecutor() as pool:
        recording = pool.submit(trace, bench, "--circuit", "2/1", "--seconds", 7)
        bench.gateway.expect_log("recording a circuit")
        # The recording starts with the span's next block, which a call can beat.
        idle = mf.record(1)
        wait_until(lambda: idle.stat().st_size >= 1600, "a few idle blocks")
        caller = bench.call(routed(CAMA))
        mf.send("echo", mf.seizure(), 1)
        digits = take_cama(mf, 1)
        assert caller.outcome() == 200
        mf.send("echo", 1, 0)
        assert_bit_exact(caller.rtp, mf, 1)
        wav = recording.result()

    sent, received = mu_law(wav, 1), mu_law(wav, 2)
    assert len(sent) == len(received) == 7 * 8000
    assert re.findall(rb"sent (\d{4})\0", wav) == [b"0000", b"1111"]
    assert re.findall(rb"received (\d{4})\0", wav) == [b"0000", b"1111", b"0000", b"1111"]
    # The two fields' fifteen tones take little more than a second. The caller talks for all the rest.
    for track in sent, received:
        assert 4000 < len(track.translate(None, b"\xff\x7f")) < 10000

    # One spandsp peer plays the recording to another.
    ends = f"{bench.address}:24201", f"{bench.address}:24202"
    player, reader = (bench.own(MfPeer(bench.folder, *each)) for each in (ends, ends[::-1]))
    reader.expect("SPAN_UP")
    player.play(1, sent.strip(b"\xff") + b"\xff" * 800)
    assert (reader.digits(1), reader.digits(1)) == digits
