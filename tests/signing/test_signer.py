from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta, timezone

import pytest
from cryptography import x509
from pyasn1.type.char import UTF8String

from k8scerts import SignerName, SigningError, apiserver, errors, models, pki, signing, testing
from k8scerts.policy import AllowList, SpiffePolicy
from k8scerts.signing import Refusal, Signer, Template
from tests.support.marks import BARE_CAS
from tests.support.objects import (
    DAY,
    HOUR,
    IS_CA,
    NOW,
    answering,
    approved,
    certificate,
    change,
    key_of,
    stored,
)

NAME = "example.com/mesh"
SPIFFE = SpiffePolicy("corp.example")


class Always:
    def __init__(self, answer):
        self.decide_csr = self.decide_pod = lambda _: answer


@pytest.fixture
def csr():
    return approved(testing.make_csr(signer_name=NAME))


@pytest.fixture
def pcr():
    return stored(testing.make_pcr())


def test_the_template_is_what_gets_issued(ca, csr):
    template = Template(
        subject=pki.Name(common_name="x", extra_attributes={"1.3.6.1.4.1.57683.2": "u-1"}),
        alternative_names=pki.AlternativeNames(dns_names=["x.example"], ip_addresses=["::1"]),
        usages=["signing", "server auth"],
        lifetime=HOUR,
        extensions=[pki.Extension("1.2.3", UTF8String("a")), pki.Extension("1.2.4", b"\5\0")],
    )
    (leaf,) = Signer(NAME, Always(template), ca).sign(csr, now=NOW, serial=42).chain
    assert (leaf.subject.common_name, leaf.dropped_attributes) == ("x", (("kubernetesUID", "u-1"),))
    assert leaf.alternative_names == template.alternative_names
    assert (leaf.key_usages, leaf.extended_key_usages) == (("digital signature",), ("server auth",))
    assert (leaf.serial_number, leaf.not_after, leaf.key) == (42, NOW + HOUR, csr.key)
    assert [extension.value for extension in leaf.extensions[-2:]] == [b"\x0c\1a", b"\5\0"]


@pytest.mark.parametrize(
    "extensions",
    [
        [pki.Extension("2.5.29.19", b"\x30\3\1\1\xff")],
        [pki.Extension("2.5.29.019", b"\x30\3\1\1\xff")],
        [pki.Extension("2.5.29.17", b"\x30\0")],
        [pki.Extension("1.2.3", b"not der")],
        [pki.Extension("1.2.3", b"\5\0")] * 2,
        [pki.Extension("2.5.29.31", b"\5\0")],
    ],
)
def test_a_template_cannot_ask_for_a_ca_or_for_what_go_would_refuse(extensions):
    with pytest.raises(errors.ArgumentError):
        Template(usages=["any"], extensions=extensions)


def test_a_refusal_fails_a_csr_and_denies_a_pod(ca, csr, pcr):
    signer = Signer(NAME, Always(Refusal(["one", "é" * 20_000], code="Nope")), ca)
    for request, kind in (csr, signing.Failed), (pcr, signing.Denied):
        outcome = signer.sign(request, now=NOW)
        assert (type(outcome), outcome.reason, outcome.reasons[0]) == (kind, "Nope", "one")
        assert apiserver.update(outcome.request, request, "status", now=NOW) == outcome.request


def test_a_builtin_refusal_lists_every_broken_rule(ca):
    request = testing.make_csr(signer_name=SignerName.KUBELET_SERVING, uris=["urn:x"])
    outcome = signing.builtin_signer(SignerName.KUBELET_SERVING, ca).sign(
        approved(request), now=NOW
    )
    for word in (
        "organization",
        "common name",
        "URIs",
        "at least one",
        "server auth",
        "client auth",
    ):
        assert word in outcome.request.status.conditions[-1].message
    assert len(outcome.reasons) == 6


@pytest.mark.parametrize(
    "names",
    [{"dns_names": ["a."]}, {"email_addresses": ["a"]}, {"uris": [":"]}, {"dns_names": ["é"]}],
)
def test_a_leaf_that_the_server_would_refuse_is_never_signed(ca, pcr, names):
    template = Template(alternative_names=pki.AlternativeNames(**names), usages=["any"])
    assert isinstance(Signer(NAME, Always(template), ca).sign(pcr, now=NOW), signing.Failed)


@pytest.mark.parametrize(
    "template",
    [Template(usages=["any"]), Template(subject=pki.Name(common_name="x"), usages=["cert sign"])],
)
def test_a_custom_signer_issues_nothing_nameless_and_nothing_that_may_sign(ca, csr, template):
    for request in (csr, approved()):  # also under the name of a built-in signer
        outcome = Signer(request.spec.signer_name, Always(template), ca).sign(request, now=NOW)
        assert isinstance(outcome, signing.Failed)


@BARE_CAS
def test_names_outside_the_cas_constraints_are_the_cas_fault(pcr):
    limits = x509.NameConstraints([x509.UniformResourceIdentifier("corp.example")], None), True
    key = key_of("ED25519")
    ca = signing.CertificateAuthority(certificate("CN=ca", IS_CA, limits, key=key), key)
    assert Signer(NAME, SPIFFE, ca).sign(pcr, now=NOW).chain
    with pytest.raises(errors.SigningError, match="name constraints"):
        Signer(NAME, SpiffePolicy("other.example"), ca).sign(pcr, now=NOW)


@BARE_CAS
def test_a_name_that_go_cannot_parse_is_not_signed_under_any_constraint(csr):
    limits = x509.NameConstraints([x509.UniformResourceIdentifier("corp.example")], None), True
    key = key_of("ED25519")
    ca = signing.CertificateAuthority(certificate("CN=ca", IS_CA, limits, key=key), key)
    names = pki.AlternativeNames(dns_names=["a b"])
    template = Template(alternative_names=names, usages=["server auth"])
    with pytest.raises(errors.SigningError, match="name constraints"):
        Signer(NAME, Always(template), ca).sign(csr, now=NOW)


def test_a_policy_that_forgets_to_answer_has_not_agreed(ca, csr):
    with pytest.raises(errors.ArgumentError, match="NoneType"):
        Signer(NAME, Always(None), ca).sign(csr, now=NOW)


def test_what_is_not_this_signers_is_skipped_untouched(ca, csr, pcr):
    both = Signer(NAME, Always(Template(subject=pki.Name(common_name="x"), usages=["any"])), ca)
    half_approved = [models.CSRCondition(type="Approved", status="False")]
    for signer, request, reason in [
        (both, approved(), "OtherSigner"),
        (both, change(csr, "status", conditions=half_approved), "NotApproved"),
        (both, both.sign(pcr, now=NOW).request, "AlreadyDecided"),
        (both, change(pcr, "spec", stub_pkcs10_request=b""), "KeyNotVisible"),
        (Signer(NAME, SPIFFE, ca), csr, "OtherKind"),
        (Signer(NAME, AllowList(), ca), pcr, "OtherKind"),
    ]:
        outcome = signer.sign(request, now=NOW)
        assert (type(outcome), outcome.reason) == (signing.Skipped, reason)
        assert (outcome.request, outcome.changed) == (request, False)


def test_an_unsupported_key_is_denied_with_one_that_would_work(ca):
    signer = Signer(NAME, SPIFFE, ca, key_types=["ECDSAP384"])
    outcome = signer.sign(stored(testing.make_pcr(key=key_of("ED25519"))), now=NOW)
    assert (type(outcome), outcome.reason) == (signing.Denied, "UnsupportedKeyType")
    assert "ECDSAP384" in outcome.message


def test_only_known_annotations_pass(ca):
    pcr = stored(testing.make_pcr(annotations={"example.com/tier": "gold"}))
    assert Signer(NAME, SPIFFE, ca).sign(pcr, now=NOW).reason == "InvalidUnverifiedUserAnnotations"
    assert Signer(NAME, SPIFFE, ca, annotations=["example.com/tier"]).sign(pcr, now=NOW).chain


@pytest.mark.parametrize("spec", [{"service_account_name": "a/../admin"}, {"pod_uid": "another"}])
def test_a_request_that_no_server_would_store_fails(ca, spec):
    pcr = change(stored(testing.make_pcr(pkix=True)), "spec", **spec)
    assert Signer(NAME, SPIFFE, ca).sign(pcr, now=NOW).reason == "InvalidRequest"


def test_the_patch_is_guarded_and_does_what_the_body_does(ca, cluster):
    pcr = cluster.create(testing.make_pcr())
    outcome = Signer(NAME, SPIFFE, ca).sign(pcr, now=NOW)
    where = type(pcr), pcr.metadata.name, outcome.patch, outcome.subresource
    assert cluster.patch(*where, namespace="default").to_dict()["status"] == outcome.body["status"]
    assert outcome.patch["status"]["conditions"][0]["message"] == ""
    with pytest.raises(errors.ConflictError):
        cluster.patch(*where, namespace="default")


@pytest.mark.parametrize(
    "make",
    [
        lambda ca: Signer("mesh", SPIFFE, ca),
        lambda ca: Signer(NAME, object(), ca),
        lambda ca: Signer(NAME, SPIFFE, ca, max_lifetime=timedelta(minutes=5)),
        lambda ca: Signer(NAME, SPIFFE, ca, key_types=["RSA"]),
        lambda ca: Signer(NAME, SPIFFE, ca, refresh_fraction=1),
        lambda ca: signing.builtin_signer(NAME, ca),
        lambda ca: signing.builtin_signer(SignerName.KUBELET_CLIENT, ca, -DAY),
    ],
)
def test_a_signer_that_could_never_work_is_refused_at_once(ca, make):
    with pytest.raises(errors.ArgumentError):
        make(ca)


def test_threads_can_share_a_signer(ca):
    signer = signing.builtin_signer(SignerName.KUBE_APISERVER_CLIENT, ca)
    requests = [approved(testing.make_csr(f"user-{number}")) for number in range(50)] * 8
    with ThreadPoolExecutor(8) as pool:
        leaves = list(pool.map(lambda csr: signer.sign(csr, now=NOW).chain[0], requests))
    assert [(leaf.subject, leaf.key) for leaf in leaves] == [
        (csr.subject, csr.key) for csr in requests
    ]
    assert all(leaf.is_signed_by(ca.certificate) for leaf in leaves)
    assert len({leaf.serial_number for leaf in leaves}) == len(requests)


WEB_NAMES = pki.AlternativeNames(dns_names=["web.example"])


@pytest.mark.parametrize(
    ("template", "cause"),
    [
        (Template(alternative_names=WEB_NAMES, usages=["crl sign"]), "needs a subject"),
        (Template(subject=pki.Name(common_name="\ud800"), usages=["any"]), "lone surrogate"),
    ],
    ids=range(2),
)
def test_a_template_that_makes_no_sound_leaf_fails_the_request(ca, template, cause):
    signer = signing.Signer("example.com/web", answering(template), ca)
    outcome = signer.sign(approved(testing.make_csr(signer_name=signer.name)), now=NOW)
    assert (type(outcome), cause in outcome.message) == (signing.Failed, True)


@pytest.mark.parametrize("step", ["prepare", "order"])
def test_a_refused_request_gives_no_job_and_no_order(ca, step):
    signer = signing.Signer("example.com/web", answering(Refusal("no")), ca)
    outcome = getattr(signer, step)(stored(testing.make_pcr(signer.name)), now=NOW)
    assert isinstance(outcome, signing.Denied)


def test_a_signer_of_short_lifetimes_leaves_a_pod_pending(ca):
    rules = answering(Template(alternative_names=WEB_NAMES, usages=["any"]))
    signer = signing.Signer("example.com/web", rules, ca, max_lifetime=HOUR / 2)
    with pytest.raises(SigningError, match="hour"):
        signer.sign(stored(testing.make_pcr(signer.name)), now=NOW)


def test_the_time_zone_of_now_changes_nothing(ca):
    signer, csr = signing.builtin_signer("kubernetes.io/kube-apiserver-client", ca), approved()
    in_tokyo = NOW.astimezone(timezone(9 * HOUR))
    ends = {signer.sign(csr, now=now).chain[0].not_after for now in (NOW, in_tokyo)}
    assert len(ends) == 1
