import base64
import json
import re

import pytest

from k8scerts import signing, testing
from tests.support.objects import NOW, approved, change, key_of, key_pem, pod, stored
from tests.support.policies import HEAD, POD_RULE

CSR = testing.make_csr(name="a", organizations=["dev"], dns_names=["a.example"])
KEY = key_of("ECDSAP256")
ADMIN_REQUEST = stored(testing.make_csr(name="root", organizations=["kubeadm:cluster-admins"]))


def shown(shell, *arguments):
    return json.loads(
        shell.run("inspect", "-ojson", "--now=2026-11-03T14:00:00Z", *arguments).stdout
    )["objects"]


def test_inspect_shows_what_an_approver_needs(shell, ca):
    issued = signing.builtin_signer(CSR.spec.signer_name, ca).sign(approved(CSR), now=NOW).request
    refused = change(CSR, "spec", usages=["any"])
    objects = (
        issued,
        stored(CSR),
        refused,
        stored(testing.make_pcr()),
        testing.make_bundle(ca),
        pod(),
    )
    arguments = "inspect", shell.write("in.yaml", *objects), "--now=2026-11-04"
    csr, pending, doomed, pcr, bundle, workload = json.loads(
        shell.run(*arguments, "-ojson").stdout
    )["objects"]
    assert (csr["state"], csr["requester"]["username"]) == ("Approved,Issued", "alice")
    assert (csr["subject"], csr["alternativeNames"]) == ("O=dev, CN=alice", ["DNS:a.example"])
    assert csr["builtinSigner"]["would"] == "ignore it"
    assert pending["builtinSigner"] == {"would": "issue it", "validFor": "365d"}
    assert csr["chain"][0]["notAfter"] == "2027-11-03T11:55:00Z"
    assert len(doomed["builtinSigner"]["reasons"]) == 2
    assert (pcr["key"], pcr["serviceAccount"]["name"]) == ("ECDSA P-256", "web")
    assert (bundle["anchors"][0]["subject"], bundle["anchors"][0]["validity"]) == (
        "CN=test-ca",
        "current",
    )
    assert workload["sources"][0]["podCertificate"]["keyType"] == "ECDSAP256"
    assert "  subject: O=dev, CN=alice\n" in shell.run(*arguments).stdout


def test_inspect_goes_on_past_what_it_cannot_read(shell):
    undecodable = CSR.to_dict() | {"spec": 1}
    done = shell.run(
        "inspect", shell.write("in.yaml", undecodable, change(CSR, "spec", request=b"x"))
    )
    assert done.returncode == 1
    assert "found a number" in done.stderr
    assert "request: cannot be read" in done.stdout


def test_warnings_stand_beside_the_prediction(shell):
    (csr,) = shown(shell, shell.write("in.yaml", ADMIN_REQUEST))
    assert (csr["builtinSigner"]["would"], csr["warnings"][0]["code"]) == (
        "issue it",
        "privileged-subject",
    )


def test_an_approved_request_with_no_answer_says_how_long_and_where_to_look(shell):
    (csr,) = shown(shell, shell.write("in.yaml", approved()))
    assert "in the 120m" in csr["unanswered"]["problem"]
    assert "kube-controller-manager" in csr["unanswered"]["check"]


@pytest.mark.parametrize("signer", ["kubernetes.io/kube-apiserver-client", "example.com/signer"])
def test_the_facts_and_the_verdict_say_to_look_in_the_same_place(shell, signer):
    body = approved().to_dict()
    body["metadata"]["uid"] = "from-a-server"
    body["spec"]["signerName"] = signer
    (csr,) = shown(shell, shell.write("in.yaml", body))
    fixes = [problem["fix"] for problem in csr["verdict"]["problems"]]
    assert f"check {csr['unanswered']['check']}" in fixes


def test_the_table_has_a_line_for_each_pending_request(shell):
    name = shell.write(
        "in.yaml",
        ADMIN_REQUEST,
        approved(),
        pod(),
        stored(change(testing.make_pcr(), "metadata", name="p")),
    )
    lines = shell.run(
        "inspect", "-otable", "--pending", "--now=2026-11-06", name
    ).stdout.splitlines()
    assert [re.split("  +", line) for line in lines] == [
        ["NAME", "AGE", "REQUESTER", "SUBJECT", "STATE", "WARNINGS", "POD", "SIGNER"],
        [
            "root",
            "2d12h",
            "alice",
            "O=kubeadm:cluster-admins, CN=alice",
            "Pending",
            "privileged-subject",
            "-",
            CSR.spec.signer_name,
        ],
        [
            "default/p",
            "2d12h",
            "node-1",
            "default/web",
            "Pending",
            "-",
            "web-0",
            "example.com/mesh",
        ],
    ]


def test_a_policy_file_gives_its_decision(shell):
    own = {
        "name": "own",
        "requesters": {"users": ["alice"]},
        "subjects": [{"commonName": "{username}"}],
    }
    own |= {"usages": ["digital signature", "client auth"], "maxLifetime": "365d"}
    shell.write("policy.yaml", {"apiVersion": "k8scerts/v1", "kind": "Policy", "rules": [own]})
    name = shell.write("in.yaml", approved(), ADMIN_REQUEST, testing.make_pcr())
    decisions = [facts["policy"]["would"] for facts in shown(shell, name, "--policy=policy.yaml")]
    assert decisions == ["approve it", "deny it", "leave it pending"]
    assert shell.run("inspect", name, "--policy", name).returncode == 2


@pytest.fixture
def files(shell, ca):
    csr = approved(testing.make_csr(key=KEY))
    leaf = signing.builtin_signer(csr.spec.signer_name, ca).sign(csr, now=NOW).chain[0]
    crt, key = (base64.b64encode(text.encode()).decode() for text in (leaf.pem, key_pem(KEY)))
    user = {
        "client-certificate-data": crt,
        "client-key-data": key,
        "token": "sesame",
        "exec": {"command": "touch", "args": ["ran"]},
    }
    contents = {
        "a.csr": csr.spec.request,
        "a.der": leaf.der,
        "credentials.pem": (key_pem(KEY) + leaf.pem + ca.pem).encode("utf-16"),
        "secret.yaml": {
            "apiVersion": "v1",
            "kind": "Secret",
            "data": {"tls.crt": crt, "tls.key": key},
        },
        "kubeconfig": {"kind": "Config", "users": [{"name": "a", "user": user}]},
    }
    return [shell.write(name, content) for name, content in contents.items()]


def test_what_people_have_in_hand_is_read_and_no_secret_comes_out(shell, files):
    outputs = [shell.run("inspect", name).stdout for name in files]
    assert all("subject: CN=alice" in output for output in outputs)
    assert ["privateKey: belongs to CN=alice" in output for output in outputs] == [False] * 2 + [
        True
    ] * 3
    everything = "".join(outputs) + shell.run("inspect", "-ojson", ".").stdout
    assert not re.search(f"sesame|{re.escape(key_pem(KEY).splitlines()[2][:20])}", everything)
    assert not (shell.folder / "ran").exists()


@pytest.mark.parametrize(
    ("name", "why"), [("test-ca", "but another key"), ("other", "needs a CA named CN=test-ca")]
)
def test_it_says_whether_a_ca_issued_a_certificate(shell, files, ca, name, why):
    right = shell.write("right", ca.pem)
    wrong = shell.write("wrong", testing.make_ca(name, now=NOW).pem)
    assert shown(shell, "a.der", "--ca", right)[0]["ca"] == {"issuedIt": True, "verifies": True}
    verdict = shown(shell, "a.der", "--ca", wrong)[0]["ca"]
    assert (verdict["issuedIt"], why in verdict["because"]) == (False, True)
    late = shown(shell, "a.der", "--ca", right, "--now=2030-01-01")[0]["ca"]
    assert (late["issuedIt"], "expired" in late["because"]) == (True, True)


SOUND_CSR, SOUND_BUNDLE = testing.make_csr(name="a"), testing.make_bundle(testing.make_ca(now=NOW))
BROKEN_PEM = "-----BEGIN CERTIFICATE-----\nMAA=\n-----END CERTIFICATE-----\n"


@pytest.mark.parametrize(
    ("document", "flags", "telling"),
    [
        (testing.make_csr(signer_name="example.com/web"), [], "example.com/web"),
        (testing.make_csr(organizations=["system:masters"]), [], "would: never see it"),
        (change(SOUND_BUNDLE, "spec", trust_bundle="nothing"), [], "no certificate found"),
        (change(SOUND_BUNDLE, "spec", trust_bundle=BROKEN_PEM), [], "fault:"),
        (BROKEN_PEM, [], "copy it again"),
        (testing.make_pcr(namespace="shop"), ["--policy=policy.yaml"], "spiffe://a/"),
        (testing.make_pcr(namespace="shop", pod_name="a.b"), ["--policy=policy.yaml"], "deny it"),
        (change(SOUND_CSR, "spec", signer_name="web"), ["--policy=policy.yaml"], "never see it"),
        (SOUND_BUNDLE, ["-otable"], "only requests"),
        (SOUND_BUNDLE, ["--pending"], "No request is pending"),
    ],
    ids=range(10),
)
def test_it_says_what_becomes_of_an_odd_input(shell, document, flags, telling):
    shell.write("policy.yaml", HEAD | {"podRules": [POD_RULE | {"dnsNames": ["{pod}.example"]}]})
    done = shell.run("inspect", shell.write("in", document), *flags)
    assert telling in done.stdout + done.stderr
