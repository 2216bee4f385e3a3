"""Child processes, and waiting for things to happen."""

import os
import subprocess
import threading
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")

ROOT = Path(__file__).resolve().parents[3]

# Seconds. Only a failing test waits this long, so it is generous to a busy machine.
PATIENCE = 20.0


def wait_until(check: Callable[[], T | None], what: str, timeout: float = PATIENCE) -> T:
    """Polls for something that gives no notice, such as a growing file."""
    deadline = time.monotonic() + timeout
    while not (result := check()):
        assert time.monotonic() < deadline, f"waited {timeout} s for {what}"
        time.sleep(0.02)
    return result


class Process:
    """A child whose stdout and stderr are collected line by line."""

    def __init__(self, arguments: Sequence[str | Path], folder: Path) -> None:
        self.name = Path(arguments[0]).name
        self.lines: list[str] = []
        self._ended = False
        self._changed = threading.Condition()
        self.child = subprocess.Popen(
            arguments,
            cwd=folder,
            env=os.environ | {"NO_COLOR": "1"},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
        )
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def _read(self) -> None:
        assert self.child.stdout
        for line in self.child.stdout:
            with self._changed:
                self.lines.append(line.rstrip("\n"))
                self._changed.notify_all()
        with self._changed:
            self._ended = True
            self._changed.notify_all()

    def wait_for(self, find: Callable[[], T | None], what: str, timeout: float = PATIENCE) -> T:
        """Calls `find` after each new line until it returns something."""
        __tracebackhide__ = True
        with self._changed:
            self._changed.wait_for(lambda: find() or self._ended, timeout)
            found = find()
        assert found, f"{self.name} {'exited' if self._ended else f'ran for {timeout} s'} without {what}"
        return found

    def write_line(self, line: str) -> None:
        assert self.child.stdin
        print(line, file=self.child.stdin, flush=True)

    def close(self) -> None:
        """Ends the child and prints its output, which pytest shows if the test failed."""
        self.child.kill()
        self._reader.join()
        with self.child:
            print(f"--- {self.name} ---", *self.lines, sep="\n")
