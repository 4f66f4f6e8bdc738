import json
import os
import re
from xml.etree import ElementTree

import pytest

from k8scerts import signing, testing
from tests.support.objects import NOW, approved, change, key_of, key_pem, pod, stored

CSR = testing.make_csr(name="a", organizations=["dev"], dns_names=["a.example"])
INVALID = change(CSR, "spec", expiration_seconds=1)
DOUBTFUL = testing.make_csr("system:x", name="b")
HOSTILE = "\x1b[2J\x9b\r\n::error::##[add-mask]%0A</x>]]>&\u202e\ud800\0"
FORMATS = ["text", "json", "github", "sarif", "junit"]


@pytest.fixture
def report(shell):
    shell.write("a,b.yaml", INVALID, DOUBTFUL, CSR)
    return lambda *options: shell.run("validate", "a,b.yaml", "missing.yaml", *options)


def test_text_has_the_place_object_field_cause_and_fix(report):
    done = report()
    assert done.stdout.splitlines()[:2] == [
        (
            "a,b.yaml:8:3: error: CertificateSigningRequest/a: spec.expirationSeconds: "
            "1 seconds is under ten minutes"
        ),
        "    fix: ask for 600 or more, or leave it out",
    ]
    assert "[privileged-subject]" in done.stdout
    assert done.stdout.endswith("Checked 3 objects in 2 files: 1 error, 1 warning, 1 unreadable.\n")
    assert done.stderr.startswith("missing.yaml:1:1: error: cannot read it")


def test_github_annotations(report):
    lines = report("-ogithub").stdout.splitlines()
    assert lines[0].startswith("::error file=a%2Cb.yaml,line=8,col=3,title=FieldValueInvalid::")
    assert lines[1].startswith("::warning file=")


def test_sarif(report):
    (run,) = json.loads(report("-osarif").stdout)["runs"]
    assert [result["level"] for result in run["results"]] == ["error", "warning", "error"]
    assert {r["ruleId"] for r in run["results"]} == {
        r["id"] for r in run["tool"]["driver"]["rules"]
    }
    assert run["results"][0]["locations"][0]["physicalLocation"] == {
        "artifactLocation": {"uri": "a%2Cb.yaml"},
        "region": {"startLine": 8, "startColumn": 3},
    }


@pytest.mark.parametrize(("options", "failures"), [([], "1"), (["--strict"], "2")])
def test_junit(report, options, failures):
    root = ElementTree.fromstring(report("-ojunit", *options).stdout)
    assert (root.get("tests"), root.get("failures"), root.get("errors")) == ("4", failures, "1")
    assert [suite.get("name") for suite in root] == ["a,b.yaml", "missing.yaml"]


@pytest.mark.skipif(os.name != "posix", reason="it needs a pseudo-terminal")
@pytest.mark.parametrize(("no_color", "coloured"), [("", True), ("1", False)])
def test_colour_is_for_terminals_that_want_it(shell, no_color, coloured):
    ours, theirs = os.openpty()
    env = {"NO_COLOR": no_color, "TERM": "xterm"}
    shell.run("validate", shell.write("in.yaml", INVALID), stdout=theirs, env=env)
    assert (b"\x1b[" in os.read(ours, 9999)) is coloured
    os.close(ours)
    os.close(theirs)


@pytest.mark.parametrize(
    ("command", "output"),
    [*(("validate", f) for f in FORMATS), ("inspect", "text"), ("inspect", "json")],
)
def test_text_from_a_manifest_stays_text_and_a_key_stays_out(shell, command, output):
    secret = key_pem(key_of("ECDSAP256"))
    csr = testing.make_csr(HOSTILE[:-2], dns_names=["\x1b[2J\n::error::x"])
    body = change(csr, "spec", usages=[HOSTILE, secret], username=HOSTILE).to_dict()
    body["metadata"] |= {"name": HOSTILE, "labels": {HOSTILE: secret}, HOSTILE: 1, secret: 1}
    done = shell.run(command, "-o", output, shell.write("::error::\x1b\n.json", json.dumps(body)))
    assert all(line.isprintable() for line in (done.stdout + done.stderr).split("\n"))
    assert "##[" not in done.stdout
    assert secret.splitlines()[1][-20:] not in done.stdout
    commands = re.findall(r"(?m)^\s*::.*", done.stdout)
    assert all(re.match(r"::(error|warning) file=[^:]*::", line) for line in commands)
    assert bool(commands) is (output == "github")
    if output == "junit":
        assert ElementTree.fromstring(done.stdout).find(".//x") is None


def test_a_narrow_terminal_encoding_and_a_closed_pipe_are_no_crash(shell):
    name = shell.write("in.yaml", change(CSR, "spec", usages=["é"]))
    assert r"\xe9" in shell.run("validate", name, env={"PYTHONIOENCODING": "ascii"}).stdout
    reader, writer = os.pipe()
    os.close(reader)
    assert shell.run("validate", name, stdout=writer).stderr == ""
    os.close(writer)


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
