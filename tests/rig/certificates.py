"""A private certificate authority."""

from datetime import UTC, datetime, timedelta
from ipaddress import ip_address

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec


class Authority:
    def __init__(self, folder, name="ca"):
        self._folder, self._signer = folder, None
        self.file, _ = self.issue(name, days=(-9000, 9000))

    def issue(self, name, address="127.0.0.1", days=(-1, 100)):
        """The certificate's file and the key's. The first one signs the rest."""
        key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
        subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])
        self._signer = self._signer or (subject, key)
        builder = x509.CertificateBuilder(
            self._signer[0], subject, key.public_key(), x509.random_serial_number(), *(now + timedelta(d) for d in days)
        )
        builder = builder.add_extension(x509.BasicConstraints(self._signer[1] is key, None), critical=True)
        builder = builder.add_extension(
            x509.SubjectAlternativeName([x509.IPAddress(ip_address(address))]), critical=False
        )
        files, pem = (self._folder / f"{name}.crt", self._folder / f"{name}.key"), serialization.Encoding.PEM
        files[0].write_bytes(builder.sign(self._signer[1], hashes.SHA256()).public_bytes(pem))
        files[1].write_bytes(key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()))
        return files
