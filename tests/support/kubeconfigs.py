"""A family of kubeconfigs, each a change to a sound one.

`tools/record_kubectl.py` gives each to a real kubectl, and keeps how it logged in at
`tests/recordings/kubectl_logins.json`. Record again after changing a case. Nothing here uses
k8scerts, so the answers are independent of it.
"""

import base64
import copy
import secrets
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address
from typing import Any

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, rsa
from cryptography.hazmat.primitives.serialization import Encoding, PrivateFormat
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

CERTIFICATE_USER = "certificate-user"
TOKEN_USER = "token-user"
GROUP = "system:masters"  # Both users are in it, so both may impersonate.
SERVER_NAME = "kubernetes.test"

Key = ec.EllipticCurvePrivateKey | rsa.RSAPrivateKey | ed25519.Ed25519PrivateKey
Fields = dict[str, Any]

# The first and last day of a certificate, counted from now.
_CURRENT = (-1, 365)
_EXPIRED = (-30, -2)
_FUTURE = (2, 365)


@dataclass(frozen=True)
class Credential:
    """A certificate and its key."""

    certificate: x509.Certificate
    key: Key

    @property
    def certificate_pem(self) -> bytes:
        return self.certificate.public_bytes(Encoding.PEM)

    @property
    def key_pem(self) -> bytes:
        return _key_bytes(self.key)


@dataclass(frozen=True)
class Lab:
    """What a server and its clients share. The CA issues the certificates of both."""

    server_url: str
    ca: Credential
    server: Credential
    client: Credential
    token: str

    @property
    def ca_pem(self) -> bytes:
        return self.ca.certificate_pem


Case = Callable[[Lab], Fields]


def make_lab(server_url: str) -> Lab:
    """Make fresh keys for a server at `https://127.0.0.1:PORT`."""
    ca = _issue("lab-ca", None, is_ca=True)
    server = _issue("kube-apiserver", ca, purpose=ExtendedKeyUsageOID.SERVER_AUTH)
    return Lab(server_url, ca, server, _issue(CERTIFICATE_USER, ca), secrets.token_hex(16))


def sound(lab: Lab) -> Fields:
    """The kubeconfig that every case changes."""
    cluster = {"server": lab.server_url, _CA: _base64(lab.ca_pem)}
    return {
        "apiVersion": "v1",
        "kind": "Config",
        "clusters": [{"name": "lab", "cluster": cluster}],
        "users": [{"name": "admin", "user": _embedded(lab.client)}],
        "contexts": [{"name": "main", "context": {"cluster": "lab", "user": "admin"}}],
        "current-context": "main",
    }


def _new_key() -> Key:
    return ec.generate_private_key(ec.SECP256R1())


def _rsa_key(bits: int = 2048) -> Key:
    return rsa.generate_private_key(65537, bits)


def _key_bytes(
    key: Key, form: PrivateFormat = PrivateFormat.PKCS8, password: bytes | None = None
) -> bytes:
    if password:
        return key.private_bytes(
            Encoding.PEM, form, serialization.BestAvailableEncryption(password)
        )
    return key.private_bytes(Encoding.PEM, form, serialization.NoEncryption())


def _issue(
    common_name: str | None,
    issuer: Credential | None,
    *,
    key: Key | None = None,
    days: tuple[int, int] = _CURRENT,
    is_ca: bool = False,
    purpose: x509.ObjectIdentifier | None = ExtendedKeyUsageOID.CLIENT_AUTH,
) -> Credential:
    """Issue a certificate, which is self-signed if there is no issuer."""
    key = key or _new_key()
    is_server = purpose == ExtendedKeyUsageOID.SERVER_AUTH
    attributes = [] if is_ca else [x509.NameAttribute(NameOID.ORGANIZATION_NAME, GROUP)]
    if common_name:
        attributes.append(x509.NameAttribute(NameOID.COMMON_NAME, common_name))
    subject = x509.Name(attributes)
    now = datetime.now(UTC)
    builder = (
        x509.CertificateBuilder()
        .subject_name(subject)
        .issuer_name(issuer.certificate.subject if issuer else subject)
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(now + timedelta(days=days[0]))
        .not_valid_after(now + timedelta(days=days[1]))
        .add_extension(x509.BasicConstraints(ca=is_ca, path_length=None), critical=True)
    )
    usage = x509.KeyUsage(
        digital_signature=True,
        content_commitment=False,
        key_encipherment=False,
        data_encipherment=False,
        key_agreement=False,
        key_cert_sign=is_ca,
        crl_sign=False,
        encipher_only=False,
        decipher_only=False,
    )
    builder = builder.add_extension(usage, critical=True)
    if purpose and not is_ca:
        builder = builder.add_extension(x509.ExtendedKeyUsage([purpose]), critical=False)
    if is_server:
        names = [x509.IPAddress(ip_address("127.0.0.1")), x509.DNSName(SERVER_NAME)]
        builder = builder.add_extension(x509.SubjectAlternativeName(names), critical=False)
    return Credential(builder.sign(issuer.key if issuer else key, hashes.SHA256()), key)


def _base64(data: bytes) -> str:
    return base64.b64encode(data).decode()


def _embedded(credential: Credential) -> Fields:
    return {_CERT: _base64(credential.certificate_pem), _KEY: _base64(credential.key_pem)}


_CA = "certificate-authority-data"
_CERT = "client-certificate-data"
_KEY = "client-key-data"
_DAMAGED = "LS0t!!!not-base64"
_JUNK_BLOCK = b"-----BEGIN CERTIFICATE-----\nanVuaw==\n-----END CERTIFICATE-----\n"
_ABSENT = object()  # As a value in a change, it removes the field.

# The fields to set. Either the whole or any value in it may be a function of the lab.
_Change = Fields | Callable[[Lab], Fields]


def _apply(target: Fields, lab: Lab, changes: tuple[_Change, ...]) -> None:
    for change in changes:
        for field, value in (change(lab) if callable(change) else change).items():
            if value is _ABSENT:
                del target[field]
            else:
                target[field] = value(lab) if callable(value) else copy.deepcopy(value)


def _top(*changes: _Change) -> Case:
    """Change the top level."""

    def build(lab: Lab) -> Fields:
        config = sound(lab)
        _apply(config, lab, changes)
        return config

    return build


def _used(kind: str, *changes: _Change) -> Case:
    """Change the cluster, user or context that is in use."""

    def build(lab: Lab) -> Fields:
        config = sound(lab)
        _apply(config[f"{kind}s"][0][kind], lab, changes)
        return config

    return build


def _added(kind: str, *changes: _Change, name: str = "unused") -> Case:
    """Add a changed copy of the cluster, user or context."""

    def build(lab: Lab) -> Fields:
        config = sound(lab)
        entries = config[f"{kind}s"]
        entries.append({"name": name, kind: dict(entries[0][kind])})
        _apply(entries[1][kind], lab, changes)
        return config

    return build


def _cluster(*changes: _Change) -> Case:
    return _used("cluster", *changes)


def _user(*changes: _Change) -> Case:
    return _used("user", *changes)


def _context(*changes: _Change) -> Case:
    return _used("context", *changes)


def _server(template: str) -> Case:
    """Write the server another way. `{address}` is the lab's host and port."""
    return _cluster(
        lambda lab: {"server": template.format(address=lab.server_url.removeprefix("https://"))}
    )


def _ca(content: Callable[[Lab], bytes]) -> Case:
    return _cluster(lambda lab: {_CA: _base64(content(lab))})


def _ca_in_pieces(separator: str) -> Case:
    def change(lab: Lab) -> Fields:
        text = _base64(lab.ca_pem)
        return {_CA: separator.join(text[start : start + 64] for start in range(0, len(text), 64))}

    return _cluster(change)


def _other_ca() -> Credential:
    return _issue("other-ca", None, is_ca=True)


def _intermediate(lab: Lab) -> Credential:
    return _issue("intermediate-ca", lab.ca, is_ca=True)


def _ca_again(lab: Lab, issuer: Credential | None, days: tuple[int, int] = _CURRENT) -> bytes:
    """Another certificate for the name and key of the lab's CA."""
    return _issue("lab-ca", issuer, key=lab.ca.key, days=days, is_ca=True).certificate_pem


def _client(lab: Lab, **options: Any) -> Fields:
    return _embedded(_issue(CERTIFICATE_USER, lab.ca, **options))


def _expired(lab: Lab) -> Fields:
    return _client(lab, days=_EXPIRED)


def _foreign(lab: Lab) -> Fields:
    return _embedded(_issue(CERTIFICATE_USER, _other_ca()))


def _foreign_of_same_name(lab: Lab) -> Fields:
    return _embedded(_issue(CERTIFICATE_USER, _issue("lab-ca", None, is_ca=True)))


def _wrong_key(lab: Lab) -> Fields:
    return {_KEY: _base64(_key_bytes(_new_key()))}


def _key_form(
    make_key: Callable[[], Key], form: PrivateFormat, password: bytes | None = None
) -> Case:
    def change(lab: Lab) -> Fields:
        key = make_key()
        return _client(lab, key=key) | {_KEY: _base64(_key_bytes(key, form, password))}

    return _user(change)


def _key_and_certificate(lab: Lab) -> str:
    return _base64(lab.client.key_pem + lab.client.certificate_pem)


def _through_intermediate(*order: str) -> Case:
    def change(lab: Lab) -> Fields:
        intermediate = _intermediate(lab)
        leaf = _issue(CERTIFICATE_USER, intermediate)
        parts = {"leaf": leaf.certificate_pem, "intermediate": intermediate.certificate_pem}
        return _embedded(leaf) | {_CERT: _base64(b"".join(parts[part] for part in order))}

    return _user(change)


def _token(lab: Lab) -> Fields:
    return {"token": lab.token}


def _extensions(*names: str) -> Fields:
    return {"extensions": [{"name": name, "extension": {"note": "text"}} for name in names]}


def _exec(change: Fields) -> Callable[[Lab], Fields]:
    def build(lab: Lab) -> Fields:
        stanza = {
            "apiVersion": "client.authentication.k8s.io/v1",
            "command": "false",
            "interactiveMode": "Never",
        }
        _apply(stanza, lab, (change,))
        return {"exec": stanza}

    return build


_NO_CERTIFICATE = {_CERT: _ABSENT, _KEY: _ABSENT}
_PASSWORD = {"username": "admin", "password": "not-a-password"}
_INSECURE = {"insecure-skip-tls-verify": True}

CASES: dict[str, Case] = {
    "sound": sound,
    # The document
    "repeated-user-name": _added("user", name="admin"),
    "repeated-cluster-name": _added("cluster", name="lab"),
    "repeated-context-name": _added("context", name="main"),
    "repeated-extension-name": _top(_extensions("note", "note")),
    "repeated-extension-name-in-unused-cluster": _added("cluster", _extensions("note", "note")),
    "api-version-missing": _top({"apiVersion": _ABSENT}),
    "api-version-wrong": _top({"apiVersion": "v2"}),
    "kind-missing": _top({"kind": _ABSENT}),
    "kind-wrong": _top({"kind": "ConfigMap"}),
    "api-version-and-kind-missing": _top({"apiVersion": _ABSENT, "kind": _ABSENT}),
    "wrong-type-users-mapping": _top({"users": lambda lab: {"admin": _embedded(lab.client)}}),
    "wrong-type-preferences-list": _top({"preferences": []}),
    "wrong-type-namespace-number": _context({"namespace": 123}),
    "wrong-type-insecure-string": _cluster({"insecure-skip-tls-verify": "false"}),
    "wrong-type-as-groups-string": _user({"as": "guest", "as-groups": "guests"}),
    "wrong-type-token-number-in-unused-user": _added("user", {"token": 123}),
    "null-token": _user({"token": None}),
    "unknown-field-at-top": _top({"colour": "blue"}),
    "unknown-field-in-user": _user({"colour": "blue"}),
    # The context
    "current-context-missing": _top({"current-context": _ABSENT}),
    "current-context-empty": _top({"current-context": ""}),
    "current-context-misspelt": _top({"current-context": "mian"}),
    "context-cluster-missing": _context({"cluster": _ABSENT}),
    "context-cluster-empty": _context({"cluster": ""}),
    "context-cluster-misspelt": _context({"cluster": "lba"}),
    "context-user-missing": _context({"user": _ABSENT}),
    "context-user-empty": _context({"user": ""}),
    "context-user-misspelt": _context({"user": "amdin"}),
    "context-namespace-valid": _context({"namespace": "kube-system"}),
    "context-namespace-empty": _context({"namespace": ""}),
    "context-namespace-invalid": _context({"namespace": "Not_A_Label"}),
    "context-extensions-valid": _context(_extensions("note")),
    "context-extensions-empty": _context(_extensions()),
    "context-extension-without-body": _context({"extensions": [{"name": "note"}]}),
    "unused-context-misspelt": _added("context", {"cluster": "lba", "user": "amdin"}),
    # The server
    "server-missing": _cluster({"server": _ABSENT}),
    "server-http": _server("http://{address}"),
    "server-without-scheme": _server("{address}"),
    "server-upper-case-scheme": _server("HTTPS://{address}"),
    "server-with-trailing-slash": _server("https://{address}/"),
    "server-with-path": _server("https://{address}/prefix"),
    "server-malformed": _server("https://[{address}"),
    "tls-server-name-right": _cluster({"tls-server-name": SERVER_NAME}),
    "tls-server-name-wrong": _cluster({"tls-server-name": "other.test"}),
    "proxy-url-malformed": _cluster({"proxy-url": "://"}),
    "proxy-url-unknown-scheme": _cluster(
        {"proxy-url": lambda lab: lab.server_url.replace("https://", "ftp://")}
    ),
    "proxy-url-malformed-in-unused-cluster": _added("cluster", {"proxy-url": "://"}),
    "insecure-with-ca": _cluster(_INSECURE),
    "insecure-without-ca": _cluster(_INSECURE, {_CA: _ABSENT}),
    "insecure-with-empty-ca": _cluster(_INSECURE, {_CA: ""}),
    "disable-compression": _cluster({"disable-compression": True}),
    # The CA
    "ca-missing": _cluster({_CA: _ABSENT}),
    "ca-empty": _cluster({_CA: ""}),
    "ca-damaged-base64": _cluster({_CA: _DAMAGED}),
    "ca-base64-with-line-breaks": _ca_in_pieces("\n"),
    "ca-base64-with-spaces": _ca_in_pieces(" "),
    "ca-plain-pem": _cluster({_CA: lambda lab: lab.ca_pem.decode()}),
    "ca-encoded-twice": _ca(lambda lab: base64.b64encode(lab.ca_pem)),
    "ca-der": _ca(lambda lab: lab.ca.certificate.public_bytes(Encoding.DER)),
    "ca-expired": _ca(lambda lab: _ca_again(lab, None, _EXPIRED)),
    "ca-expired-beside-current": _ca(lambda lab: _ca_again(lab, None, _EXPIRED) + lab.ca_pem),
    "ca-unrelated": _ca(lambda lab: _other_ca().certificate_pem),
    "ca-intermediate-that-issued-server": _ca(lambda lab: _ca_again(lab, _other_ca())),
    "ca-intermediate-that-did-not-issue-server": _ca(
        lambda lab: _intermediate(lab).certificate_pem
    ),
    "ca-beside-junk-text": _ca(lambda lab: b"junk\n" + lab.ca_pem + b"more junk\n"),
    "ca-beside-junk-block": _ca(lambda lab: _JUNK_BLOCK + lab.ca_pem),
    # Paths beside data, and unused entries. None of these files exists.
    "ca-path-and-data": _cluster({"certificate-authority": "ca.crt"}),
    "certificate-path-and-data": _user({"client-certificate": "client.crt"}),
    "key-path-and-data": _user({"client-key": "client.key"}),
    "ca-path-and-data-in-unused-cluster": _added("cluster", {"certificate-authority": "ca.crt"}),
    "key-path-and-data-in-unused-user": _added("user", {"client-key": "client.key"}),
    "damaged-base64-in-unused-cluster": _added("cluster", {_CA: _DAMAGED}),
    "damaged-base64-in-unused-user": _added("user", {_KEY: _DAMAGED}),
    # The client's certificate and key
    "certificate-without-key": _user({_KEY: _ABSENT}),
    "key-without-certificate": _user({_CERT: _ABSENT}),
    "certificate-empty": _user({_CERT: ""}),
    "key-wrong": _user(_wrong_key),
    "key-rsa-pkcs1": _key_form(_rsa_key, PrivateFormat.TraditionalOpenSSL),
    "key-rsa-pkcs8": _key_form(_rsa_key, PrivateFormat.PKCS8),
    "key-ec-sec1": _key_form(_new_key, PrivateFormat.TraditionalOpenSSL),
    "key-encrypted-pkcs8": _key_form(_new_key, PrivateFormat.PKCS8, b"password"),
    "key-encrypted-sec1": _key_form(_new_key, PrivateFormat.TraditionalOpenSSL, b"password"),
    "key-rsa-1024": _key_form(lambda: _rsa_key(1024), PrivateFormat.PKCS8),
    "key-ed25519": _key_form(ed25519.Ed25519PrivateKey.generate, PrivateFormat.PKCS8),
    "key-and-certificate-in-certificate-field": _user({_CERT: _key_and_certificate, _KEY: _ABSENT}),
    "key-and-certificate-in-both-fields": _user(
        {_CERT: _key_and_certificate, _KEY: _key_and_certificate}
    ),
    "certificate-expired": _user(_expired),
    "certificate-not-yet-valid": _user(lambda lab: _client(lab, days=_FUTURE)),
    "certificate-server-only": _user(
        lambda lab: _client(lab, purpose=ExtendedKeyUsageOID.SERVER_AUTH)
    ),
    "certificate-without-purpose": _user(lambda lab: _client(lab, purpose=None)),
    "certificate-without-common-name": _user(lambda lab: _embedded(_issue(None, lab.ca))),
    "certificate-from-another-ca": _user(_foreign),
    "certificate-with-its-intermediate": _through_intermediate("leaf", "intermediate"),
    "certificate-without-its-intermediate": _through_intermediate("leaf"),
    "certificate-after-its-intermediate": _through_intermediate("intermediate", "leaf"),
    # Tokens and passwords
    "token-alone": _user(_NO_CERTIFICATE, _token),
    "token-beside-sound-certificate": _user(_token),
    "token-beside-expired-certificate": _user(_token, _expired),
    "token-beside-foreign-certificate": _user(_token, _foreign),
    "token-beside-foreign-certificate-of-same-ca-name": _user(_token, _foreign_of_same_name),
    "token-beside-unloadable-certificate": _user(_token, {_CERT: _base64(b"junk")}),
    "token-beside-wrong-key": _user(_token, _wrong_key),
    "token-beside-certificate-without-key": _user(_token, {_KEY: _ABSENT}),
    "token-beside-key-without-certificate": _user(_token, {_CERT: _ABSENT}),
    "wrong-token-beside-certificate": _user({"token": "not-a-token"}),
    "password-beside-token": _user(_NO_CERTIFICATE, _token, _PASSWORD),
    "password-beside-certificate": _user(_PASSWORD),
    # Impersonation
    "as-with-certificate": _user({"as": "guest"}),
    "as-with-token": _user(_NO_CERTIFICATE, _token, {"as": "guest"}),
    "as-groups-without-as": _user({"as-groups": ["guests"]}),
    "as-uid-with-as": _user({"as": "guest", "as-uid": "1234"}),
    "as-uid-without-as": _user({"as-uid": "1234"}),
    # Plugins
    "exec-failing-alone": _user(_NO_CERTIFICATE, _exec({})),
    "exec-failing-beside-certificate": _user(_exec({})),
    "exec-without-command-beside-certificate": _user(_exec({"command": _ABSENT})),
    "exec-without-api-version-beside-certificate": _user(_exec({"apiVersion": _ABSENT})),
    "exec-unknown-api-version-beside-certificate": _user(_exec({"apiVersion": "example.test/v1"})),
    "exec-without-interactive-mode-beside-certificate": _user(_exec({"interactiveMode": _ABSENT})),
    "auth-provider-unknown-beside-certificate": _user({"auth-provider": {"name": "unknown"}}),
}
