"""PostgreSQL, for a mated pair."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

from .process import PATIENCE


class Postgres:
    """A cluster of its own, which listens on one loopback address."""

    def __init__(self, address: str) -> None:
        self.programs = max(Path("/usr/lib/postgresql").glob("*/bin"))
        self.folder = Path(tempfile.mkdtemp(prefix="esgw-postgres-"))
        self.user = "postgres" if os.geteuid() == 0 else None
        if self.user:
            shutil.chown(self.folder, self.user)
        self.run("initdb", "--no-sync", "--auth=trust", "--username=esgw")
        (self.folder / "data/pg_hba.conf").write_text("host all all 127.0.0.0/8 trust\n")
        self.options = f"-h {address} -k '' -F"
        self.start()

    def run(self, program: str, *arguments: str) -> None:
        command = [str(self.programs / program), "-D", "data", *arguments]
        subprocess.check_output(command, cwd=self.folder, user=self.user, timeout=3 * PATIENCE)

    def start(self) -> None:
        self.run("pg_ctl", "-l", "log", "-o", self.options, "start")

    def stop(self) -> None:
        self.run("pg_ctl", "-m", "fast", "stop")

    def close(self) -> None:
        if (self.folder / "data/postmaster.pid").exists():
            self.stop()
        shutil.rmtree(self.folder)
