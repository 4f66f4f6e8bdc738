import subprocess
import sys

import pytest

from k8scerts import approval, testing
from tests.support.objects import DAY, NOW, certificate_source, change, pod, role, rule, stored

CA = testing.make_ca(now=NOW, lifetime=90 * DAY)
CSR, BUNDLE, PCR = testing.make_csr(name="a"), testing.make_bundle(CA), testing.make_pcr()
SOURCE = "spec.volumes[0].projected.sources[0].podCertificate"


def codes(problems):
    return [(problem["field"], problem["code"]) for problem in problems]


@pytest.mark.parametrize(
    ("obj", "last_without", "first_with", "field"),
    [
        (change(CSR, "spec", expiration_seconds=600), "1.21", "1.22", "spec.expirationSeconds"),
        (CSR.to_version("v1beta1"), "1.22", "1.21", "apiVersion"),
        (BUNDLE, "1.36", "v1.37.2", "apiVersion"),
        (BUNDLE.to_version("v1alpha1"), "1.26", "1.27", "apiVersion"),
        (PCR.to_version("v1beta1"), "1.35", "1.36", "spec.stubPKCS10Request"),
        (testing.make_pcr(pkix=True).to_version("v1alpha1"), "1.35", "1.34", "apiVersion"),
        (pod(), "1.33", "1.34", SOURCE),
        (pod({"podCertificate": certificate_source(user=1)}), "1.36", "1.37", f"{SOURCE}.user"),
    ],
)
def test_a_version_and_its_fields_must_exist_in_the_release(
    shell, obj, last_without, first_with, field
):
    name = shell.write("in.yaml", obj)
    code, problems, _ = shell.check(name, "-k", last_without, "--ignore=deprecated-api")
    errors = {problem["field"] for problem in problems}
    # A server that drops the stub then misses the key.
    missed = ["spec.pkixPublicKey"] * ("stub" in field)
    assert (code, errors) == (1, {*missed, field})
    assert shell.check(name, "-k", first_with)[0] == 0


def test_warnings_fail_only_when_strict_and_can_be_ignored(shell):
    name = shell.write("in.yaml", BUNDLE)
    late = "--now=2030-01-01"
    assert shell.check(name, "--strict")[:2] == (0, [])
    assert shell.check(name, late)[0] == 0
    assert shell.check(name, late, "--strict")[0] == 1
    assert shell.check(name, late, "--strict", "--ignore", "anchor-weak,anchor-expired")[:2] == (
        0,
        [],
    )


def test_a_selector_is_tried_on_the_bundles_of_any_file(shell):
    source = {"signerName": "a.b/c", "labelSelector": {"matchLabels": {"x": "z"}}, "path": "p"}
    names = [
        shell.write("1.yaml", pod({"clusterTrustBundle": source})),
        shell.write("2.yaml", testing.make_bundle(CA, signer_name="a.b/c")),
    ]
    assert [problem["code"] for problem in shell.check(*names)[1]] == ["empty-selection"]


def test_an_update_is_judged_by_where_it_is_sent(shell):
    old = stored(CSR)
    options = ["--old", shell.write("old.yaml", old)]
    new = approval.approve(old, now=NOW).request
    assert codes(shell.problems(new, options=options)) == [("status.conditions", "dropped-field")]
    assert codes(shell.problems(new, options=[*options, "--subresource=status"])) == [
        ("status.conditions", "FieldValueForbidden")
    ]
    assert shell.problems(new, options=[*options, "--subresource=approval"]) == []


def test_either_side_of_an_update_may_be_a_plain_manifest(shell):
    pcr = change(PCR, "metadata", name="p", namespace="")
    for old in ([BUNDLE, pcr], [stored(BUNDLE), stored(change(pcr, "metadata", namespace="shop"))]):
        options = ["--old", shell.write("old.yaml", *old)]
        assert shell.problems(BUNDLE, pcr, options=options) == []
        moved = change(pcr, "spec", pod_name="other")
        assert codes(shell.problems(moved, options=options)) == [("spec", "FieldValueInvalid")]


def test_an_update_of_something_else_or_of_an_older_version_is_an_error(shell):
    options = ["--old", shell.write("old.yaml", stored(CSR))]
    news = BUNDLE, change(CSR, "metadata", resource_version="0")
    found = [problem["field"] for problem in shell.problems(*news, options=options)]
    assert found == ["metadata.name", "metadata.resourceVersion"]
    assert shell.check("in.yaml", "--old", "missing.yaml")[0] == 2


@pytest.mark.parametrize(
    ("arguments", "telling"),
    [
        ([], "FILE"),
        (["x", "-k", "1.18"], "1.19 to 1.38"),
        (["x", "--now", "today"], "not a time"),
        (["x", "--ignore", "anchor-expird"], 'did you mean "anchor-expired"?'),
        (["x", "--subresource", "status"], "needs --old"),
        (["x", "--ignore", "near-miss:web"], "is not an object"),
        (["x", "--feature-gates", "PodCertificateRequest"], "NAME=VALUE"),
        (["x", "--feature-gates", "PodCertificateRequest=yes"], "true or false"),
        (["x", "--old", ""], "is empty"),
        (["-", "--old", "-"], "only once"),
    ],
)
def test_a_wrong_call_exits_with_2(shell, arguments, telling):
    done = shell.run("validate", *arguments)
    assert done.returncode == 2
    assert telling in done.stderr


def test_it_also_runs_as_a_module(shell):
    command = [sys.executable, "-m", "k8scerts", "validate", shell.write("in.yaml", CSR)]
    output = subprocess.check_output(command, cwd=shell.folder, text=True)
    assert output == "Checked 1 object in 1 file: 0 errors, 0 warnings.\n"


@pytest.mark.parametrize(("document", "is_loaded"), [(pod(), False), (testing.make_csr(), True)])
def test_cryptography_is_loaded_only_for_a_file_that_needs_it(shell, document, is_loaded):
    name = shell.write("in.yaml", document, role("r", rule("get", "clustertrustbundles")))
    done = shell.run("validate", name, env={"PYTHONPROFILEIMPORTTIME": "1"})
    assert ("cryptography" in done.stderr) == is_loaded


@pytest.mark.parametrize(
    ("old", "cause"), [("a: [", "YAML"), (CSR.to_dict() | {"spec": 1}, "cannot be decoded")]
)
def test_a_fault_in_the_stored_objects_stops_the_run(shell, old, cause):
    done = shell.run(
        "validate", shell.write("new.yaml", CSR), "--old", shell.write("old.yaml", old)
    )
    assert (done.returncode, cause in done.stdout + done.stderr) == (2, True)


def test_an_update_of_a_subresource_that_the_kind_lacks_is_an_error(shell):
    old = shell.write("old.yaml", stored(BUNDLE))
    (problem,) = shell.problems(BUNDLE, options=["--old", old, "--subresource=status"])
    assert (problem["field"], problem["code"]) == ("kind", "FieldValueNotSupported")
