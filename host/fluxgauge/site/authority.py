"""The site's certificate authority, and the broker's certificate."""

import ipaddress
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID

from ..errors import InputError
from ..files import read_settings, write_text
from .keys import Keys
from .site_file import Site

# A node boots with the last time that it knew, which may be long ago.
_FROM, _UNTIL = datetime(2000, 1, 1, tzinfo=UTC), datetime(2099, 12, 31, tzinfo=UTC)
_PEM = serialization.Encoding.PEM
_USES = (
    *("digital_signature", "content_commitment", "key_encipherment", "data_encipherment"),
    *("key_agreement", "key_cert_sign", "crl_sign", "encipher_only", "decipher_only"),
)


def _name(text: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, text)])


def _alternatives(name: str, hosts: Iterable[str]) -> x509.SubjectAlternativeName:
    found: list[x509.GeneralName] = []
    for host in dict.fromkeys((name, *hosts)):
        try:
            found.append(x509.IPAddress(ipaddress.ip_address(host)))
        except ValueError:
            found.append(x509.DNSName(host))
    return x509.SubjectAlternativeName(found)


class Authority:
    """Its key follows from the master key, so the keys file is all that needs a backup.

    While that is being replaced, the old authority stays in force. `coming` gives the new one.
    """

    def __init__(self, site: Site, coming: bool = False) -> None:
        keys = Keys(site)
        keys = keys if coming else keys.previous or keys
        number = int.from_bytes(keys.derived("authority")[:31]) + 1  # below the curve's order
        self._key = ec.derive_private_key(number, ec.SECP256R1())
        # Of two authorities with one name, mbedTLS may try only the first.
        self._name = _name(f"fluxgauge {site.name} {keys.broker_user('authority')}")

    def _signed(
        self,
        subject: x509.Name,
        key: ec.EllipticCurvePublicKey,
        use: str,
        *more: x509.ExtensionType,
    ) -> str:
        draft = (
            x509.CertificateBuilder(self._name, subject, key, x509.random_serial_number())
            .not_valid_before(_FROM)
            .not_valid_after(_UNTIL)
            .add_extension(x509.BasicConstraints(use == "key_cert_sign", None), critical=True)
            .add_extension(x509.KeyUsage(**{one: one == use for one in _USES}), critical=True)
        )
        issuer = x509.AuthorityKeyIdentifier.from_issuer_public_key(self._key.public_key())
        for extension in (x509.SubjectKeyIdentifier.from_public_key(key), issuer, *more):
            draft = draft.add_extension(extension, critical=False)
        return draft.sign(self._key, hashes.SHA256()).public_bytes(_PEM).decode()

    def certificate(self) -> str:
        return self._signed(self._name, self._key.public_key(), "key_cert_sign")

    def publish(self, path: Path) -> bool:
        """Writes its certificate if `path` is free. False if another authority's is there."""
        if not path.exists():
            write_text(path, self.certificate(), own=True)
        try:
            found = x509.load_pem_x509_certificate(read_settings(path).encode())
        except ValueError:
            raise InputError(
                f"{path}: tls_ca must name a certificate in PEM form. Delete it to have one made."
            ) from None
        return found.public_key() == self._key.public_key()

    def issue(self, path: Path, key_path: Path, name: str, hosts: Iterable[str]) -> None:
        """Writes a server's certificate and key, unless those that are there still suit."""
        names = _alternatives(name, hosts)
        with suppress(OSError, ValueError, TypeError, InvalidSignature, x509.ExtensionNotFound):
            old = x509.load_pem_x509_certificate(path.read_bytes())
            held = serialization.load_pem_private_key(key_path.read_bytes(), None)
            signed = old.tbs_certificate_bytes
            self._key.public_key().verify(old.signature, signed, ec.ECDSA(hashes.SHA256()))
            old_names = old.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
            if old_names == names and old.public_key() == held.public_key():
                return
        key = ec.generate_private_key(ec.SECP256R1())
        plain = key.private_bytes(
            _PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        )
        write_text(key_path, plain.decode(), secret=True)
        serves = x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH])
        write_text(
            path, self._signed(_name(name), key.public_key(), "digital_signature", names, serves)
        )
