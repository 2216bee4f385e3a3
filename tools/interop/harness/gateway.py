"""The program under test."""

import os
import re
import subprocess
from pathlib import Path

from .process import PATIENCE, ROOT, Process

BINARY = Path(os.environ.get("ESGW", ROOT / "target/debug/esgw"))


class Config:
    """The bench configuration as `esgw init` writes it, moved to another loopback address."""

    def __init__(self, folder: Path, address: str) -> None:
        subprocess.run([BINARY, "init", folder], check=True, stdout=subprocess.DEVNULL, timeout=PATIENCE)
        self.path = folder / "bench.toml"
        self.replace("127.0.0.1", address)

    def replace(self, old: str, new: str) -> None:
        text = self.path.read_text()
        assert old in text, f"bench.toml has no {old!r}"
        self.path.write_text(text.replace(old, new))

    def append(self, toml: str) -> None:
        self.path.write_text(f"{self.path.read_text()}\n{toml}\n")


class Gateway(Process):
    def __init__(self, config: Config, folder: Path) -> None:
        super().__init__([BINARY, "run", "--config", config.path, "--state-dir", folder / "state"], folder)

    def logged(self, pattern: str) -> list[str]:
        return [line for line in self.lines if re.search(pattern, line)]

    def expect_log(self, pattern: str, times: int = 1) -> None:
        self.wait_for(lambda: len(self.logged(pattern)) >= times, f"logging {pattern!r}")

    def close(self) -> None:
        status = self.child.poll()
        super().close()
        assert status in (None, 0), f"the gateway died with status {status}"
        assert not self.logged("panicked"), "the gateway panicked"
