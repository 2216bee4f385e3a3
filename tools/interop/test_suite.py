"""`esgw bench suite` passes a good gateway, and says what is wrong with a bad one."""

import re
import subprocess
from xml.etree import ElementTree

import pytest

from harness import tshark
from harness.gateway import BINARY, Config
from harness.process import PATIENCE
from harness.relay import SpanRelay, StreamRelay

# Parts of scenario names.
ISUP, CAMA, PSAP_RELEASE = "Delivery to a legacy router", "CAMA: 911, then", "A release by the PSAP"
LINK_SET = '[[ss7.link_set]]\nadjacent = "1-1-2"\nlinks = [{ span = 1, timeslot = 24, code = 0, kbps = 64 }]'
M3UA_DATA, RLC = b"\1\1", 0x10


def suite(folder, *arguments):
    """The run, and its JUnit file."""
    command = [BINARY, "bench", "suite", "--report", folder / "report", *arguments]
    run = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=15 * PATIENCE)
    print(run.stdout, run.stderr)
    return run, ElementTree.parse(folder / "report/junit.xml").getroot()


@pytest.fixture
def promised(bench):
    """What the suite is told about the gateway, which runs from `bench.config`."""
    return Config(bench.folder / "promised", bench.address)


def assert_fails(bench, promised, scenario, cause):
    """Starts the gateway. The scenario's first complaint must be the cause, in the output and in the report."""
    bench.start()
    run, junit = suite(bench.folder, "--config", promised.path, "--patience", "3s", "--only", scenario)
    assert run.returncode == 1
    assert re.search(cause, next(line for line in run.stdout.splitlines() if "FAIL:" in line))
    (case,) = junit.iter("testcase")
    assert scenario in case.get("name")
    assert re.search(cause, case.find("failure").get("message"))
    assert re.search(cause, (bench.folder / "report/report.html").read_text())


def test_the_suite_passes_its_own_gateway_and_writes_a_report(tmp_path):
    run, junit = suite(tmp_path)
    assert run.returncode == 0
    subprocess.run(["xmllint", "--nonet", "--noout", tmp_path / "report/junit.xml"], check=True, timeout=PATIENCE)
    cases = junit.findall("testcase")
    assert (junit.get("tests"), junit.get("failures")) == (str(len(cases)), "0")

    page = (tmp_path / "report/report.html").read_text()
    assert page.count("<section") == len(cases) > 0
    assert "MF digit length" in page
    assert '<svg class="tones"' in page

    packets = tshark.ss7((tmp_path / "report/trace.pcapng").read_bytes())
    assert not tshark.faults(packets)
    assert any("INVITE" in packet.fields.get("sip.Method", []) for packet in packets)
    assert any("911" in packet.fields.get("isup.called", []) for packet in packets)


def test_wrong_digits(bench, promised):
    bench.config.replace('name = "isup"\ncircuits', 'name = "isup"\ncalled = "912"\ncircuits')
    assert_fails(bench, promised, ISUP, "called number 912, expected 911")


def test_short_tones(bench, promised):
    bench.config.replace('format = "cama"', 'format = "cama"\ndigit_length = "45ms"')
    assert_fails(bench, promised, CAMA, r"MF digit length 4[45]\.\d.*expected 61 to 75 ms")


def test_a_key_from_another_pool(bench, promised):
    bench.config.replace("3125110000-3125110099", "3125110900-3125110999")
    assert_fails(bench, promised, ISUP, r"31251109\d\d.*expected")


def test_no_rlc(bench, promised):
    def drop_rlc(stream):
        while header := stream.read(8):
            message = header + stream.read(int.from_bytes(header[4:]) - 8)
            # The protocol data is the only parameter: its header, the routing label and the CIC come first.
            if message[2:4] != M3UA_DATA or message[8 + 4 + 12 + 2] != RLC:
                yield message

    for config, port in (bench.config, 2905), (promised, 2906):
        ends = f'listen = "{bench.address}:{port}"\npeers = ["127.0.0.0/8"]'
        config.replace(LINK_SET, f'[[ss7.association]]\ntransport = "tcp"\nreaches = ["1-1-2"]\n{ends}')
    bench.own(StreamRelay((bench.address, 2906), (bench.address, 2905), drop_rlc))
    assert_fails(bench, promised, PSAP_RELEASE, "sent no RLC")


def test_one_way_audio(bench, promised):
    def blank_voice(message):
        """Timeslot 24, the last in the message, carries the signalling link."""
        samples = message[0]
        return message[: -24 * samples] + b"\xff" * 23 * samples + message[-samples:]

    host = bench.address
    bench.config.replace(":24101", ":24201")
    promised.replace(":24001", ":24301")
    bench.own(SpanRelay(((host, 24201), (host, 24001)), ((host, 24301), (host, 24101)), blank_voice))
    assert_fails(bench, promised, ISUP, "audio caller to PSAP.*one-way audio")


def test_wrong_location(bench, promised):
    def move_south(stream):
        while piece := stream.read1():
            yield piece.replace(b"N</X>", b"S</X>")

    promised.replace(":9210", ":9211")
    bench.own(StreamRelay((bench.address, 9211), (bench.address, 9210), move_south))
    assert_fails(bench, promised, ISUP, r"MLP.*-41\.87.*wrong location")
