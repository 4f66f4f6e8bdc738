import base64
import subprocess

import pytest
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

from k8scerts import testing
from tests.support.chains import make_ca, make_leaf
from tests.support.mesh import Mesh
from tests.support.objects import dns

CA = make_ca()
WEB = make_leaf(CA)
POLICY = """
apiVersion: k8scerts/v1
kind: Policy
rules:
  - name: shop
    requesters: {serviceAccounts: ["shop/*"]}
    dnsNames: ["*.shop.svc"]
    usages: [server auth]
    maxLifetime: 1h
"""


def secret(crt=WEB.pem, key=WEB.key_pem, ca=CA.pem, kind="kubernetes.io/tls"):
    files = {"tls.crt": crt, "tls.key": key, "ca.crt": ca}
    data = {name: base64.b64encode(text.encode()).decode() for name, text in files.items() if text}
    return {"apiVersion": "v1", "kind": "Secret", "type": kind, "data": data}


@pytest.mark.parametrize(
    ("body", "codes"),
    [
        (secret(), []),
        (secret(ca=None), []),
        (secret(CA.pem, CA.key_pem, None), []),
        (secret(None, None, kind="Opaque"), []),
        (secret(key=None, kind="Opaque"), []),
        (secret() | {"kind": "secret"}, ["not-loadable"]),
        (secret(key=None), ["not-loadable"]),
        (secret(crt=None), ["not-loadable"]),
        (secret(key=CA.key_pem), ["wrong-key"]),
        (secret(crt=CA.pem + WEB.pem), ["chain-order"]),
        (secret(ca=make_ca("CN=other").pem), ["untrusted-chain"]),
        (secret(crt="\ufeff" + WEB.pem), ["not-loadable"]),
        (secret(None, None, make_ca(days=(-9, -1)).pem, "Opaque"), ["anchor-expired"]),
        (secret() | {"data": secret()["data"] | {"tls.crt": WEB.pem}}, ["not-loadable"]),
        (secret(crt=None) | {"stringData": {"tls.crt": WEB.pem}}, []),
    ],
)
def test_a_secret_is_judged_by_its_three_files(verdict, body, codes):
    assert verdict(body)["codes"] == codes


def test_it_says_what_it_could_not_check(verdict):
    notes = " ".join(verdict(WEB.pem)["notes"])
    assert "private key is not here" in notes
    assert "give it with --ca" in notes


@pytest.mark.parametrize(
    "paths", [{}, {"keyPath": "key", "certificateChainPath": "chain"}], ids=["bundle", "separate"]
)
def test_a_pods_volumes_are_judged_together(shell, verdicts, paths):
    mesh = Mesh(shell.folder)
    folder = mesh.start("web", **paths)
    own, trust = verdicts(str(folder))
    assert own["summary"].startswith("it will shake hands as a server or a client with Go")
    assert (trust["ok"], "trust.pem" in own["notes"][-1], len(own["notes"])) == (True, True, 1)
    (folder / "trust/trust.pem").write_text(CA.pem)
    assert verdicts(str(folder))[0]["codes"] == ["untrusted-chain"]


def test_in_a_folder_of_many_no_certificate_is_held_against_anothers_ca_or_key(shell, verdicts):
    etcd, lower = make_leaf(make_ca("CN=etcd")), make_ca("CN=lower", CA)
    shell.write("lower.crt", lower.pem)
    shell.write("db.crt", make_leaf(lower).pem)
    files = {"ca.crt": CA.pem, "ca.key": CA.key_pem, "etcd.crt": etcd.pem, "web.crt": WEB.pem}
    for name, text in (files | {"web.key": WEB.key_pem, "sa.key": make_ca().key_pem}).items():
        shell.write(name, text)
    assert [found["codes"] for found in verdicts(".")] == [[]] * 5
    shell.write("web.key", etcd.key_pem)
    assert [found["codes"] for found in verdicts(".")] == [[]] * 4 + [["wrong-key"]]


@pytest.mark.parametrize("names", [dns("kubernetes"), None])
def test_a_ca_is_checked_against_the_key_with_its_name(shell, verdicts, names):
    own = make_ca(names=names)
    shell.write("tls.crt", own.pem)
    shell.write("tls.key", own.key_pem)
    (found,) = verdicts(".")
    assert (found["codes"], "as a CA" in found["summary"]) == ([], True)
    shell.write("tls.key", CA.key_pem)
    assert verdicts(".")[0]["codes"] == ["wrong-key"]


def test_an_intermediate_alone_is_not_said_to_work_as_a_ca(shell, verdicts):
    (found,) = verdicts(shell.write("ca.crt", make_ca("CN=lower", CA).pem))
    assert (found["worksWith"], found["codes"]) == ([], [])
    assert "root is not here" in found["notes"][0]


def test_damage_comes_with_its_own_fix(verdict):
    twice = secret(crt=base64.b64encode(WEB.pem.encode()).decode())
    assert verdict(twice)["problems"][0]["fix"] == "decode it once"


def test_what_has_a_bad_verdict_is_shown_first(shell, inspect):
    shell.write("a.crt", CA.pem)
    shell.write("b.crt", make_leaf(CA, days=(-9, -1)).pem)
    heading, verdict, cause, fix, *_ = inspect(".")[1].splitlines()
    assert (heading, fix) == ("b.crt:1: file", "      fix: get a new certificate in its place")
    assert "will not shake hands" in verdict
    assert "expired at" in cause


@pytest.mark.parametrize("form", ["{}", "'{}'", "{}\r\n"])
@pytest.mark.parametrize("encoding", ["ascii", "utf-16"])
def test_base64_is_read_as_jsonpath_prints_it(shell, inspect, form, encoding):
    field = form.format(base64.b64encode(WEB.pem.encode()).decode()).encode(encoding)
    assert "subject: CN=web" in inspect(shell.write("field", field))[1]


def test_nothing_is_passed_over_in_silence(shell, inspect):
    shell.write("web.crt", WEB.pem)
    shell.write("empty.crt", "")
    shell.write("secret.yaml", "data: {tls.crt: [")
    shell.write("service.yaml", {"kind": "Service"})
    code, _, err = inspect(".")
    assert (code, [line.split(":")[0] for line in err.splitlines()]) == (
        0,
        ["empty.crt", "secret.yaml", "skipped"],
    )
    code, _, err = inspect(shell.write("many.pem", CA.pem * (8 * 2**20 // len(CA.pem) + 1)))
    assert (code, "8 MiB" in err) == (2, True)


@pytest.mark.parametrize(
    ("flags", "code", "would"),
    [
        (["--service-account=shop/web"], 0, "approve it"),
        (["--service-account=shop/web", "--usage=client auth"], 1, "deny it"),
        (["--service-account=shop/web", "--expiration-seconds=7200"], 1, "deny it"),
        (["--user=ann", "--group=dev"], 0, "leave it pending"),
        ([], 1, "not be asked"),
    ],
)
def test_a_policy_judges_a_bare_request_for_a_requester(shell, inspect, flags, code, would):
    request = shell.write("a.csr", testing.make_csr("", dns_names=["a.shop.svc"]).spec.request)
    done = inspect(request, "--strict", "--policy", shell.write("policy.yaml", POLICY), *flags)
    assert (done[0], f"would: {would}" in done[1]) == (code, True)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["-", "--ca=-"], "only once"),
        (["--group=dev", "--policy=web.crt"], "needs --user"),
        (["--user=ann"], "only for --policy"),
        (["--ca=empty"], "--ca: empty"),
    ],
)
def test_a_wrong_call_exits_with_2(shell, flags, cause):
    shell.write("empty", "")
    done = shell.run("inspect", shell.write("web.crt", WEB.pem), *flags)
    assert (done.returncode, cause in done.stderr) == (2, True)


def test_a_request_whose_signature_is_wrong_has_a_bad_verdict(verdict):
    request = testing.make_csr("alice").pkcs10.der
    assert verdict(request)["codes"] == []
    assert verdict(request.replace(b"alice", b"admin"))["codes"] == ["not-loadable"]


def test_a_key_that_cannot_be_read_is_named_as_the_cause(shell, inspect):
    key = WEB.key.private_bytes(Encoding.PEM, PrivateFormat.OpenSSH, NoEncryption())
    assert "OpenSSH's format" in inspect(shell.write("web.pem", WEB.pem.encode() + key))[1]


def test_a_ca_file_with_no_certificate_has_a_bad_verdict(verdict):
    assert not verdict(secret(None, None, "nothing", "Opaque"))["ok"]


@pytest.mark.parametrize("file", ["tls.crt", "tls.key", "ca.crt"])
def test_damaged_base64_in_a_secret_gets_its_true_cause_once(verdict, file):
    body = secret()
    body["data"][file] = body["data"][file][:200] + "$"
    (problem,) = verdict(body)["problems"]
    assert problem["cause"] == f'{file} is not base64: it holds the stray character "$"'


def test_damaged_base64_in_a_file_gets_its_true_cause(shell, inspect):
    code, _, err = inspect(shell.write("field", secret()["data"]["tls.crt"][:201]))
    assert (code, "lost characters" in err) == (2, True)


def test_a_secret_with_a_key_is_not_said_to_have_none(shell, inspect):
    assert "privateKey: is there" in inspect(shell.write("in.yaml", secret(crt=None)))[1]


def test_nothing_is_said_to_work_while_a_part_is_missing(verdict):
    found = verdict(secret(ca=None))
    assert (found["summary"], found["worksWith"]) == (
        "nothing is wrong in what could be checked",
        [],
    )


def test_only_the_first_key_of_a_file_counts(verdict):
    assert verdict(secret(key=CA.key_pem + WEB.key_pem))["codes"] == ["wrong-key"]
    assert verdict(secret(key=WEB.key_pem + CA.key_pem))["codes"] == []


@pytest.mark.parametrize(
    "files",
    [
        {"crt": WEB.pem.replace("\n", "\n\n")},
        {"key": WEB.key_pem.replace("\n", "\n\n")},
        {"key": WEB.key_pem.replace("PRIVATE KEY", "RSA PRIVATE KEY")},
    ],
    ids=["empty lines in the certificate", "empty lines in the key", "a wrong label"],
)
def test_pem_that_only_go_loads_gets_a_yes_only_for_go(verdict, files):
    assert verdict(secret(**files))["worksWith"] == ["Go"]


def test_a_key_in_its_traditional_pem_form_works(verdict):
    key = WEB.key.private_bytes(Encoding.PEM, PrivateFormat.TraditionalOpenSSL, NoEncryption())
    assert verdict(secret(key=key.decode()))["codes"] == []


@pytest.mark.needs("openssl")
def test_go_cannot_load_a_pem_key_that_spells_out_its_curve(verdict):
    command = ["openssl", "ec", "-param_enc", "explicit"]
    key = subprocess.check_output(command, input=WEB.key_pem, text=True)
    (problem,) = verdict(secret(key=key))["problems"]
    assert "Go" in problem["failsWith"]


@pytest.mark.parametrize(
    "change",
    [
        {"data": secret()["data"] | {"password": "not base64!"}},
        {"stringData": {"port": 443}},
        {"stringData": {"tls.key": ""}},
        {"apiVersion": "v2"},
    ],
    ids=["other base64", "a number", "an emptied key", "the version"],
)
def test_the_rest_of_a_secret_can_keep_it_from_working(verdict, change):
    found = verdict(secret() | change)
    assert (len(found["problems"]), found["worksWith"]) == (1, [])


def test_a_leaf_is_not_said_to_work_as_a_ca(verdict):
    assert verdict(secret(None, None, WEB.pem, "Opaque"))["worksWith"] == []
