import pytest

from k8scerts import apiserver, cli
from tests.support.examples import EXAMPLES, SPIFFE, WEB, deployed


@pytest.mark.parametrize(
    "file",
    [*sorted(EXAMPLES.glob("deploy/*.yaml")), EXAMPLES / "policy.yaml"],
    ids=lambda f: f.name,
)
def test_each_manifest_passes_strict_validation(file):
    assert cli.main(["validate", "--strict", "--fail-if-empty", str(file)]) == 0


@pytest.mark.parametrize(
    ("name", "signer", "duties"),
    [
        ("csr-controller", WEB, ["approver", "csr-signer"]),
        ("kubelet-serving-approver", "kubernetes.io/kubelet-serving", ["approver"]),
        ("spiffe-signer", SPIFFE, ["pcr-signer", "bundle-publisher"]),
        ("kopf-signer", SPIFFE, ["pcr-signer", "bundle-publisher"]),
    ],
)
def test_no_role_goes_beyond_its_duties(name, signer, duties):
    def rights(role):
        return {
            (*rule["resources"], *rule.get("resourceNames", ()), verb)
            for rule in role["rules"]
            for verb in rule["verbs"]
        }

    (role,) = (body for body in deployed(name) if body["kind"] == "ClusterRole")
    assert rights(role) <= set().union(*(rights(apiserver.least_role(d, signer)) for d in duties))
