"""The memory of csr_controller.py while requests come and go. bench.py runs it.

The server is a stub that checks and keeps nothing, because `testing.serve` would be too slow.
"""

import asyncio
import itertools
import json
import os
import subprocess
import sys
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from aiohttp import web
from throughput import EXAMPLES, pending_requests, write_ca

from k8scerts import testing

GROUP = "/apis/certificates.k8s.io"
CSRS = f"{GROUP}/v1/certificatesigningrequests"
DISCOVERY = {
    GROUP: {"versions": [{"groupVersion": "certificates.k8s.io/v1"}]},
    f"{GROUP}/v1": {
        "groupVersion": "certificates.k8s.io/v1",
        "resources": [{"name": "certificatesigningrequests"}],
    },
}
AT_ONCE = 100


class Stub:
    """Deletes each request when it is issued, and adds another."""

    def __init__(self) -> None:
        requests = pending_requests(testing.Cluster(now=datetime.now(UTC)))
        self.bodies = itertools.cycle([request.to_dict() for request in requests])
        self.versions = itertools.count(1)
        self.events = asyncio.Queue()
        self.stored = {}  # by name
        self.issued = 0
        for _ in range(AT_ONCE):
            self.add()

    def add(self) -> None:
        body, name = next(self.bodies), f"csr-{next(self.versions)}"
        self.announce("ADDED", body | {"metadata": body["metadata"] | {"name": name, "uid": name}})

    def announce(self, change: str, body: dict) -> None:
        body["metadata"]["resourceVersion"] = str(next(self.versions))
        self.stored[body["metadata"]["name"]] = body
        self.events.put_nowait(json.dumps({"type": change, "object": body}).encode() + b"\n")

    async def answer(self, request: web.BaseRequest) -> web.StreamResponse:
        if request.method == "PUT":
            self.announce("MODIFIED", body := await request.json())
            response = web.json_response(body)
            if request.path.endswith("/status"):
                self.issued += 1
                self.announce("DELETED", body)
                del self.stored[body["metadata"]["name"]]
                self.add()
            return response
        if request.path != CSRS:
            return web.json_response(DISCOVERY[request.path])
        if "watch" not in request.query:
            self.events = asyncio.Queue()  # The list has all that has happened so far.
            items = list(self.stored.values())
            return web.json_response({"metadata": {"resourceVersion": "0"}, "items": items})
        stream = web.StreamResponse()
        await stream.prepare(request)
        with suppress(TimeoutError):
            async with asyncio.timeout(int(request.query["timeoutSeconds"])):
                while True:
                    await stream.write(await self.events.get())
        return stream


async def resident_kib(folder: Path, counts: list[int]) -> list[int]:
    """Return the controller's memory after each of these numbers of certificates."""
    stub, sizes = Stub(), []
    runner = web.ServerRunner(web.Server(stub.answer, handler_cancellation=True))
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", 0).start()
    url = f"http://127.0.0.1:{runner.addresses[0][1]}"
    kubeconfig = {
        "clusters": [{"name": "a", "cluster": {"server": url}}],
        "contexts": [{"name": "a", "context": {"cluster": "a"}}],
        "current-context": "a",
    }
    (file := folder / "stub.json").write_text(json.dumps(kubeconfig))
    ca, env = write_ca(folder), os.environ | {"KUBECONFIG": str(file)}
    command = [sys.executable, "csr_controller.py", ca, ca, "--policy=policy.yaml"]
    with subprocess.Popen(command, cwd=EXAMPLES, env=env, stderr=subprocess.DEVNULL) as controller:
        try:
            for count in counts:
                while stub.issued < count:
                    assert controller.poll() is None, "the controller has stopped"
                    await asyncio.sleep(0.05)
                pages = int(Path(f"/proc/{controller.pid}/statm").read_text().split()[1])
                sizes.append(pages * os.sysconf("SC_PAGE_SIZE") // 1024)
        finally:
            controller.kill()
    await runner.cleanup()
    return sizes
