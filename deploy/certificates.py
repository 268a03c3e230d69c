"""A private CA for one deployment, and the server's certificate."""

import datetime
import ipaddress
from typing import NamedTuple

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

YEAR = datetime.timedelta(days=365)


class Certificates(NamedTuple):
    """In PEM. The CA's own key is thrown away, so it can never vouch for anyone else."""

    ca: str
    certificate: str
    key: str


def issue(domain: str, run: str) -> Certificates:
    """A new CA, and its certificate for a server of this domain."""
    ca_key, key = (ec.generate_private_key(ec.SECP256R1()) for _ in range(2))
    issuer = _name(f"gridparley CA {run}")
    now = datetime.datetime.now(datetime.UTC)

    def begin(subject: x509.Name, owner: ec.EllipticCurvePrivateKey) -> x509.CertificateBuilder:
        # Valid from long ago, because hosts' clocks are not trusted.
        public, is_ca = owner.public_key(), owner is ca_key
        usage = x509.KeyUsage(True, False, False, False, False, is_ca, is_ca, False, False)
        authority = x509.AuthorityKeyIdentifier.from_issuer_public_key(ca_key.public_key())
        return (
            x509.CertificateBuilder(
                issuer,
                subject,
                public,
                x509.random_serial_number(),
                now - 20 * YEAR,
                now + 20 * YEAR,
            )
            .add_extension(x509.BasicConstraints(is_ca, 0 if is_ca else None), critical=True)
            .add_extension(usage, critical=True)
            .add_extension(x509.SubjectKeyIdentifier.from_public_key(public), critical=False)
            .add_extension(authority, critical=False)
        )

    try:
        name: x509.GeneralName = x509.IPAddress(ipaddress.ip_address(domain))
    except ValueError:
        name = x509.DNSName(domain)
    server = (
        begin(_name(domain[:64]), key)
        .add_extension(x509.SubjectAlternativeName([name]), critical=False)
        .add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH]), critical=False)
    )
    pem = serialization.Encoding.PEM
    ca, certificate = (
        builder.sign(ca_key, hashes.SHA256()).public_bytes(pem).decode()
        for builder in (begin(issuer, ca_key), server)
    )
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    return Certificates(ca, certificate, secret.decode())


def _name(common: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, common)])
