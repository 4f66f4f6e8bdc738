import base64

import pytest

from tests.support.chains import make_ca, make_leaf

CA, OTHER = make_ca("CN=kubernetes"), make_ca("CN=clients")
ANN = make_leaf(CA, "CN=ann,O=dev")


def b64(data):
    return base64.b64encode(data.encode() if isinstance(data, str) else data).decode()


def kubeconfig(user=ANN, ca=CA, cluster=(), **settings):
    own = {"client-certificate-data": b64(user.pem), "client-key-data": b64(user.key_pem)}
    own |= {f"client-{name.replace('_', '-')}": value for name, value in settings.items()}
    trust = {"server": "https://api.example", "certificate-authority-data": b64(ca.pem)} | dict(
        cluster
    )
    return {
        "apiVersion": "v1",
        "kind": "Config",
        "clusters": [{"name": "c", "cluster": trust}],
        "users": [{"name": "u", "user": own}],
        "contexts": [{"name": "x", "context": {"cluster": "c", "user": "u"}}],
        "current-context": "x",
    }


def test_the_first_lines_say_that_it_logs_in_and_as_whom(shell, inspect):
    code, out, _ = inspect("--strict", shell.write("config", kubeconfig()))
    assert (code, out.splitlines()[1:3]) == (
        0,
        [
            "  verdict: it will log in with Go, OpenSSL and Python 3.13",
            '    note: the user "u": Kubernetes takes it for the user "ann", in the groups "dev"',
        ],
    )


OLD = make_ca(own_id=None, usage=None)
NOBODY = "will not log in with Go, OpenSSL or Python 3.13"
SPLIT = make_leaf(OTHER)


@pytest.mark.parametrize(
    ("body", "code", "summary"),
    [
        (kubeconfig(make_leaf(CA, days=(-9, -1))), "certificate-expired", NOBODY),
        (kubeconfig(key_data=b64(CA.key_pem)), "wrong-key", NOBODY),
        (kubeconfig(key_data=None), "wrong-key", NOBODY),
        (kubeconfig(ca=make_ca("CN=kubernetes")), "untrusted-chain", NOBODY),
        (kubeconfig(certificate_data=ANN.pem), "not-loadable", NOBODY),
        (kubeconfig(certificate_data=b64(ANN.certificate.der)), "not-loadable", NOBODY),
        (kubeconfig(certificate_data=b64("nothing")), "damaged-pem", NOBODY),
        (kubeconfig(certificate="ann.crt"), "not-loadable", "not log in with Go"),
        (
            kubeconfig(cluster={"insecure-skip-tls-verify": True}),
            "not-loadable",
            "not log in with Go",
        ),
        (kubeconfig(make_leaf(OLD), OLD), "anchor-not-strict", "not log in with Python 3.13, but"),
        (kubeconfig(make_leaf(CA, "CN=system:masters")), "group-as-user", "may not"),
        (kubeconfig() | {"current-context": "gone"}, "not-loadable", "may not"),
    ],
)
def test_it_says_why_it_will_not_log_in(verdict, body, code, summary):
    found = verdict(body)
    assert (found["codes"], summary in found["summary"]) == ([code], True)


def test_a_separate_ca_for_clients_is_no_fault_if_it_is_there_or_given(shell, verdict):
    assert verdict(kubeconfig(SPLIT, certificate_data=b64(SPLIT.pem + OTHER.pem)))["ok"]
    assert verdict(kubeconfig(SPLIT), flags=["--ca", shell.write("ca", OTHER.pem)])["ok"]


def test_an_issuer_that_is_not_the_clusters_ca_is_only_left_unchecked(verdict):
    found = verdict(kubeconfig(SPLIT))
    assert (found["ok"], found["worksWith"], "--ca" in found["notes"][-1]) == (True, [], True)


@pytest.mark.parametrize("field", ["certificate_data", "key_data"])
def test_damaged_base64_gets_its_true_cause_once(verdict, field):
    (problem,) = verdict(kubeconfig(**{field: b64(ANN.pem)[:-1]}))["problems"]
    assert "lost characters" in problem["cause"]


def test_a_user_of_another_context_does_not_stop_the_current_one(verdict):
    body, old = kubeconfig(), kubeconfig(make_leaf(CA, days=(-9, -1)))["users"][0]
    body["users"].append(old | {"name": "old"})
    assert verdict(body)["summary"] == "it may not log in"


@pytest.mark.parametrize(
    ("settings", "note"),
    [
        ({"certificate_data": "DATA+OMITTED", "key_data": "REDACTED"}, "--raw"),
        ({"certificate_data": None, "certificate": "ann.crt"}, "--flatten"),
        ({"certificate_data": None, "key_data": None}, "a token or a plugin"),
    ],
)
def test_what_is_not_in_the_file_is_neither_a_fault_nor_said_to_work(verdict, settings, note):
    found = verdict(kubeconfig(**settings))
    assert (found["ok"], found["summary"]) == (True, "nothing is wrong in what could be checked")
    assert note in " ".join(found["notes"])


@pytest.mark.parametrize("name", ["config", "admin.conf", "dev.kubeconfig", "kubeconfig-dev"])
def test_it_is_found_in_a_folder_under_its_usual_names(shell, verdicts, name):
    shell.write(f"kube/{name}", kubeconfig())
    shell.write("kube/nginx.conf", "server { listen: 80; }: [")
    assert len(verdicts("kube")) == 1


def test_strict_fails_on_a_bad_verdict_unless_it_is_ignored(shell, inspect):
    name = shell.write("config", kubeconfig(make_leaf(OLD), OLD))
    flags = [], ["--strict"], ["--strict", "--ignore=anchor-not-strict"]
    assert [inspect(name, *more)[0] for more in flags] == [0, 1, 0]


@pytest.mark.parametrize("settings", [{"exec": {}}, {"auth-provider": {}}, {"token": "abc\n"}])
def test_what_kubectl_refuses_beside_a_sound_certificate_gets_no_yes(verdict, settings):
    body = kubeconfig()
    body["users"][0]["user"] |= settings
    assert verdict(body)["worksWith"] == []


@pytest.mark.parametrize(
    "settings",
    [
        {"as": "bob", "as-user-extra": {"scope": "view"}},
        {"auth-provider": {"name": "oidc", "config": {"client-id": 1}}},
        {"exec": {"provideClusterInfo": "true"}},
        {"exec": {"interactiveMode": False}},
        {"exec": {"installHint": 1}},
    ],
)
def test_kubectl_refuses_a_wrong_type_deep_in_an_unused_user(verdict, settings):
    body = kubeconfig()
    body["users"].append({"name": "unused", "user": settings})
    assert verdict(body)["summary"] == "it will not log in with Go"


def test_kubectl_refuses_a_port_that_cannot_exist(verdict):
    found = verdict(kubeconfig(cluster={"server": "https://api.example:66443"}))
    assert NOBODY in found["summary"]


def test_a_client_gets_no_yes_because_its_refusal_is_ignored(verdict):
    found = verdict(kubeconfig(make_leaf(OLD), OLD), flags=["--ignore=anchor-not-strict"])
    assert (found["ok"], found["worksWith"]) == (True, ["Go", "OpenSSL"])
    assert found["summary"] == "nothing is wrong but what is ignored"
