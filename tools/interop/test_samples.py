"""Messages that other people wrote: RFC 4475's valid ones, and INVITEs from NG9-1-1 test tools."""

import json
import re
import subprocess
from xml.etree import ElementTree

import pytest

from harness.gateway import BINARY
from harness.process import PATIENCE
from harness.xmllint import DATA

# Addresses are [display name, user, host]. The values are those of RFC 4475 section 3.1.1.
TORTURE = {
    "wsinv": {
        "CSeq": [9, "INVITE"],
        "From": [['J Rosenberg \\"', "jdrosen", "example.com"]],
        "tags": ["98asjd8", "1918181833n"],
        "Via": ["192.0.2.2", "spindle.example.com", "192.168.255.111"],
        "length": 150,
    },
    "intmeth": {
        "CSeq": [139122385, "!interesting-Method0123456789_*+`.%indeed'~"],
        "Call-ID": "intmeth.word%ZK-!.*_+'@word`~)(><:\\/\"][?}{",
        "tags": ["_token~1'+`*%!-.", None],
    },
    "esc01": {
        "user": "sips:user@example.com",
        "To": [[None, "user", "example.com"]],
        "Contact": [[None, "caller", "host5.example.net"]],
    },
    "escnull": {"Contact": [[None, "\0", "host5.example.com"], [None, "\0\0", "host5.example.com"]]},
    "esc02": {
        "CSeq": [29344, "RE%47IST%45R"],
        "To": [["%Z%45", "resource", "example.com"]],
        "Contact": [[None, "alias1", "host1.example.com"], [None, "alias3", "host3.example.com"]],
    },
    "lwsdisp": {"From": [["caller", "caller", "example.com"]], "tags": ["323", None]},
    "longreq": {"user": "user", "parts": ["application/sdp"], "length": 150},
    "dblreq": {"CSeq": [8, "REGISTER"], "length": 0},
    "semiuri": {"uri": "sip:user;par=u%40example.net@example.com", "CSeq": [8, "OPTIONS"]},
    "transports": {"Via": [f"t{hop}.example.com" for hop in range(1, 6)]},
    "mpart01": {"parts": ["text/plain", "application/octet-stream"], "length": 553},
    "unreason": {"status": 200, "tags": ["11141343", "2229"], "length": 154},
    "noreason": {"status": 100, "reason": ""},
}


@pytest.mark.parametrize("name", TORTURE)
def test_rfc_4475(name):
    path = DATA / "rfc4475-valid" / f"{name}.dat"
    fields = json.loads(subprocess.check_output([BINARY, "bench", "sip", path], timeout=PATIENCE))
    assert {key: fields[key] for key in TORTURE[name]} == TORTURE[name]


def sample_invite(path, caller):
    """The sample as `caller` would send it, with every address that could be followed on loopback."""
    if path.suffix == ".xml":
        script = ElementTree.parse(path).findtext("send", "")
        text = "\n".join(line.strip() for line in script.strip().splitlines()) + "\n"
    else:
        text = path.read_text()
    values = {"transport": "TCP", "local_port": "5080", "branch": "z9hG4bK1", "call_number": "1"}
    values |= {"call_id": path.stem, "media_port": str(caller.rtp.port)}
    values |= {"local_ip": caller.address, "media_ip": caller.address, "local_ip_type": "4", "media_ip_type": "4"}
    text = re.sub(r"\[(\w+)\]", lambda key: values.get(key[1], key[0]), text)
    text = re.sub(r"\b10\.1\.\d+\.\d+", caller.address, text)
    text = re.sub(r"m=audio \d+", f"m=audio {caller.rtp.port}", text)
    text = text.replace("LIS_LOCATION_REFERENCE_URL", f"<http://{caller.address}:24999/held>")
    head, body = text.replace("\n", "\r\n").split("\r\n\r\n", 1)
    head = re.sub(r"(?i)Content-Length: *\S+", f"Content-Length: {len(body.encode())}", head)
    return f"{head}\r\n\r\n{body}".encode()


def test_sample_invites_complete(bench, ss7):
    paths = sorted((DATA / "samples/sip").glob("*.sip*"))
    assert paths, "set ESGW_DATA to the folder that holds samples/sip"
    for path in paths:
        caller = bench.caller("TCP")
        caller.send(sample_invite(path, caller))
        cic = ss7.answer()
        answer = caller.final("INVITE")
        assert answer.status == 200, path.name
        assert re.search(r"m=audio [1-9]\d* RTP/AVP 0", answer.body)

        dialog = [f"{name}: {answer.header(name)}" for name in ("Via", "From", "To", "Call-ID")]
        cseq = int(answer.header("CSeq").split()[0])
        for number, method in enumerate(["ACK", "BYE"], cseq):
            lines = [f"{method} sip:{bench.address} SIP/2.0", *dialog, f"CSeq: {number} {method}"]
            caller.send("\r\n".join([*lines, "Content-Length: 0", "", ""]).encode())
        assert caller.final("BYE").status == 200
        ss7.expect("REL", cic=cic)
