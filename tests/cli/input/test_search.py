"""A search is quiet on what is not ours, and never silent on what is."""

import gzip

import pytest

from k8scerts import testing
from tests.support.objects import binding, certificate_source, pod, role, rule

BAD = pod({"podCertificate": certificate_source(keyType="P256")})
UNRELATED = {
    "settings.json": '{\n  // a comment\n  "a": 1,\n}',
    "fragment.yaml": "env:\n  - name: A\n     value: b\n",
    "token.yaml": "projected:\n  sources: [{{ token }}\n",
    "comment.yaml": "# podCertificate: later\n# kind: ClusterTrustBundle\na: [",
    "role.yaml": "apiVersion: rbac.authorization.k8s.io/v1\nrules: [certificates.k8s.io, {{ a }}",
    "crd.yaml": "projected:\n podCertificate:\n  description: {{ a }}\n signerName:\n  type: a",
    "packed.yaml": gzip.compress(b"a: b"),
    "legacy.yaml": "caf\u00e9: projected".encode("cp1252"),
    "deep.yaml": "[" * 200,
}


def test_a_file_with_nothing_of_ours_fails_only_when_it_is_named(shell):
    names = [shell.write(name, content) for name, content in UNRELATED.items()]
    (shell.folder / "link.yaml").symlink_to("nowhere")
    for arguments in (["."], ["--skip-unrelated", *names]):
        code, problems, totals = shell.check("--strict", *arguments)
        assert (code, problems, totals["skipped"]) == (0, [], len(names))
    assert shell.check(".", *names)[2]["unreadable"] == len(names)
    assert "fragment.yaml: skipped: it declares nothing" in shell.run("validate", "-v", ".").stdout


@pytest.mark.parametrize(
    "edit",
    [
        lambda text: text.replace("podCertificate", "podCertficate"),
        lambda text: text.replace("podCertificate", "pdoCertificate"),
        lambda text: text.replace("podCertificate", "certificate"),
        lambda text: text.replace("projected", "projcted"),
        lambda text: text + "broken: [",
        lambda text: text.replace("\n", "\r").encode("utf-16"),
        lambda text: "# padding\n" * 120_000 + text,
        lambda _: "apiVersion: certificate.k8s.io/v1\nkind: ClusterTrustBundle\n",
        lambda _: "apiVersion: certificates.k8s.io/v1\nkind: CSR\n",
        lambda _: "apiVersion:\xa0k8scerts/v1\nkind: Policy\n",
        lambda _: "apiVersion: k8certs/v1\nkind: Policy\n",
    ],
)
def test_a_file_that_declares_something_of_ours_is_never_skipped(shell, edit):
    shell.write("in.yaml", edit(shell.encode(BAD).decode()))
    assert shell.check(".")[0] != 0


def test_helm_templates_are_counted_with_one_hint(shell):
    shell.write("chart/Chart.yaml", "name: a\n")
    templates = [shell.write(f"chart/templates/{n}.yaml", "{{- if a }}\n", BAD) for n in range(2)]
    for arguments in (["."], templates):
        done = shell.run("validate", *arguments)
        assert (done.returncode, done.stdout.count("helm template")) == (0, 1)
        assert "2 Helm templates skipped" in done.stdout
    shell.write("other/templates/a.yaml", "{{- if a }}\n", BAD)
    assert shell.check("other")[0] == 2


def test_a_rendered_chart_names_the_template(shell):
    text = "---\n# Source: web/templates/pod.yaml\n" + shell.encode(BAD).decode()
    assert shell.problems(text)[0]["source"] == "web/templates/pod.yaml"
    assert "(from web/templates/pod.yaml)" in shell.run("validate", "in.yaml").stdout


@pytest.mark.parametrize(
    "listing", ["patches: [{path: ../p/a.yaml}]", "patchesStrategicMerge: [../p/a.yaml]"]
)
def test_a_kustomize_patch_is_not_a_whole_object(shell, listing):
    shell.write("p/a.yaml", BAD)
    assert shell.check(".")[0] == 1
    shell.write("overlay/kustomization.yaml", listing)
    done = shell.run("validate", ".")
    assert (done.returncode, "1 patch skipped" in done.stdout) == (0, True)


def test_a_binding_in_a_file_of_its_own_is_read_when_a_role_needs_it(shell):
    shell.write("a.yaml", binding("r", "bob"))
    shell.write("b.yaml", role("r", rule("update", "podcertificaterequests/status")))
    assert [problem["code"] for problem in shell.check(".")[1]] == ["missing-signer-verb"]


@pytest.mark.parametrize(
    ("pattern", "excluded"),
    [
        *(
            (pattern, True)
            for pattern in ("vendor", "vendor/", "*.yaml", "repo/vendor", "vendor/*/a.yaml", "**/x")
        ),
        *((pattern, False) for pattern in ("vend", "repo", "x/a.yaml", "vendor/a.yaml")),
    ],
)
def test_exclude_takes_names_and_globs(shell, pattern, excluded):
    shell.write("repo/vendor/x/a.yaml", BAD)
    assert shell.check("repo", "--exclude", pattern)[0] == int(not excluded)


def test_a_template_anywhere_in_a_chart_is_skipped_but_its_values_are_checked(shell):
    source = "sources:\n- podCertificate: {signerName: a, keyType: '{{ .Values.key }}'}\n"
    for name in ("chart/files/a.yaml", "chart/values.yaml", "other/a.yaml"):
        shell.write(name, source)
    shell.write("chart/Chart.yaml", "name: chart\n")
    assert {problem["file"] for problem in shell.check(".")[1]} == {
        "chart/values.yaml",
        "other/a.yaml",
    }


def test_a_role_is_found_though_it_misses_our_group_and_one_that_cannot_be_read_is_counted(shell):
    wrong = role("r", rule("get", "certificatesigningrequests", group=""))
    shell.write("a.yaml", {"kind": "Deployment"}, wrong)
    shell.write("b.yaml", shell.encode(wrong).replace(b"name: r", b"name: {{ .Name }}"))
    assert [problem["code"] for problem in shell.check(".")[1]] == ["dead-rbac-rule"]
    assert "1 of other kinds, 1 unreadable role" in shell.run("validate", ".").stdout


def test_a_misspelt_source_is_found_far_below_projected(shell):
    others = [{"configMap": {"name": f"settings-{number}"}} for number in range(50)]
    shell.write("a.yaml", pod(*others, {"podCertifcate": {"path": "a"}}))
    assert shell.check(".")[0] == 1


def test_a_subjects_namespace_may_be_left_to_kustomize(shell):
    bound = role("r", rule("get", "clustertrustbundles")), binding("r", "app", "ServiceAccount")
    shell.write("base/rbac.yaml", *bound)
    assert [problem["code"] for problem in shell.check(".")[1]] == ["invalid-rbac"]
    shell.write("base/kustomization.yaml", "resources: [rbac.yaml]\n")
    assert shell.check(".")[1] == []


def test_an_absolute_path_is_excluded_and_a_link_to_itself_is_passed_over(shell):
    shell.write("old/a.yaml", testing.make_csr().to_dict() | {"spec": 1})
    (shell.folder / "loop.yaml").symlink_to("loop.yaml")
    assert shell.check(".")[0] == 1
    assert shell.check(".", f"--exclude={shell.folder / 'old'}")[0] == 0
