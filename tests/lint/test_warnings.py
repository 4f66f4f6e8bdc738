import base64

import attrs
import pytest
from cryptography.hazmat.primitives import serialization

from k8scerts import Release, SignerName, kubelet, lint, models, signing, testing
from k8scerts.errors import ArgumentError
from k8scerts.lint import Code
from tests.support.objects import (
    DAY,
    IS_CA,
    NOW,
    approved,
    certificate,
    certificate_source,
    change,
    csr_for,
    dns,
    key_of,
    key_pem,
    stored,
)

KEY = key_of("ECDSAP256")
ROOT = testing.make_ca("root", now=NOW)
LOWER = testing.make_ca("lower", now=NOW, issuer=ROOT)
CSR, BUNDLE = testing.make_csr(key=KEY), testing.make_bundle(ROOT)
ISSUED = signing.builtin_signer(CSR.spec.signer_name, LOWER).sign(approved(CSR), now=NOW).request
LEAF = ISSUED.chain[0]
KEY_DER = KEY.private_bytes(
    serialization.Encoding.DER, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
)


def issued_as(*chain):
    return change(ISSUED, "status", certificate="".join(link.pem for link in chain).encode())


def bundle_of(**options):
    return testing.make_bundle(testing.make_ca(now=NOW - DAY, **options))


@pytest.mark.parametrize(
    "obj",
    [
        CSR,
        ISSUED,
        issued_as(LEAF, *LOWER.chain),
        BUNDLE,
        change(BUNDLE, "spec", trust_bundle="# from $(origin)\nRoot CA\n=====\n" + ROOT.anchor.pem),
        testing.make_pcr(annotations={"example.com/description": "x"}),
        kubelet.client_request("n", KEY),
        testing.make_csr(signer_name="k8s.io/our-own"),
    ],
)
def test_sound_objects_get_no_warning(obj):
    assert lint.check(obj, now=NOW) == ()


@pytest.mark.parametrize(
    ("code", "telling", "obj"),
    [
        (Code.SIGNER_WOULD_REFUSE, '"any" is not allowed', change(CSR, "spec", usages=["any"])),
        (
            Code.UNKNOWN_SIGNER,
            'did you mean "kubernetes.io/kubelet-serving"',
            testing.make_csr(signer_name="kubernetes.io/kubelet-server"),
        ),
        (
            Code.UNKNOWN_SIGNER,
            "did you mean",
            testing.make_csr(signer_name="k8s.io/kubelet-serving"),
        ),
        (Code.UNKNOWN_SIGNER, "no signer for pods", testing.make_pcr("kubernetes.io/pod")),
        (Code.REFUSED_SUBJECT, "admission", testing.make_csr(organizations=["system:masters"])),
        (Code.PRIVILEGED_SUBJECT, "scheduler", testing.make_csr("system:kube-scheduler")),
        (
            Code.PRIVILEGED_SUBJECT,
            "kubeadm",
            testing.make_csr(organizations=["kubeadm:cluster-admins"]),
        ),
        (Code.NO_APPROVER, "pending", kubelet.serving_request("n", KEY, ["::1"])),
        (
            Code.REQUESTER_MISMATCH,
            "system:node:m",
            stored(kubelet.client_request("n", KEY), testing.node_user("m")),
        ),
        (
            Code.DROPPED_NAME,
            "DC",
            csr_for("CN=a,DC=b", signer_name=SignerName.KUBE_APISERVER_CLIENT),
        ),
        (
            Code.DAMAGED_PEM,
            "entry 2 (CN=lower)",
            change(BUNDLE, "spec", trust_bundle=ROOT.anchor.pem + " " + LOWER.certificate.pem),
        ),
        (
            Code.PRIVATE_KEY,
            "replace",
            change(CSR, "spec", request=CSR.spec.request + key_pem(KEY).encode()),
        ),
        (
            Code.PRIVATE_KEY,
            "replace",
            change(testing.make_pcr(), "spec", stub_pkcs10_request=KEY_DER),
        ),
        (
            Code.PRIVATE_KEY,
            "replace",
            change(
                CSR, "metadata", annotations={"k": base64.b64encode(key_pem(KEY).encode()).decode()}
            ),
        ),
        *(
            (Code.DAMAGED_PEM, cause, change(BUNDLE, "spec", trust_bundle=ROOT.anchor.pem + lost))
            for cause, lost in [
                ("BEGIN line is missing", LOWER.certificate.pem[28:]),
                ("never expanded", "${EXTRA_CA}\n"),
                ("base64 too many", base64.b64encode(LOWER.certificate.pem.encode()).decode()),
            ]
        ),
        (
            Code.MISSPELLED_CONDITION,
            'write "Approved"',
            change(CSR, "status", conditions=[models.CSRCondition(type="approved")]),
        ),
        (
            Code.UNVERIFIED_NAME,
            "ipAddresses",
            testing.make_pcr(annotations={"a.b/ipAddresses": ""}),
        ),
        (Code.ANCHOR_EXPIRED, "entry 1 (CN=test-ca)", bundle_of(lifetime=DAY / 2)),
        (Code.ANCHOR_EXPIRING, "2026-11-12", bundle_of(lifetime=10 * DAY)),
        (Code.ANCHOR_WEAK, "RSA 1024", bundle_of(key=key_of("RSA1024"))),
        (
            Code.ANCHOR_NOT_STRICT,
            "key usage",
            change(BUNDLE, "spec", trust_bundle=certificate("CN=a", IS_CA).pem),
        ),
        (Code.CHAIN_MISMATCH, "requested key", issued_as(certificate("CN=alice"))),
        (Code.CHAIN_MISMATCH, "another subject", issued_as(certificate("CN=bob", key=KEY))),
        (Code.CHAIN_ORDER, "the leaf is entry 2", issued_as(LOWER.certificate, LEAF)),
        (Code.CHAIN_ORDER, "did not issue", issued_as(LEAF, ROOT.anchor, LOWER.certificate)),
        (Code.DEPRECATED_API, "1.40", BUNDLE.to_version("v1beta1")),
        (
            Code.UNVERIFIED_NAME,
            "dns-names",
            testing.make_pcr(annotations={"a.b/dns-names": "bank"}),
        ),
        (
            Code.UNVERIFIED_NAME,
            "CN=alice",
            change(testing.make_pcr(), "spec", stub_pkcs10_request=CSR.pkcs10.der),
        ),
    ],
)
def test_each_warning_names_its_cause(code, telling, obj):
    (finding,) = (found for found in lint.check(obj, now=NOW) if found.code != Code.DISABLED_API)
    assert finding.code is code
    assert telling in finding.detail


def test_a_version_is_deprecated_only_from_its_release_on():
    findings = lint.check(BUNDLE.to_version("v1beta1"), now=NOW, release="1.36")
    assert Code.DEPRECATED_API not in [finding.code for finding in findings]


def test_a_status_is_dropped_from_a_manifest_but_expected_of_a_stored_object():
    assert lint.check_create(ISSUED) == ()
    written = attrs.evolve(CSR, status=models.CSRStatus(certificate=b"junk"))
    codes = [finding.code for finding in lint.check_create(written)]
    assert codes == [Code.INVALID_STATUS, Code.DROPPED_FIELD]


def selecting(selector):
    source = {"signerName": "example.com/mesh", "labelSelector": selector, "path": "ca.pem"}
    sources = [{"clusterTrustBundle": source}, {"podCertificate": certificate_source()}]
    return models.ProjectedVolume.from_dict({"sources": sources})


def both(operator, *values):
    term = {"key": "a", "operator": operator, "values": values}
    return {"matchLabels": {"a": "1"}, "matchExpressions": [term]}


@pytest.mark.parametrize(
    "selector", [None, both("In", "2"), both("NotIn", "1"), both("DoesNotExist")]
)
def test_a_selector_that_can_never_match(selector):
    (finding,) = lint.check_projected_volume(selecting(selector))
    assert (finding.code, "will not start" in finding.cause) == (Code.EMPTY_SELECTION, True)


def test_a_selector_is_tried_only_on_bundles_of_its_own_signer():
    volume = selecting(both("Exists"))
    ours = testing.make_bundle(ROOT, signer_name="example.com/mesh")
    assert lint.check_projected_volume(volume, bundles=[BUNDLE]) == ()
    assert lint.check_projected_volume(volume, bundles=[ours])[0].code is Code.EMPTY_SELECTION


def test_a_source_with_nothing_in_it():
    volume = models.ProjectedVolume.from_dict({"sources": [{"podCertificate": None}]})
    assert [finding.code for finding in lint.check_projected_volume(volume)] == [Code.EMPTY_SOURCE]


@pytest.mark.parametrize("before", ["", " ", "\n\n"])
def test_a_key_is_found_and_never_quoted_however_its_base64_is_aligned(before):
    encoded = base64.b64encode((before + key_pem(KEY)).encode()).decode()
    findings = lint.check(change(CSR, "spec", usages=["client auth", f"key: {encoded}"]), now=NOW)
    assert Code.PRIVATE_KEY in [finding.code for finding in findings]
    assert encoded[50:70] not in repr(findings)


@pytest.mark.parametrize(
    ("extensions", "telling"),
    [([], "lacks"), ([dns("a.example", "b.example")], "also names"), ([IS_CA], "is a CA")],
)
def test_a_leaf_that_differs_from_its_request_is_told_how(extensions, telling):
    csr = approved(testing.make_csr(key=KEY, dns_names=["a.example"]))
    leaf = certificate("CN=alice", *extensions, key=KEY)
    findings = lint.check(change(csr, "status", certificate=leaf.pem.encode()), now=NOW)
    assert any(
        finding.code is Code.CHAIN_MISMATCH and telling in finding.cause for finding in findings
    )


def test_two_sources_that_write_one_path_are_warned_of():
    token = {"serviceAccountToken": {"path": "credentials.pem"}}
    volume = {"sources": [token, {"podCertificate": certificate_source()}]}
    findings = lint.check_projected_volume(models.ProjectedVolume.from_dict(volume))
    assert [finding.code for finding in findings] == [Code.OVERLAPPING_PATHS]


def test_a_gate_whose_dependency_is_off_is_warned_of():
    source = {"clusterTrustBundle": {"name": "roots", "path": "trust.pem"}}
    volume = models.ProjectedVolume.from_dict({"sources": [source]})
    release = Release("1.36", {"ClusterTrustBundleProjection": True})
    (finding,) = lint.check_projected_volume(volume, release=release)
    assert "no component starts" in finding.cause


def test_check_update_names_a_dict_that_stands_for_a_model():
    csr = testing.make_csr()
    for new, old in [(csr.to_dict(), csr), (csr, csr.to_dict())]:
        with pytest.raises(ArgumentError, match="expected a model"):
            lint.check_update(new, old, now=NOW)
