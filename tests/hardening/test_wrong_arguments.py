"""A caller's mistake is named where it is made, and is never taken for something else."""

from types import SimpleNamespace

import attrs
import pytest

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
from k8scerts.policy import AllowList, Refusal, Template
from tests.support.objects import ALICE, DAY, NOW, key_of, stored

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
