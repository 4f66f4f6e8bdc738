"""The shipped controllers fit the library's other parts, and a user's."""

import asyncio

import pytest

from k8scerts import ArgumentError, K8sCertsError, Release, policy, requesting, signing, testing
from k8scerts.controller import PodController
from tests.support.controllers import POLICY, RULES, CSRController, is_issued, metrics, replace
from tests.support.examples import SPIFFE, WEB, ask_for, current
from tests.support.waiting import eventually

SHOP = {"kind": "Namespace", "metadata": {"name": "shop", "labels": {"tier": "tenant"}}}
UNTESTED = POLICY.partition("tests:")[0]
TENANTS = policy.from_yaml(
    UNTESTED.replace(
        'serviceAccounts: ["shop/*", "bank/*"]', "namespaces: [{matchLabels: {tier: tenant}}]"
    )
)


@pytest.mark.parametrize("rules", [TENANTS, policy.WithVeto(policy.AnyOf(TENANTS), RULES)])
def test_a_loaded_document_is_told_the_labels_of_the_namespaces(start, cluster, ca, rules):
    cluster.create(SHOP)
    start(CSRController(WEB, rules, ca))
    assert is_issued(cluster, ask_for(cluster))


def test_a_document_that_was_given_its_namespaces_keeps_them(start, server, cluster, ca):
    start(CSRController(WEB, TENANTS.with_namespaces([SHOP]), ca))
    assert is_issued(cluster, ask_for(cluster))
    assert "namespaces" not in {request.resource for request in server.requests}


class Wrapper:
    """Its `decide` is not async, and it does not pass on what `refresh` returns."""

    def __init__(self, inner):
        self.inner, self.seen = inner, []
        self.kind, self.signer_name, self.duties = inner.kind, inner.signer_name, inner.duties

    async def refresh(self, now):
        await self.inner.refresh(now)

    def decide(self, request, now):
        self.seen.append(request)
        return self.inner.decide(request, now)


def test_a_wrapped_csr_controller_follows_its_policy(start, cluster, ca, tmp_path):
    file = replace(tmp_path / "policy.yaml", UNTESTED.replace("shop/*", "other/*"))
    loop, request = start(own := Wrapper(CSRController(WEB, file, ca))), ask_for(cluster)
    eventually(lambda: own.seen)
    replace(file, POLICY)
    assert is_issued(cluster, request)
    assert metrics(loop)["ca_expiry_timestamp_seconds"] == ca.not_after.timestamp()


def test_a_wrapped_pod_controller_makes_its_ca_and_signs(start, cluster):
    cluster.create({"kind": "Secret", "metadata": {"name": "cas", "namespace": "mesh"}})
    mesh = policy.SpiffePolicy("corp.example")
    start(Wrapper(PodController(signing.Rotator(SPIFFE), mesh, "secret:mesh/cas")))
    assert is_issued(cluster, cluster.create(testing.make_pcr(SPIFFE)))


def test_outside_a_loop_it_decides_and_says_why_it_cannot_refresh(cluster, ca):
    own = CSRController(WEB, RULES, ca)
    assert asyncio.run(own.decide(ask_for(cluster), cluster.now)).request.state == "Approved"
    with pytest.raises(ArgumentError, match=r"controller\.Loop"):
        asyncio.run(own.refresh(cluster.now))


class Careless:
    def decide_csr(self, csr):
        return policy.Template(subject=csr.subject, usages=["digital signature", "client auth"])


LISTED = policy.AllowList(
    subjects=[testing.make_csr().subject],
    usages=["digital signature", "client auth"],
    key_algorithms=["ML-DSA"],
)


@pytest.mark.parametrize(
    "server", [Release("1.38", {"CertificateSigningRequestMLDSA": True})], indirect=True
)
@pytest.mark.parametrize(("rules", "state"), [(LISTED, "Approved,Issued"), (Careless(), "Denied")])
def test_it_approves_no_key_that_it_would_then_fail(start, cluster, ca, rules, state):
    try:
        key = requesting.generate_key("MLDSA44")
    except K8sCertsError:
        pytest.skip("cryptography is too old for ML-DSA")
    request = cluster.create(testing.make_csr(signer_name=WEB, key=key))
    start(CSRController(WEB, rules, ca))
    eventually(lambda: current(cluster, request).state not in ("Pending", "Approved"))
    assert current(cluster, request).state == state
