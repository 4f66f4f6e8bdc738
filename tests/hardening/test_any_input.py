"""Any input gives a result or one of our own errors."""

import contextlib
import io
import json
import pickle

from hypothesis import given
from hypothesis import strategies as st

import k8scerts
from k8scerts import (
    K8sCertsError,
    apiserver,
    approval,
    bundles,
    cleanup,
    lint,
    pki,
    requesting,
    signing,
    testing,
)
from k8scerts._documents import _errors, _json, _tree, documents
from k8scerts.pki.reading import _pem as pem
from k8scerts.policy import SpiffePolicy
from tests.support.cases import der_samples, load
from tests.support.marks import BARE_CAS
from tests.support.objects import ALICE, NOW, approved, change, stored

CA = testing.make_ca(now=NOW)
SIGNERS = [
    signing.builtin_signer("kubernetes.io/kube-apiserver-client", CA),
    signing.Signer("example.com/mesh", SpiffePolicy("corp.example"), CA),
]
CSR, PCR, BUNDLE = approved(), stored(testing.make_pcr()), stored(testing.make_bundle(CA))
SMALL = [case for case in load() if len(json.dumps(case)) < 9000]

TIMES = ["0001-01-01T00:00:01+24:00", "9999-12-31T23:59:59.9999999-24:00", "2026-11-03T12:00:00Z"]
scalars = (
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(st.characters(), max_size=9)
)
json_values = st.recursive(
    scalars | st.sampled_from([*TIMES, "True", "Approved", "AAAA", "\ud800", 2**63]),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=5), inner, max_size=3)
    ),
    max_leaves=6,
)


@st.composite
def altered(draw, value):
    """A value with one part of it, at any depth, replaced by anything."""
    if not value or not isinstance(value, dict | list) or not draw(st.integers(0, 9)):
        return draw(json_values)
    key = draw(st.sampled_from(list(value) if isinstance(value, dict) else range(len(value))))
    copy = value.copy()
    copy[key] = draw(altered(value[key]))
    return copy


@st.composite
def mutated(draw, samples):
    data = bytearray(draw(samples))
    for _ in range(draw(st.integers(1, 3))):
        at = draw(st.integers(0, len(data)))
        data[at : at + draw(st.sampled_from([0, 1, 1, 1, 9]))] = draw(st.binary(max_size=1))
    return bytes(data)


def drawn(values):
    """By index, so that Hypothesis never has to print the whole list."""
    return st.integers(0, len(values) - 1).map(values.__getitem__)


ders = drawn(der_samples())
labels = st.sampled_from([pem.CERTIFICATE, pem.REQUEST])
pems = st.builds(pem.encode, labels, ders).map(str.encode)


def exercise(obj, old):
    errors, findings = k8scerts.validate(obj), lint.check(obj, now=NOW) + lint.check_create(obj)
    assert all(str(note).isprintable() for note in errors + findings)
    cleanup.is_garbage(obj, now=NOW)
    calls = [
        lambda: apiserver.create(obj, user=ALICE, now=NOW),
        lambda: approval.kubelet_client_reviews(obj),
        lambda: approval.KubeletServingApprover().decide(obj, node_addresses=[], now=NOW),
        *(lambda signer=signer: signer.sign(obj, now=NOW).body for signer in SIGNERS),
        *(lambda s=s: apiserver.update(obj, old, s, now=NOW) for s in (None, "status", "approval")),
        *(lambda s=s: lint.check_update(obj, old, s, now=NOW) for s in (None, "status")),
    ]
    for call in calls:
        with contextlib.suppress(K8sCertsError):
            call()


@given(st.data(), drawn([case for case in SMALL if "object" in case]))
def test_any_json_in_any_field(data, case):
    try:
        obj = k8scerts.from_dict(data.draw(altered(case["object"])))
    except k8scerts.DecodeError as refusal:
        message = str(refusal)
    else:
        message = ""
        assert k8scerts.from_dict(obj.to_dict()).to_dict() == obj.to_dict()
        assert {pickle.loads(pickle.dumps(obj))} == {obj}
        exercise(obj, k8scerts.from_dict(case["old"]) if "old" in case else obj)
    assert all(line.isprintable() for line in message.split("\n"))


@given(st.data(), drawn([case["sources"] for case in SMALL if "sources" in case]))
def test_any_json_in_a_volume(data, sources):
    errors = k8scerts.validate_projected_volume(data.draw(altered({"sources": sources})))
    assert all(error.field.startswith("projected") for error in errors)


@BARE_CAS
@given(mutated(pems) | st.builds(pem.encode, labels, mutated(ders)).map(str.encode))
def test_any_mutation_of_pem(data):
    exercise(change(CSR, "spec", request=data), CSR)
    exercise(change(CSR, "status", certificate=data), CSR)
    exercise(change(BUNDLE, "spec", trust_bundle=data.decode("latin-1")), BUNDLE)
    anchors = bundles.collect_anchors(data)
    assert anchors.certificates or anchors.dropped
    for read in (
        pki.load_certificates,
        requesting.Credential.from_pem,
        signing.CertificateAuthority,
    ):
        with contextlib.suppress(K8sCertsError):
            read(data)


@BARE_CAS
@given(mutated(ders))
def test_any_mutation_of_der(data):
    exercise(change(PCR, "spec", stub_pkcs10_request=data), PCR)
    with contextlib.suppress(K8sCertsError):
        certificate = pki.Certificate.from_der(data)
        assert certificate.der == data
        certificate.to_cryptography()


@given(
    st.recursive(
        st.none() | st.integers(-(2**63), 2**63) | st.text(),
        lambda v: st.lists(v) | st.dictionaries(st.text(), v),
        max_leaves=9,
    )
)
def test_our_json_reader_agrees_with_pythons(value):
    for text in (json.dumps(value), json.dumps(value, indent=1, ensure_ascii=False)):
        for blocks in ([text], list(text)):  # A token may be cut anywhere.
            found = _json.read(blocks, _tree.Builder(look_ahead=lambda position: {}))
            assert [document.value for document in found] == [value]


@given(
    st.lists(
        st.sampled_from(
            [*"{}[]:,-?&*!|>'\"#% \n\t\ra1", "<<", ": ", "---\n", "&a ", "*a ", "\ufeff"]
        )
    )
)
def test_any_text_as_a_manifest(pieces):
    with contextlib.suppress(_errors.UnreadableError):
        assert all(
            document.position >= (1, 1)
            for document in documents(io.BytesIO("".join(pieces).encode()))
        )
