"""The ALI database asks about the key that libss7 received. xmllint and tshark judge the answers."""

from xml.etree import ElementTree

import pytest

from harness import tshark, xmllint
from harness.ali import TEST, bcd, eme_lir, esposreq, query, tlv
from harness.invites import CALLBACK, CIRCLE, CIVIC, POINT, pidf, sos

UNUSED_KEY = "3125110099"
COORDINATES = {".//X": "41 52 41.160N", ".//Y": "87 37 47.280W"}


def valid_mlp_answer(bench, key):
    status, answer = bench.mlp(eme_lir(key))
    assert status == 200
    assert not xmllint.faults(answer, xmllint.MLP)
    return ElementTree.fromstring(answer)


@pytest.mark.parametrize(
    ("location", "element", "expected"),
    [
        pytest.param(POINT, "shape", COORDINATES, id="point"),
        pytest.param(CIRCLE, "shape", COORDINATES | {".//CircularArea/radius": "50"}, id="circle"),
        pytest.param(
            CIVIC,
            "civicloc",
            {".//*[@element_type='HNO']": "12", ".//*[@element_type='NAM']": "Smith & <Sons>"},
            id="civic",
        ),
    ],
)
def test_mlp_gives_location_and_callback_number(bench, ss7, location, element, expected):
    bench.call(sos(pidf(location)))
    answer = valid_mlp_answer(bench, ss7.expect("IAM")["calling"])
    assert {path: answer.findtext(path) for path in expected} == expected
    assert CALLBACK in [msid.text.removeprefix("1") for msid in answer.iter("msid")]
    # The DTD's model of pd is not deterministic, so xmllint leaves its children unchecked.
    assert [child.tag for child in answer.find(".//pd")][:2] == ["time", element]


@pytest.mark.usefixtures("running")
def test_mlp_does_not_know_an_unused_key(bench):
    answer = valid_mlp_answer(bench, UNUSED_KEY)
    assert answer.find(".//result").get("resid") == "4"
    assert answer.find(".//pd") is None


def test_tshark_reads_every_kind_of_e2_answer(bench, ss7):
    bench.call(sos())
    key = ss7.expect("IAM")["calling"]
    bench.call(sos(pidf(CIVIC)))
    civic_key = ss7.expect("IAM")["calling"]
    link = bench.e2()
    questions = [
        esposreq(1, key),
        esposreq(2, civic_key),
        esposreq(3, "0000000000", TEST),
        esposreq(4, UNUSED_KEY),
        query(5, tlv(0x30), operation=b"\x7f\x7f"),
    ]
    answers = [link.ask(question) for question in questions]

    packets = tshark.tcap(*answers)
    assert not tshark.faults(packets)
    for transaction, packet in enumerate(packets, 1):
        assert "ansi_tcap.response_element" in packet
        assert packet["ansi_tcap.identifier"] == f"00:00:00:{transaction:02x}"
        assert packet["ansi_tcap.componentID"] == "01"
    *results, unknown_key, unknown_operation = packets
    assert all("ansi_tcap.returnResultLast_element" in result for result in results)
    assert unknown_key["ansi_tcap.ec_private"] == "4"
    assert unknown_operation["ansi_tcap.rejectProblem"] == str(0x0202)

    circle, civic, *_ = answers
    assert bcd(CALLBACK) in circle
    # 41.8781 * 2^23 / 90 and -87.6298 * 2^24 / 360, rounded down, then the code for 50 m.
    assert bytes.fromhex("3b8f59 c1af7b 13") in circle
    assert b"State" in civic or b"STATE" in civic


@pytest.mark.usefixtures("running")
def test_e2_requests_may_be_split_or_pipelined(bench):
    link = bench.e2()
    first, second, third = (esposreq(transaction, "0000000000", TEST) for transaction in (1, 2, 3))
    link.send(first + second + third[:9])
    answers = [link.receive(), link.receive(), link.ask(third[9:])]
    assert sorted(packet["ansi_tcap.identifier"][-1] for packet in tshark.tcap(*answers)) == ["1", "2", "3"]
