"""A caller's mistake is named where it is made, and is never taken for something else."""

from types import SimpleNamespace

import attrs
import pytest
from pyasn1.type import univ

from k8scerts import (
    ArgumentError,
    CertificateSigningRequest,
    UserInfo,
    apiserver,
    approval,
    bundles,
    kubelet,
    pki,
    signing,
    testing,
    validation,
)
from k8scerts.policy import AllowList, Refusal, ServiceDNSPolicy, Template
from tests.support.objects import ALICE, DAY, HOUR, NOW, approved, change, key_of, pod, stored

CA, CSR, PCR = testing.make_ca(now=NOW), testing.make_csr(), testing.make_pcr()
BUNDLE, SIGNER = testing.make_bundle(CA), signing.builtin_signer(CSR.spec.signer_name, CA)
YES = SimpleNamespace(authorize=lambda _: True)

MISTAKES = {
    "text for a number of bits": lambda: AllowList(min_rsa_bits="2048"),
    "a number for a pattern": lambda: AllowList(dns_names=[1]),
    "one extension for a list": lambda: Template(
        usages=["any"], extensions=pki.Extension("2.999.1", b"\5\0")
    ),
    "a list for a common name": lambda: pki.Name(common_name=["a"]),
    "a number for an address": lambda: pki.AlternativeNames(ip_addresses=[1]),
    "text for a flag": lambda: pki.Extension("2.999.1", b"\5\0", critical="false"),
    "a dict for metadata": lambda: CertificateSigningRequest(metadata={"name": "a"}),
    "bytes for a signer name": lambda: approval.PolicyApprover(b"a.b/c", SIGNER.policy),
    "text for a fraction": lambda: attrs.evolve(SIGNER, refresh_fraction="0.5"),
    "None for a reason": lambda: Refusal([None]),
    "None for a message": lambda: approval.deny(CSR, now=NOW, message=None),
    "an outcome for a request": lambda: SIGNER.sign(approval.approve(CSR, now=NOW), now=NOW),
    "a bundle for a request": lambda: SIGNER.sign(BUNDLE, now=NOW),
    "text for a subject": lambda: Template(subject="CN=x", usages=["any"]),
    "a list for names": lambda: Template(alternative_names=["a"], usages=["any"]),
    "PEM for a CA": lambda: signing.builtin_signer(CSR.spec.signer_name, CA.anchor.pem),
    "a name for a user": lambda: stored(CSR, user="alice"),
    "None for groups": lambda: UserInfo(groups=None),
    "a timedelta for seconds": lambda: testing.make_csr(expiration_seconds=DAY),
    "too many seconds": lambda: testing.make_csr(expiration_seconds=2**31),
    "a number for a label": lambda: testing.make_bundle(CA, labels={"v": 1}),
    "dicts for conditions": lambda: validation.validate_conditions([{"type": "Approved"}]),
    "dicts for bundles": lambda: bundles.plan_publication(
        BUNDLE, [{}], now=NOW, overlap_until=None
    ),
    "a dict for a volume": lambda: kubelet.volume_files({}),
    "a chain for a certificate": lambda: kubelet.rotation_deadline(CA.chain, now=NOW),
    "a request for an event": lambda: kubelet.step(kubelet.RefreshState(), PCR, now=NOW),
    "a request that was never stored": lambda: kubelet.step(
        kubelet.RefreshState(), kubelet.RequestCreated(PCR, key_of("ED25519")), now=NOW
    ),
    "True for an Access": lambda: apiserver.admit_create(CSR, user=ALICE, authorizer=YES, now=NOW),
    "manifests for an authorizer": lambda: testing.Cluster(now=NOW, authorizer=[]).create(
        CSR, user=ALICE
    ),
    "an unknown kind": lambda: testing.Cluster(now=NOW).list("Deployment"),
}


@pytest.mark.parametrize("mistake", MISTAKES)
def test_it_raises_an_argument_error(mistake):
    with pytest.raises(ArgumentError):
        MISTAKES[mistake]()


def serving_decision(**options):
    request = kubelet.serving_request("n", key_of("ED25519"), ["10.0.0.1"])
    csr = stored(request, testing.node_user("n"))
    return approval.KubeletServingApprover().decide(csr, node_addresses=[], now=NOW, **options)


def rotation(*published, **options):
    return signing.plan_rotation("a.b/c", [CA], published, leaf_lifetime=DAY, now=NOW, **options)


CAUSES = {
    "a mapping of lists": lambda: UserInfo(extra=["a"]),
    "cannot be negative": lambda: rotation(propagation=-HOUR),
    "expected a Kubernetes object": lambda: apiserver.RBAC(["role"]),
    "expected a list of objects": lambda: apiserver.RBAC(None),
    "has no kind": lambda: apiserver.RBAC([{"rules": []}]),
    "one of the three model classes": lambda: apiserver.served_version("Pod", []),
    'did you mean "approver"': lambda: apiserver.least_role("aprover", "a.b/c"),
    "resourceVersion": lambda: approval.approve(CSR, now=NOW).patch,
    "dns_regex is malformed": lambda: approval.KubeletServingApprover(dns_regex="("),
    "dns_answers": lambda: serving_decision(dns_answers=["10.0.0.1"]),
    "decide_csr method": lambda: approval.PolicyApprover("a.b/c", AllowList),
    "is not a purpose": lambda: bundles.verify_chain(CA.chain, CA.anchor, now=NOW, usage="server"),
    "not a generateName": lambda: bundles.plan_publication(
        change(BUNDLE, "metadata", name="", generate_name="a-"), [], now=NOW, overlap_until=None
    ),
    "the node needs a name": lambda: kubelet.client_request("", key_of("ED25519")),
    "less than 1": lambda: kubelet.rotation_deadline(CA.anchor, now=NOW, jitter=1),
    "less than 5 minutes": lambda: kubelet.step(
        kubelet.RefreshState(), kubelet.Tick(), now=NOW, jitter=HOUR
    ),
    "is not an IP address": lambda: pki.AlternativeNames(ip_addresses=["web"]),
    "a list of addresses": lambda: pki.AlternativeNames(ip_addresses="10.0.0.1"),
    "at least one URL": lambda: pki.crl_distribution_points(),
    "DER bytes or a pyasn1 value": lambda: pki.Extension("2.999.1", "text"),
    "cannot be encoded": lambda: pki.Extension("2.999.1", univ.Integer()),
    "host bits": lambda: pki.NameConstraints(permitted_ip_networks=["10.0.0.1/8"]),
    "algorithm": lambda: AllowList(key_algorithms=["ECC"]),
    "cannot be required": lambda: AllowList(required=["name"]),
    "below its minimum": lambda: AllowList(min_rsa_bits=4096, max_rsa_bits=2048),
    "items like": lambda: AllowList(ip_networks=[10]),
    "a list of networks, not": lambda: AllowList(ip_networks=10),
    "needs a usage": lambda: Template(usages=[]),
    "not well-formed DER": lambda: Template(
        usages=["any"], extensions=[pki.Extension("2.999.1", b"\5\0" * 2)]
    ),
    "at least one reason": lambda: Refusal([]),
    "CamelCase": lambda: Refusal("no", code="not allowed"),
    "cluster domain": lambda: ServiceDNSPolicy({}, cluster_domain="Cluster Local"),
    "from_pem reads a file": lambda: signing.CertificateAuthority(CA.pem, "key.pem"),
    "under an hour": lambda: signing.pod_validity(now=NOW, max_expiration_seconds=600),
    "a serial number": lambda: SIGNER.sign(approved(), now=NOW, serial=0),
    "key_types must be": lambda: attrs.evolve(SIGNER, key_types=[]),
    "creationTimestamp": lambda: rotation(*rotation().publication.create),
    "only moves forward": lambda: testing.Cluster(now=NOW).advance(-HOUR),
    "a kind is its class": lambda: testing.Cluster(now=NOW).list(dict),
    "has no pod": lambda: testing.Cluster(now=NOW).run_pod({"kind": "Service"}),
    "no podCertificate": lambda: testing.Cluster(now=NOW).run_pod(
        pod() | {"spec": {"volumes": [{"name": "scratch", "emptyDir": {}}]}}
    ),
    "identity": lambda: testing.Cluster(now=NOW).run_pod(pod()).files("other"),
    "has no key here": lambda: testing.make_ca(
        now=NOW, issuer=signing.CertificateAuthority(CA.pem)
    ),
    "feature_gates": lambda: validation.Release("1.36", ["PodCertificateRequest"]),
    "AllowDNSOnlyNodeCSR": lambda: validation.Release("1.30", {"AllowDNSOnlyNodeCSR": True}),
}


@pytest.mark.parametrize("cause", CAUSES)
def test_the_error_names_the_cause(cause):
    with pytest.raises(ArgumentError, match=cause):
        CAUSES[cause]()
