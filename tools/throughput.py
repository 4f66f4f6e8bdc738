"""How fast csr_controller.py drains a backlog on `testing.serve`. bench.py runs it."""

import os
import subprocess
import sys
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

from k8scerts import requesting, testing

EXAMPLES = Path(__file__).parent.parent / "examples"
BACKLOG, DELAY = 2000, timedelta(milliseconds=5)
PROGRAM = "import control_loop, csr_controller; control_loop.WORKERS = {}; csr_controller.main()"


class Drain(NamedTuple):
    """Both times are in seconds from the first page of the list."""

    first: float
    last: float


def drain(folder: Path, workers: int) -> Drain:
    cluster, key = testing.Cluster(now=datetime.now(UTC)), requesting.generate_key()
    ca = folder / "ca.pem"
    ca.write_text(
        requesting.Credential(key, testing.make_ca(now=cluster.now, key=key).pem).bundle_pem
    )
    for host in (f"web-{number}.shop.svc" for number in range(BACKLOG)):
        usages = ["digital signature", "server auth"]
        request = testing.make_csr(
            host, signer_name="example.com/web", usages=usages, dns_names=[host]
        )
        cluster.create(request, user=testing.service_account_user("shop", "web"))

    with testing.serve(cluster, real_time=True) as server:
        server.delay = DELAY

        def moment_of(count: int, resource: str) -> float:
            while sum(one.resource.endswith(resource) for one in server.requests) < count:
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
