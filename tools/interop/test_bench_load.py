"""`bench load` against a sound gateway, a full one, and an ALI that names the wrong caller."""

import json
import subprocess

from harness.gateway import BINARY
from harness.lrf import Stub
from harness.process import PATIENCE


def load(bench, options):
    command = [BINARY, "bench", "load", "--config", bench.config.path, "--json", *options.split()]
    done = subprocess.run(command, capture_output=True, text=True, timeout=6 * PATIENCE)
    assert done.stdout, done.stderr
    return done.returncode, json.loads(done.stdout)


def start(bench):
    bench.config.replace('delivery = "key"\nincoming_route', 'delivery = "callback-and-key"\nincoming_route')
    bench.start()


def test_calls_are_heard_and_answered_about_and_the_excess_is_refused(bench):
    bench.config.replace('timeslots = "1-23"', 'timeslots = "1-3"')
    start(bench)
    code, figures = load(bench, "--calls 5 --rate 50 --hold 3s --e2 50 --mlp 50")
    assert (code, figures["answered"], figures["most_at_once"], figures["refused"]) == (1, 3, 3, {"500": 2})
    for direction in "to_psap", "to_caller":
        assert figures[direction]["matched_ms"] > 1000
    for protocol in "e2", "mlp":
        assert figures[protocol]["right"] > 0
        assert [figures[protocol][fault] for fault in ("wrong", "missing", "failed")] == [0, 0, 0]


def test_another_callers_number_is_a_wrong_answer(bench):
    start(bench)
    answer = '<svc_result><eme_lia><eme_pos><msid type="MSISDN">3125550199</msid></eme_pos></eme_lia></svc_result>'
    liar = bench.own(Stub(bench.address, lambda *_: answer))
    bench.config.replace(f"{bench.address}:9210", liar.url.split("/")[2])
    code, figures = load(bench, "--calls 1 --hold 2s --mlp 50")
    assert (code, figures["answered"], figures["mlp"]["right"]) == (1, 1, 0)
    assert figures["mlp"]["wrong"] > 0
