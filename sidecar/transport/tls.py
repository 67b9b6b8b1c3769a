"""Certificates, checked when they are read so that a mistake names its file."""

import ssl
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from sidecar.errors import UserError

if TYPE_CHECKING:
    import grpc


@dataclass(frozen=True)
class Tls:
    """PEM files. `ca` signs the other side: a server with one demands client certificates."""

    cert: str | None = None
    key: str | None = None
    ca: str | None = None

    def context(self, protocol: ssl._SSLMethod) -> ssl.SSLContext:
        if bool(self.cert) != bool(self.key) or (protocol == ssl.PROTOCOL_TLS_SERVER and not self.cert):
            raise UserError("TLS needs both a certificate and its key")
        context, files = ssl.SSLContext(protocol), self.ca
        for path in filter(None, (self.cert, self.key, self.ca)):
            _read(path)
        try:
            if self.ca:
                context.load_verify_locations(self.ca)
                context.verify_mode = ssl.CERT_REQUIRED
            if self.cert:
                files = f"{self.cert} and {self.key}"
                context.load_cert_chain(self.cert, self.key, password="")
        except ssl.SSLError as error:
            cause = "the key is not this certificate's" if "MISMATCH" in str(error) else "not unencrypted PEM"
            raise UserError(f"{files}: {cause}") from None
        return context

    def server_credentials(self) -> "grpc.ServerCredentials":
        import grpc  # here, since the h2 transport does without it

        self.context(ssl.PROTOCOL_TLS_SERVER)
        pair = (_read(self.key) or b"", _read(self.cert) or b"")
        return grpc.ssl_server_credentials([pair], _read(self.ca), require_client_auth=bool(self.ca))

    def channel_credentials(self) -> "grpc.ChannelCredentials":
        import grpc

        self.context(ssl.PROTOCOL_TLS_CLIENT)
        return grpc.ssl_channel_credentials(_read(self.ca), _read(self.key), _read(self.cert))


def tls_from(cert: str | None, key: str | None, ca: str | None) -> Tls | None:
    return Tls(cert, key, ca) if cert or key or ca else None


def _read(path: str | None) -> bytes | None:
    try:
        return Path(path).read_bytes() if path else None
    except OSError as error:
        raise UserError(f"{path}: {error.strerror}") from None
