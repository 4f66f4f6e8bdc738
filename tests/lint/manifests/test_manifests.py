"""Each warning fires on a mistake, and stays quiet on its correct neighbour."""

import pytest
from cryptography.hazmat.primitives.asymmetric import ec

from k8scerts import (
    ArgumentError,
    FieldError,
    Release,
    SignerName,
    UserInfo,
    approval,
    kubelet,
    lint,
    testing,
)
from tests.support.objects import (
    ALICE,
    DAY,
    NOW,
    binding,
    certificate_source,
    change,
    key_of,
    pod,
    role,
    rule,
    stored,
)

MESH, KUBE = "example.com/mesh", SignerName.KUBE_APISERVER_CLIENT
CA, KEY = testing.make_ca(now=NOW), key_of("ECDSAP256")
ENDING = testing.make_ca(now=NOW - 20 * DAY, lifetime=30 * DAY)
BUNDLE = testing.make_bundle(CA, signer_name=MESH)
CSRS, PCRS, CTBS = "certificatesigningrequests", "podcertificaterequests", "clustertrustbundles"


def notes(*manifests, **options):
    reports = lint.check_manifests(manifests, now=NOW, **options)
    return [note for report in reports for note in (*report.errors, *report.warnings)]


def serving(*names, common_name="web.example", **options):
    return testing.make_csr(
        common_name, signer_name=MESH, usages=["server auth"], dns_names=names, **options
    )


def of_node(*names, node="n1", user=None):
    request = kubelet.serving_request(node, KEY, ["10.0.0.1", *names])
    return approval.approve(stored(request, user or testing.node_user(node)), now=NOW).request


def mounting(*mounts, image="web", **source):
    body = pod(
        {"podCertificate": certificate_source(**source)}, {"configMap": {"name": "a"}}, uid=""
    )
    mounts = [{"name": "identity", "mountPath": "/a"} | mount for mount in mounts]
    body["spec"]["containers"] = [{"name": "web", "image": image, "volumeMounts": mounts}]
    return body


def bound(*rules, **options):
    return [role("r", *rules), binding("r", "bob", **options)]


def trusting(**source):
    return pod({"clusterTrustBundle": {"path": "ca.pem"} | source})


WRITES_STATUS, SIGNS = rule("update", f"{PCRS}/status"), rule("sign", "signers", MESH)
APPROVES = rule("update", f"{CSRS}/approval")
NEIGHBOURS = [
    ("no-common-name", testing.make_csr("", organizations=["dev"]), testing.make_csr()),
    ("unusable-name", serving(), serving("web.example")),
    ("unusable-name", serving("10.0.0.1"), serving("10.0.0.1", ip_addresses=["10.0.0.1"])),
    ("unusable-name", serving("web.example:443"), serving("*.web.example")),
    ("unusable-key", serving("a", key=ec.generate_private_key(ec.SECP224R1())), serving("a")),
    (
        "overwritten-field",
        change(testing.make_csr(), "spec", groups=["admins"]),
        change(
            testing.make_csr(organizations=["dev"]), "spec", groups=["system:authenticated", "dev"]
        ),
    ),
    (
        "overwritten-field",
        change(testing.make_csr(), "spec", username="bob"),
        stored(testing.make_csr("bob")),
    ),
    ("not-a-node", of_node(user=ALICE), of_node()),
    (
        "not-a-node",
        stored(kubelet.client_request("n1", KEY)),
        stored(kubelet.client_request("n1", KEY), UserInfo(username="system:bootstrap:abcdef")),
    ),
    ("not-a-node-name", of_node("hook.shop.svc"), of_node("n1.corp.example")),
    ("not-a-node-name", of_node(node="My_Node"), of_node(node="my-node")),
    (
        "subpath-mount",
        mounting({"subPath": "credentials.pem"}),
        mounting({}, {"subPath": "app.conf"}),
    ),
    ("unmounted-volume", mounting(), mounting({})),
    ("unmounted-volume", mounting({"name": "other"}), mounting(image="")),
    ("feature-gate", mounting({}, user=1000), mounting({})),
    ("missing-signer-verb", bound(WRITES_STATUS), bound(WRITES_STATUS, SIGNS)),
    ("missing-signer-verb", bound(WRITES_STATUS), [role("r", WRITES_STATUS)]),
    (
        "missing-signer-verb",
        bound(WRITES_STATUS),
        [*bound(WRITES_STATUS), binding("elsewhere", "bob")],
    ),
    (
        "missing-signer-verb",
        bound(APPROVES, rule("update", f"{CSRS}/status")),
        [
            *bound(APPROVES, rule("update", f"{CSRS}/status")),
            binding("system:certificates.k8s.io:kubelet-serving-approver", "bob"),
        ],
    ),
    ("missing-signer-verb", bound(rule("create", CTBS), SIGNS), bound(rule("create", CTBS))),
    ("signer-in-role", [role("r", SIGNS, kind="Role")], [role("r", SIGNS)]),
    (
        "signer-in-role",
        bound(WRITES_STATUS, SIGNS, namespace="a"),
        [*bound(SIGNS, namespace="a"), binding("r", "bob")],
    ),
    (
        "wildcard-resource-name",
        [role("r", rule("sign", "signers", "*"))],
        [role("r", rule("sign", "signers", "example.com/*"))],
    ),
    (
        "self-approval",
        bound(rule("create", CSRS), APPROVES, rule("approve", "signers", "kubernetes.io/*")),
        bound(rule("create", CSRS), APPROVES, rule("approve", "signers", MESH)),
    ),
    (
        "near-miss",
        [mounting({}, signerName="example.com/mseh"), BUNDLE],
        [mounting({}, signerName="example.com/mesh2"), BUNDLE],
    ),
    (
        "near-miss",
        [trusting(name="example.com:mesh:root"), BUNDLE],
        [trusting(name="example.com:mesh:other"), BUNDLE],
    ),
    ("deprecated-api", BUNDLE.to_version("v1beta1"), BUNDLE),
    ("deprecated-api", BUNDLE.to_version("v1beta1"), stored(BUNDLE.to_version("v1beta1"))),
    (
        "group-as-user",
        testing.make_csr("system:masters"),
        testing.make_csr("system:masters", signer_name=MESH),
    ),
    ("anchor-expiring", testing.make_bundle(ENDING), testing.make_bundle(ENDING, CA)),
    (
        "anchor-expiring",
        [testing.make_bundle(ENDING, signer_name=MESH), testing.make_bundle(CA)],
        [testing.make_bundle(ENDING, name="old", signer_name=MESH), BUNDLE],
    ),
    (
        "overlapping-paths",
        pod(
            *({"podCertificate": certificate_source(credentialBundlePath=p)} for p in ("a", "a/b"))
        ),
        pod(*({"podCertificate": certificate_source(credentialBundlePath=p)} for p in ("a", "ab"))),
    ),
    (
        "self-approval",
        bound(rule("*", "*", group="*") | {"verbs": ["create", "update", "approve"]}),
        bound(rule("*", "*", group="*")),
    ),
    *(
        ("dead-rbac-rule", role("r", wrong), role("r", right))
        for wrong, right in [
            (rule("get", CSRS, group=""), rule("get", CSRS, group="cert-manager.io")),
            (rule("get", CSRS, group="certificates.k8s.io/v1"), rule("get", CSRS)),
            (rule("get", "certificatesigningrequest"), rule("get", CSRS)),
            (rule("get", f"{CSRS}/approve"), rule("create", f"{CSRS}/nodeclient")),
            (rule("approve", CSRS), rule("approve", "signers", MESH)),
            (rule("update", "signers", MESH), rule("*", "signers", MESH)),
            (rule("create", f"{CSRS}/approval"), rule("patch", f"{CSRS}/approval")),
        ]
    ),
    (
        "dead-rbac-rule",
        role("r", rule("list", CTBS), kind="Role"),
        role("r", rule("list", PCRS), kind="Role"),
    ),
    (
        "unknown-signer",
        role("r", rule("approve", "signers", "kubernetes.io/kubelet-server")),
        role("r", rule("approve", "signers", "kubernetes.io/kubelet-serving")),
    ),
    ("invalid-rbac", role("r", rule("get", CSRS) | {"verbs": []}), role("r", rule("get", CSRS))),
]


@pytest.mark.parametrize(
    ("code", "mistake", "neighbour"), NEIGHBOURS, ids=[row[0] for row in NEIGHBOURS]
)
def test_a_warning_fires_on_the_mistake_alone(code, mistake, neighbour):
    assert [note.code for note in notes(mistake)] == [code]
    assert notes(neighbour) == []


def test_what_came_from_a_server_is_not_said_to_be_unserved():
    bundle = BUNDLE.to_version("v1beta1")
    codes = [note.code for note in notes(bundle, mounting({}), release="1.36")]
    assert codes == ["feature-gate", "disabled-api", "feature-gate"]
    assert notes(stored(bundle), pod(), release="1.36") == []


def test_an_expiring_anchor_beside_a_newer_one_of_another_name_is_not_told_to_add_one():
    (warning,) = notes(testing.make_bundle(ENDING, testing.make_ca("next", now=NOW)))
    assert "CN=next" in warning.fix


def test_a_gate_that_is_off_by_default_is_named_until_it_is_set():
    (warning,) = notes(mounting({}), release="1.35")
    assert "--feature-gates PodCertificateRequest=true" in warning.fix
    assert notes(mounting({}), release=Release("1.35", {"PodCertificateRequest": True})) == []
    (error,) = notes(BUNDLE, release=Release("1.37", {"ClusterTrustBundle": False}))
    assert isinstance(error, FieldError)


def test_the_signer_for_services_exists_from_1_38_behind_its_gate():
    names = {"kubernetes.io/service-names": "web"}
    workload = mounting({}, signerName="kubernetes.io/service-serving", userAnnotations=names)
    releases = "1.37", "1.38", Release("1.38", {"KubeServingCertificatesSigner": True})
    codes = [[note.code for note in notes(workload, release=release)] for release in releases]
    assert codes == [["unknown-signer"], ["feature-gate"], []]


def test_the_signer_for_services_needs_an_annotation_and_for_a_pods_name_a_subdomain():
    release = Release("1.38", {"KubeServingCertificatesSigner": True})
    for annotations in ({}, {"kubernetes.io/add-pod-fqdn": "true"}):
        source = {"signerName": "kubernetes.io/service-serving", "userAnnotations": annotations}
        found = notes(mounting({}, **source), release=release)
        assert [note.code for note in found] == ["signer-would-refuse"]


def test_a_removed_version_is_an_error_with_no_warning_beside_it():
    assert [note.field for note in notes(testing.make_csr().to_version("v1beta1"))] == [
        "apiVersion"
    ]


@pytest.mark.parametrize("request_", ["${CSR}", "PUT-IT-HERE", 5])
def test_a_field_that_cannot_be_decoded_hides_no_other_fault(request_):
    body = testing.make_csr().to_dict()
    body["spec"] |= {"request": request_, "usages": ["sever auth"], "expirationSeconds": 60}
    assert [note.field for note in notes(body)] == [
        "spec.request",
        "spec.usages[0]",
        "spec.expirationSeconds",
    ]


def test_a_variable_is_one_error_with_nothing_that_follows_from_it():
    (error,) = notes(change(BUNDLE, "spec", signer_name="${DOMAIN}/mesh"))
    assert (error.field, '"${DOMAIN}"' in error.cause) == ("spec.signerName", True)


def test_a_missing_field_gets_no_advice_on_spelling():
    pcr = change(testing.make_pcr(), "spec", pod_name="")
    assert {note.cause for note in notes(pcr, mounting({}, keyType=None))} == {
        "it is missing or empty"
    }


BAD_SOURCE = {"podCertificate": certificate_source(keyType="P256")}
VOLUME = {"name": "a", "projected": {"sources": [BAD_SOURCE]}}


@pytest.mark.parametrize(
    ("body", "path"),
    [
        (
            {"apiVersion": "a.example/v1", "kind": "App", "spec": {"volumes": [VOLUME]}},
            "spec.volumes[0].projected.sources",
        ),
        ({"web": {"extraVolumes": [VOLUME]}}, "web.extraVolumes[0].projected.sources"),
        ({"volumes": {"tls": VOLUME}}, "volumes.tls.projected.sources"),
        ({"extraSources": [BAD_SOURCE]}, "extraSources"),
    ],
)
def test_a_source_is_checked_wherever_it_stands(body, path):
    assert [note.field for note in notes(body)] == [f"{path}[0].podCertificate.keyType"]


@pytest.mark.parametrize(
    "body",
    [
        {"podCertificate": {"enabled": True, "signerName": "a"}},
        {
            "projected": {
                "properties": {"sources": {"items": {"properties": {"podCertificate": {}}}}}
            }
        },
        {"apiVersion": "kyverno.io/v1", "kind": "ClusterPolicy", "spec": {"volumes": [VOLUME]}},
        pod({"secrett": {"name": "a"}}),
        pod()
        | {"spec": {"volumes": [{"name": "a", "csi": {"volumeAttributes": {"signerName": "a"}}}]}},
        pod({"$patch": "replace"}, BAD_SOURCE),
    ],
)
def test_what_only_looks_like_ours_is_left_alone(body):
    assert lint.check_manifests([body], now=NOW) == ()


def test_a_policy_document_is_checked():
    assert [
        note.field for note in notes({"apiVersion": "k8scerts/v1", "kind": "Policy", "rule": []})
    ] == ["rule"]


def test_text_is_not_taken_for_manifests():
    for mistake in ("kind: Pod", ["kind: Pod"]):
        with pytest.raises(ArgumentError):
            lint.check_manifests(mistake, now=NOW)
