"""How fast csr_controller.py drains a backlog on `testing.serve`. bench.py runs it."""

import os
import subprocess
import sys
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

from k8scerts import CertificateSigningRequest, requesting, testing

EXAMPLES = Path(__file__).parent.parent / "examples"
BACKLOG, DELAY = 2000, timedelta(milliseconds=5)
PROGRAM = (
    "import csr_controller, k8scerts.controller._workers as workers;"
    "workers.WORKERS = {}; csr_controller.main()"
)


class Drain(NamedTuple):
    """Both times are in seconds from the first page of the list."""

    first: float
    last: float


def write_ca(folder: Path) -> Path:
    key, file = requesting.generate_key(), folder / "ca.pem"
    ca = testing.make_ca(now=datetime.now(UTC), key=key)
    file.write_text(requesting.Credential(key, ca.pem).bundle_pem)
    return file


def pending_requests(cluster: testing.Cluster) -> list[CertificateSigningRequest]:
    """Create a backlog that examples/policy.yaml allows."""
    requests, usages = [], ["digital signature", "server auth"]
    for host in (f"web-{number}.shop.svc" for number in range(BACKLOG)):
        request = testing.make_csr(
            host, signer_name="example.com/web", usages=usages, dns_names=[host]
        )
        requests.append(cluster.create(request, user=testing.service_account_user("shop", "web")))
    return requests


def drain(folder: Path, workers: int) -> Drain:
    cluster, ca = testing.Cluster(now=datetime.now(UTC)), write_ca(folder)
    pending_requests(cluster)
    with testing.serve(cluster, real_time=True) as server:
        server.delay = DELAY

        def moment_of(count: int, resource: str) -> float:
            while sum(call.resource.endswith(resource) for call in server.requests) < count:
                assert controller.poll() is None, "the controller has stopped"
                time.sleep(0.02)
            return time.perf_counter()

        command = [sys.executable, "-c", PROGRAM.format(workers), ca, ca, "--policy=policy.yaml"]
        env = os.environ | {"KUBECONFIG": str(server.kubeconfig_file())}
        with subprocess.Popen(
            command, cwd=EXAMPLES, env=env, stderr=subprocess.DEVNULL
        ) as controller:
            try:
                listed = moment_of(1, "requests")
                return Drain(moment_of(1, "status") - listed, moment_of(BACKLOG, "status") - listed)
            finally:
                controller.terminate()
