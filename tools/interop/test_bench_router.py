"""The bench router, called by libss7, by spandsp and by the gateway."""

import re
import struct
import subprocess
import wave
from itertools import pairwise

from harness.gateway import BINARY
from harness.invites import CALLBACK, CAMA, CIRCLE, CIVIC, ISUP, pidf, routed, sos
from harness.peers import MfPeer, Ss7Peer
from harness.process import PATIENCE, ROOT, Process, wait_until
from harness.rtp import CALLER_SPEECH

MU_LAW = "-t", "ul", "-r", "8000", "-c", "1"
SILENCE = b"\xff"


class Router(Process):
    def __init__(self, bench, *flags):
        super().__init__([BINARY, "bench", "router", "--config", bench.config.path, *flags], bench.folder)
        bench.own(self)

    def shown(self, pattern):
        return [match for line in self.lines if (match := re.search(pattern, line))]

    def shows(self, pattern):
        return self.wait_for(lambda: self.shown(pattern), repr(pattern))[0]


def behind_gateway(bench, *flags):
    bench.start()
    router = Router(bench, *flags)
    bench.gateway.expect_log("circuits in service")
    bench.gateway.expect_log(r"span in service.* span=2\b")
    return router


def run(*command, stdin=b""):
    return subprocess.run(command, input=stdin, capture_output=True, check=True, timeout=PATIENCE).stdout


def spandsp_tty(*text, stdin=b""):
    return run(ROOT / "target/peers/ttypeer", *text, stdin=stdin)


def seize_cama(bench, slot):
    mf = bench.own(MfPeer(bench.folder, *reversed(bench.span_ends(2))))
    mf.expect("SPAN_UP")
    mf.send("bits", slot, mf.off_hook)
    mf.expect("BITS", slot=slot, abcd=mf.off_hook)
    mf.expect("BITS", slot=slot, abcd=mf.on_hook)
    mf.send("mf", slot, "*911#")
    mf.expect("BITS", slot=slot, abcd=mf.off_hook)
    return mf


def test_a_call_from_libss7_is_routed_answered_recorded_and_typed_to(bench):
    router = Router(bench, "--no-ali", "--audio", "silence", "--type", "911 ga", "--ring", "1s", "--record", "tapes")
    ss7 = bench.own(Ss7Peer(bench.folder, *reversed(bench.span_ends(1)), "-o", "1-1-1", "-d", "1-1-2"))
    ss7.expect("LINKSET_UP")
    router.shows("<- GRA")
    heard = ss7.record(5)
    ss7.send("iam", 5, "911", "3125110207", 224, "-", "-", "-", "-")
    ss7.expect("ACM", cic=5)
    ss7.expect("ANM", cic=5)
    router.shows("1/5 call on isup, key 3125110207")
    router.shows("1/5 routed to the PSAP of zone south, ESN 102, pool south")

    wait_until(lambda: spandsp_tty(stdin=heard.read_bytes()) == b"911 GA", "spandsp reading the text")
    wait_until(lambda: heard.read_bytes().endswith(SILENCE * 1600), "the end of the tones")
    ss7.play(5, spandsp_tty("FIRE GA") + SILENCE * 80_000)
    router.shows(r"1/5 \| TTY +FIRE GA")
    ss7.send("rel", 5, 16)
    router.shows("1/5 released, cause 16")
    (tape,) = (bench.folder / "tapes").glob("*-1-5.wav")
    assert spandsp_tty(stdin=run("sox", "-D", tape, *MU_LAW, "-")).startswith(b"FIRE G")
    assert not router.shown("ALI")


def test_a_call_from_spandsp_hears_ringing_then_a_file_then_its_echo(bench):
    with wave.open(str(bench.folder / "greeting.wav"), "wb") as greeting:
        greeting.setparams((1, 2, 8000, 0, "NONE", ""))
        greeting.writeframes(struct.pack("<2h", 32124, -32124) * 400)
    router = Router(bench, "--no-ali", "--ring", "1s", "--play", "greeting.wav", "--audio", "echo")
    mf = seize_cama(bench, 3)
    heard = mf.record(3)
    mf.send("mf", 3, "*05110142#")
    router.shows("2/3 call on cama, key 3125110142")
    router.shows("2/3 routed to the PSAP of zone north, ESN 101")

    played = b"\x80\x00" * 200
    wait_until(lambda: played in heard.read_bytes(), "the file")
    ringing = heard.read_bytes().partition(b"\x80\x00")[0].strip(SILENCE)
    samples = [
        sample for (sample,) in struct.iter_unpack("<h", run("sox", *MU_LAW, "-", "-t", "s16", "-", stdin=ringing))
    ]
    cycles = sum(before < 0 <= after for before, after in pairwise(samples))
    assert 420 < cycles * 8000 / len(samples) < 500
    mf.play(3, CALLER_SPEECH * 20)
    wait_until(lambda: CALLER_SPEECH[:800] in heard.read_bytes(), "the echo")


def test_a_failed_continuity_check_moves_the_call_and_the_screen_fills(bench):
    bench.config.replace('isup]\npoint_code = "1-1-2"', 'isup]\npoint_code = "1-1-2"\ncontinuity.every = 1')
    router = behind_gateway(bench, "--fail-continuity", "--times", "1")
    assert bench.call(sos(pidf(CIRCLE + CIVIC))).outcome() == 200
    assert router.shown("<- COT.*fail")
    assert len({match[1] for match in router.shown(r"^(\S+) <- IAM")}) > 1
    router.shows(r"\| ALI +31251100\d\d by E2")
    router.shows(rf"\| number .*{CALLBACK}")
    router.shows(r"(?i)\| address .*12 State")
    router.shows(r"\| position +41\.878")


def test_a_short_wink_moves_the_call_and_the_call_taker_transfers_and_rings_back(bench):
    settings = 'wink_timeout = "2s"\nhook_flash = true\ncalled_party_hold = true'
    bench.config.replace('format = "cama"', f'format = "cama"\n{settings}')
    router = behind_gateway(bench, "--wink", "short", "--times", "1", "--flash-digits", "*11", "--ring-back")
    caller = bench.call(routed(CAMA))
    assert caller.outcome() == 200
    assert router.shows(r"(\S+) -> wink 50 ms")[1] != router.shows(r"(\S+) call on cama")[1]
    assert [re.findall(r"Signal=(\S+)", caller.accept("INFO").body)[0] for _ in range(4)] == ["16", *"*11"]
    assert caller.transact("BYE") == 200
    invite = caller.receive(lambda message: not message.status and message.method == "INVITE")
    assert invite.header("Priority") == "psap-callback"


def test_a_reset_in_mid_call_reaches_the_caller(bench):
    router = behind_gateway(bench, "--mid-call", "reset", "--times", "1")
    caller = bench.call(routed(ISUP))
    assert caller.outcome() == 200
    router.shows("-> RSC")
    caller.accept("BYE")


def test_a_span_alarm_comes_and_goes(bench):
    behind_gateway(bench, "--mid-call", "span-alarm")
    before = len(bench.gateway.logged(r"span in service.* span=2\b"))
    assert bench.call(routed(CAMA)).outcome() == 200
    bench.gateway.expect_log(r"span in service.* span=2\b", before + 1)
    assert bench.gateway.logged(r"span in alarm.* span=2\b")


def test_bit_errors_come_at_the_stated_rate(bench):
    Router(bench, "--bit-errors", "0.01")
    mf = bench.own(MfPeer(bench.folder, *reversed(bench.span_ends(2))))
    mf.expect("SPAN_UP")
    heard = mf.record(1)
    wait_until(lambda: heard.exists() and heard.stat().st_size >= 8000, "a second of idle line")
    octets = heard.read_bytes()
    assert 0.007 < sum(8 - octet.bit_count() for octet in octets) / (8 * len(octets)) < 0.013


def test_a_late_wink_draws_no_digits_and_ali_falls_back_to_mlp(bench):
    bench.config.replace('format = "cama"', 'format = "cama"\nwink_timeout = "2s"')
    bench.config.replace(f'[e2]\nlisten = "{bench.address}:9220"\npeers = ["127.0.0.0/8"]', "")
    router = behind_gateway(bench, "--wink", "late", "--times", "1")
    assert bench.call(routed(CAMA)).outcome() == 200
    late = router.shows(r"(\S+) <- seizure")[1]
    router.shows(f"^{late} -> wink")
    router.shows(r"\| ALI .* by MLP")
    assert not router.shown(f"^{late} <- KP")


def test_a_refusal_carries_its_cause(bench):
    router = behind_gateway(bench, "--release", "17")
    assert bench.call(routed(ISUP)).outcome() >= 400
    router.shows("-> REL.*17")


def test_blocking_leaves_the_call_up(bench):
    router = behind_gateway(bench, "--mid-call", "block")
    caller = bench.call(routed(ISUP))
    assert caller.outcome() == 200
    router.shows("<- BLA")
    router.shows("<- UBA")
    assert caller.transact("BYE") == 200
