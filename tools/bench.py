"""Time k8scerts beside what it is compared with, in one run. Exits 1 if a bound is missed.

Each pair runs in turns, and the best round of each counts, so that noise hits both alike. Every
call starts again from a dict or from bytes.
"""

import asyncio
import base64
import functools
import itertools
import platform
import resource
import ssl
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import certifi
import churn
import cryptography
import throughput
import yaml
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization

import k8scerts
from k8scerts import apiserver, approval, kubelet, policy, requesting, signing, testing

sys.path.insert(0, str(Path(__file__).parent.parent))
from tests.support import mesh
from tests.support.hostile import SHAPES

NOW = datetime.now(UTC)
USER = k8scerts.UserInfo(username="alice", groups=["developers"])
BIN = Path(sys.executable).parent
REQUEST = testing.make_csr("web", organizations=["shop"], dns_names=["web.example"], name="web")
APPROVED = approval.approve(apiserver.create(REQUEST, user=USER, now=NOW), now=NOW).body
CA_KEY = requesting.generate_key()
CA = testing.make_ca(now=NOW, key=CA_KEY)
SIGNER = signing.builtin_signer(REQUEST.spec.signer_name, CA)


ISSUER = CA.certificate.to_cryptography().subject
KEY_ID = x509.AuthorityKeyIdentifier(CA.certificate.subject_key_id, None, None)
USAGE = x509.KeyUsage(True, *[False] * 8)
ONE_PURPOSE = x509.ExtendedKeyUsage([x509.OID_SERVER_AUTH])
BOTH_PURPOSES = x509.ExtendedKeyUsage([x509.OID_SERVER_AUTH, x509.OID_CLIENT_AUTH])


class Row(NamedTuple):
    name: str
    ours: str
    other: str
    ratio: float
    bound: float


def race(name: str, ours: Callable, other: Callable, bound: float, calls: int, rounds: int) -> Row:
    best = [float("inf")] * 2
    for _ in range(rounds):
        for index, function in enumerate((ours, other)):
            start = time.perf_counter()
            for _ in range(calls):
                function()
            best[index] = min(best[index], (time.perf_counter() - start) / calls)
    return Row(name, *(f"{seconds * 1000:.3f} ms" for seconds in best), best[0] / best[1], bound)


def create(body: dict) -> None:
    apiserver.create(k8scerts.from_dict(body), user=USER, now=NOW)


def sign(signer: signing.Signer, body: dict) -> None:
    assert isinstance(signer.sign(k8scerts.from_dict(body), now=NOW), signing.Issued)


def bare_leaf(request: x509.CertificateSigningRequest, names: object, *more: object) -> bytes:
    assert request.is_signature_valid
    serial, end = x509.random_serial_number(), NOW + timedelta(days=1)
    builder = (
        x509.CertificateBuilder(ISSUER, request.subject, request.public_key(), serial, NOW, end)
        .add_extension(USAGE, True)
        .add_extension(x509.BasicConstraints(False, None), True)
        .add_extension(names, not request.subject)
    )
    for extension in (KEY_ID, *more):
        builder = builder.add_extension(extension, False)
    return builder.sign(CA_KEY, hashes.SHA256()).public_bytes(serialization.Encoding.PEM)


def bare_csr(pem: bytes) -> bytes:
    request = x509.load_pem_x509_csr(pem)
    names = request.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    return bare_leaf(request, names, ONE_PURPOSE)


def bare_pod(stub: bytes) -> bytes:
    request = x509.load_der_x509_csr(stub)
    uri = x509.UniformResourceIdentifier("spiffe://corp.example/ns/default/sa/web")
    own_id = x509.SubjectKeyIdentifier.from_public_key(request.public_key())
    return bare_leaf(request, x509.SubjectAlternativeName([uri]), BOTH_PURPOSES, own_id)


def signers() -> Iterator[Row]:
    """Each call gets another request, so that no cache can flatter us."""

    def row(name: str, signer: signing.Signer, requests: list, bare: Callable, raw: list) -> Row:
        bodies, inputs = itertools.cycle([csr.to_dict() for csr in requests]), itertools.cycle(raw)
        return race(
            name, lambda: sign(signer, next(bodies)), lambda: bare(next(inputs)), 1.5, 20, 500
        )

    def approved(csr: k8scerts.CertificateSigningRequest) -> k8scerts.CertificateSigningRequest:
        return approval.approve(apiserver.create(csr, user=USER, now=NOW), now=NOW).request

    numbers, new_key = range(2000), requesting.generate_key
    clients = [
        approved(testing.make_csr(f"web-{n}", organizations=["shop"], dns_names=[f"{n}.example"]))
        for n in numbers
    ]
    nodes = [
        approved(
            kubelet.serving_request(f"n{n}", new_key(), [f"n{n}.lan", f"10.0.{n // 250}.{n % 250}"])
        )
        for n in numbers
    ]
    for name, csrs in (("sign a client CSR", clients), ("sign a kubelet serving CSR", nodes)):
        signer = signing.builtin_signer(csrs[0].spec.signer_name, CA)
        yield row(name, signer, csrs, bare_csr, [csr.spec.request for csr in csrs])

    pcrs = [
        apiserver.create(testing.make_pcr(service_account_name=f"web-{n}"), user=USER, now=NOW)
        for n in numbers
    ]
    mesh = signing.Signer(pcrs[0].spec.signer_name, policy.SpiffePolicy("corp.example"), CA)
    stubs = [pcr.spec.stub_pkcs10_request for pcr in pcrs]
    yield row("sign a SPIFFE pod certificate", mesh, pcrs, bare_pod, stubs)


def whole_path() -> Iterator[Row]:
    """As in a controller: from a pending dict to both bodies, with a decode in between."""
    rules = policy.from_yaml(throughput.EXAMPLES / "policy.yaml")
    name, day = "example.com/web", timedelta(days=1)
    approver = approval.PolicyApprover(name, rules, signer_duration=day)
    signer = signing.Signer(name, rules, CA, max_lifetime=day)
    requests = throughput.pending_requests(testing.Cluster(now=NOW))
    bodies = itertools.cycle([request.to_dict() for request in requests])
    pems = itertools.cycle([request.spec.request for request in requests])

    def approve_and_sign() -> None:
        approved = approver.decide(k8scerts.from_dict(next(bodies)), now=NOW).body
        assert signer.sign(k8scerts.from_dict(approved), now=NOW).body["status"]["certificate"]

    title = "approve and sign by a policy document"
    yield race(title, approve_and_sign, lambda: bare_csr(next(pems)), 3, 20, 300)


def library() -> Iterator[Row]:
    body, roots = REQUEST.to_dict(), Path(certifi.where()).read_text("utf-8")
    pem, roots_pem = base64.b64decode(body["spec"]["request"]), roots.encode()
    bundle = k8scerts.ClusterTrustBundle().to_dict()
    bundle |= {"metadata": {"name": "roots"}, "spec": {"trustBundle": roots}}

    def bare_verify() -> None:
        assert x509.load_pem_x509_csr(pem).is_signature_valid

    def bare_roots() -> list:
        certificates = x509.load_pem_x509_certificates(roots_pem)
        return [(root.subject, root.extensions, root.public_key()) for root in certificates]

    yield race("create a P-256 CSR", lambda: create(body), bare_verify, 2, 20, 500)
    yield from signers()
    yield from whole_path()
    with warnings.catch_warnings(action="ignore"):  # cryptography's, about serials of zero
        yield race("create a CTB of certifi's roots", lambda: create(bundle), bare_roots, 3, 1, 200)


def handshakes(folder: Path) -> Iterator[Row]:
    """Both ends in one thread, with no network. Neither pair of contexts sends session tickets."""
    pods = mesh.Mesh(folder)
    web, db = pods.start("web"), pods.start("db")

    def fixed(protocol: int, pod: Path) -> ssl.SSLContext:
        context = ssl.SSLContext(protocol)
        context.check_hostname, context.verify_mode = False, ssl.CERT_REQUIRED
        context.load_cert_chain(pod / "identity/credentials.pem")
        context.load_verify_locations(pod / "trust/trust.pem")
        return context

    plain = fixed(ssl.PROTOCOL_TLS_CLIENT, web), fixed(ssl.PROTOCOL_TLS_SERVER, db)
    plain[1].num_tickets = 0
    client = mesh.identity_in(web).client_context(allow=mesh.DB)
    server = mesh.identity_in(db).server_context(allow=mesh.WEB)
    yield race(
        "a handshake, against fixed contexts",
        lambda: mesh.connect(client, server),
        lambda: mesh.connect(*plain),
        1.3,
        20,
        100,
    )


def run(*command: object) -> None:
    subprocess.run(list(map(str, command)), stdout=subprocess.DEVNULL, check=True)


def command(folder: Path) -> Iterator[Row]:
    manifests = [
        yaml.safe_dump(testing.make_csr(f"user-{n}", name=f"user-{n}").to_dict())
        for n in range(10_000)
    ]
    for size in (1, 1000, 10_000):
        (folder / f"{size}.yaml").write_text("---\n".join(manifests[:size]))

    def validate(size: int) -> Callable[[], None]:
        return lambda: run(BIN / "k8scerts", "validate", folder / f"{size}.yaml")

    def imports() -> None:
        run(sys.executable, "-c", "import cryptography.x509, yaml")

    def schema_checker() -> None:
        run(BIN / "kubernetes-validate", "--strict", folder / "1000.yaml")

    yield race("start-up, against two imports", validate(1), imports, 2, 1, 20)
    yield race(
        "1,000 manifests, against kubernetes-validate", validate(1000), schema_checker, 0.2, 1, 3
    )
    yield race("10,000 manifests, against 1,000", validate(10_000), validate(1000), 15, 1, 3)
    large, small = (peak_memory(folder / f"{size}.yaml") for size in (10_000, 1000))
    yield memory("memory for 10,000, against 1,000", large, small, 10)

    items = "".join("- " + text.replace("\n", "\n  ").rstrip(" ") for text in manifests)
    for times in (1, 10):
        (folder / f"list-{times}.yaml").write_text(
            f"apiVersion: v1\nitems:\n{items * times}kind: List\n"
        )
    large, small = (peak_memory(folder / f"list-{times}.yaml") for times in (10, 1))
    yield memory("memory for a List of 100,000, against 10,000", large, small, 1.5)


def approver(number: int) -> list[dict]:
    role = apiserver.least_role("approver", f"example.com/s{number}", name=f"r{number}")
    subject = {"kind": "ServiceAccount", "name": "app", "namespace": f"n{number}"}
    reference = {"kind": "ClusterRole", "name": f"r{number}"}
    head = {key: role[key] for key in ("apiVersion", "metadata")} | {"kind": "ClusterRoleBinding"}
    return [role, head | {"roleRef": reference, "subjects": [subject]}]


def roles(folder: Path) -> Iterator[Row]:
    def validate(size: int) -> Callable[[], None]:
        file = folder / f"roles-{size}.yaml"
        file.write_text("---\n".join(yaml.safe_dump_all(approver(n)) for n in range(size)))
        return lambda: run(BIN / "k8scerts", "validate", file)

    yield race("3,000 approver roles, against 300", validate(3000), validate(300), 12, 1, 3)


def repository(folder: Path) -> Iterator[Row]:
    """Like envoyproxy/gateway: 4,000 manifests of 40 MB among 7,000 files of 80 MB.

    56 of them, of 14 MB, mention our APIs: CRDs, rendered charts with roles, and a few objects.
    """
    settings = [{"name": f"SETTING_{n}", "value": f"some value {n}"} for n in range(140)]
    workload = {"apiVersion": "apps/v1", "kind": "Deployment", "spec": {"env": settings}}
    prose = "The certificates that it trusts are projected into the pod. " + "It is so. " * 40
    fields = {
        f"field{n}": {"description": prose if n % 30 == 0 else prose[60:]} for n in range(5600)
    }
    fields["projected"] = {"properties": {"podCertificate": {"description": prose}}}
    chart = [workload] + [body for number in range(6) for body in approver(number)]
    contents = [
        *[("yaml", yaml.safe_dump(testing.make_bundle(CA).to_dict()))] * 4,
        *[("yaml", yaml.safe_dump({"kind": "CustomResourceDefinition", "spec": fields}))] * 5,
        *[("yaml", yaml.safe_dump_all(chart))] * 47,
        *[("yaml", yaml.safe_dump(workload))] * 3944,
        *[("go", "func run(ctx context.Context) error { return check(ctx) }\n" * 230)] * 3000,
    ]
    for number, (suffix, text) in enumerate(contents):
        path = folder / f"team-{number % 40}" / f"app-{number % 400}" / f"{number}.{suffix}"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    words = "certificates.k8s.io|podCertificate|clusterTrustBundle"
    yield race(
        "a large repository, against grep -rlE",
        lambda: run(BIN / "k8scerts", "validate", folder),
        lambda: run("grep", "-rlE", words, folder),
        10,
        1,
        10,
    )


def controller(folder: Path) -> Iterator[Row]:
    ours, serial = (throughput.drain(folder, workers) for workers in (32, 1))
    rates = (f"{throughput.BACKLOG / run.last:.0f} a second" for run in (ours, serial))
    yield Row("a backlog of CSRs, against one worker", *rates, ours.last / serial.last, 0.6)
    times = (f"{seconds:.2f} s" for seconds in ours)
    yield Row("its first certificate, against its last", *times, ours.first / ours.last, 0.2)


def controller_memory(folder: Path) -> Iterator[Row]:
    early, late = asyncio.run(churn.resident_kib(folder, [5000, 100_000]))
    yield memory("the controller after 100,000 requests, against 5,000", late, early, 1.05)


def peak_memory(file: Path) -> int:
    """A child starts with its parent's peak, so a small process in between does the measuring."""
    script = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], capture_output=True);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    arguments = [sys.executable, "-c", script, BIN / "k8scerts", "validate", file]
    return int(subprocess.check_output(arguments))


def memory(name: str, ours: int, other: int, bound: float) -> Row:
    return Row(name, f"{ours / 1024:.1f} MiB", f"{other / 1024:.1f} MiB", ours / other, bound)


def flat_memory() -> Iterator[Row]:
    """It runs first, so that no earlier peak can hide a leak."""
    peaks = []
    for calls in (1000, 99_000):
        for _ in range(calls):
            sign(SIGNER, APPROVED)
        peaks.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
    yield memory("memory after 100,000 signatures, against 1,000", peaks[1], peaks[0], 1.02)


def hostile() -> Iterator[Row]:
    """Eight times the input may take sixteen times as long; a quadratic reader would take 64."""
    for name, work in SHAPES.items():
        large, small = (functools.partial(work, size * 1024) for size in (1024, 128))
        yield race(f"{name}: 1 MiB, against 128 KiB", large, small, 16, 1, 3)


def main() -> int:
    print(f"Python {platform.python_version()}, cryptography {cryptography.__version__}")
    print(f"{'':50}{'k8scerts':>14}{'other':>14}{'ratio':>8}{'bound':>7}")
    missed = False
    with tempfile.TemporaryDirectory() as folder:
        parts = {
            "memory": flat_memory(),
            "library": library(),
            "workload": handshakes(Path(folder, "pods")),
            "command": command(Path(folder)),
            "roles": roles(Path(folder)),
            "repository": repository(Path(folder, "tree")),
            "controller": controller(Path(folder)),
            "churn": controller_memory(Path(folder)),
            "hostile": hostile(),
        }
        for row in (row for part in sys.argv[1:] or parts for row in parts[part]):
            missed |= row.ratio > row.bound
            print(f"{row.name:50}{row.ours:>14}{row.other:>14}{row.ratio:8.2f}{row.bound:7}")
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
