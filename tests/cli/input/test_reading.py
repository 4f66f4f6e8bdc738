import gzip
import json
import os
from io import BytesIO

import pytest

from k8scerts import ResourceList, testing
from k8scerts._documents import documents
from tests.support.objects import approved, certificate_source, change, pod, stored

GOOD = testing.make_csr(name="good")
BAD = change(testing.make_csr(name="bad"), "spec", usages=["client auth", "é"])
OTHER = {"apiVersion": "v1", "kind": "ConfigMap"}


def places(problems):
    return [
        (problem["file"], problem["line"], problem["column"], problem["field"])
        for problem in problems
    ]


def test_files_folders_and_standard_input(shell):
    shell.write("a/b/one.YML", "# Source: chart/templates/empty.yaml\n", GOOD, OTHER, "", GOOD)
    shell.write("a/two.json", json.dumps(GOOD.to_dict()))
    shell.write("a/notes.txt", "{{{")
    shell.write("a/.git/x.yaml", "{{{")
    code, _, totals = shell.check("a", "./a/two.json", "-", input=json.dumps(GOOD.to_dict()))
    assert (code, totals["files"], totals["checked"], totals["skipped"]) == (0, 3, 4, 1)


def test_lists_as_kubectl_and_the_server_print_them(shell):
    mixed = ResourceList(items=[approved(), stored(testing.make_pcr())]).to_dict()
    mixed["items"].append(OTHER)
    typed = ResourceList(api_version=BAD.api_version, kind=f"{BAD.kind}List", items=[BAD])
    code, problems, totals = shell.check(shell.write("in.yaml", mixed, typed))
    assert (code, totals["checked"], totals["skipped"]) == (1, 3, 1)
    assert {problem["object"] for problem in problems} == {"CertificateSigningRequest/bad"}


def test_a_problem_has_the_line_and_column_of_its_field(shell):
    as_json = json.dumps(BAD.to_dict(), indent="\t")
    problems = shell.check(shell.write("a.yaml", OTHER, BAD), shell.write("b.json", as_json))[1]
    errors = [problem for problem in problems if problem["severity"] == "error"]
    assert places(errors) == [
        ("a.yaml", 13, 5, "spec.usages[1]"),
        ("b.json", 12, 4, "spec.usages[1]"),
    ]


@pytest.mark.parametrize("codec", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_encodings_and_crlf_change_nothing(shell, codec):
    text = (shell.encode(OTHER) + b"---\n" + shell.encode(BAD)).decode().replace(r'"\xE9"', "é")
    assert shell.problems(text.replace("\n", "\r\n").encode(codec)) == shell.problems(text) != []


def test_carriage_returns_alone_end_lines_too(shell):
    text = "# a comment\n" + shell.encode(BAD).decode()
    assert shell.problems(text.replace("\n", "\r")) == shell.problems(text) != []


def test_files_joined_with_their_byte_order_marks(shell):
    text = shell.encode(GOOD).decode()
    joined = f"\ufeff{text}\ufeff---\n{text}---\n\ufeff# from Windows\n{text}"
    code, _, totals = shell.check(shell.write("in.yaml", joined))
    assert (code, totals["checked"]) == (0, 3)


@pytest.mark.parametrize("first", [GOOD, pod(), ResourceList(items=[GOOD])])
def test_files_joined_with_no_separator_do_not_hide_the_first(shell, first):
    last = {"apiVersion": "v1", "kind": "List", "spec": {}, "items": [OTHER]}
    assert (
        shell.problems(shell.encode(first) + shell.encode(last))[0]["code"] == "FieldValueDuplicate"
    )
    assert shell.problems(shell.encode(OTHER) * 2) == []


@pytest.mark.parametrize(
    ("body", "field"),
    [
        ({"apiVersion": "v1", "kind": "List", "items": GOOD.to_dict()}, "items.kind"),
        ({"apiVersion": GOOD.api_version, "kind": f"{GOOD.kind}List", "item": [{}]}, "item"),
        (
            pod() | {"spec": {"volumes": pod()["spec"]["volumes"][0]}},
            "spec.volumes.projected.sources[0].podCertificate",
        ),
    ],
)
def test_what_stands_in_the_wrong_place_is_not_skipped(shell, body, field):
    assert [problem["field"] for problem in shell.problems(body)] == [field]


@pytest.mark.parametrize(
    ("content", "line", "cause"),
    [
        ("a: b\n# café\n".encode("cp1252"), 2, "0xE9 is not valid UTF-8"),
        (gzip.compress(b"a: b", mtime=0), 1, "gzip"),
        ("a: b\nc: \x1b\n", 2, "control character"),
        ("a:\n\tb: c\n", 2, "tab"),
        ("a: {{ .Values.a }}\n", 1, "template"),
        ("a: b\n{{- if .Values.a }}\nc: d\n", 2, "template"),
        ("a: b\n<<<<<<< HEAD\nc: d\n", 2, "merge conflict"),
        ("a: |\n  -----BEGIN X-----\n" + "A" * 64 + "\nb: c\n", 3, "indented under"),
        ("```yaml\na: b\n```\n", 1, "Markdown"),
        ("a: b\nc:\xa0d\ne: f\n", 2, "no-break"),
        ('// note\n{\n"a": 1}', 3, "comment"),
        ("a: *b\n", 1, "alias"),
        ("a: &a [*a]\n", 1, "alias"),
        ('{"a": [1,\n 2', 2, "invalid JSON"),
    ],
)
def test_what_cannot_be_read_is_told_its_cause(shell, content, line, cause):
    code, (problem,), _ = shell.check(shell.write("in.yaml", content))
    assert (code, problem["line"]) == (2, line)
    assert cause in problem["cause"]


def test_one_broken_file_or_document_does_not_hide_the_others(shell):
    code, problems, totals = shell.check("missing.yaml", shell.write("in.yaml", "a: [\n", BAD))
    assert (code, totals["unreadable"], totals["errors"]) == (2, 2, 1)
    assert "no such file" in problems[0]["cause"]


def test_finding_nothing_is_said_plainly(shell):
    done = shell.run(
        "validate", shell.write("in.yaml", OTHER, "just: values\n", "text\n", pod({"secret": {}}))
    )
    assert done.returncode == 0
    assert done.stdout.startswith("Nothing to check")


def test_unknown_and_repeated_keys_are_reported_and_do_not_hide_the_rest(shell):
    text = shell.encode(GOOD).decode() + "  expirationseconds: 1\n  usages: [x]\n"
    errors = shell.problems(text, options=["--ignore=signer-would-refuse"])
    assert [(error["line"], error["code"]) for error in errors] == [
        (11, "FieldValueNotSupported"),
        (12, "repeated-key"),
        (12, "FieldValueNotSupported"),
    ]
    assert errors[0]["fix"] == 'did you mean "expirationSeconds"?'


@pytest.mark.parametrize(
    "mistake",
    [
        {"kind": "CertificateSigningRequets"},
        {"kind": None},
        {"apiVersion": "v1"},
        {"apiVersion": "certificate.k8s.io/v1"},
        {"apiVersion": None},
    ],
)
def test_a_mistake_in_the_kind_or_version_is_not_skipped(shell, mistake):
    assert [problem["field"] for problem in shell.problems(GOOD.to_dict() | mistake)] == list(
        mistake
    )


def test_a_namesake_from_another_group_is_skipped(shell):
    assert shell.problems(BAD.to_dict() | {"apiVersion": "pki.example.com/v1"}) == []


def test_a_missing_namespace_is_kubectls_to_fill_in(shell):
    assert shell.problems(change(testing.make_pcr(), "metadata", namespace="")) == []


def test_the_volumes_of_every_workload(shell):
    bad = pod({"podCertificate": certificate_source(keyType="RSA2048")})
    template = {"template": {"spec": bad["spec"]}}
    workloads = [
        bad,
        {"apiVersion": "v1", "kind": "PodTemplate", **template},
        {"apiVersion": "v1", "kind": "ReplicationController", "spec": template},
        {"apiVersion": "batch/v1", "kind": "Job", "spec": template},
        {"apiVersion": "batch/v1", "kind": "CronJob", "spec": {"jobTemplate": {"spec": template}}},
        *(
            {"apiVersion": "apps/v1", "kind": kind, "spec": template}
            for kind in ("Deployment", "DaemonSet", "ReplicaSet", "StatefulSet")
        ),
    ]
    found = [problem["field"] for problem in shell.problems(*workloads)]
    assert len(found) == len(workloads)
    assert found[4] == (
        "spec.jobTemplate.spec.template.spec.volumes[0].projected.sources[0].podCertificate.keyType"
    )


def test_a_misspelled_or_misplaced_source_is_not_skipped(shell):
    misplaced = pod()
    misplaced["spec"]["volumes"] = [{"name": "v", "podCertificate": certificate_source()}]
    too_high = pod() | {"apiVersion": "apps/v1", "kind": "Deployment"}
    mistakes = pod({"podCertificates": {}}), misplaced, too_high, pod() | {"kind": "pod"}
    assert [problem["field"] for problem in shell.problems(*mistakes)] == [
        "spec.volumes[0].projected.sources[0].podCertificates",
        "spec.volumes[0].podCertificate",
        "spec.volumes[0]",
        "kind",
    ]


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("[y, No, oN, ~, '1', !!str 2, !x 3]", [True, False, "oN", None, "1", "2", "3"]),
        ("[010, 08, 0x1F, 1_000, 6e2, 600.5]", [8, 8, 31, 1000, 600, 600.5]),
        ("[1:30, 12e4567, 2026-01-02]", ["1:30", "12e4567", "2026-01-02"]),
        ("[.nan, .NaN, .NAN, .Nan]", [float("nan"), float("nan"), float("nan"), ".Nan"]),
        ("{1: a, yes: b}", {"1": "a", "true": "b"}),
        ("[&a {k: 1, j: 1}, {<<: *a, k: 2}]", [{"k": 1, "j": 1}, {"k": 2, "j": 1}]),
        ("%YAML 1.1\n---\n!!binary aGk=\n...\n", "hi"),
    ],
)
def test_yaml_is_read_as_kubectl_reads_it(text, value):
    (document,) = documents(BytesIO(text.encode()))
    assert (repr(document.value), document.has_repeats) == (repr(value), False)


def test_json_may_be_a_stream_and_hold_surrogate_pairs():
    found = documents(BytesIO(b'{"a": "\\ud83d\\ude00"}\n{"b": [1.0, null, {}]}'))
    assert [document.value for document in found] == [{"a": "😀"}, {"b": [1, None, {}]}]


def test_a_repeated_key_is_a_warning_in_an_object_and_an_error_in_a_policy(shell):
    rules = "apiVersion: k8scerts/v1\nkind: Policy\nrules: []\nrules: []\n"
    found = shell.problems(shell.encode(GOOD) + b"  usages: [client auth]\n", rules)
    repeats = [problem["severity"] for problem in found if "twice" in problem["cause"]]
    assert repeats == ["warning", "error"]


def test_a_merge_of_something_else_than_a_mapping_is_refused(shell):
    (problem,) = shell.problems("kind: ClusterTrustBundle\nspec: {<<: [1]}\n")
    assert "other than mappings" in problem["cause"]


def test_a_list_in_a_list_is_opened(shell):
    head, broken = {"apiVersion": "v1", "kind": "List"}, testing.make_csr().to_dict() | {"spec": 1}
    (problem,) = shell.problems(head | {"items": [head | {"items": [broken]}]})
    assert problem["field"] == "spec"


@pytest.mark.skipif(os.name != "posix", reason="it needs /dev/stdin")
def test_a_named_pipe_is_read(shell):
    text = shell.encode(testing.make_csr()).decode()
    assert "Checked 1 object" in shell.run("validate", "/dev/stdin", input=text).stdout


def test_a_role_that_a_missing_separator_overwrites_is_an_error(shell):
    role = shell.call("create", "role", "approver", "--signer", "example.com/a").stdout
    text = role + shell.encode(OTHER).decode()
    assert {problem["severity"] for problem in shell.problems(text)} == {"error"}


def test_what_create_prints_can_be_appended_to_a_file(shell):
    duties = "approver", "csr-signer"
    text = "".join(
        shell.call("create", "role", duty, "--signer", "a.b/c").stdout for duty in duties
    )
    code, problems, totals = shell.check(shell.write("roles.yaml", text))
    assert (code, problems, totals["checked"]) == (0, [], 2)
