"""mypy checks this file, and nothing runs it. An `ignore` that is not needed fails the check."""

from typing import assert_type

from kubernetes import client

from k8scerts import (
    CertificateSigningRequest,
    KeyType,
    PodCertificateRequest,
    apiserver,
    approval,
    policy,
    requesting,
    signing,
    testing,
)


class OwnName:
    def decide_csr(self, csr: CertificateSigningRequest) -> policy.Template | policy.Refusal:
        return policy.Refusal("no")


def outcomes_keep_their_kind(
    signer: signing.Signer, pcr: PodCertificateRequest, cluster: testing.Cluster
) -> None:
    outcome = signer.sign(pcr, now=cluster.now)
    assert_type(outcome.request, PodCertificateRequest)
    assert_type(cluster.write(outcome), PodCertificateRequest)
    assert_type(cluster.get(CertificateSigningRequest, "a").is_issued, bool)
    cluster.update(outcome.request, outcome.subresource)


def policies_fit_where_they_belong(ca: signing.CertificateAuthority) -> None:
    approval.PolicyApprover("a.example/b", policy.AnyOf(OwnName(), policy.AllowList()))
    signing.Signer("a.example/b", OwnName(), ca, key_types=["Ed25519", KeyType.RSA4096])
    approval.PolicyApprover("a.example/b", policy.SpiffePolicy("a"))  # type: ignore[arg-type]


def misspellings_are_caught(csr: CertificateSigningRequest, cluster: testing.Cluster) -> None:
    apiserver.update(csr, csr, "approval", now=cluster.now)
    apiserver.update(csr, csr, "aproval", now=cluster.now)  # type: ignore[arg-type]
    requesting.generate_key("Ed25519")
    requesting.generate_key("P256")  # type: ignore[arg-type]
    policy.AllowList(required=["dnsNames"])  # type: ignore[list-item]
    apiserver.least_role("aprover", "a.example/b")  # type: ignore[arg-type]
    assert csr.state != "Issued"  # type: ignore[comparison-overlap]
    assert cluster.events[0].type != "Added"  # type: ignore[comparison-overlap]


def bodies_fit_the_typed_client(
    api: client.CertificatesV1Api, outcome: approval.Approved, csr: CertificateSigningRequest
) -> None:
    api.create_certificate_signing_request(csr.to_dict())
    api.replace_certificate_signing_request_approval("a", outcome.body)
    api.patch_certificate_signing_request_approval("a", outcome.patch)
    client.RbacAuthorizationV1Api().create_cluster_role(apiserver.least_role("approver", "a.b/c"))
    assert_type(next(iter(csr.to_dict())), str)
