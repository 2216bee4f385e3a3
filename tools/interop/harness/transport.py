"""Certificates from OpenSSL, and a caller whose connection can be secured, lost and made again."""

import socket
import ssl
import subprocess
from pathlib import Path

from .bench import Bench
from .process import PATIENCE
from .sip import Caller


def issue(folder: Path, name: str, address: str | None = None) -> None:
    """Writes NAME.pem and NAME.key: an authority or, given an address, a certificate from `ca`."""
    command = f"openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN={name}"
    command += f" -keyout {name}.key -out {name}.pem"
    if address:
        command += f" -CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE -addext subjectAltName=IP:{address}"
    subprocess.run(command.split(), cwd=folder, check=True, capture_output=True, timeout=PATIENCE)


class Pki:
    """Gives the gateway a TLS listener. `peer` has a good certificate, and `rogue` signs its own."""

    def __init__(self, bench: Bench, client_certificates: bool = False) -> None:
        self.folder = bench.config.path.parent
        issue(self.folder, "ca")
        issue(self.folder, "rogue")
        issue(self.folder, "gateway", bench.address)
        issue(self.folder, "peer", bench.other_address)
        bench.config.append(
            f'[sip.tls]\nlisten = "{bench.address}:5061"\ncertificate = "gateway.pem"\nkey = "gateway.key"\n'
            'ca = "ca.pem"\n' + ('client_ca = "ca.pem"' if client_certificates else "")
        )

    def context(self, name: str | None = None, server: bool = False) -> ssl.SSLContext:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER if server else ssl.PROTOCOL_TLS_CLIENT)
        context.load_verify_locations(self.folder / "ca.pem")
        context.verify_mode = ssl.CERT_REQUIRED
        if name:
            context.load_cert_chain(self.folder / f"{name}.pem", self.folder / f"{name}.key")
        return context


class StreamCaller(Caller):
    """Its Via and Contact name a port on which it listens only when told to."""

    def __init__(self, bench: Bench, tls: ssl.SSLContext | None = None) -> None:
        self._tls = tls
        super().__init__(bench.other_address, bench.address, "TLS" if tls else "TCP")
        self.listener = bench.own(socket.socket())
        self.listener.bind((self.address, 0))
        self.listener.settimeout(PATIENCE)
        self._local = f"{self.address}:{self.listener.getsockname()[1]}"

    def _dial(self) -> socket.socket:
        dialled = socket.create_connection((self.gateway, 5061 if self._tls else 5060), PATIENCE, (self.address, 0))
        return self._tls.wrap_socket(dialled, server_hostname=self.gateway) if self._tls else dialled

    def lose_connection(self) -> None:
        """Returns once the gateway has closed its end too."""
        self._socket.settimeout(PATIENCE)
        self._socket.shutdown(socket.SHUT_WR)
        while self._socket.recv(65536):
            pass
        self._socket.close()
        self._unread = b""

    def reconnect(self) -> None:
        self._socket = self._dial()

    def take_connection(self, tls: ssl.SSLContext | None = None) -> None:
        accepted = self.listener.accept()[0]
        accepted.settimeout(PATIENCE)
        self._socket = tls.wrap_socket(accepted, server_side=True) if tls else accepted
