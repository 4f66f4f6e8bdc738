"""Whole stories, on the cluster in memory."""

import contextlib
from datetime import timedelta

import pytest

from k8scerts import CertificateSigningRequest as Csr
from k8scerts import ClusterTrustBundle as Bundle
from k8scerts import PodCertificateRequest as Pcr
from k8scerts import (
    UserInfo,
    apiserver,
    approval,
    bundles,
    errors,
    kubelet,
    models,
    requesting,
    signing,
    testing,
)
from k8scerts.policy import SpiffePolicy
from tests.support.objects import (
    ALICE,
    DAY,
    HOUR,
    NOW,
    binding,
    certificate_source,
    granting,
    pod,
    restriction,
    rule,
)

MESH, CLIENT = "example.com/mesh", "kubernetes.io/kube-apiserver-client"
NODE, MINUTE = testing.node_user("node-1"), timedelta(minutes=1)


def spiffe(ca):
    return signing.Signer(MESH, SpiffePolicy("corp.example"), ca)


def rbac(*objects):
    return apiserver.RBAC([*apiserver.bootstrap_policy(), *objects])


def test_a_node_bootstraps_with_a_token_and_renews_as_itself(cluster):
    prefix = "system:certificates.k8s.io:certificatesigningrequests"
    may_ask = binding("system:node-bootstrapper", "system:bootstrappers", "Group")
    may_join = binding(f"{prefix}:nodeclient", "system:bootstrappers", "Group")
    may_renew = binding(f"{prefix}:selfnodeclient", "system:nodes", "Group")
    token = UserInfo(username="system:bootstrap:abcdef", groups=["system:bootstrappers"])
    cluster.authorizer, cluster.node_restriction = rbac(may_ask), restriction()

    def answer(csr, key, user):
        cluster.run_approver()
        cluster.run_signers()
        return requesting.read_answer(cluster.get(Csr, csr.metadata.name, user=user), key)

    key = requesting.generate_key()
    csr = cluster.create(kubelet.bootstrap_request("node-1", key), user=token)
    assert answer(csr, key, token).state == "Pending"
    cluster.authorizer = rbac(may_ask, may_join, may_renew)
    (first,) = answer(csr, key, token).chain

    itself = UserInfo(username=first.subject.common_name, groups=first.subject.organizations)
    cluster.advance(kubelet.rotation_deadline(first, now=cluster.now) - cluster.now)
    key = requesting.generate_key()
    renewal = answer(
        cluster.create(kubelet.client_request("node-1", key), user=itself), key, itself
    )
    assert "selfnodeclient" in renewal.message
    assert bundles.verify_chain(renewal.chain, cluster.ca.anchor, now=first.not_after + DAY)
    with pytest.raises(errors.ForbiddenError):
        cluster.create(kubelet.client_request("node-2", key), user=itself)


def test_a_user_is_approved_by_hand_by_someone_who_may(cluster):
    bob = UserInfo(username="bob")
    cluster.authorizer = granting(rule("create", Csr.plural))
    with pytest.raises(errors.ForbiddenError, match="system:masters"):
        cluster.create(testing.make_csr(organizations=["system:masters"]), user=ALICE)
    decision = approval.approve(cluster.create(testing.make_csr(name="a"), user=ALICE), now=NOW)
    assert cluster.run_approver() == cluster.run_signers() == ()

    cluster.authorizer = granting(rule("update", f"{Csr.plural}/approval"), to="bob")
    with pytest.raises(errors.ForbiddenError, match=r'verbs: \["approve"\]'):
        cluster.write(decision, user=bob)
    cluster.authorizer = rbac(
        apiserver.least_role("approver", CLIENT, name="r"), binding("r", "bob")
    )
    cluster.write(decision, user=bob)
    cluster.run_signers()
    assert cluster.get(Csr, "a").state == "Approved,Issued"


def read_all_ways(cluster, obj):
    kind, meta = type(obj), obj.metadata
    assert cluster.list(kind, user=ALICE)
    assert cluster.watch(kind, user=ALICE)
    return cluster.get(kind, meta.name, meta.namespace, user=ALICE)


def write_both_ways(cluster, make, decide):
    cluster.write(decide(read_all_ways(cluster, make()), now=NOW), user=ALICE)
    request = make()
    outcome, meta = decide(request, now=NOW), request.metadata
    where = type(request), meta.name, outcome.patch, outcome.subresource
    cluster.patch(*where, namespace=meta.namespace, user=ALICE)


def publish(cluster):
    bundle = cluster.create(testing.make_bundle(cluster.ca, signer_name=MESH), user=ALICE)
    cluster.update(read_all_ways(cluster, bundle), user=ALICE)
    cluster.patch(Bundle, bundle.metadata.name, {"metadata": {"labels": {"a": "b"}}}, user=ALICE)
    cluster.delete(Bundle, bundle.metadata.name, user=ALICE)


def approved_on(cluster):
    return cluster.write(approval.approve(cluster.create(testing.make_csr()), now=NOW))


JOBS = {
    "requester": (CLIENT, lambda c: read_all_ways(c, c.create(testing.make_csr(), user=ALICE))),
    "approver": (
        CLIENT,
        lambda c: write_both_ways(c, lambda: c.create(testing.make_csr()), approval.approve),
    ),
    "csr-signer": (
        CLIENT,
        lambda c: write_both_ways(
            c, lambda: approved_on(c), signing.builtin_signer(CLIENT, c.ca).sign
        ),
    ),
    "pcr-signer": (
        MESH,
        lambda c: write_both_ways(c, lambda: c.create(testing.make_pcr()), spiffe(c.ca).sign),
    ),
    "bundle-publisher": (MESH, publish),
}


@pytest.mark.parametrize("job", apiserver.Duty)
def test_a_generated_role_is_enough_and_not_one_verb_of_it_can_go(job):
    signer_name, do_the_job = JOBS[job]
    rules = apiserver.least_role(job, signer_name)["rules"]
    singles = [rule | {"verbs": [verb]} for rule in rules for verb in rule["verbs"]]
    do_the_job(testing.Cluster(now=NOW, authorizer=granting(*rules)))
    for dropped in singles:
        cluster = testing.Cluster(
            now=NOW, authorizer=granting(*(r for r in singles if r != dropped))
        )
        with pytest.raises(errors.ApiError, match=f"may not {dropped['verbs'][0]}"):
            do_the_job(cluster)


class Kubelet:
    """All that a kubelet does for one pod, and no more than a node may."""

    def __init__(self, cluster):
        trust = {"signerName": MESH, "labelSelector": {}, "path": "trust.pem"}
        self.pod = pod({"podCertificate": certificate_source()}, {"clusterTrustBundle": trust})
        self.volume = models.ProjectedVolume.from_dict(self.pod["spec"]["volumes"][0]["projected"])
        self.cluster, self.state = cluster, kubelet.RefreshState()

    def feed(self, event):
        self.state, actions = kubelet.step(self.state, event, now=self.cluster.now)
        assert not any(isinstance(action, kubelet.Warn) for action in actions)
        if kubelet.CreateRequest() in actions:
            key, source = requesting.generate_key(), self.volume.sources[0].pod_certificate
            uids = {"service_account_uid": "web-uid", "node_uid": "node-1-uid"}
            request = kubelet.pod_request(self.pod, source, key, **uids)
            self.feed(kubelet.RequestCreated(self.cluster.create(request, user=NODE), key))

    def files(self):
        self.feed(kubelet.Tick())
        for request in self.cluster.list(Pcr, field_selector="spec.nodeName=node-1", user=NODE):
            self.feed(kubelet.RequestSeen(request))
        published = self.cluster.list(Bundle, user=NODE)
        return kubelet.volume_files(
            self.volume, credentials={0: self.state.credential}, bundles=published
        )


def test_a_pod_stays_verifiable_through_three_days_and_a_ca_rotation(cluster):
    node, old, new = Kubelet(cluster), cluster.ca, testing.make_ca("next", now=NOW)
    cluster.authorizer, cluster.node_restriction = rbac(), restriction(node.pod)
    rotation, seen = NOW + 30 * HOUR, []
    with contextlib.suppress(errors.ProjectionError):
        node.files()  # It asks; nothing is issued yet, so the pod does not start.
    while cluster.now < NOW + 3 * DAY:
        ca = old if cluster.now < rotation else new
        wanted = testing.make_bundle(ca, signer_name=MESH)
        plan = bundles.plan_publication(
            wanted, cluster.list(Bundle), now=cluster.now, overlap_until=rotation + DAY
        )
        list(map(cluster.create, plan.create))
        list(map(cluster.update, plan.update))
        cluster.run_signers(spiffe(ca))
        cluster.run_cleaners()
        files = node.files()
        chain = requesting.Credential.from_pem(files["credentials.pem"].content).chain
        seen.append(bundles.verify_chain(chain, files["trust.pem"].content, now=cluster.now))
        assert node.state.metric_state(now=cluster.now) == "fresh"
        cluster.advance(2 * MINUTE)
    assert [root for _, root in dict.fromkeys(seen)][:6] == [old.anchor] * 3 + [new.anchor] * 3
    assert {leaf.alternative_names.uris for leaf, _ in seen} == {
        ("spiffe://corp.example/ns/default/sa/web",)
    }
    assert files["trust.pem"].content == new.anchor.pem


def test_a_node_that_asks_for_another_nodes_pod_is_refused(cluster):
    cluster.authorizer, cluster.node_restriction = rbac(), restriction()
    with pytest.raises(errors.ForbiddenError, match="does not run on"):
        cluster.create(testing.make_pcr(node_name="node-2"), user=testing.node_user("node-2"))


def test_old_requests_are_collected_on_time(cluster):
    cluster.create(testing.make_csr())
    cluster.create(testing.make_pcr("example.com/nobody"))
    approved_on(cluster)
    cluster.run_signers()
    collected = []
    while cluster.advance(5 * MINUTE) < NOW + 2 * DAY:
        collected += [(cluster.now - NOW, gone.kind, gone.state) for gone in cluster.run_cleaners()]
    assert collected == [
        (15 * MINUTE, Pcr.kind, "Pending"),
        (HOUR + 5 * MINUTE, Csr.kind, "Approved,Issued"),
        (DAY + 5 * MINUTE, Csr.kind, "Pending"),
    ]
