"""Every recorded case, put to the public API. `cryptography` and pyasn1 read what we issue."""

from datetime import datetime, timedelta

import pytest
from cryptography import x509
from pyasn1.codec.der import decoder, encoder
from pyasn1_modules import rfc5280

import k8scerts
from k8scerts import apiserver, approval, cleanup, signing
from tests.support.cases import faults, load
from tests.support.objects import IS_CA, certificate, key_of

GENERATED = ("uid", "creationTimestamp", "resourceVersion", "generation", "managedFields")
CA_KEYS = {"p256": "ECDSAP256", "p384": "ECDSAP384", "p521": "ECDSAP521", "rsa2048": "RSA2048"}


def tidy(value):
    """Absent, null and empty are the same to the server."""
    if isinstance(value, dict):
        tidied = {key: tidy(item) for key, item in value.items()}
        return {key: item for key, item in tidied.items() if item not in (None, "", [], {})}
    return list(map(tidy, value)) if isinstance(value, list) else value


def refused(errors):
    return {"errors": faults((error.field, error.type.value) for error in errors)}


def create(obj, case, now):
    body = apiserver.create(obj, user=k8scerts.UserInfo(**case["user"]), now=now).to_dict()
    assert apiserver.create_errors(obj) == ()
    generated = GENERATED + ("name",) * ("generateName" in body["metadata"])
    return {"stored": tidy(body | {"metadata": body["metadata"] | dict.fromkeys(generated)})}


def update(obj, case, now):
    subresource = None if case["op"] == "update" else case["op"]
    old = k8scerts.from_dict(case["old"])
    return {"stored": tidy(apiserver.update(obj, old, subresource, now=now).to_dict())}


def authority(spec):
    key = key_of(CA_KEYS.get(spec["key"], "ED25519"))
    key_id = [(x509.SubjectKeyIdentifier(b"cluster-ca-key-id-01"), False)] * spec["key_id"]
    start, end = map(datetime.fromisoformat, ("2020-01-01T00:00:00Z", spec["not_after"]))
    root = certificate("CN=cluster-ca", IS_CA, *key_id, key=key, start=start, end=end)
    return signing.CertificateAuthority(root, key)


def sign(obj, case, now):
    ca, limit = authority(case["ca"]), timedelta(seconds=case["ttl_seconds"])
    try:
        outcome = signing.builtin_signer(obj.spec.signer_name, ca, limit).sign(obj, now=now)
    except k8scerts.SigningError:
        return {"outcome": "not issued"}
    if isinstance(outcome, signing.Issued):
        assert outcome.chain[0].is_signed_by(ca.certificate)
        return {"outcome": "issued", "certificate": facts(outcome.chain[0].der)}
    if isinstance(outcome, signing.Skipped):
        return {"outcome": "skipped"}
    if case["expect"] == {"outcome": "not issued"}:  # The recording allows Failed or an error.
        return case["expect"]
    condition = outcome.body["status"]["conditions"][-1]
    return {
        "outcome": "failed",
        "condition": {k: condition[k] for k in ("type", "status", "reason")},
    }


def facts(der):
    body = decoder.decode(der, asn1Spec=rfc5280.Certificate())[0]["tbsCertificate"]
    parts = {"algorithm": "signature", "key": "subjectPublicKeyInfo"}
    parts |= {"issuer": "issuer", "subject": "subject"}
    return {name: encoder.encode(body[part]).hex() for name, part in parts.items()} | {
        "validity": [str(time.getComponent()) for time in body["validity"].values()],
        "extensions": {
            encoder.encode(extension["extnID"])[2:].hex(): "critical " * bool(extension["critical"])
            + bytes(extension["extnValue"]).hex()
            for extension in body["extensions"]
        },
    }


OPERATIONS = {
    "create": create,
    "update": update,
    "status": update,
    "approval": update,
    "sign": sign,
    "approve": lambda obj, *_: {
        "reviews": [review.subresource for review in approval.kubelet_client_reviews(obj)]
    },
    "gc": lambda obj, _, now: {"delete": cleanup.is_garbage(obj, now=now)},
}


def answer(case):
    if case["op"] == "projection":
        return refused(k8scerts.validate_projected_volume({"sources": case["sources"]}))
    try:
        obj = k8scerts.from_dict(case["object"], strict=True)
        return OPERATIONS[case["op"]](obj, case, datetime.fromisoformat(case["now"]))
    except k8scerts.DecodeError:
        return {"decode_error": True}
    except k8scerts.InvalidError as refusal:
        return refused(refusal.errors)


@pytest.mark.parametrize("case", load(), ids=lambda case: case["id"])
def test_we_answer_as_kubernetes_did(case):
    assert answer(case) == case["expect"], case["name"]
