"""M3UA over TCP, against a separately written signalling gateway and against the bench router."""

import re
import socket
import subprocess

import pytest

from harness import sg, tshark
from harness.gateway import BINARY
from harness.invites import ISUP, routed
from harness.process import PATIENCE, Process
from harness.sg import parameter

PORT = 2905
IAM, REL, GRS = 1, 12, 23
ACM, ANM, GRA = map(bytes.fromhex, ["06 1400 00", "09 00", "29 01 04 16 000000"])


def use_m3ua(bench, keys, transport="tcp"):
    link_set = '[[ss7.link_set]]\nadjacent = "1-1-2"\nlinks = [{ span = 1, timeslot = 24, code = 0, kbps = 64 }]'
    bench.config.replace(link_set, f'[[ss7.association]]\ntransport = "{transport}"\nreaches = ["1-1-2"]\n{keys}')


def judge(capture, standard="ANSI"):
    """The classes and types that tshark finds, none of them malformed."""
    dissector = f'uat:user_dlts:"User 0 (DLT={tshark.USER_0})","m3ua","0","","0",""'
    packets = tshark.dissect(tshark.pcap(tshark.USER_0, capture), dissector, f"mtp3.standard:{standard}")
    assert not tshark.faults(packets)
    return packets, {(int(packet["m3ua.message_class"]), int(packet["m3ua.message_type"])) for packet in packets}


@pytest.mark.parametrize("standard", ["ANSI", "ITU"])
def test_a_call_outlives_its_association(bench, standard):
    use_m3ua(bench, f'connect = ["{bench.address}:{PORT}"]\nregister = true\ntraffic_mode = "loadshare"\nasp_id = 4')
    router = 0x010102
    if standard == "ITU":
        router = 2
        for old, new in ('"ansi"', '"itu"'), ('"1-1-1"', '"1"'), ('"1-1-2"', '"2"'):
            bench.config.replace(old, new)
    listener = bench.own(socket.create_server((bench.address, PORT)))
    listener.settimeout(PATIENCE)
    bench.start()
    bench.mf_peer(span=1)
    capture: list[bytes] = []
    peer = bench.own(sg.Association(listener.accept()[0], capture))
    peer.activate(context=7)
    peer.reply(peer.expect_isup(GRS), GRA)
    bench.gateway.expect_log("circuits in service")

    caller = bench.call(routed(ISUP))
    iam = peer.expect_isup(IAM)
    peer.reply(iam, ACM)
    peer.reply(iam, ANM)
    assert caller.outcome() == 200

    peer.send(sg.DUNA, parameter(sg.AFFECTED, router))
    bench.gateway.expect_log("destination unreachable")
    assert bench.call(routed(ISUP)).outcome() == 500
    peer.send(sg.DAVA, parameter(sg.AFFECTED, router))
    bench.gateway.expect_log("destination reachable", times=2)
    peer.send(sg.BEAT, parameter(sg.HEARTBEAT, b"hello"))
    assert peer.expect(sg.BEAT_ACK) == {sg.HEARTBEAT: b"hello"}
    peer.send((7, 1))
    peer.expect(sg.ERR)
    peer.expect(sg.BEAT)

    peer.close()
    peer = bench.own(sg.Association(listener.accept()[0], capture))
    peer.activate(context=8)
    bench.gateway.expect_log("destination reachable", times=3)
    assert caller.transact("BYE") == 200
    assert peer.expect_isup(REL)[12:14] == iam[12:14]

    packets, kinds = judge(capture, standard)
    assert kinds == {sg.ASPUP, sg.REG_REQ, sg.ASPAC, sg.DAUD, sg.DATA, sg.BEAT, sg.BEAT_ACK, sg.ERR}
    decoded = next(packet for packet in packets if "isup.called" in packet)
    assert (decoded["isup.called"].rstrip("F"), decoded["m3ua.protocol_data_dpc"]) == ("911", str(router))


def test_the_listening_role_serves_only_its_peers(bench):
    use_m3ua(bench, f'listen = "{bench.address}:{PORT}"\npeers = ["{bench.address}"]')
    bench.start()
    with socket.create_connection((bench.address, PORT), PATIENCE, (bench.other_address, 0)) as stranger:
        assert stranger.recv(1) == b""
    capture: list[bytes] = []
    connection = socket.create_connection((bench.address, PORT), PATIENCE, (bench.address, 0))
    asp = bench.own(sg.Association(connection, capture))
    asp.send(sg.ASPUP)
    asp.send(sg.REG_REQ, parameter(sg.KEY, parameter(sg.KEY_ID, 1) + parameter(sg.DPC, 0x010102)))
    asp.send(sg.ASPAC)
    asp.expect_isup(GRS)
    asp.send(sg.DAUD, parameter(sg.AFFECTED, bytes.fromhex("00010101 00090909")))
    asp.send(sg.ASPIA)
    asp.send(sg.ASPDN)
    asp.expect(sg.ASPDN_ACK)
    acknowledgements = {sg.ASPUP_ACK, sg.ASPAC_ACK, sg.ASPIA_ACK, sg.ASPDN_ACK}
    assert judge(capture)[1] >= acknowledgements | {sg.REG_RSP, sg.NTFY, sg.DAVA, sg.DUNA}


def test_the_bench_router_is_a_far_end(bench):
    use_m3ua(bench, f'connect = ["{bench.address}:{PORT}"]\nrouting_context = 5')
    bench.start()
    bench.own(Process([BINARY, "bench", "router", "--config", bench.config.path], bench.folder))
    bench.gateway.expect_log("circuits in service")
    bench.gateway.expect_log(r"span in service.* span=1\b")
    command = [BINARY, "bench", "call", "--config", bench.config.path, "--uri", "tel:+13125550101"]
    subprocess.run(command, check=True, timeout=PATIENCE)


def test_sctp_starts_or_names_the_remedy(bench):
    use_m3ua(bench, f'listen = "{bench.address}:{PORT}"\npeers = ["{bench.address}"]', "sctp")
    try:
        socket.socket(proto=socket.IPPROTO_SCTP).close()
        expected = r"\bready\b"
    except OSError:
        expected = "modprobe sctp"
    command = [BINARY, "run", "--config", bench.config.path, "--state-dir", bench.folder / "state"]
    gateway = bench.own(Process(command, bench.folder))
    gateway.wait_for(lambda: any(re.search(expected, line) for line in gateway.lines), expected)
