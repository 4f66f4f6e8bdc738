"""Chains that are sound but for one thing, and are valid by the real clock.

`make`, `make_ca` and `make_leaf` build single certificates. `CASES` is a corpus of whole
credentials to put before real TLS stacks, and is built without k8scerts. After a change to it,
run tools/record_go.py again.
"""

import ssl
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from functools import cache, partial
from ipaddress import ip_address, ip_network
from typing import NamedTuple

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, ed448, ed25519, padding, rsa
from cryptography.x509.name import _ASN1Type

from k8scerts import pki, requesting
from tests.support.objects import DAY, certificate, dns, key_pem

TODAY = datetime.now(UTC)
SERVER, CLIENT = x509.OID_SERVER_AUTH, x509.OID_CLIENT_AUTH


class Holder(NamedTuple):
    certificate: pki.Certificate
    key: object

    @property
    def pem(self):
        return self.certificate.pem

    @property
    def key_pem(self):
        return key_pem(self.key)


def key_usage(*, signs=False, enciphers=False, issues=False):
    return x509.KeyUsage(signs, False, enciphers, False, False, issues, False, False, False), True


def purposes(*oids):
    return x509.ExtendedKeyUsage(oids), False


def make(subject, issuer=None, *, key=None, days=(-1, 99), **changes):
    """A change replaces the extension of its name, and None leaves it out."""
    key = key or requesting.generate_key()
    issuers_key = (issuer.key if issuer else key).public_key()
    extensions = {
        "own_id": (x509.SubjectKeyIdentifier.from_public_key(key.public_key()), False),
        "issuers_id": (x509.AuthorityKeyIdentifier.from_issuer_public_key(issuers_key), False),
    } | changes
    start, end = (TODAY + number * DAY for number in days)
    present = filter(None, extensions.values())
    return Holder(certificate(subject, *present, key=key, issuer=issuer, start=start, end=end), key)


def make_ca(subject="CN=root", issuer=None, **changes):
    usual = {"is_ca": (x509.BasicConstraints(True, None), True), "usage": key_usage(issues=True)}
    return make(subject, issuer, **usual | changes)


def make_leaf(issuer, subject="CN=web", **changes):
    return make(subject, issuer, **{"names": dns("web.example")} | changes)


# The corpus. Its certificates are put together as DER, since the builder of `cryptography`
# refuses many of them.

HOST = "api.example.com"
LEAF, INTERMEDIATE, ROOT = "leaf", "intermediate", "root"
CAS = (INTERMEDIATE, ROOT)
EVERYWHERE = (LEAF, INTERMEDIATE, ROOT)
ROLES = ("server", "client")


class Case(NamedTuple):
    chain: str  # PEM, leaf first
    key: str
    anchors: str
    role: str  # "server" or "client"
    host: str  # What a user of a server's certificate would call; empty for a client.


class _Issued(NamedTuple):
    pem: str
    key: object
    subject: x509.Name
    issuer_name: x509.Name
    serial: int
    alternative_names: list


def _der(tag, *parts):
    body = b"".join(parts)
    if len(body) < 0x80:
        return bytes([tag, len(body)]) + body
    length = len(body).to_bytes((len(body).bit_length() + 7) // 8)
    return bytes([tag, 0x80 | len(length)]) + length + body


def _sequence(*parts):
    return _der(0x30, *parts)


def _integer(number):
    return _der(0x02, number.to_bytes(number.bit_length() // 8 + 1, signed=True))


def _oid(dotted):
    # A list of one purpose is a two-byte header and the OID.
    return x509.ExtendedKeyUsage([x509.ObjectIdentifier(dotted)]).public_bytes()[2:]


def _time(days_from_now):
    moment = datetime.now(UTC) + timedelta(days=days_from_now)
    if moment.year < 2050:
        return _der(0x17, f"{moment:%y%m%d%H%M%S}Z".encode())
    return _der(0x18, f"{moment:%Y%m%d%H%M%S}Z".encode())


_NULL = _der(0x05)
_CURVES = {
    "P-224": ec.SECP224R1,
    "P-256": ec.SECP256R1,
    "P-384": ec.SECP384R1,
    "P-521": ec.SECP521R1,
    "secp256k1": ec.SECP256K1,
    "brainpoolP256r1": ec.BrainpoolP256R1,
}
# The hash, and the OIDs of ECDSA and of RSA with it.
_DIGESTS = {
    "SHA-1": (hashes.SHA1, "1.2.840.10045.4.1", "1.2.840.113549.1.1.5"),
    "SHA-224": (hashes.SHA224, "1.2.840.10045.4.3.1", "1.2.840.113549.1.1.14"),
    "SHA-256": (hashes.SHA256, "1.2.840.10045.4.3.2", "1.2.840.113549.1.1.11"),
    "SHA-384": (hashes.SHA384, "1.2.840.10045.4.3.3", "1.2.840.113549.1.1.12"),
    "SHA-512": (hashes.SHA512, "1.2.840.10045.4.3.4", "1.2.840.113549.1.1.13"),
    "SHA3-256": (hashes.SHA3_256, "2.16.840.1.101.3.4.3.10", "2.16.840.1.101.3.4.3.14"),
}


@cache
def _private_key(kind, owner):
    """The owner only tells keys of one kind apart."""
    if kind in _CURVES:
        return ec.generate_private_key(_CURVES[kind]())
    if kind.startswith("RSA "):
        return rsa.generate_private_key(65537, int(kind.removeprefix("RSA ")))
    return {"Ed25519": ed25519.Ed25519PrivateKey, "Ed448": ed448.Ed448PrivateKey}[kind].generate()


def _signer(key, digest, pss_salt):
    """The AlgorithmIdentifier of a signature, and a function that makes it."""
    hash_type, ecdsa_oid, rsa_oid = _DIGESTS[digest]
    if isinstance(key, ed25519.Ed25519PrivateKey):
        return _sequence(_oid("1.3.101.112")), key.sign
    if isinstance(key, ed448.Ed448PrivateKey):
        return _sequence(_oid("1.3.101.113")), key.sign
    if isinstance(key, ec.EllipticCurvePrivateKey):
        return _sequence(_oid(ecdsa_oid)), lambda data: key.sign(data, ec.ECDSA(hash_type()))
    if pss_salt is None:
        algorithm = _sequence(_oid(rsa_oid), _NULL)
        return algorithm, lambda data: key.sign(data, padding.PKCS1v15(), hash_type())
    sha256 = _sequence(_oid("2.16.840.1.101.3.4.2.1"), _NULL)
    parameters = _sequence(
        _der(0xA0, sha256),
        _der(0xA1, _sequence(_oid("1.2.840.113549.1.1.8"), sha256)),
        b"" if pss_salt == 20 else _der(0xA2, _integer(pss_salt)),  # DER omits a default.
    )
    pss = padding.PSS(padding.MGF1(hashes.SHA256()), pss_salt)
    algorithm = _sequence(_oid("1.2.840.113549.1.1.10"), parameters)
    return algorithm, lambda data: key.sign(data, pss, hashes.SHA256())


def _name(common_name, string_type=_ASN1Type.UTF8String):
    return x509.Name([x509.NameAttribute(x509.OID_COMMON_NAME, common_name, string_type)])


def _key_id(key):
    return x509.SubjectKeyIdentifier.from_public_key(key.public_key()).digest


# Each of these gives a change: a dict that `_issue` takes. An extension is (value, critical).


def _names(*names, critical=False):
    names = [x509.DNSName(name) if isinstance(name, str) else name for name in names]
    return {"names": (x509.SubjectAlternativeName(names), critical)}


def _usage(*allowed, critical=True):
    bits = ["sign", "commit", "encipher", "data", "agree", "issue", "crl", "only in", "only out"]
    return {"usage": (x509.KeyUsage(*(bit in allowed for bit in bits)), critical)}


def _purposes(*oids, critical=False):
    return {"purposes": (x509.ExtendedKeyUsage(oids), critical)}


def _basic(ca, path_length=None, *, critical=True):
    return {"basic": (x509.BasicConstraints(ca, path_length), critical)}


def _permits(*subtrees, critical=True):
    return {"constraints": (x509.NameConstraints(subtrees, None), critical)}


def _excludes(*subtrees):
    return {"constraints": (x509.NameConstraints(None, subtrees), True)}


def _policy(dotted, *, critical=False):
    policy = x509.PolicyInformation(x509.ObjectIdentifier(dotted), None)
    return {"policies": (x509.CertificatePolicies([policy]), critical)}


def _raw(dotted, value, *, critical=False):
    return {dotted: (x509.UnrecognizedExtension(x509.ObjectIdentifier(dotted), value), critical)}


def _netscape(bits):
    unused = (bits & -bits).bit_length() - 1
    return _raw("2.16.840.1.113730.1.1", _der(0x03, bytes([unused, bits])))


def _ip_block(first_octet, *, critical):
    family = _sequence(_der(0x04, b"\0\1"), _sequence(_der(0x03, bytes([0, first_octet]))))
    return _raw("1.3.6.1.5.5.7.1.7", _sequence(family), critical=critical)


def _authority(*, key_id=True, serial_offset=0, name=None):
    """An authority key identifier with an issuer and a serial, which match unless changed."""

    def extension(issuer):
        identifier = x509.AuthorityKeyIdentifier(
            _key_id(issuer.key) if key_id else None,
            [x509.DirectoryName(name or issuer.issuer_name)],
            issuer.serial + serial_offset,
        )
        return identifier, False

    return {"authority_id": extension}


def _sound_extensions(position, role, key, issuer):
    identifiers = {
        "subject_id": (x509.SubjectKeyIdentifier(_key_id(key)), False),
        "authority_id": (x509.AuthorityKeyIdentifier(_key_id(issuer.key), None, None), False),
    }
    if position != LEAF:
        return identifiers | _basic(True) | _usage("issue", "crl")
    purpose = SERVER if role == "server" else CLIENT
    return identifiers | _basic(False) | _usage("sign") | _purposes(purpose) | _names(HOST)


def _encode_extensions(extensions):
    encoded = [
        _sequence(
            _oid(value.oid.dotted_string),
            _der(0x01, b"\xff") if critical else b"",
            _der(0x04, value.public_bytes()),
        )
        for value, critical in extensions
    ]
    return _der(0xA3, _sequence(*encoded)) if encoded else b""


def _issue(
    position,
    role,
    issuer=None,
    *,
    subject=None,
    issuer_name=None,
    kind="P-256",
    owner=None,
    digest="SHA-256",
    pss_salt=None,
    forged=False,
    days=(-2, 90),
    version=3,
    serial=None,
    **changed_extensions,
):
    """A sound certificate but for the changes. Without an issuer it is self-signed.

    An extension replaces the one of its name, and None leaves it out. It may be a function of
    the issuer, as `issuer_name` is.
    """
    key = _private_key(kind, owner or position)
    if subject is None:
        subject = _name(HOST if position == LEAF else f"Example {position}")
    if serial is None:
        serial = x509.random_serial_number()
    issuer = issuer or _Issued("", key, subject, subject, serial, [])
    issuer_name = issuer_name(issuer) if issuer_name else issuer.subject
    extensions = {
        label: extension(issuer) if callable(extension) else extension
        for label, extension in (
            _sound_extensions(position, role, key, issuer) | changed_extensions
        ).items()
        if extension and version == 3
    }
    algorithm, sign = _signer(issuer.key, digest, pss_salt)
    body = _sequence(
        _der(0xA0, _integer(version - 1)) if version > 1 else b"",
        _integer(serial),
        algorithm,
        issuer_name.public_bytes(),
        _sequence(*map(_time, days)),
        subject.public_bytes(),
        key.public_key().public_bytes(
            serialization.Encoding.DER, serialization.PublicFormat.SubjectPublicKeyInfo
        ),
        _encode_extensions(extensions.values()),
    )
    signature = sign(b"something else" if forged else body)
    pem = ssl.DER_cert_to_PEM_cert(_sequence(body, algorithm, _der(0x03, b"\0", signature)))
    names = list(extensions["names"][0]) if "names" in extensions else []
    return _Issued(pem, key, subject, issuer_name, serial, names)


def _host(leaf):
    for name in leaf.alternative_names:
        if isinstance(name, x509.DNSName | x509.IPAddress):
            return str(name.value).replace("*", "www")
    return leaf.subject.get_attributes_for_oid(x509.OID_COMMON_NAME)[0].value


def _build(role, changes, chain="leaf intermediate", anchors="root"):
    """`changes` is by position; `chain` and `anchors` list certificates of the table below."""
    changes = {
        position: change(role) if callable(change := changes.get(position, {})) else change
        for position in EVERYWHERE
    }
    expired = {"days": (-90, -2)}
    stranger = {"subject": _name("Other root"), "owner": "other root"}
    # The position, the issuer, and what differs from the usual holder of that position.
    recipes = {
        "root": (ROOT, None, {}),
        "intermediate": (INTERMEDIATE, "root", {}),
        "leaf": (LEAF, "intermediate", {}),
        "direct-leaf": (LEAF, "root", {}),
        "self-signed-leaf": (LEAF, None, {}),
        "other-root": (ROOT, None, stranger),
        "reissued-root": (ROOT, None, {}),
        "rekeyed-root": (ROOT, None, {"owner": "rekeyed root"}),
        "expired-root": (ROOT, None, expired),
        "crossed-root": (ROOT, "other-root", {}),
        "expired-crossed-root": (ROOT, "other-root", expired),
        "reissued-intermediate": (INTERMEDIATE, "root", {}),
        "expired-intermediate": (INTERMEDIATE, "root", expired),
        "crossed-intermediate": (INTERMEDIATE, "other-root", {}),
    }

    @cache
    def issued(label):
        position, issuer, differences = recipes[label]
        return _issue(position, role, issuer and issued(issuer), **changes[position] | differences)

    leaf = next(issued(label) for label in chain.split() if label.endswith(LEAF))
    return Case(
        chain="".join(issued(label).pem for label in chain.split()),
        key=leaf.key.private_bytes(
            serialization.Encoding.PEM,
            serialization.PrivateFormat.PKCS8,
            serialization.NoEncryption(),
        ).decode(),
        anchors="".join(issued(label).pem for label in anchors.split()),
        role=role,
        host=_host(leaf) if role == "server" else "",
    )


@cache
def sound_server():
    """The server that a client case calls. It shares no CA with any case."""
    changes = {
        position: {"subject": _name(f"Peer {position}"), "owner": f"peer {position}"}
        for position in EVERYWHERE
    }
    return _build("server", changes)


def _own_purpose(role, *, critical=False):
    return _purposes(SERVER if role == "server" else CLIENT, critical=critical)


def _other_purpose(role):
    return _purposes(CLIENT if role == "server" else SERVER)


def _issuer_in_capitals(issuer):
    return _name(next(iter(issuer.subject)).value.upper())


def _issuer_as_printable(issuer):
    return _name(next(iter(issuer.subject)).value, _ASN1Type.PrintableString)


_ADDRESS = x509.IPAddress(ip_address("192.0.2.1"))
_OWN_NETWORK = x509.IPAddress(ip_network("192.0.2.0/24"))
_OTHER_NETWORK = x509.IPAddress(ip_network("198.51.100.0/24"))
_OWN_DOMAIN, _OTHER_DOMAIN = x509.DNSName("example.com"), x509.DNSName("example.org")
_URI = x509.UniformResourceIdentifier("spiffe://example.com/api")
_EMAIL = x509.RFC822Name("api@example.com")
_NO_SUBJECT = {"subject": x509.Name([])}
_NO_IDENTIFIERS = {"subject_id": None, "authority_id": None}
_UNKNOWN_OID, _POLICY, _OTHER_POLICY = "2.999.1", "2.999.2", "2.999.3"
_NEEDS_POLICY = {"policy_constraints": (x509.PolicyConstraints(0, None), True)}
_PROXY = _sequence(_sequence(_oid("1.3.6.1.5.5.7.21.1")))
_CRL_POINTS = x509.CRLDistributionPoints(
    [x509.DistributionPoint([x509.UniformResourceIdentifier("http://crl.invalid/")], *[None] * 3)]
)
_NETSCAPE_SGC = x509.ObjectIdentifier("2.16.840.1.113730.4.1")
_MAPPED_ADDRESS = x509.IPAddress(ip_address("::ffff:192.0.2.1"))
_TWO_COMMON_NAMES = x509.Name([*_name("api.example.org"), *_name(HOST)])
_RSA = {"kind": "RSA 2048"}
_ISSUER_OF = {LEAF: INTERMEDIATE, INTERMEDIATE: ROOT, ROOT: ROOT}

# Each row is a description, the positions at which the change is made, and the change (or a
# function of the role that gives it). These are crossed with both roles.
_CHANGES_FOR_BOTH_ROLES = [
    ("has no alternative names", [LEAF], {"names": None}),
    ("has only a URI", [LEAF], _names(_URI)),
    ("has only an email address", [LEAF], _names(_EMAIL)),
    ("has an empty subject", [LEAF], _NO_SUBJECT),
    ("has an empty subject and critical names", [LEAF], _NO_SUBJECT | _names(HOST, critical=True)),
    ("names its issuer in another case", [LEAF], {"issuer_name": _issuer_in_capitals}),
    ("names its issuer in another string type", [LEAF], {"issuer_name": _issuer_as_printable}),
    ("has the subject of its CA", [LEAF], {"subject": _name("Example intermediate")}),
    ("has no authority key identifier", [LEAF], {"authority_id": None}),
    ("has no key usage", EVERYWHERE, {"usage": None}),
    ("may only encipher keys", [LEAF], _usage("encipher")),
    ("may only encipher keys with RSA", [LEAF], _usage("encipher") | _RSA),
    ("may only agree on keys", [LEAF], _usage("agree")),
    ("may only commit to content", [LEAF], _usage("commit")),
    ("may sign certificates", [LEAF], _usage("sign", "issue")),
    ("has no purposes", [LEAF], {"purposes": None}),
    ("has both purposes", [LEAF], _purposes(SERVER, CLIENT)),
    ("has only the purpose of its role", CAS, _own_purpose),
    ("has only the purpose of the other role", EVERYWHERE, _other_purpose),
    ("has only the purpose any", EVERYWHERE, _purposes(x509.ObjectIdentifier("2.5.29.37.0"))),
    ("has critical purposes", [LEAF], partial(_own_purpose, critical=True)),
    ("has no basic constraints", EVERYWHERE, {"basic": None}),
    ("is a CA", [LEAF], _basic(True) | _usage("sign", "issue")),
    ("has a path length of 0", CAS, _basic(True, 0)),
    ("permits only another domain", [INTERMEDIATE], _permits(_OTHER_DOMAIN)),
    ("has an unknown critical extension", [LEAF], _raw(_UNKNOWN_OID, _NULL, critical=True)),
    ("has the Netscape type client", [LEAF], _netscape(0x80)),
    ("has the Netscape type server", [LEAF], _netscape(0x40)),
    ("has no subject key identifier", EVERYWHERE, {"subject_id": None}),
    ("names a wrong serial for its CA", EVERYWHERE, _authority(serial_offset=1)),
    ("may not sign certificates", CAS, _usage("sign", "crl")),
    ("is not a CA", CAS, _basic(False)),
    ("has basic constraints that are not critical", CAS, _basic(True, critical=False)),
    ("permits the domain", CAS, _permits(_OWN_DOMAIN)),
    ("excludes the domain", CAS, _excludes(_OWN_DOMAIN)),
    ("permits the subject", [INTERMEDIATE], _permits(x509.DirectoryName(_name(HOST)))),
    ("requires a policy that nothing has", EVERYWHERE, _NEEDS_POLICY),
    ("has proxy information", [LEAF, INTERMEDIATE], _raw("1.3.6.1.5.5.7.1.14", _PROXY)),
    ("has IP blocks", [LEAF, INTERMEDIATE], _ip_block(10, critical=False)),
    ("has a negative serial", [LEAF, ROOT], {"serial": -5}),
    ("has a wrong signature", EVERYWHERE, {"forged": True}),
    ("is version 1", EVERYWHERE, {"version": 1}),
    ("has expired", EVERYWHERE, {"days": (-90, -2)}),
    ("is not yet valid", [LEAF], {"days": (2, 90)}),
    ("is signed with SHA-1", EVERYWHERE, {"digest": "SHA-1"}),
    ("has a key of RSA 1024", EVERYWHERE, {"kind": "RSA 1024"}),
    *(
        (f"has a key of {kind}", [LEAF], {"kind": kind})
        for kind in ["RSA 2048", "RSA 3072", *_CURVES, "Ed25519", "Ed448"]
        if kind != "P-256"
    ),
]

# These do not depend on the role, or concern the host, so they are made for a server only.
_CHANGES_FOR_SERVERS = [
    ("has only an IP address", [LEAF], _names(_ADDRESS)),
    ("has only an IPv6 address", [LEAF], _names(x509.IPAddress(ip_address("2001:db8::1")))),
    ("has an IP address as a DNS name", [LEAF], _names("192.0.2.1")),
    (
        "has an IP address as its only name",
        [LEAF],
        {"names": None, "subject": _name("192.0.2.1")},
    ),
    ("has a wildcard", [LEAF], _names("*.example.com")),
    ("has a wildcard under a top-level domain", [LEAF], _names("*.svc")),
    ("has a wildcard in part of a label", [LEAF], _names("api*.example.com")),
    ("has a wildcard in the second label", [LEAF], _names("api.*.example.com")),
    ("has a bare wildcard", [LEAF], _names("*")),
    ("has a name in capitals", [LEAF], _names(HOST.upper())),
    ("has a name with an underscore", [LEAF], _names("my_api.example.com")),
    ("has a name with a final dot", [LEAF], _names(f"{HOST}.")),
    ("has an empty subject", CAS, _NO_SUBJECT),
    ("names its issuer in another case", CAS, {"issuer_name": _issuer_in_capitals}),
    ("names its issuer in another string type", CAS, {"issuer_name": _issuer_as_printable}),
    ("has the subject of its CA", [INTERMEDIATE], {"subject": _name("Example root")}),
    ("has no authority key identifier", CAS, {"authority_id": None}),
    (
        "has a wrong authority key identifier",
        EVERYWHERE,
        {"authority_id": (x509.AuthorityKeyIdentifier(b"x" * 20, None, None), False)},
    ),
    ("names the issuer and serial of its CA", [LEAF, INTERMEDIATE], _authority()),
    ("names only the issuer and serial of its CA", [LEAF], _authority(key_id=False)),
    ("names a wrong issuer for its CA", [LEAF], _authority(name=_name("Nobody"))),
    ("has a key usage that is not critical", [INTERMEDIATE], _usage("issue", critical=False)),
    ("has neither basic constraints nor key usage", [ROOT], {"basic": None, "usage": None}),
    ("has a path length of 1", [ROOT], _basic(True, 1)),
    ("permits subdomains by a leading dot", [ROOT], _permits(x509.DNSName(".example.com"))),
    ("permits only another domain", [ROOT], _permits(_OTHER_DOMAIN)),
    (
        "permits only another domain, not critically",
        [ROOT],
        _permits(_OTHER_DOMAIN, critical=False),
    ),
    (
        "permits only another subject, not critically",
        [INTERMEDIATE],
        _permits(x509.DirectoryName(_name("Nobody")), critical=False),
    ),
    ("has an unknown critical extension", CAS, _raw(_UNKNOWN_OID, _NULL, critical=True)),
    ("has an unknown extension", [LEAF, ROOT], _raw(_UNKNOWN_OID, _NULL)),
    ("has critical policies", [LEAF, INTERMEDIATE], _policy(_POLICY, critical=True)),
    ("inhibits any policy", [INTERMEDIATE], {"inhibit": (x509.InhibitAnyPolicy(0), True)}),
    ("has the Netscape type mail CA", CAS, _netscape(0x02)),
    ("has critical proxy information", [LEAF], _raw("1.3.6.1.5.5.7.1.14", _PROXY, critical=True)),
    ("has critical IP blocks", [ROOT], _ip_block(10, critical=True)),
    ("has critical CRL points", [LEAF, ROOT], {"crl": (_CRL_POINTS, True)}),
    ("has CRL points", [LEAF, ROOT], {"crl": (_CRL_POINTS, False)}),
    ("has an empty CRL point", [LEAF, ROOT], _raw("2.5.29.31", _sequence(_sequence()))),
    ("has a key usage with no bits", CAS, {"usage": None} | _raw("2.5.29.15", _der(0x03, b"\0"))),
    (
        "has a path length and is no CA",
        [LEAF],
        {"basic": None} | _raw("2.5.29.19", _sequence(_integer(0)), critical=True),
    ),
    ("is a CA that may not sign certificates", [LEAF], _basic(True) | _usage("sign")),
    (
        "has an empty subject and may sign CRLs",
        [LEAF],
        _NO_SUBJECT | _names(HOST, critical=True) | _usage("sign", "crl"),
    ),
    ("has only a purpose for SGC", [LEAF, ROOT], _purposes(_NETSCAPE_SGC)),
    (
        "has the subject of its CA and no authority key identifier",
        [INTERMEDIATE],
        {"subject": _name("Example root"), "authority_id": None, "kind": "Ed25519"},
    ),
    ("has a serial of 0", [LEAF], {"serial": 0}),
    ("is not yet valid", CAS, {"days": (2, 90)}),
    ("is valid for a century", [LEAF], {"days": (-2, 36500)}),
    ("is signed with SHA-224", [LEAF, ROOT], {"digest": "SHA-224"}),
    ("is signed with SHA-384", [LEAF], {"digest": "SHA-384"}),
    ("is signed with SHA-512", [LEAF], {"digest": "SHA-512"}),
    ("is signed with SHA3-256", [LEAF, ROOT], {"digest": "SHA3-256"}),
    *(
        (f"has a key of {kind}", CAS, {"kind": kind})
        for kind in ["P-224", "secp256k1", "brainpoolP256r1", "Ed448"]
    ),
    *(
        (f"has a key of {kind}", [INTERMEDIATE], {"kind": kind})
        for kind in ["RSA 2048", "RSA 3072", "P-384", "P-521", "Ed25519"]
    ),
]

# For a server; the issuer gets an RSA key.
_RSA_SIGNATURES = [
    ("is signed with RSA-PSS", [LEAF, INTERMEDIATE], {"pss_salt": 32}),
    ("is signed with RSA-PSS and a salt of 20", EVERYWHERE, {"pss_salt": 20}),
    ("is signed with RSA-PSS and the longest salt", [LEAF], {"pss_salt": 222}),
    ("is signed with RSA and SHA-1", [LEAF, ROOT], {"digest": "SHA-1"}),
    ("is signed with RSA and SHA3-256", [LEAF], {"digest": "SHA3-256"}),
]

# For a server: the change to the leaf, and the change to the intermediate.
_PAIRS = {
    "IP address is permitted": (_names(_ADDRESS), _permits(_OWN_NETWORK)),
    "IP address is not permitted": (_names(_ADDRESS), _permits(_OTHER_NETWORK)),
    "IP address is excluded": (_names(HOST, _ADDRESS), _excludes(_OWN_NETWORK)),
    "second DNS name is not permitted": (_names(HOST, "example.org"), _permits(_OWN_DOMAIN)),
    "wildcard covers an excluded name": (_names("*.example.com"), _excludes(x509.DNSName(HOST))),
    "mapped address is permitted as IPv4": (_names(HOST, _MAPPED_ADDRESS), _permits(_OWN_NETWORK)),
    "mapped address is excluded as IPv4": (_names(HOST, _MAPPED_ADDRESS), _excludes(_OWN_NETWORK)),
    "name with a final dot is under constraints": (
        _names(HOST, "www.example.com."),
        _excludes(_OTHER_DOMAIN),
    ),
    "first of two common names is not permitted": (
        _names(_ADDRESS) | {"subject": _TWO_COMMON_NAMES},
        _permits(_OWN_DOMAIN),
    ),
    "wildcard common name is not permitted": (
        _names(_ADDRESS) | {"subject": _name("*.example.org")},
        _permits(_OWN_DOMAIN),
    ),
    "common name is not permitted": (_names(_ADDRESS), _permits(_OTHER_DOMAIN)),
    **{
        f"{noun} is {verdict}": (_names(HOST, name), _permits(type(name)(domain)))
        for noun, name in [("URI", _URI), ("email address", _EMAIL)]
        for verdict, domain in [("permitted", "example.com"), ("not permitted", "example.org")]
    },
    "URI without a host is under constraints": (
        _names(HOST, x509.UniformResourceIdentifier("urn:example:api")),
        _permits(_OWN_DOMAIN),
    ),
    "required policy is present": (_policy(_POLICY), _policy(_POLICY) | _NEEDS_POLICY),
    "required policy differs": (_policy(_OTHER_POLICY), _policy(_POLICY) | _NEEDS_POLICY),
    "required policy is any": (_policy(_POLICY), _policy("2.5.29.32.0") | _NEEDS_POLICY),
    "leaf has the subject of its CA and no key identifiers": (
        {"subject": _name("Example intermediate")} | _NO_IDENTIFIERS,
        {},
    ),
    "leaf has no purposes under a CA for clients": ({"purposes": None}, _purposes(CLIENT)),
}

# For both roles: the chain, the anchors, and any changes by position.
_LAYOUTS = {
    "sound chain": ("leaf intermediate", "root", {}),
    "root issues the leaf": ("direct-leaf", "root", {}),
    "intermediate is the anchor": ("leaf", "intermediate", {}),
    "intermediate is the anchor and is sent": ("leaf intermediate", "intermediate", {}),
    "leaf is the anchor": ("leaf", "leaf", {}),
    "self-signed leaf is the anchor": ("self-signed-leaf", "self-signed-leaf", {}),
    "self-signed CA is leaf and anchor": (
        "self-signed-leaf",
        "self-signed-leaf",
        {LEAF: _basic(True) | _usage("sign", "issue")},
    ),
    "self-signed leaf is not trusted": ("self-signed-leaf", "root", {}),
    "intermediate is missing": ("leaf", "root", {}),
    "root is sent": ("leaf intermediate root", "root", {}),
    "root is sent but not trusted": ("leaf intermediate root", "other-root", {}),
    "root is sent before the intermediate": ("leaf root intermediate", "root", {}),
    "unrelated certificate is sent": ("leaf other-root intermediate", "root", {}),
    "root is reissued with the same key": ("leaf intermediate", "reissued-root", {}),
    "root is cross-signed": ("leaf intermediate crossed-root", "other-root", {}),
}

_LAYOUTS_FOR_SERVERS = {
    "leaf is sent last": ("intermediate leaf", "root", {}),
    "intermediate and root are anchors": ("leaf", "intermediate root", {}),
    "leaf is the anchor and its CA is sent": ("leaf intermediate", "leaf", {}),
    "root is reissued with another key": ("leaf intermediate", "rekeyed-root", {}),
    "root is reissued and its old serial is named": (
        "leaf intermediate",
        "reissued-root",
        {INTERMEDIATE: _authority()},
    ),
    "intermediate is reissued with the same key": ("leaf reissued-intermediate", "root", {}),
    "expired root is sent and its renewal is trusted": (
        "leaf intermediate expired-root",
        "root",
        {},
    ),
    "expired cross-signed root is sent": (
        "leaf intermediate expired-crossed-root",
        "root other-root",
        {},
    ),
    "cross-signed root is the anchor": ("leaf intermediate", "crossed-root", {}),
    "unrelated certificate with a weak key is sent": (
        "leaf intermediate other-root",
        "intermediate",
        {ROOT: {"kind": "RSA 1024"}},
    ),
    "IP blocks are nested": (
        "leaf intermediate",
        "root",
        dict.fromkeys(EVERYWHERE, _ip_block(10, critical=False)),
    ),
    "nothing has key identifiers": (
        "leaf intermediate",
        "root",
        dict.fromkeys(EVERYWHERE, _NO_IDENTIFIERS),
    ),
}


def _layouts_in_both_orders():
    no_identifiers = dict.fromkeys(EVERYWHERE, _NO_IDENTIFIERS)
    for order, pair in [("first", "{0} {1}"), ("last", "{1} {0}")]:
        namesakes = pair.format("rekeyed-root", "root")
        yield f"two anchors have one name, the wrong {order}", ("leaf intermediate", namesakes, {})
        yield (
            f"two anchors have one name and no key identifiers, the wrong {order}",
            ("leaf intermediate", namesakes, no_identifiers),
        )
        yield (
            f"root is beside its renewal, the expired {order}",
            ("leaf intermediate", pair.format("expired-root", "root"), {}),
        )
        yield (
            f"intermediate is beside its renewal, the expired {order}",
            ("leaf " + pair.format("expired-intermediate", "intermediate"), "root", {}),
        )
        yield (
            f"intermediate is cross-signed, the untrusted {order}",
            ("leaf " + pair.format("crossed-intermediate", "intermediate"), "root", {}),
        )


def _recipes(role):
    """Each description, with the arguments of `_build` that follow the role."""
    rows, layouts = _CHANGES_FOR_BOTH_ROLES, _LAYOUTS
    if role == "server":
        rows = rows + _CHANGES_FOR_SERVERS
        layouts = layouts | _LAYOUTS_FOR_SERVERS | dict(_layouts_in_both_orders())
    for description, (chain, anchors, changes) in layouts.items():
        yield description, (changes, chain, anchors)
    for description, positions, change in rows:
        for position in positions:
            yield f"{position} {description}", ({position: change},)
    if role != "server":
        return
    for description, positions, change in _RSA_SIGNATURES:
        for position in positions:
            changes = {_ISSUER_OF[position]: _RSA}
            changes[position] = changes.get(position, {}) | change
            yield f"{position} {description}", (changes,)
    for description, (leaf_change, intermediate_change) in _PAIRS.items():
        yield description, ({LEAF: leaf_change, INTERMEDIATE: intermediate_change},)


CASES: dict[str, Callable[[], Case]] = {
    f"{role}/{description}": partial(_build, role, *arguments)
    for role in ROLES
    for description, arguments in _recipes(role)
}
