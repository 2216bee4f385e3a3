"""MF formats, faulty winks, and what a PSAP sends on an answered or held call, against spandsp."""

import subprocess

import pytest

from harness.gateway import BINARY
from harness.invites import CALLBACK, CAMA, Invite, key_headers, routed
from harness.peers import MfPeer
from harness.process import Process
from harness.rtp import assert_bit_exact
from test_mf import KEY, take_cama

ANONYMOUS = Invite(f"sip:{CAMA}@gateway.test;user=phone", ())
PLAIN, KEYED = routed(CAMA), routed(CAMA, *key_headers(KEY))
WORDS = "Nine one one, where is your emergency? Are you all alone? Oh no. Stay on the line, I will call a car now."


def start(bench, settings, called="911"):
    bench.config.replace('name = "cama"\ncircuits', f'name = "cama"\ncalled = "{called}"\ncircuits')
    bench.config.replace('format = "cama"', settings)
    bench.start()
    return bench.mf_peer()


def answered_call(bench, mf):
    caller = bench.call(PLAIN)
    slot = mf.seizure()
    take_cama(mf, slot)
    assert caller.outcome() == 200
    return caller, slot


def pulse(mf, slot, ms):
    mf.send("pulse", slot, mf.on_hook, ms)
    mf.expect("PULSED", slot=slot)


def talk(mf, slot):
    """Says WORDS in a man's voice and in a woman's."""
    speech = b""
    for voice in "en-us", "en-us+f3":
        espeak = ["espeak-ng", "--stdout", "-s", "300", "-v", voice, WORDS]
        wave = subprocess.run(espeak, check=True, capture_output=True).stdout
        sox = ["sox", "-R", "-t", "wav", "-", "-t", "ul", "-r", "8000", "-"]
        speech += subprocess.run(sox, input=wave, check=True, capture_output=True).stdout
    mf.play(slot, speech)
    mf.expect("PLAYED", slot=slot)


def signal(caller):
    info = caller.accept("INFO")
    assert info.header("Content-Type") == "application/dtmf-relay"
    return info.body.split()[0].removeprefix("Signal=")


@pytest.mark.parametrize(
    ("settings", "called", "calls"),
    [
        pytest.param("", "", [(ANONYMOUS, "*# *2#")], id="no-called-digits"),
        pytest.param(
            'info_digits = 2\ninfo_identified = 7\ncalled_st = "st2p"\nani_st = "st3p"\nani_failure_number = "9110312"',
            "11",
            [(PLAIN, "*11B *075550123C"), (ANONYMOUS, "*11B *029110312C")],
            id="primed",
        ),
        pytest.param('ani_request = "wink"\nani_st = "stp"', "1", [(PLAIN, "*1# *05550123A")], id="second-wink"),
    ],
)
def test_cama_variants(bench, settings, called, calls):
    mf = start(bench, settings, called)
    for invite, expected in calls:
        caller = bench.call(invite)
        slot = mf.seizure()
        if "wink" in settings:
            mf.wink(slot)
            first = mf.digits(slot)
            mf.wink(slot)
            strings = first, mf.digits(slot)
            mf.send("bits", slot, mf.off_hook)
        else:
            strings = take_cama(mf, slot)
        assert " ".join(strings) == expected
        assert caller.outcome() == 200


@pytest.mark.parametrize(
    ("settings", "calls"),
    [
        pytest.param(
            'format = "enhanced-10"\nflashing = "without-ani"',
            [(PLAIN, f"*40{CALLBACK}A"), (ANONYMOUS, "*44A")],
            id="enhanced-10",
        ),
        pytest.param(
            'format = "enhanced-20"', [(KEYED, f"*40{CALLBACK}# *{KEY}#"), (PLAIN, f"*40{CALLBACK}A")], id="enhanced-20"
        ),
        pytest.param(
            'format = "npd"\narea_codes = ["773", "312"]\nflashing = "always"',
            [(PLAIN, "*55550123#"), (routed(CAMA, caller="2125550123"), "*49110000#")],
            id="npd",
        ),
    ],
)
def test_formats_toward_a_psap(bench, settings, calls):
    mf = start(bench, settings)
    placed = []
    for invite, expected in calls:
        caller = bench.call(invite)
        slot = mf.seizure()
        mf.wink(slot)
        placed.append((caller, slot, expected.split()))
    for caller, slot, strings in placed:
        assert [mf.digits(slot) for _ in strings] == strings
        mf.send("bits", slot, mf.off_hook)
        assert caller.outcome() == 200
    assert not mf.pending("MF")


def test_the_bench_router_reads_spandsp_through_speech(bench):
    bench.config.replace('format = "feature-group-d"', 'format = "feature-group-d"\ndigit_timeout = "30s"')
    router = bench.own(Process([BINARY, "bench", "router", "--config", bench.config.path], bench.folder))
    mf = bench.own(MfPeer(bench.folder, *reversed(bench.span_ends(2))))
    mf.expect("SPAN_UP")
    mf.send("bits", 13, mf.off_hook)
    mf.expect("BITS", slot=13, abcd=mf.off_hook)
    mf.expect("BITS", slot=13, abcd=mf.on_hook)
    mf.send("mf", 13, "*61")
    mf.expect("SENT", slot=13)
    # Any digit heard in the speech would spoil the string.
    talk(mf, 13)
    mf.send("mf", 13, "3125550148B*7911C")
    for string in "KP 613125550148 ST2P", "KP 7911 ST3P":
        router.wait_for(lambda string=string: any(string in line for line in router.lines), string)


def test_short_late_and_missing_winks_draw_no_digits_and_move_the_call(bench):
    mf = start(bench, 'wink_timeout = "2s"')
    caller = bench.call(PLAIN)
    short = mf.seizure()
    mf.wink(short, 50)
    late = mf.seizure()
    good = mf.seizure()
    mf.send("pulse", late, mf.off_hook, 200)
    assert len({short, late, good}) == 3
    assert take_cama(mf, good) == ("*911#", "*05550123#")
    assert caller.outcome() == 200
    assert not mf.pending("MF")


def test_a_flash_and_dtmf_reach_the_sip_side_and_speech_does_not(bench):
    mf = start(bench, "hook_flash = true")
    caller, slot = answered_call(bench, mf)
    pulse(mf, slot, 500)
    assert signal(caller) == "16"
    talk(mf, slot)
    keys = "*11234567890#"
    mf.send("dtmf", slot, keys)
    assert "".join(signal(caller) for _ in keys) == keys
    mf.send("bits", slot, mf.on_hook)
    caller.accept("BYE")


def test_a_caller_who_calls_again_rejoins_the_held_trunk(bench):
    mf = start(bench, "called_party_hold = true")
    caller, slot = answered_call(bench, mf)
    assert caller.transact("BYE") == 200
    mf.expect("BITS", slot=slot, abcd=mf.on_hook)
    again = bench.call(PLAIN)
    assert mf.seizure() == slot
    assert again.outcome() == 200
    assert not mf.pending("MF")
    assert_bit_exact(again.rtp, mf, slot)


def test_another_caller_behind_the_same_number_gets_another_trunk(bench):
    mf = start(bench, "called_party_hold = true")
    caller, slot = answered_call(bench, mf)
    assert caller.transact("BYE") == 200
    mf.expect("BITS", slot=slot, abcd=mf.on_hook)
    bench.call(KEYED)
    assert mf.seizure() != slot


def test_a_refused_ringback_keeps_the_trunk(bench):
    mf = start(bench, 'called_party_hold = true\nringback = "wink"')
    caller, slot = answered_call(bench, mf)
    assert caller.transact("BYE") == 200
    mf.expect("BITS", slot=slot, abcd=mf.on_hook)
    pulse(mf, slot, 200)
    caller.accept("INVITE", "486 Busy Here")
    caller.receive(lambda message: not message.status and message.method == "ACK")
    again = bench.call(PLAIN)
    assert mf.seizure() == slot
    assert again.outcome() == 200


@pytest.mark.parametrize("ringback", ["wink", "tone"])
def test_ringback_invites_the_caller_and_speech_does_not(bench, ringback):
    mf = start(bench, f'called_party_hold = true\nringback = "{ringback}"')
    caller, slot = answered_call(bench, mf)
    assert caller.transact("BYE") == 200
    mf.expect("BITS", slot=slot, abcd=mf.on_hook)
    if ringback == "wink":
        pulse(mf, slot, 200)
    else:
        talk(mf, slot)
        # The answer to OPTIONS comes behind any INVITE that the speech caused.
        caller.transact("OPTIONS")
        assert not [message for message in caller.inbox if not message.status]
        mf.send("mf", slot, "C")
    invite = caller.receive(lambda message: not message.status and message.method == "INVITE")
    assert invite.header("Priority") == "psap-callback"
