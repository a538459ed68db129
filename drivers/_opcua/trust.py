"""This agent's OPC UA certificate, and the server certificates that a technician has approved."""

import hashlib
import os
import re
import socket
from dataclasses import dataclass
from pathlib import Path

_VALID_DAYS = 20 * 365  # nobody visits to renew it


def fingerprint(certificate: bytes) -> str:
    """SHA-256 of the DER form, in hexadecimal."""
    return hashlib.sha256(certificate).hexdigest()


def parse_fingerprint(text: str) -> str | None:
    plain = re.sub(r"[:\s]", "", text).lower()
    return plain if re.fullmatch(r"[0-9a-f]{64}", plain) else None


@dataclass(frozen=True)
class Pki:
    folder: Path

    @property
    def certificate(self) -> Path:
        return self.folder / "client.der"

    @property
    def key(self) -> Path:
        return self.folder / "client-key.pem"

    def trusts(self, digest: str) -> bool:
        return (self.folder / "trusted" / digest).exists()

    def trust(self, digest: str) -> None:
        (self.folder / "trusted").mkdir(mode=0o770, parents=True, exist_ok=True)
        (self.folder / "trusted" / digest).touch()

    def distrust(self, digest: str) -> None:
        (self.folder / "trusted" / digest).unlink(missing_ok=True)

    def trusted(self) -> list[str]:
        return sorted(path.name for path in self.folder.glob("trusted/*"))

    def create_identity(self, station: str) -> None:
        """Write a new key and a self-signed application certificate."""
        from asyncua.crypto import cert_gen
        from cryptography import x509
        from cryptography.hazmat.primitives.serialization import Encoding
        from cryptography.x509.oid import ExtendedKeyUsageOID

        key = cert_gen.generate_private_key()
        uri = "urn:stationwatch:" + re.sub(r"[^A-Za-z0-9._-]", "_", station)
        certificate = cert_gen.generate_self_signed_app_certificate(
            key,
            f"stationwatch {station}".encode()[:64].decode(errors="ignore"),
            {},
            [x509.UniformResourceIdentifier(uri), x509.DNSName(socket.gethostname())],
            [ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH],
            _VALID_DAYS,
        )
        self.folder.mkdir(mode=0o770, parents=True, exist_ok=True)
        with os.fdopen(os.open(self.key, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o640), "wb") as file:
            file.write(cert_gen.dump_private_key_as_pem(key))
        self.certificate.write_bytes(certificate.public_bytes(Encoding.DER))

    def application_uri(self) -> str:
        """Servers demand that a client announce the URI in its certificate."""
        from cryptography import x509

        extensions = x509.load_der_x509_certificate(self.certificate.read_bytes()).extensions
        names = extensions.get_extension_for_class(x509.SubjectAlternativeName).value
        return names.get_values_for_type(x509.UniformResourceIdentifier)[0]
