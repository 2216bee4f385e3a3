from collections.abc import Iterator
from pathlib import Path

import pytest

pytest.register_assert_rewrite("harness")

from harness.bench import Bench  # noqa: E402
from harness.peers import MfPeer, Ss7Peer  # noqa: E402


@pytest.fixture
def bench(tmp_path: Path) -> Iterator[Bench]:
    """A bench whose gateway has not started, so that a test can change its configuration."""
    with Bench(tmp_path) as bench:
        yield bench


@pytest.fixture
def running(bench: Bench) -> None:
    bench.start()


@pytest.fixture
def ss7(bench: Bench, running: None) -> Ss7Peer:
    """libss7 on span 1 of a gateway with the bench configuration."""
    return bench.ss7_peer()


@pytest.fixture
def mf(bench: Bench, running: None) -> MfPeer:
    """spandsp on span 2 of a gateway with the bench configuration."""
    return bench.mf_peer()
