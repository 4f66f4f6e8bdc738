import pytest

from k8scerts import apiserver, cli
from tests.support.examples import EXAMPLES, SPIFFE, WEB, deployed


@pytest.mark.parametrize(
    "file",
    [*sorted(EXAMPLES.glob("deploy/*.yaml")), EXAMPLES / "policy.yaml"],
    ids=lambda f: f.name,
)
def test_each_manifest_passes_strict_validation(file):
    is_ours = file.name != "read-namespaces.yaml"
    assert cli.main(["validate", "--strict", *["--fail-if-empty"] * is_ours, str(file)]) == 0


@pytest.mark.parametrize(
    ("name", "signer", "duties"),
    [
        ("csr-controller", WEB, ["approver", "csr-signer"]),
        ("vault-signer", WEB, ["approver", "csr-signer"]),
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


@pytest.mark.parametrize("name", ["spiffe-signer", "kopf-signer"])
def test_each_publisher_has_an_admission_policy_for_its_account_and_its_signer(name):
    """The test cluster runs no CEL, so this holds only the names together."""
    objects = {body["kind"]: body for body in deployed(name)}
    policy, binding = (objects[f"ValidatingAdmissionPolicy{end}"] for end in ("", "Binding"))
    assert binding["spec"] == {
        "policyName": policy["metadata"]["name"],
        "validationActions": ["Deny"],
    }
    assert (
        f'"system:serviceaccount:{name}:{name}"'
        in policy["spec"]["matchConditions"][0]["expression"]
    )
    assert f'"{SPIFFE}"' in policy["spec"]["validations"][0]["expression"]


@pytest.mark.parametrize(
    "name",
    ["csr-controller", "kubelet-serving-approver", "spiffe-signer", "kopf-signer", "vault-signer"],
)
def test_a_service_leads_to_each_controllers_metrics_even_while_it_is_not_ready(name):
    (service,) = (body["spec"] for body in deployed(name) if body["kind"] == "Service")
    pod = deployed(name)[-1]["spec"]["template"]
    assert (service["selector"], service["publishNotReadyAddresses"]) == (
        pod["metadata"]["labels"],
        True,
    )
    assert service["ports"][0]["port"] == pod["spec"]["containers"][0]["ports"][0]["containerPort"]
