"""What the operator is told when something fails."""

import itertools
import logging

import pytest

from k8scerts import apiserver, policy, signing, testing
from k8scerts.controller import PodController
from tests.support.controllers import POLICY, RULES, CSRController, errors, is_issued, replace
from tests.support.examples import SPIFFE, WEB, ask_for, deployed
from tests.support.waiting import eventually


def lines(caplog, text):
    return [record for record in caplog.records if text in record.getMessage()]


def test_a_service_that_fails_for_every_request_is_one_line_with_no_traceback(
    start, cluster, ca, caplog
):
    trace_ids = itertools.count()

    class ThrottledError(Exception):
        pass

    def sign(job, ca):
        raise ThrottledError(f"slow down (trace {next(trace_ids)})")

    for _ in range(20):
        ask_for(cluster)
    loop = start(CSRController(WEB, RULES, signing.CertificateAuthority(ca.pem), sign=sign))
    eventually(lambda: errors(loop).get('errors_total{cause="ThrottledError"}', 0) >= 40)
    (line,) = lines(caplog, "the signing step failed: ThrottledError: slow down")
    assert (line.exc_info, loop.is_ready) == (None, False)


def test_a_bug_in_a_policy_has_one_traceback_and_makes_it_unready_only_if_it_hits_several(
    start, cluster, ca, caplog
):
    class Buggy:
        def decide_csr(self, csr):
            return {"good": RULES.decide_csr(csr)}[csr.metadata.name]

    ask_for(cluster)
    loop = start(CSRController(WEB, Buggy(), ca))
    eventually(lambda: errors(loop) and loop.is_ready)
    for _ in range(5):
        ask_for(cluster)
    eventually(lambda: not loop.is_ready and sum(errors(loop).values()) > 12)
    assert [bool(line.exc_info) for line in lines(caplog, "KeyError")] == [True]
    assert is_issued(cluster, ask_for(cluster, name="good"))
    so_far = eventually(lambda: loop.is_ready and sum(errors(loop).values()))
    eventually(lambda: sum(errors(loop).values()) >= so_far + 6)
    assert loop.is_ready


@pytest.fixture
def refusal(start, cluster, caplog):
    """Run a controller with its shipped roles, less one rule. Return the line of its 403."""

    def refusal(controller, name, without=None):
        roles = deployed(name)
        for role in (role for role in roles if "rules" in role):
            role["rules"] = [rule for rule in role["rules"] if without not in rule["resources"]]
        cluster.authorizer = apiserver.RBAC([*apiserver.bootstrap_policy(), *roles])
        loop = start(controller, testing.service_account_user(name, name))
        line, *_ = eventually(lambda: [r for r in caplog.records if r.levelno == logging.ERROR])
        assert eventually(lambda: not loop.is_ready)
        return line.getMessage().rpartition("'; ")[2].rpartition('"; ')[2]

    return refusal


@pytest.mark.parametrize(
    ("without", "right", "duty"),
    [
        ("signers", "approve on signers named example.com/web", "approver"),
        ("certificatesigningrequests", "list on certificatesigningrequests", "approver"),
        (
            "certificatesigningrequests/status",
            "update on certificatesigningrequests/status",
            "csr-signer",
        ),
    ],
)
def test_a_403_names_the_one_right_that_is_missing(refusal, cluster, ca, without, right, duty):
    request = ask_for(cluster)
    advice = refusal(CSRController(WEB, RULES, ca), "csr-controller", without)
    command = f"k8scerts create role {duty} --signer {WEB}"
    assert advice.startswith(f"it needs {right}; give it the role from `{command}`")

    roles = deployed("csr-controller")
    rules = [rule for rule in roles[2]["rules"] if without not in rule["resources"]]
    others = apiserver.least_role("csr-signer", WEB)["rules"] if without == "signers" else []
    roles[2]["rules"] = [*rules, *apiserver.least_role(duty, WEB)["rules"], *others]
    cluster.authorizer = apiserver.RBAC(roles)
    assert is_issued(cluster, request)


def test_a_403_on_the_store_names_the_secret(refusal):
    store = "secret:spiffe-signer/authorities"
    signer = PodController(signing.Rotator(SPIFFE), policy.SpiffePolicy("corp.example"), store)
    advice = refusal(signer, "spiffe-signer", "secrets")
    assert advice.startswith("it needs get on secrets named spiffe-signer/authorities; give it a")


def test_a_403_on_the_namespaces_names_their_role(refusal, ca, tmp_path):
    text = POLICY.partition("tests:")[0].replace(
        'serviceAccounts: ["shop/*", "bank/*"]', "namespaces: [{matchLabels: {a: b}}]"
    )
    signer = CSRController(WEB, replace(tmp_path / "policy", text), ca)
    assert "read-namespaces.yaml" in refusal(signer, "csr-controller")


def test_a_403_in_spite_of_the_roles_does_not_blame_them(refusal, server, cluster, ca):
    ask_for(cluster)
    server.fail(403, verb="update", times=1000)
    assert "an admission policy" in refusal(CSRController(WEB, RULES, ca), "csr-controller")
