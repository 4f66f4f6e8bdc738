import pytest

from tests.support.objects import certificate_source, pod


def trusting_nothing(name):
    return pod({"clusterTrustBundle": {"signerName": "a.example/b", "path": "p"}}, name=name)


def findings(shell, *options):
    code, problems, _ = shell.check(".", *options)
    return code, [(problem["object"][-1], problem["severity"]) for problem in problems]


def test_one_finding_on_one_object_is_silenced_or_made_fatal(shell):
    shell.write("in.yaml", trusting_nothing("a"), trusting_nothing("b"))
    assert findings(shell, "--ignore=empty-selection:Pod/default/a") == (0, [("b", "warning")])
    assert findings(shell, "--fatal=empty-selection:*/b") == (1, [("a", "warning"), ("b", "error")])


def test_an_unexpanded_variable_is_an_error_that_can_be_silenced(shell):
    shell.write("in.yaml", pod({"podCertificate": certificate_source(signerName="${DOMAIN}/web")}))
    assert findings(shell) == (1, [("0", "error")])
    assert findings(shell, "--ignore=unexpanded-variable") == (0, [])


def test_checking_nothing_can_fail(shell):
    assert [shell.check("-", *option)[0] for option in ([], ["--fail-if-empty"])] == [0, 1]


def test_gates_come_from_a_flag(shell):
    shell.write("in.yaml", pod({"podCertificate": certificate_source(keyType="MLDSA65")}))
    assert findings(shell, "-k1.38")[0] == 1
    assert findings(shell, "-k1.38", "--feature-gates", "PodCertificateMLDSA=true") == (0, [])


@pytest.mark.parametrize(
    ("name", "head"), [("k8scerts.toml", ""), ("pyproject.toml", "[tool.k8scerts]\n")]
)
def test_settings_come_from_the_nearest_file_and_flags_add_to_them(shell, name, head):
    shell.write(
        name, head + 'strict = true\nexclude = ["deploy/old"]\nignore = ["empty-selection:*/a"]'
    )
    shell.write("deploy/in.yaml", trusting_nothing("a"), trusting_nothing("b"))
    shell.write("deploy/old/in.yaml", trusting_nothing("c"))
    shell.folder /= "deploy"
    assert findings(shell) == (1, [("b", "warning")])
    assert findings(shell, "old/in.yaml", "--ignore=empty-selection:*/b") == (0, [])
    assert len(findings(shell, "--no-config")[1]) == 3


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("stict = true", 'did you mean "strict"?'),
        ("kubernetes-version = 1.30", "a string in quotes"),
        ('ignore = "near-miss"', "a list"),
        ('ignore = ["FieldValueInvalid"]', "not the code of a warning"),
        ("feature-gates = {Nope = true}", "not a gate"),
        ("strict =", "Invalid"),
    ],
)
def test_a_mistake_in_the_file_stops_the_run(shell, text, words):
    shell.write("k8scerts.toml", text)
    done = shell.run("validate", ".")
    assert (done.returncode, "k8scerts.toml: " in done.stderr, words in done.stderr) == (
        2,
        True,
        True,
    )


@pytest.mark.parametrize(("text", "code"), [("[tool.other]", 0), ("[tool]\nk8scerts = 1", 2)])
def test_a_pyproject_may_lack_our_table_but_not_hold_something_else_there(shell, text, code):
    shell.write("pyproject.toml", text)
    assert shell.run("validate", ".").returncode == code
