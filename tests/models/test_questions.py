import pytest

from k8scerts import (
    CertificateSigningRequest,
    PodCertificateRequest,
    errors,
    models,
    pki,
    requesting,
    signing,
    testing,
)
from k8scerts.policy import AllowList, SpiffePolicy, Template
from tests.support.objects import ALICE, NOW, approved, change, key_of, stored


@pytest.mark.parametrize(
    ("types", "certificate", "state"),
    [
        ([], b"", "Pending"),
        (["Queued"], b"x", "Pending,Issued"),
        (["Approved"], b"x", "Approved,Issued"),
        (["Failed", "Approved"], b"", "Approved,Failed"),
        (["Approved", "Denied"], b"", "Denied"),
    ],
)
def test_a_csr_has_the_state_that_kubectl_prints(types, certificate, state):
    conditions = [models.CSRCondition(type=kind) for kind in types]
    status = models.CSRStatus(conditions=conditions, certificate=certificate)
    assert CertificateSigningRequest(status=status).state == state


@pytest.mark.parametrize(
    ("types", "state"), [([], "Pending"), (["Issued", "Failed", "X"], "Failed")]
)
def test_a_pcr_has_the_state_that_kubectl_prints(types, state):
    status = models.PCRStatus(conditions=[models.PCRCondition(type=kind) for kind in types])
    assert PodCertificateRequest(status=status).state == state


def test_a_csr_says_who_asks_for_what():
    key = key_of("ED25519")
    csr = stored(testing.make_csr("web", organizations=["b", "a"], uris=["urn:x"], key=key))
    assert csr.subject == pki.Name(common_name="web", organizations=["a", "b"])
    assert csr.alternative_names == pki.AlternativeNames(uris=["urn:x"])
    assert (csr.public_key, csr.requester, csr.chain) == (key.public_key(), ALICE, ())


def test_a_bundle_has_its_anchors(ca):
    assert testing.make_bundle(ca).anchors == (ca.anchor,)


@pytest.mark.parametrize(
    ("text", "matches"),
    [
        ("", True),
        ("tier=web, env in (dev, qa)", True),
        ("tier==web,!canary,env", True),
        ("absent!=x,absent notin (y)", True),
        ("tier!=web", False),
        ("absent=", False),
        ("!tier", False),
    ],
)
def test_label_selectors(text, matches):
    assert models.LabelSelector.parse(text).matches({"tier": "web", "env": "qa"}) is matches


@pytest.mark.parametrize("text", ["a=b,", "a in b", "a b", "=b"])
def test_a_malformed_label_selector_is_a_bad_request(text):
    with pytest.raises(errors.BadRequestError):
        models.LabelSelector.parse(text)


@pytest.mark.parametrize(
    ("text", "matches"),
    [
        ("spec.nodeName=node-1,spec.podName==web-0", True),
        ("spec.signerName!=example.com/mesh", False),
    ],
)
def test_field_selectors(text, matches):
    selector = models.FieldSelector.parse(text, PodCertificateRequest)
    assert selector.matches(testing.make_pcr()) is matches


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        ("metadata.namespace=a", PodCertificateRequest),
        ("spec.nodeName=a", CertificateSigningRequest),
        ("metadata.name", CertificateSigningRequest),
    ],
)
def test_other_fields_cannot_be_selected_by(text, kind):
    with pytest.raises(errors.BadRequestError):
        models.FieldSelector.parse(text, kind)


def test_a_request_says_whether_it_is_issued(ca):
    csr = approved()
    issued = signing.builtin_signer(csr.spec.signer_name, ca).sign(csr, now=NOW).request
    unapproved = change(issued, "status", conditions=[])
    assert [request.is_issued for request in (csr, issued, unapproved)] == [False, True, False]
    assert [request.is_pending for request in (testing.make_csr(), testing.make_pcr(), csr)] == [
        True,
        True,
        False,
    ]


@pytest.mark.parametrize("spelling", ["Ed25519", "ED25519"])
def test_one_spelling_of_a_key_type_works_everywhere(ca, spelling):
    key = requesting.generate_key(spelling)
    allowed = AllowList(
        subjects=[pki.Name(common_name="*")],
        usages=["signing", "client auth"],
        key_algorithms=[spelling],
    )
    signer = signing.Signer("example.com/mesh", SpiffePolicy("a"), ca, key_types=[spelling])
    assert isinstance(allowed.decide_csr(testing.make_csr(key=key)), Template)
    assert signer.sign(testing.make_pcr(key=key), now=NOW).request.is_issued
