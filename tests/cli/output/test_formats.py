import json
import os
import re
from xml.etree import ElementTree

import pytest

from k8scerts import testing
from tests.support.objects import change, key_of, key_pem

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
    [
        *(("validate", f) for f in FORMATS),
        ("inspect", "text"),
        ("inspect", "json"),
        ("inspect", "table"),
    ],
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
