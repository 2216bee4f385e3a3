"""Kamailio as a record-routing proxy that knows no host but the gateway."""

import os
import shutil
import signal
import socket
from contextlib import suppress

from .bench import Bench
from .process import PATIENCE, Process, wait_until
from .transport import Pki

CONFIG = """#!KAMAILIO
log_stderror=yes
children=1
tcp_children=1
tcp_source_ipv4={proxy}
auto_aliases=no
dns=no
rev_dns=no
use_dns_cache=no
listen=udp:{proxy}:5060
listen=tcp:{proxy}:5060
{tls}
loadmodule "tm.so"
loadmodule "sl.so"
loadmodule "rr.so"
loadmodule "pv.so"
loadmodule "xlog.so"
loadmodule "siputils.so"

request_route {{
    if (has_totag()) {{
        if (!loose_route()) {{
            t_check_trans();
            exit;
        }}
    }} else {{
        record_route();
        $du = "sip:{gateway}:{port};transport={transport}";
    }}
    xlog("L_ALERT", "relaying $rm from $proto:$si\\n");
    t_relay();
}}

onreply_route {{
    xlog("L_ALERT", "reply $rs to $rm\\n");
}}
"""

TLS = """enable_tls=yes
listen=tls:{proxy}:5061
loadmodule "tls.so"
modparam("tls", "tls_method", "TLSv1.2+")
modparam("tls", "certificate", "{folder}/peer.pem")
modparam("tls", "private_key", "{folder}/peer.key")
modparam("tls", "ca_list", "{folder}/ca.pem")
modparam("tls", "verify_certificate", 1)
"""


class Kamailio(Process):
    def __init__(self, bench: Bench, transport: str, pki: Pki | None = None, config: str | None = None) -> None:
        self.address = proxy = bench.other_address
        tls = TLS.format(proxy=proxy, folder=pki.folder) if pki else ""
        path = bench.folder / "kamailio.cfg"
        port = 5061 if transport == "tls" else 5060
        path.write_text(
            config or CONFIG.format(proxy=proxy, gateway=bench.address, port=port, transport=transport, tls=tls)
        )
        program = shutil.which("kamailio") or "/usr/sbin/kamailio"
        # In a process group of its own, so that its workers can be ended with it.
        super().__init__(["setsid", program, "-DD", "-E", "-f", path, "-Y", bench.folder], bench.folder)

    def wait_until_listening(self) -> None:
        def connects() -> bool:
            with socket.socket() as probe:
                probe.settimeout(PATIENCE)
                return probe.connect_ex((self.address, 5060)) == 0

        wait_until(connects, "Kamailio to listen")

    def expect(self, text: str) -> None:
        self.wait_for(lambda: any(text in line for line in self.lines), f"logging {text!r}")

    def close(self) -> None:
        with suppress(ProcessLookupError):
            os.killpg(self.child.pid, signal.SIGKILL)
        super().close()
