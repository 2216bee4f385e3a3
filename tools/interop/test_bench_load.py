"""`bench load` and `bench speed`, and what the daemon takes from the system to carry a load."""

import json
import os
import resource
import subprocess
from pathlib import Path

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


def test_calls_go_through_while_their_location_server_is_dead(bench):
    url = f"http://{bench.address}:8080/held"
    bench.config.append(f'[[location_server]]\nurl = "{url}"')
    start(bench)
    _, figures = load(bench, f"--calls 3 --hold 1s --location-uri {url}")
    assert figures["answered"] == 3
    bench.gateway.expect_log(r"failed failure=")


def test_speed_times_receivers_that_decode_and_zones_that_are_found():
    figures = json.loads(subprocess.check_output([BINARY, "bench", "speed", "--json"], timeout=6 * PATIENCE))
    decoded = {each["name"]: each["decoded"] for each in figures["signals"]}
    # In 20 s there is room for 125 keys of 160 ms, and for 113 characters of 176 ms.
    assert (decoded["dtmf"], decoded["baudot"]) == (125, 112)
    assert min(decoded["mf"], decoded["hdlc-fisu"], decoded["hdlc-60"]) > 140
    assert [(each["name"], each["found"] == each["asked"]) for each in figures["look_ups"]] == [("zone", True)]


def test_the_daemon_takes_the_priority_and_the_descriptors_that_it_may(bench):
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (256, limits[1]))
    try:
        bench.start()
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
    pid = bench.gateway.child.pid
    assert resource.prlimit(pid, resource.RLIMIT_NOFILE) == (limits[1], limits[1])

    bench.ss7_peer()
    tasks = Path(f"/proc/{pid}/task").iterdir()
    policies = {os.sched_getscheduler(int(task.name)) for task in tasks if "spans-" in (task / "comm").read_text()}
    is_permitted = subprocess.run(["chrt", "--fifo", "20", "true"], capture_output=True).returncode == 0
    assert policies == {os.SCHED_FIFO if is_permitted else os.SCHED_OTHER}
    assert bool(bench.gateway.logged("without real-time priority")) != is_permitted
