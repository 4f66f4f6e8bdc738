"""Compare k8scerts with a real API server. Usage: replay.py KUBECONFIG

The create cases go as dry runs, each in a version of its kind that the server has. Then the CSR
examples run for real, which leaves requests behind: use a cluster that you can throw away.
"""

import json
import os
import ssl
import subprocess
import sys
import tempfile
import time
import urllib.error
import urllib.request
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from kubernetes import client, config

import k8scerts
from k8scerts import apiserver, approval, bundles, lint, requesting, signing, testing
from k8scerts.validation._releases import FIELDS_ADDED

ROOT = Path(__file__).parent.parent
sys.path.insert(0, str(ROOT))
from tests.support.cases import faults, load  # noqa: E402

CSRS = "/apis/certificates.k8s.io/v1/certificatesigningrequests"


class Server:
    def __init__(self, kubeconfig: Path) -> None:
        self.settings = client.Configuration()
        config.load_kube_config(str(kubeconfig), client_configuration=self.settings)
        self.tls = ssl.create_default_context(cafile=self.settings.ssl_ca_cert)
        self.tls.verify_flags &= ~ssl.VERIFY_X509_STRICT  # Go asks for no key identifiers.
        if self.settings.cert_file:
            self.tls.load_cert_chain(self.settings.cert_file, self.settings.key_file)

    def call(self, path: str, body: object = None) -> tuple[int, Any]:
        """Raw HTTP, because the typed client would not send a malformed body."""
        headers = {"Content-Type": "application/json"}
        headers |= {auth["key"]: auth["value"] for auth in self.settings.auth_settings().values()}
        # With every character escaped, a large bundle would be over the server's limit.
        text = json.dumps(body, ensure_ascii=False)
        data = None if body is None else text.encode(errors="backslashreplace")
        request = urllib.request.Request(self.settings.host + path, data, headers)
        try:
            with urllib.request.urlopen(request, context=self.tls, timeout=30) as response:
                return response.status, json.load(response)
        except urllib.error.HTTPError as error:
            with error:
                text = error.read()
            return error.code, json.loads(text) if text.startswith(b"{") else {}


def our_verdict(body: dict, release: k8scerts.Release) -> object:
    try:
        obj = k8scerts.from_dict(body, strict=True)
    except k8scerts.DecodeError:
        return "not decoded"
    if errors := apiserver.create_errors(obj, release=release):
        return faults((error.field, error.type.value) for error in errors)
    codes = {finding.code for finding in lint.check(obj, now=datetime.now(UTC))}
    return "HTTP 403" if lint.Code.REFUSED_SUBJECT in codes else "stored"


def their_verdict(code: int, answer: dict) -> object:
    if code == 422:
        return faults((c.get("field", ""), c["reason"]) for c in answer["details"]["causes"])
    return {201: "stored", 400: "not decoded"}.get(code, f"HTTP {code}")


def served(server: Server) -> dict[tuple[str, str], dict]:
    group = server.call("/apis/certificates.k8s.io")[1]
    return {
        (version, resource["kind"]): resource
        for version in (entry["groupVersion"] for entry in group["versions"])
        for resource in server.call(f"/apis/{version}")[1]["resources"]
        if "/" not in resource["name"]
    }


def in_a_served_version(body: dict, resources: dict[tuple[str, str], dict]) -> dict:
    versions = [version for version, kind in resources if kind == body["kind"]]
    is_settled = not versions or body["apiVersion"] in versions
    return body if is_settled else body | {"apiVersion": versions[0]}


def with_known_fields(body: dict, release: k8scerts.Release) -> dict:
    """Leave out the fields that are newer than the server, which would refuse the whole body."""
    if not isinstance(body.get("spec"), dict):
        return body
    added = FIELDS_ADDED.get(body["kind"], {})
    too_new = {path.removeprefix("spec.") for path, since in added.items() if since > release.minor}
    return body | {
        "spec": {key: value for key, value in body["spec"].items() if key not in too_new}
    }


def replay_creates(server: Server, release: k8scerts.Release) -> tuple[int, list[str]]:
    """Return how many cases were sent, and the IDs of those with another verdict than ours."""
    resources, sent, different = served(server), 0, []
    if any(resource["namespaced"] for resource in resources.values()):
        server.call("/api/v1/namespaces", {"metadata": {"name": "shop"}})
    for case in (case for case in load() if case["op"] == "create"):
        body = in_a_served_version(case["object"], resources)
        body = with_known_fields(body, release)
        resource = resources.get((body["apiVersion"], body["kind"]))
        # The namespace is part of the URL, so a case about it cannot be put to a server.
        if not resource or (resource["namespaced"] and body["metadata"].get("namespace") != "shop"):
            continue
        scope = "namespaces/shop/" * resource["namespaced"]
        path = f"/apis/{body['apiVersion']}/{scope}{resource['name']}"
        theirs = their_verdict(*server.call(f"{path}?dryRun=All&fieldValidation=Strict", body))
        ours = our_verdict(body, release)
        sent += 1
        if ours != theirs:
            different.append(case["id"])
            print(f"{case['id']} {case['name']!a}\n    server: {theirs}\n    k8scerts: {ours}")
    print(f"{sent} creates were sent, and {len(different)} got another verdict")
    return sent, different


def example(name: str, kubeconfig: Path, *arguments: object) -> subprocess.Popen:
    command = [sys.executable, ROOT / "examples" / name, *arguments]
    return subprocess.Popen(command, env=os.environ | {"KUBECONFIG": str(kubeconfig)})


def run_controller(server: Server, kubeconfig: Path, folder: Path) -> int:
    ca_key = requesting.generate_key()
    ca = testing.make_ca(now=datetime.now(UTC), key=ca_key)
    both = folder / "ca.pem"
    both.write_text(requesting.Credential(ca_key, ca.certificate.pem).bundle_pem)
    rule = {
        "name": "replay",
        "requesters": {"groups": ["system:authenticated"]},
        "subjects": [{"commonName": "*.corp.example"}],
        "dnsNames": ["*.corp.example"],
        "usages": ["server auth"],
    }
    policy = folder / "policy.json"
    policy.write_text(json.dumps({"apiVersion": "k8scerts/v1", "kind": "Policy", "rules": [rule]}))
    flags = both, both, "--policy", policy, "--replicas", "2", "--replica"
    replicas = [example("csr_controller.py", kubeconfig, *flags, number) for number in "01"]
    differences = 0
    try:
        for host, wanted in (("web.corp.example", "Approved,Issued"), ("evil.example", "Denied")):
            request = testing.make_csr(
                host, signer_name="example.com/web", usages=["server auth"], dns_names=[host]
            )
            name = server.call(CSRS, request.to_dict())[1]["metadata"]["name"]
            for _ in range(60):
                csr = k8scerts.CertificateSigningRequest.from_dict(server.call(f"{CSRS}/{name}")[1])
                if csr.state == wanted:
                    break
                time.sleep(0.5)
            if csr.chain:
                bundles.verify_chain(csr.chain, ca.anchor, now=datetime.now(UTC))
            print(f"csr_controller.py: {host} is {csr.state}, and should be {wanted}")
            differences += csr.state != wanted
    finally:
        for replica in replicas:
            replica.terminate()
            replica.wait()
    return differences


def run_user_certificate(server: Server, kubeconfig: Path, folder: Path) -> int:
    written = folder / "kubeconfig"
    if example("user_certificate.py", kubeconfig, "replay", written, "--group", "testers").wait():
        return 1
    code, _ = Server(written).call("/apis")  # Any authenticated user may read this.
    print(f"user_certificate.py: its kubeconfig gets {code} from the server, and should get 200")
    stored = k8scerts.ResourceList.from_dict(server.call(CSRS)[1]).items
    csr = next(csr for csr in stored if csr.chain and csr.subject.common_name == "replay")
    return (code != 200) + compare_leaves(csr)


def compare_leaves(csr: k8scerts.CertificateSigningRequest) -> int:
    """The cluster's leaf beside ours for the same request, less what depends on the CA."""
    now = datetime.now(UTC)
    pending = k8scerts.CertificateSigningRequest(spec=csr.spec)
    signer = signing.builtin_signer(csr.spec.signer_name, testing.make_ca(now=now))
    ours = signer.sign(approval.approve(pending, now=now).request, now=now).chain[0]
    theirs, ours = (
        (leaf.subject_der, leaf.key, [e for e in leaf.extensions if e.oid != "2.5.29.35"])
        for leaf in (csr.chain[0], ours)
    )
    print("the cluster's leaf is like ours" if theirs == ours else f"leaves: {theirs} != {ours}")
    return theirs != ours


def is_default(kubeconfig: Path) -> bool:
    defaults = [
        Path.home() / ".kube" / "config",
        *os.environ.get("KUBECONFIG", "").split(os.pathsep),
    ]
    return any(Path(path).is_file() and kubeconfig.samefile(path) for path in defaults)


def main() -> int:
    if len(sys.argv) != 2 or not (kubeconfig := Path(sys.argv[1]).resolve()).is_file():
        sys.exit(__doc__)
    if is_default(kubeconfig):
        sys.exit("that is your default kubeconfig; name one for a cluster that you can throw away")
    server = Server(kubeconfig)
    print("kube-apiserver", version := server.call("/version")[1]["gitVersion"])
    _, different = replay_creates(server, k8scerts.Release(version))
    differences = len(different)
    with tempfile.TemporaryDirectory() as folder:
        differences += run_controller(server, kubeconfig, Path(folder))
        differences += run_user_certificate(server, kubeconfig, Path(folder))
    print(f"{differences} differences")
    return int(differences > 0)


if __name__ == "__main__":
    sys.exit(main())
