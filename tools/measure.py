#!/usr/bin/env python3
"""Runs a daemon, its far ends and the baselines on loopback, and prints the figures of the docs.

Usage: tools/measure.py ESGW [RUN...]
"""

import resource
import signal
import sys
import tempfile
from pathlib import Path

sys.path.append(str(Path(__file__).parent / "interop"))

from measuring import baselines, capacity, faults
from measuring.site import Site

RUNS = capacity.RUNS | baselines.RUNS | faults.RUNS


def main() -> None:
    if len(sys.argv) < 2 or not set(sys.argv[2:]) <= set(RUNS):
        sys.exit(f"{__doc__}Runs: {' '.join(RUNS)}")
    # So that every child is killed on the way out.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (files, files))
    for name in sys.argv[2:] or RUNS:
        print(f"\n== {name}", flush=True)
        with tempfile.TemporaryDirectory() as folder, Site(Path(sys.argv[1]).resolve(), Path(folder)) as site:
            RUNS[name](site)
        sys.stdout.flush()


if __name__ == "__main__":
    main()
