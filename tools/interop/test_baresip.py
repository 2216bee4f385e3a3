"""baresip calls through Kamailio, and libss7 answers."""

import pytest

from harness.baresip import Baresip, ends_in_tone, from_ulaw, tone
from harness.invites import ISUP
from harness.kamailio import Kamailio
from harness.process import PATIENCE, wait_until
from harness.transport import Pki

CALLER_HZ, PSAP_HZ = 450, 800


@pytest.mark.parametrize(
    ("transport", "client_certificates", "codec", "srtp"),
    [
        ("udp", False, "PCMU", False),
        ("tls", True, "PCMU", True),
        ("tls", False, "G722", False),
        ("tcp", False, "AMR", False),
    ],
)
def test_both_ends_hear_and_the_bye_returns_through_the_proxy(bench, transport, client_certificates, codec, srtp):
    pki = Pki(bench, client_certificates) if transport == "tls" else None
    proxy = bench.own(Kamailio(bench, transport, pki))
    bench.start()
    ss7 = bench.ss7_peer()
    proxy.wait_until_listening()
    phone = bench.own(Baresip(bench, f"sip:{ISUP}@{bench.address}", CALLER_HZ, codec, srtp))
    cic = ss7.answer()
    phone.expect("Call established")
    proxy.expect("relaying ACK")
    if srtp:
        phone.expect("SRTP is Enabled")

    recording = ss7.record(cic)
    ss7.play(cic, tone(PSAP_HZ, 1, "-r", "8000", "-t", "ul") * int(2 * PATIENCE))
    wait_until(lambda: ends_in_tone(from_ulaw(recording.read_bytes()[-1600:]), 8000, CALLER_HZ), "the caller's tone")
    wait_until(lambda: phone.hears(PSAP_HZ), "the PSAP's tone")

    ss7.send("rel", cic, 16)
    proxy.expect(f"relaying BYE from {transport}:{bench.address}")
    proxy.expect("reply 200 to BYE")
