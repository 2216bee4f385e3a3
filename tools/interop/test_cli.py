"""The operator's commands, against a running gateway and its state folder."""

import csv
import json
import os
import subprocess
from concurrent.futures import ThreadPoolExecutor

from harness.ali import eme_lir
from harness.gateway import BINARY
from harness.invites import CALLBACK, sos
from harness.process import PATIENCE, wait_until

OTHER = "3125550177"


def esgw(*arguments, code=0, **options):
    done = subprocess.run([BINARY, *arguments], capture_output=True, text=True, timeout=3 * PATIENCE, **options)
    assert code in (None, done.returncode), done
    return done.stdout + done.stderr


def ask(bench, *arguments, **options):
    console = f"http://{bench.address}:9911"
    return esgw(*arguments, "--console", console, "--state-dir", bench.folder / "state", **options)


def read(bench, *arguments, **options):
    return esgw(*arguments, "--state-dir", bench.folder / "state", **options)


def rows(bench, *arguments):
    return [json.loads(line) for line in read(bench, *arguments, "--json").splitlines()]


def test_an_outage_is_seen_and_reported(bench):
    assert "no daemon answers" in ask(bench, "status", code=3)
    bench.config.append('[alarms]\ngrace = "1s"')
    bench.start()
    assert "CANNOT" in ask(bench, "status", code=1)
    wait_until(lambda: "critical" in ask(bench, "alarms", code=None), "an alarm")
    assert json.loads(ask(bench, "alarms", "--json", code=1))
    for caller in CALLBACK, OTHER:
        assert bench.call(sos(caller=caller)).outcome() == 500

    ss7 = bench.ss7_peer()
    bench.mf_peer()
    wait_until(lambda: json.loads(ask(bench, "status", "--json", code=None))["can_deliver"], "service")
    assert "can be delivered" in ask(bench, "status")
    caller = bench.call(sos())
    ss7.answer()
    assert caller.outcome() == 200
    [key] = [loan["key"] for loan in json.loads(ask(bench, "keys", "--json")) if not loan["is_released"]]
    assert key in ask(bench, "keys")
    bench.mlp(eme_lir(key))
    assert "talking" in ask(bench, "calls")
    ladder = ask(bench, "calls", str(json.loads(ask(bench, "calls", "--json"))[0]["id"]))
    assert "INVITE" in ladder
    assert "------>" in ladder
    ask(bench, "calls", "999999", code=1)
    assert caller.transact("BYE") == 200
    wait_until(lambda: len(rows(bench, "records")) == 3, "the records")
    bench.gateway.child.terminate()
    bench.gateway.child.wait(PATIENCE)

    assert len(rows(bench, "records", "--failed", "--since", "2h")) == 2
    assert len(rows(bench, "records", "--callback", "1 (312) 555-0177")) == 1
    assert rows(bench, "records", "--key", key, "--route", "isup")[-1]["ali"]
    assert rows(bench, "records", "--until", "2020-01-01") == []
    read(bench, "records", "--since", "soon", code=2)
    table = list(csv.DictReader(read(bench, "records", "--format", "csv").splitlines()))
    assert [row["failure"] for row in table] == ["no-trunk", "no-trunk", ""]
    assert not any(cell.startswith(("=", "+", "-", "@")) for row in table for cell in row.values())
    missed = rows(bench, "outage")
    assert {row["callback"][-10:]: bool(row["got_through"]) for row in missed} == {CALLBACK: True, OTHER: False}
    assert "2 failed, 1 with no later answered call" in read(bench, "outage")


def test_orders_need_the_token_and_a_bad_file_changes_nothing(bench, ss7):
    def state(timeslot):
        return json.loads(ask(bench, "trunk", "--json"))[timeslot - 1]["state"]

    assert "token" in ask(bench, "trunk", "block", "1/3", code=1, env={**os.environ, "ESGW_TOKEN": "wrong"})
    assert "1/3" in ask(bench, "trunk", "block", "1/3")
    wait_until(lambda: state(3) == "blocked", "blocking")
    assert "blocked" in ask(bench, "trunk", "list")
    assert len(json.loads(ask(bench, "trunk", "unblock", "isup", "--json"))) == 23
    wait_until(lambda: state(3) == "idle", "unblocking")
    ask(bench, "trunk", "drain", "1/4")
    ask(bench, "trunk", "reset", "1/5")
    ask(bench, "trunk", "block", "nonesuch", code=2)

    assert "in force" in read(bench, "reload", "--config", bench.config.path)
    bench.config.append("[nonsense]")
    assert "nonsense" in ask(bench, "reload", code=2)
    assert "last reload failed" in ask(bench, "status", code=None)


def test_a_trunk_test_passes_on_a_wink_and_fails_without_one(bench, mf):
    with ThreadPoolExecutor() as pool:
        report = pool.submit(ask, bench, "trunk", "test", "2/3")
        mf.wink(mf.seizure())
        assert "passed" in report.result()
    assert "failed" in ask(bench, "trunk", "test", "2/4", code=1)


def test_a_closed_pipe_is_no_error():
    reader, writer = os.pipe()
    os.close(reader)
    for arguments in ["man"], ["completions", "zsh"]:
        done = subprocess.run([BINARY, *arguments], stdout=writer, stderr=subprocess.PIPE, timeout=PATIENCE)
        assert (done.returncode, done.stderr) == (0, b"")
    os.close(writer)
