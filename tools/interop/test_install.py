"""The Debian package, unpacked but not installed."""

import os
import subprocess

from harness.gateway import BINARY
from harness.process import ROOT


def run(*command, **options):
    return subprocess.run(command, check=True, capture_output=True, text=True, timeout=120, **options)


def test_the_package_holds_a_working_service(tmp_path):
    environment = {**os.environ, "ESGW": str(BINARY.resolve())}
    package = run(ROOT / "tools/package/build-deb", tmp_path, env=environment).stdout.strip()
    root = tmp_path / "root"
    run("dpkg-deb", "--raw-extract", package, root)

    for line in run("dpkg-deb", "--contents", package).stdout.splitlines():
        mode, owner = line.split()[:2]
        assert (owner, "w" in mode[4:]) == ("root/root", False), line
    assert "libc6 (>=" in run("dpkg-deb", "--field", package, "Depends").stdout
    assert "/etc/esgw/esgw.toml" in (root / "DEBIAN/conffiles").read_text().split()
    assert all(os.access(root / "DEBIAN" / script, os.X_OK) for script in ("postinst", "prerm", "postrm"))
    assert "dahdi" in (root / "lib/udev/rules.d/60-esgw.rules").read_text()
    run("md5sum", "--check", "DEBIAN/md5sums", cwd=root)

    for config in "etc/esgw/esgw.toml", "usr/share/doc/esgw/examples/cama-site.toml":
        assert "is valid" in run(root / "usr/bin/esgw", "check", "--config", root / config, cwd="/").stdout

    manual = run("man", "--warnings", "--local-file", root / "usr/share/man/man1/esgw.1.gz")
    assert "esgw trunk block" in manual.stdout
    assert "EXIT STATUS" in manual.stdout
    assert "troff" not in manual.stderr
    completions = root / "usr/share/bash-completion/completions/esgw"
    complete = 'source "$0"; COMP_WORDS=(esgw outa); COMP_CWORD=1; _esgw esgw outa esgw; echo "${COMPREPLY[@]}"'
    assert run("bash", "-c", complete, completions).stdout == "outage\n"

    unit = tmp_path / "esgw.service"
    unit.write_text((root / "lib/systemd/system/esgw.service").read_text().replace("=/usr/bin/", f"={root}/usr/bin/"))
    assert "esgw.service" not in run("systemd-analyze", "verify", "--man=no", unit).stderr
    run("systemd-analyze", "security", "--offline=yes", "--threshold=25", unit)
