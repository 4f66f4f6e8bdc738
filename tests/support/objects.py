"""Objects in the states that tests need, and certificates that our own code would not make."""

import functools
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import attrs
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ed25519, rsa

from k8scerts import UserInfo, apiserver, approval, pki, requesting, testing

NOW = datetime(2026, 11, 3, 12, tzinfo=UTC)
HOUR, DAY = timedelta(hours=1), timedelta(days=1)
ALICE = UserInfo(username="alice", groups=["developers"])
PEM = serialization.Encoding.PEM
IS_CA = (x509.BasicConstraints(True, None), True)


@functools.cache
def key_of(key_type, which=0):
    """RSA keys are slow to make, so tests share them."""
    if key_type in ("RSA1024", "RSA2048"):
        return rsa.generate_private_key(65537, int(key_type[3:]))
    return requesting.generate_key(key_type)


def key_pem(key):
    return requesting.Credential(key, "").key_pem


def stored(obj, user=ALICE, now=NOW):
    return apiserver.create(obj, user=user, now=now)


def approved(csr=None, now=NOW):
    return approval.approve(stored(csr or testing.make_csr(), now=now), now=now).request


def answering(answer):
    """A policy that gives every request this answer."""
    return SimpleNamespace(decide_csr=lambda _: answer, decide_pod=lambda _: answer)


def change(obj, part, **fields):
    return attrs.evolve(obj, **{part: attrs.evolve(getattr(obj, part), **fields)})


def fields(errors):
    return [(error.field, error.type.name) for error in errors]


def _digest(key):
    return None if isinstance(key, ed25519.Ed25519PrivateKey) else hashes.SHA256()


def certificate(subject, *extensions, key=None, issuer=None, start=NOW - HOUR, end=NOW + 99 * DAY):
    """`issuer` is a certificate and its key. Each extension is a value and its criticality."""
    key, name = key or requesting.generate_key(), x509.Name.from_rfc4514_string(subject)
    issuer_name = issuer[0].to_cryptography().subject if issuer else name
    signing_key = issuer[1] if issuer else key
    public = key.public_key() if isinstance(key, pki.PrivateKey) else key
    builder = x509.CertificateBuilder(issuer_name, name, public, 7, start, end)
    for extension in extensions:
        builder = builder.add_extension(*extension)
    return pki.load_certificates(builder.sign(signing_key, _digest(signing_key)))[0]


def pkcs10(subject, *extensions, key=None):
    """A request in PEM, made by `cryptography`."""
    key = key or requesting.generate_key()
    name = x509.Name.from_rfc4514_string(subject)
    builder = x509.CertificateSigningRequestBuilder().subject_name(name)
    for extension in extensions:
        builder = builder.add_extension(*extension)
    return builder.sign(key, _digest(key)).public_bytes(PEM)


def csr_for(subject, *extensions, signer_name="example.com/web", usages=("client auth",), key=None):
    request = pkcs10(subject, *extensions, key=key)
    return requesting.wrap_csr(request, signer_name=signer_name, usages=usages, name="odd")


def raw_extension(oid, hexadecimal):
    return x509.UnrecognizedExtension(x509.ObjectIdentifier(oid), bytes.fromhex(hexadecimal)), False


def dns(*names):
    return x509.SubjectAlternativeName(list(map(x509.DNSName, names))), False


def pod(*sources, name="web-0", node="node-1", account="web", namespace="default", **metadata):
    """Its UIDs are those that `testing.make_pcr` assumes."""
    sources = sources or [{"podCertificate": certificate_source()}]
    return {
        "apiVersion": "v1",
        "kind": "Pod",
        "metadata": {"name": name, "namespace": namespace, "uid": f"{name}-uid", **metadata},
        "spec": {
            "nodeName": node,
            "serviceAccountName": account,
            "volumes": [{"name": "identity", "projected": {"sources": list(sources)}}],
        },
    }


def certificate_source(**changes):
    source = {"signerName": "example.com/mesh", "keyType": "ECDSAP256"}
    return source | {"credentialBundlePath": "credentials.pem"} | changes


def restriction(*pods):
    return apiserver.NodeRestriction(
        nodes=[{"metadata": {"name": name, "uid": f"{name}-uid"}} for name in ("node-1", "node-2")],
        pods=pods or [pod()],
        service_accounts=[{"metadata": {"name": "web", "namespace": "default", "uid": "web-uid"}}],
    )


def role(name, *rules, kind="ClusterRole", **metadata):
    head = {"apiVersion": "rbac.authorization.k8s.io/v1", "kind": kind}
    return head | {"metadata": {"name": name, **metadata}, "rules": list(rules)}


def rule(verb, resource, *names, group="certificates.k8s.io"):
    return {"apiGroups": [group], "resources": [resource], "verbs": [verb], "resourceNames": names}


def binding(role_name, who, kind="User", namespace=None, role_kind="ClusterRole"):
    return {
        "apiVersion": "rbac.authorization.k8s.io/v1",
        "kind": "RoleBinding" if namespace else "ClusterRoleBinding",
        "metadata": {"name": f"{role_name}-{who}", "namespace": namespace},
        "roleRef": {"kind": role_kind, "name": role_name},
        "subjects": [{"kind": kind, "name": who}],
    }


def granting(*rules, to="alice"):
    return apiserver.RBAC([role("granted", *rules), binding("granted", to)])
