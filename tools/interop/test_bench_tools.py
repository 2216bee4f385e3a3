"""`esgw bench call` and `esgw bench ali`, as a site would use them."""

import json
import os
import re
import socket
import subprocess
import wave
from concurrent.futures import ThreadPoolExecutor

from harness.gateway import BINARY
from harness.process import PATIENCE, ROOT, Process

QUERY = (
    "e2 24 c7 04 00 00 00 01 e8 1c e9 1a cf 01 01 d1 02 01 01 30 11 80 01 41 81 01 01 82 09 04 00 21 0a 13 52 11 00 00"
)
# As libss7 sends it.
IAM = """85 03 02 01 06 05 04 00 01 00 01 00 60 00 E0 03 06 0A 03 90 90 A2 04 81 10 19 01 0A 07 03 13 13 52 55 10 32
EB 07 03 10 13 52 55 10 32 EA 01 3E C1 06 0D 13 52 11 00 10 C4 03 13 52 55 00"""


def esgw(*arguments, code=0):
    done = subprocess.run([BINARY, "bench", *arguments], capture_output=True, text=True, timeout=3 * PATIENCE)
    assert done.returncode == code, done.stdout + done.stderr
    return done.stdout + done.stderr


def call(bench, *arguments, code=0):
    return esgw("call", "--to", bench.address, "--from", bench.address, *arguments, code=code)


def decode(text, *arguments, code=0):
    return json.loads(esgw("ali", "--json", "--decode", text, *arguments, code=code))


def values(decoding):
    return {field["name"]: field["value"] for field in decoding["fields"]}


def test_a_call_is_placed_and_then_found_on_every_interface(bench):
    host = bench.address
    bench.config.append(f'[[serial_ali]]\nlisten = "{host}:9240"\npeers = ["127.0.0.0/8"]')
    bench.start()
    assert "refused: 500" in call(bench, code=1)
    bench.own(Process([BINARY, "bench", "router", "--config", bench.config.path], bench.folder))
    bench.gateway.expect_log("circuits in service")
    heard = bench.folder / "heard.wav"
    place = ["--lat", "41.8781", "--lon", "-87.6298", "--radius", "30", "--civic", "HNO=12;RD=State;A3=Chicago"]
    assert "PCMA" in call(bench, *place, "--codec", "pcma", "--transport", "tcp", "--expect-probe", "--record", heard)
    with wave.open(str(heard)) as file:
        assert file.getnframes() > 8000

    key = re.findall(r"\d{10}", bench.gateway.logged("key allocated")[-1])[-1]
    servers = ["--e2", f"{host}:9220", "--mlp", f"http://{host}:9210/", "--serial", f"{host}:9240"]
    lines = esgw("ali", key, *servers, "--json", "--password", "secret")
    assert "secret" not in lines
    answers = [json.loads(line) for line in lines.splitlines()]
    assert [each["answer"]["callback"][-10:] for each in answers] == ["3125550123"] * 3
    assert "41.878" in values(answers[0]["response"]["decoding"])["GeographicPosition"]
    assert "12 State" in esgw("ali", "--callback", "3125550123", "--held", f"http://{host}:9230/")
    assert re.fullmatch("E2:  callback .*\nMLP: callback .*\n", esgw("ali", key, "--config", bench.config.path))
    assert "UnrecognizedKey" in esgw("ali", "3125110099", *servers)
    assert "not an answer" in esgw(
        "ali", key, "--mlp", f"http://{host}:9210/", "--held", f"http://{host}:9210/", code=1
    )


def test_a_played_file_comes_back_from_a_test_call(bench):
    bench.start()
    played, heard = bench.folder / "played.wav", bench.folder / "heard.wav"
    sample = (1884).to_bytes(2, "little")  # A level that mu-law holds exactly.
    with wave.open(str(played), "wb") as file:
        file.setparams((1, 2, 8000, 0, "NONE", ""))
        file.writeframes(sample * 8000)
    call(bench, "--uri", "urn:service:test.sos", "--play", played, "--record", heard, "--duration", "1500ms")
    assert heard.read_bytes().count(sample) > 4000


def test_text_crosses_to_a_tty_and_back(bench):
    bench.start()
    ss7 = bench.ss7_peer()
    tones = subprocess.check_output([ROOT / "target/peers/ttypeer", "WHERE GA"], timeout=PATIENCE)
    with ThreadPoolExecutor() as pool:
        output = pool.submit(call, bench, "--text", "help", "--duration", "7s")
        slot = ss7.answer()
        recording = ss7.record(slot)
        ss7.play(slot, b"\xff" * 24000 + tones)
        assert "WHERE GA" in output.result()
    assert b"ELP" in subprocess.check_output(
        [ROOT / "target/peers/ttypeer"], input=recording.read_bytes(), timeout=PATIENCE
    )


def test_a_saved_invite_leaves_with_our_addresses(bench):
    old = bench.other_address
    saved = bench.folder / "invite.sip"
    saved.write_text(
        f"INVITE urn:service:sos SIP/2.0\nVia: SIP/2.0/UDP {old};branch=z9hG4bK1\nRoute: <sip:{old};lr>\n"
        f"Contact: <sip:a@{old}>\nFrom: <tel:+13125550177>;tag=1\nTo: <urn:service:sos>\nCall-ID: 1\nCSeq: 1 INVITE\n"
        f"Content-Type: application/sdp\nContent-Length: 1\n\nv=0\no=- 1 1 IN IP4 {old}\ns=-\nc=IN IP4 {old}\nt=0 0\n"
        f"m=audio 4 RTP/AVP 8\na=rtcp:5 IN IP4 {old}\n"
    )
    with socket.socket(type=socket.SOCK_DGRAM) as gateway, ThreadPoolExecutor() as pool:
        gateway.bind((bench.address, 5060))
        gateway.settimeout(PATIENCE)
        output = pool.submit(call, bench, "--invite", saved, "--header", "Priority: emergency", code=1)
        invite, source = gateway.recvfrom(65535)
        head = invite.split(b"\r\n\r\n")[0].split(b"\r\n")[1:]
        kept = [line for line in head if not line.startswith(b"Content-")]
        gateway.sendto(b"\r\n".join([b"SIP/2.0 486 Busy Here", *kept, b"Content-Length: 0", b"", b""]), source)
        assert "refused: 486 Busy Here" in output.result()
    assert old.encode() not in invite
    assert re.search(rb"\+13125550177.*m=audio \d{5} RTP/AVP 8\r\n", invite, re.S)
    assert b"Priority: emergency" in head


def test_a_serial_port_is_asked(bench):
    database, port = os.openpty()
    with ThreadPoolExecutor() as pool:
        output = pool.submit(esgw, "ali", "3125110000", "--serial", os.ttyname(port))
        assert os.read(database, 64) == b"312511000001011\r"
        os.write(database, b"\x06\x02901\x03")
        assert "no record found" in output.result()
    os.close(port)
    os.close(database)


def test_e2_is_decoded_however_it_is_pasted(bench):
    decoding = decode(QUERY)
    assert values(decoding)["EmergencyServicesRoutingKey"].startswith("3125110000")
    printed = esgw("ali", "--decode", QUERY)
    dump = "\n".join(printed.splitlines()[1:4])
    for pasted in dump, QUERY.replace(" ", ""), QUERY.replace(" ", ":"), "0x" + QUERY.replace(" ", ", 0x"):
        assert decode(pasted) == decoding

    theirs = QUERY.replace("82 09", "85 09")
    last = decode(theirs)["fields"][-1]
    assert (last["offset"], last["tag"], last["name"]) == (27, "85", "not in our table")
    assert "3125110000" in last["value"]
    bench.config.append("[e2.table.request_tags]\nkey = 0x85")
    assert decode(theirs, "--config", bench.config.path)["fields"][-1]["setting"] == "request_tags.key"
    assert decode(QUERY[:-6], code=1)["fault"]["offset"] == 27
    esgw("ali", "--decode", "e2 2", code=2)


def test_isup_is_decoded_from_the_sio_or_the_cic():
    whole = values(decode(IAM))
    assert whole["Routing label"] == "to 1-2-3 from 4-5-6, SLS 0"
    assert "3125110001, type 13" in whole["Generic digits"]
    assert values(decode(IAM[24:])).items() < whole.items()
    assert "Jurisdiction" in decode(IAM[:-6], code=1)["fault"]["reason"]
    assert "112" in values(decode("01 00 01 00 60 00 0a 03 02 00 04 81 10 11 02", "--itu"))["Called party number"]
