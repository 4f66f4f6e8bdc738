"""What has gone wrong, in public, for people who request, approve, sign and publish."""

from datetime import timedelta

import pytest

import k8scerts
from k8scerts import (
    SignerName,
    apiserver,
    approval,
    bundles,
    errors,
    kubelet,
    lint,
    models,
    requesting,
    signing,
    testing,
)
from k8scerts.policy import SpiffePolicy
from tests.support.objects import ALICE, DAY, HOUR, IS_CA, NOW, certificate, change, key_of, stored

KEY, NODE = key_of("ECDSAP256"), testing.node_user("node-1")
SERVING = kubelet.serving_request("node-1", KEY, ["10.0.0.1"])


def spiffe(ca):
    return signing.Signer("example.com/mesh", SpiffePolicy("corp.example"), ca)


def decide(csr, **options):
    return approval.KubeletServingApprover(**options).decide(
        csr, node_addresses=["10.0.0.1"], now=NOW
    )


def test_a_request_that_a_shell_left_empty_or_unencoded():
    body = testing.make_csr().to_dict()
    body["spec"]["request"] = ""
    assert "it is empty" in k8scerts.validate(k8scerts.from_dict(body))[0].detail
    body["spec"]["request"] = "$(cat a.csr | base64)"
    with pytest.raises(k8scerts.DecodeError, match="shell command"):
        k8scerts.from_dict(body)


def test_the_label_that_keytool_writes():
    csr = testing.make_csr()
    text = csr.spec.request.replace(b"CERTIFICATE", b"NEW CERTIFICATE")
    (error,) = k8scerts.validate(change(csr, "spec", request=text))
    assert "NEW CERTIFICATE REQUEST" in error.cause
    assert (
        requesting.wrap_csr(text, signer_name=csr.spec.signer_name, usages=csr.spec.usages) == csr
    )


@pytest.mark.parametrize(
    ("csr", "fix"),
    [
        (SERVING, '"kubernetes.io/kubelet-serving" would'),
        (testing.make_csr(usages=["server auth"]), "no built-in"),
    ],
)
def test_a_manifest_from_v1beta1_with_no_signer(csr, fix):
    assert fix in k8scerts.validate(change(csr, "spec", signer_name=""))[0].fix


def test_a_client_signer_asked_for_server_auth():
    (finding,) = lint.check(testing.make_csr(usages=["server auth"]), now=NOW)
    assert '"client auth" is needed' in finding.cause
    assert '"server auth" is not allowed' in finding.cause


def test_nothing_built_in_approves_a_serving_request(cluster):
    csr = cluster.create(SERVING, user=NODE)
    assert cluster.run_approver() == ()
    assert [finding.code for finding in lint.check(csr, now=NOW)] == ["no-approver"]
    assert cluster.write(decide(csr)).state == "Approved"


@pytest.mark.parametrize("more", [[], ["key encipherment"]])
def test_usages_with_or_without_key_encipherment(more):
    csr = stored(change(SERVING, "spec", usages=[*SERVING.spec.usages, *more]), NODE)
    assert isinstance(decide(csr), approval.Approved)


def test_a_node_that_asks_for_anothers_name_and_address():
    decision = decide(stored(kubelet.serving_request("node-2", KEY, ["10.0.0.2"]), NODE))
    assert isinstance(decision, approval.Denied)
    assert 'asks to be "system:node:node-2"' in decision.message
    assert "10.0.0.2 is not one of the node's" in decision.message


def test_a_node_with_two_dns_names_and_neither_its_host_name():
    csr = stored(kubelet.serving_request("node-1", KEY, ["10.0.0.1", "a.lan", "b.wan"]), NODE)
    assert isinstance(decide(csr, dns_names=["*.lan", "*.wan"]), approval.Approved)
    assert isinstance(decide(csr, dns_names=["*.la", "b"]), approval.Denied)


def test_a_serving_request_from_someone_who_is_no_node():
    decision = decide(stored(SERVING, ALICE))
    assert (type(decision), decision.reason) == (approval.Ignored, "NotANode")


def test_an_approval_keeps_the_conditions_that_are_there():
    queued = models.CSRCondition(type="Queued", status="True")
    decision = approval.approve(change(stored(SERVING), "status", conditions=[queued]), now=NOW)
    assert (decision.subresource, decision.patch["metadata"]) == (
        "approval",
        {"resourceVersion": "1"},
    )
    assert [c["type"] for c in decision.patch["status"]["conditions"]] == ["Queued", "Approved"]
    assert decision.body["status"] == decision.patch["status"]


def test_an_approval_sent_to_the_wrong_place():
    old = stored(SERVING)
    new = approval.approve(old, now=NOW).request
    assert "approval subresource" in apiserver.update_errors(new, old, "status", now=NOW)[0].fix
    assert "/approval" in lint.check_update(new, old, now=NOW)[0].fix


@pytest.mark.parametrize(
    ("first", "then"), [(approval.deny, approval.approve), (approval.approve, approval.deny)]
)
def test_taking_a_decision_back(first, then):
    with pytest.raises(errors.ApprovalError, match="final"):
        then(first(stored(SERVING), now=NOW).request, now=NOW)


def test_a_pods_times_at_a_fraction_of_a_second_and_the_longest_life(ca):
    now = NOW + timedelta(microseconds=999_999)
    pcr = stored(testing.make_pcr(max_expiration_seconds=3600))
    issued = spiffe(ca).sign(pcr, now=now).request
    assert apiserver.update_errors(issued, pcr, "status", now=now + timedelta(minutes=2)) == ()
    fractional = change(
        issued, "status", not_before=issued.status.not_before + timedelta(seconds=0.5)
    )
    assert "fraction" in apiserver.update_errors(fractional, pcr, "status", now=now)[0].fix


def test_a_ca_with_less_than_a_day_left():
    ca, pcr = testing.make_ca(now=NOW, lifetime=2 * HOUR), stored(testing.make_pcr())
    assert spiffe(ca).sign(pcr, now=NOW + HOUR).request.status.not_after == ca.not_after
    with pytest.raises(k8scerts.SigningError, match="under an hour"):
        spiffe(ca).sign(pcr, now=NOW + HOUR + timedelta(seconds=1))


@pytest.mark.parametrize("version", ["v1", "v1beta1"])
def test_a_null_key_beside_a_stub(ca, version):
    body = stored(testing.make_pcr(key=KEY)).to_version(version).to_dict()
    body["spec"] |= {"pkixPublicKey": None, "proofOfPossession": None}
    assert (
        spiffe(ca).sign(k8scerts.from_dict(body), now=NOW).chain[0].public_key == KEY.public_key()
    )


def test_names_in_the_stub_or_in_annotations(ca):
    stub = testing.make_csr("admin", uris=["spiffe://corp.example/ns/a/sa/admin"]).pkcs10.der
    (leaf,) = (
        spiffe(ca)
        .sign(stored(change(testing.make_pcr(), "spec", stub_pkcs10_request=stub)), now=NOW)
        .chain
    )
    assert (str(leaf.subject), leaf.alternative_names.uris) == (
        "",
        ("spiffe://corp.example/ns/default/sa/web",),
    )
    asking = stored(testing.make_pcr(annotations={"example.com/san": "bank.example"}))
    assert isinstance(spiffe(ca).sign(asking, now=NOW), signing.Denied)


def test_two_ca_files_joined(ca):
    expired = certificate("CN=expired", IS_CA, start=NOW - 2 * DAY, end=NOW - DAY)
    second = ca.anchor.pem + certificate("CN=leaf").pem + expired.pem[:350] + "\n" + expired.pem
    built = bundles.build("roots", [ca.anchor.pem, second], expired_at=NOW)
    assert built.bundle.anchors == (ca.anchor,)
    assert [(dropped.reason, dropped.detail.split(")")[0]) for dropped in built.dropped] == [
        ("duplicate", "entry 1 (CN=test-ca"),
        ("not a CA", "entry 2 (CN=leaf"),
        ("damaged", "entry 3 (CN=expired"),
        ("expired", "entry 4 (CN=expired"),
    ]


def test_a_rotated_ca(ca):
    new = testing.make_ca("new", now=NOW)
    wanted, end = testing.make_bundle(new), NOW + DAY

    def plan(current, now):
        return bundles.plan_publication(wanted, [current], now=now, overlap_until=end)

    (both,) = plan(testing.make_bundle(ca), NOW).update
    assert both == testing.make_bundle(ca, new) == testing.make_bundle(new, ca, new)
    assert plan(both, NOW + HOUR) == bundles.Publication(plan_again_at=end)
    assert plan(both, end).update == (wanted,)


def test_a_ca_with_no_key_identifier_or_key_usage(ca):
    assert bundles.strict_tls_faults(certificate("CN=bare", IS_CA)) == (
        "CN=bare has no key usage extension",
        "CN=bare has no subject key identifier",
    )
    csr = approval.approve(stored(SERVING), now=NOW).request
    (leaf,) = signing.builtin_signer(SignerName.KUBELET_SERVING, ca).sign(csr, now=NOW).chain
    assert leaf.authority_key_id == ca.certificate.subject_key_id
