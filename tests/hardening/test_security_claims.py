"""What docs/security.md says, where no other test shows it directly."""

import ipaddress
import pickle

import pytest
from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import rsa

from k8scerts import apiserver, approval, cli, kubelet, lint, pki, policy, signing, testing
from tests.support.objects import (
    ALICE,
    DAY,
    NOW,
    answering,
    approved,
    change,
    csr_for,
    key_of,
    key_pem,
    stored,
)

CLIENT = "kubernetes.io/kube-apiserver-client"
NODE = testing.node_user("n1")


def test_a_caller_that_is_no_node_can_claim_any_pod(cluster):
    cluster.node_restriction = apiserver.NodeRestriction()
    assert cluster.create(testing.make_pcr(pod_name="no-such-pod"), user=ALICE).is_pending


@pytest.mark.parametrize(("listed", "open_to_all"), [(["10.9.9.9"], []), ([], ["10.0.0.0/8"])])
def test_a_node_gets_any_address_that_it_lists_or_that_is_open_to_all(listed, open_to_all):
    csr = stored(kubelet.serving_request("n1", key_of("ECDSAP256"), ["10.9.9.9"]), NODE)
    approver = approval.KubeletServingApprover(ip_networks=open_to_all)
    assert isinstance(approver.decide(csr, node_addresses=listed, now=NOW), approval.Approved)


def test_an_allow_list_does_not_look_at_who_asks():
    rules = policy.AllowList(
        subjects=[pki.Name(common_name="bob")], usages=["digital signature", "client auth"]
    )
    assert isinstance(rules.decide_csr(stored(testing.make_csr("bob"), ALICE)), policy.Template)


def test_a_builtin_signer_issues_a_weak_request(ca):
    csr = testing.make_csr("", key=rsa.generate_private_key(65537, 1024))
    assert signing.builtin_signer(CLIENT, ca).sign(approved(csr), now=NOW).request.is_issued


def test_a_pasted_key_stays_in_the_object_and_is_warned_of(ca):
    text = ca.anchor.pem + key_pem(key_of("ECDSAP256"))
    bundle = pickle.loads(pickle.dumps(change(testing.make_bundle(ca), "spec", trust_bundle=text)))
    assert bundle.to_dict()["spec"]["trustBundle"] == text
    assert "private-key" in [finding.code for finding in lint.check(bundle, now=NOW)]


def test_a_subject_attribute_beyond_the_nine_is_not_copied_and_not_allowed():
    subject = "1.3.6.1.4.1.57683.2=root,CN=system:node:n1,O=system:nodes"
    address = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("10.0.0.1"))])
    usages = ["digital signature", "server auth"]
    request = csr_for(
        subject, (address, False), signer_name="kubernetes.io/kubelet-serving", usages=usages
    )
    csr = stored(request, NODE)
    assert csr.subject == pki.Name(common_name="system:node:n1", organizations=["system:nodes"])
    rules = policy.AllowList(subjects=[csr.subject], ip_networks=["10.0.0.0/8"], usages=usages)
    decision = approval.KubeletServingApprover().decide(csr, node_addresses=["10.0.0.1"], now=NOW)
    assert isinstance(decision, approval.Denied)
    assert "kubernetesUID" in decision.message
    assert "kubernetesUID" in str(rules.decide_csr(csr))


def test_an_address_is_judged_as_it_will_be_issued():
    mapped = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("::ffff:10.0.0.1"))])
    csr = csr_for("", (mapped, False))
    for network, answer in (("10.0.0.0/8", policy.Template), ("::/0", policy.Refusal)):
        rules = policy.AllowList(ip_networks=[network], usages=["client auth"])
        assert isinstance(rules.decide_csr(csr), answer)


def test_a_signer_needs_a_true_approval_and_a_good_signature(ca):
    signer, csr = signing.builtin_signer(CLIENT, ca), approved()
    body = csr.to_dict()
    body["status"]["conditions"][0]["status"] = "False"
    assert not signer.sign(csr.from_dict(body), now=NOW).changed
    forged = pki.CertificateRequest.from_der(csr.pkcs10.der[:-1] + bytes([csr.pkcs10.der[-1] ^ 1]))
    outcome = signer.sign(change(csr, "spec", request=forged.pem.encode()), now=NOW)
    assert isinstance(outcome, signing.Failed)


def test_no_leaf_outlives_its_root():
    root = testing.make_ca(now=NOW, lifetime=DAY)
    template = policy.Template(subject=pki.Name(common_name="a"), usages=["client auth"])
    signer = signing.Signer(
        "a.example/b", answering(template), testing.make_ca("sub", now=NOW, issuer=root)
    )
    (leaf, _) = signer.sign(approved(testing.make_csr(signer_name="a.example/b")), now=NOW).chain
    assert leaf.not_after == root.not_after


def test_a_yaml_tag_constructs_nothing(tmp_path):
    (tmp_path / "a.yaml").write_text(f"kind: !!python/object/apply:os.mkdir ['{tmp_path}/made']")
    cli.main(["validate", str(tmp_path / "a.yaml")])
    assert not (tmp_path / "made").exists()
