import json

import pytest
import yaml

import k8scerts
from k8scerts import apiserver, testing
from tests.support.objects import NOW, key_of, key_pem, pkcs10

KEY = key_of("ECDSAP256")


def created(shell, *arguments, **options):
    done = shell.run("create", *arguments, **options)
    assert done.returncode == 0, done.stderr
    assert shell.check("-", "--fail-if-empty", input=done.stdout)[0] == 0
    return list(yaml.safe_load_all(done.stdout))


def test_a_csr_is_made_from_a_request_file_and_leaves_its_key_behind(shell):
    request = pkcs10("CN=Dana Lee", key=KEY)
    (body,) = created(
        shell, "csr", shell.write("a.pem", (key_pem(KEY) + request.decode()).encode("utf-16"))
    )
    csr = k8scerts.from_dict(body)
    assert (csr.metadata.name, csr.spec.request) == ("dana-lee", request)
    assert csr.spec.usages == ("digital signature", "client auth")


def test_a_name_that_yaml_would_misread_is_quoted(shell):
    assert (
        created(shell, "csr", "-", "--name=y", input=pkcs10("CN=a").decode())[0]["metadata"]["name"]
        == "y"
    )


def test_a_bundle_is_made_from_ca_files(shell, ca):
    other = testing.make_ca("other", now=NOW)
    names = shell.write("a.der", ca.anchor.der), shell.write("b.pem", other.pem + ca.pem)
    (body,) = created(shell, "bundle", *names, "--signer=a.example/b", "--label=stage=live")
    assert k8scerts.from_dict(body) == testing.make_bundle(
        ca, other, signer_name="a.example/b", labels={"stage": "live"}
    )


def test_a_role_is_made_with_its_binding(shell):
    bodies = created(shell, "role", "approver", "--signer=a.example/b", "--service-account=pki/web")
    review = apiserver.signer_reviews(
        testing.service_account_user("pki", "web"), "approve", "a.example/b"
    )[0]
    assert apiserver.RBAC(bodies).authorize(review)


@pytest.mark.parametrize(
    ("arguments", "code", "words"),
    [
        (["csr", "a.csr", "--signer=a.example/b"], 2, "--usage"),
        (["csr", "a.csr", "--usage=client-auth"], 1, 'did you mean "client auth"?'),
        (["csr", "ca.pem"], 1, "0 requests"),
        (["csr", "nameless.csr"], 2, "give --name"),
        (["bundle", "ca.pem", "-k", "1.26"], 2, "has no ClusterTrustBundle"),
        (["role", "approver", "--signer=a.example/b", "--name=a/b"], 2, "--name"),
        (["role", "approver", "--signer=a.example/b", "--service-account=b"], 2, "NAMESPACE/NAME"),
        (["csr", "missing"], 2, "no such file"),
        (["bundle", "ca.pem", "cut.pem"], 1, "cut.pem: left out"),
        (["role", "approver", "--signer=web"], 2, "example.com/my-signer"),
    ],
)
def test_nothing_is_printed_when_something_is_wrong(shell, ca, arguments, code, words):
    for name, content in (("a.csr", pkcs10("CN=a")), ("ca.pem", ca.pem), ("cut.pem", ca.pem[:300])):
        shell.write(name, content)
    shell.write("nameless.csr", pkcs10("O=a"))
    done = shell.run("create", *arguments)
    assert (done.returncode, done.stdout, words in done.stderr) == (code, "", True)


def test_a_bundle_for_an_older_release_takes_its_gates(shell, ca):
    arguments = "create", "bundle", shell.write("ca.pem", ca.pem), "-k", "1.36"
    assert "--feature-gates" in shell.run(*arguments).stderr
    done = shell.run(*arguments, "--feature-gates=ClusterTrustBundle=true")
    assert (done.returncode, "--feature-gates" in done.stderr) == (0, False)


def test_several_objects_are_one_list_in_json(shell):
    arguments = "role", "approver", "--signer=a.example/b", "--service-account=a/b", "-ojson"
    items = json.loads(shell.run("create", *arguments).stdout)["items"]
    assert [item["kind"] for item in items] == ["ClusterRole", "ClusterRoleBinding"]
