"""Keys outlast kill -9, a full disk, and the loss of a mate or of the pair's database."""

import csv
import json
import resource
import subprocess
from contextlib import closing, contextmanager

import pytest

from harness.ali import eme_lir
from harness.bench import Bench
from harness.gateway import BINARY, Gateway
from harness.invites import CALLBACK, CIVIC, pidf, sos
from harness.postgres import Postgres
from harness.process import PATIENCE, wait_until


@contextmanager
def running_until_killed(bench):
    """Starts the gateway, and ends it with SIGKILL."""
    with closing(Gateway(bench.config, bench.folder)) as bench.gateway:
        bench.gateway.expect_log(r"\bready\b")
        yield


def call(bench, ss7, *location):
    bench.call(sos(*location))
    return ss7.expect("IAM")["calling"]


def answer(bench, key):
    return bench.mlp(eme_lir(key))[1].decode()


def knows(bench, key):
    return CALLBACK in answer(bench, key)


def export(bench, *arguments):
    command = [BINARY, "export", "--state-dir", bench.folder / "state", *arguments]
    return subprocess.run(command, check=True, capture_output=True, text=True, timeout=PATIENCE).stdout.splitlines()


def await_written(bench, key):
    wait_until(lambda: key in [json.loads(line)["key"] for line in export(bench, "keys")], "the key on disk")


def test_keys_outlast_a_full_disk_and_kill_9(bench):
    with running_until_killed(bench):
        ss7 = bench.ss7_peer()
        first = call(bench, ss7, pidf(CIVIC))
        await_written(bench, first)

        pid = bench.gateway.child.pid
        limits = resource.prlimit(pid, resource.RLIMIT_FSIZE)
        resource.prlimit(pid, resource.RLIMIT_FSIZE, (0, limits[1]))
        keys = [first, call(bench, ss7)]
        bench.gateway.expect_log("the store has failed")
        keys.append(call(bench, ss7))
        assert all(knows(bench, key) for key in keys)
        resource.prlimit(pid, resource.RLIMIT_FSIZE, limits)
        bench.gateway.expect_log("the store works again")

    bench.start()
    assert all(knows(bench, key) for key in keys)
    assert ["Smith" in answer(bench, key) for key in keys] == [True, False, False]
    bench.gateway.expect_log("circuits in service")
    fresh = call(bench, ss7)
    assert fresh.startswith("312511")
    assert fresh not in keys
    rows = list(csv.DictReader(export(bench, "--format", "csv", "keys")))
    assert [(row["key"], row["callback"]) for row in rows[:3]] == [(key, f"'+1{CALLBACK}") for key in keys]


@pytest.fixture
def mate(tmp_path):
    with Bench(tmp_path / "mate") as mate:
        yield mate


def test_a_pair_outlasts_its_database_and_one_node(bench, mate):
    database = bench.own(Postgres(bench.address))
    for node, site in enumerate((bench, mate), 1):
        site.config.append(f'[pair]\nnode = {node}\ndatabase = "host={bench.address} user=esgw dbname=postgres"')
        site.config.append('[vpc]\nhold_over = "6s"')

    def both_know(keys):
        return all(knows(site, key) for site in (bench, mate) for key in keys)

    bench.start()
    with running_until_killed(mate):
        trunks = [(site, site.ss7_peer()) for site in (bench, mate)]
        keys = [call(*trunk) for trunk in trunks]
        assert [int(key) % 2 for key in keys] == [1, 0]
        wait_until(lambda: both_know(keys), "each node to learn the other's key")

        database.stop()
        bench.gateway.expect_log("database has failed")
        keys += [call(*trunk) for trunk in trunks]
        wait_until(lambda: not knows(bench, keys[1]), "the stale copy to lapse")
        assert [knows(bench, key) for key in keys] == [True, False, True, False]

        database.start()
        wait_until(lambda: both_know(keys), "both nodes to catch up")

    assert all(knows(bench, key) for key in keys)
    assert knows(bench, call(*trunks[0]))
