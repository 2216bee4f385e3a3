"""spandsp reads the gateway's MF, while each test plays the Selective Router's part."""

import pytest

from harness.invites import CALLBACK, CAMA, FEATURE_GROUP_D, key_headers, routed, sos
from harness.process import wait_until
from harness.rtp import CALLER_SPEECH, PCMA, assert_bit_exact

KEY = "3125110555"
MU_LAW_SILENCE = b"\xff\x7f"


def take_cama(mf, slot):
    assert 1 <= slot <= 12
    mf.wink(slot)
    called = mf.digits(slot)
    mf.send("bits", slot, mf.off_hook)
    return called, mf.digits(slot)


def take_feature_group_d(mf, slot):
    assert 13 <= slot <= 24
    mf.wink(slot)
    fields = mf.digits(slot), mf.digits(slot)
    mf.wink(slot)
    # A pulse of on-hook keeps the answer from running into the wink.
    mf.send("pulse", slot, mf.on_hook, 100)
    mf.send("bits", slot, mf.off_hook)
    return fields


TAKE = {CAMA: take_cama, FEATURE_GROUP_D: take_feature_group_d}
both_formats = pytest.mark.parametrize("route", TAKE, ids=["cama", "fgd"])


@pytest.mark.parametrize(
    ("route", "headers", "expected"),
    [
        pytest.param(CAMA, (), ("*911#", "*05550123#"), id="cama"),
        pytest.param(CAMA, key_headers(KEY), (f"*{KEY}#", "*05550123#"), id="cama-key"),
        pytest.param(FEATURE_GROUP_D, (), (f"*62{CALLBACK}#", "*911#"), id="fgd"),
        pytest.param(FEATURE_GROUP_D, key_headers(KEY), (f"*62{CALLBACK}#", f"*{KEY}#"), id="fgd-key"),
    ],
)
def test_digits_then_audio_then_caller_hangs_up(bench, mf, route, headers, expected):
    caller = bench.call(routed(route, *headers, parameters=";oli=62"))
    slot = mf.seizure()
    assert TAKE[route](mf, slot) == expected
    assert caller.outcome() == 200
    assert not mf.pending("MF")
    assert_bit_exact(caller.rtp, mf, slot)
    assert caller.transact("BYE") == 200
    mf.expect("BITS", slot=slot, abcd=mf.on_hook)


@pytest.mark.parametrize(
    ("route", "group", "expected"),
    [(CAMA, "cama", ("*911#", "*05110777#")), (FEATURE_GROUP_D, "fgd", (f"*00{CALLBACK}#", "*3125110777#"))],
    ids=["cama", "fgd"],
)
def test_an_allocated_key_is_outpulsed(bench, route, group, expected):
    bench.config.replace('default = "isup"', 'default = "mf"')
    bench.config.append('[[pool]]\nname = "mf"\nkeys = "3125110777-3125110777"')
    bench.config.append(f'[[route]]\nname = "mf"\ntrunk_groups = ["{group}"]\npool = "mf"')
    bench.start()
    mf = bench.mf_peer()
    caller = bench.call(sos())
    assert TAKE[route](mf, mf.seizure()) == expected
    assert caller.outcome() == 200


@both_formats
def test_router_hangs_up(bench, mf, route):
    caller = bench.call(routed(route))
    slot = mf.seizure()
    TAKE[route](mf, slot)
    assert caller.outcome() == 200
    mf.send("bits", slot, mf.on_hook)
    caller.accept("BYE")
    mf.expect("BITS", slot=slot, abcd=mf.on_hook)


@both_formats
def test_no_mf_leaks_to_the_caller(bench, mf, route):
    """The trunk reflects everything, as a bad hybrid would. The caller hears no tone before their own voice."""
    caller = bench.call(routed(route))
    slot = mf.seizure()
    mf.send("echo", slot, 1)
    TAKE[route](mf, slot)
    assert caller.outcome() == 200
    wait_until(lambda: CALLER_SPEECH in caller.rtp.heard, "the caller's echo")

    sound = bytes(caller.rtp.heard).lstrip(MU_LAW_SILENCE)
    assert sound[:8] in CALLER_SPEECH * 2


def test_an_e1_carries_a_law(bench):
    bench.config.replace('id = 2\nline = "t1"', 'id = 2\nline = "e1"')
    bench.config.replace('"13-24"', '"17-24"')
    bench.start()
    mf = bench.mf_peer("-e")
    caller = bench.call(routed(CAMA), payload_type=PCMA)
    slot = mf.seizure()
    assert take_cama(mf, slot) == ("*911#", "*05550123#")
    assert caller.outcome() == 200
    assert_bit_exact(caller.rtp, mf, slot)
