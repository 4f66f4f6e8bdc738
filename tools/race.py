"""Race csr_controller.py against another program on a real control plane, in turns.

Each side starts with the same backlog of kubelet client requests, and approves and signs them all.
A watch times that from the first write to the last certificate. Use a cluster that you can throw
away, with no approver or signer of its own running, and an administrator's kubeconfig. Example:

    race.py admin.conf -- kube-controller-manager --kubeconfig=admin.conf --leader-elect=false
        --controllers=csrapproving,csrsigning --kube-api-qps=10000 --kube-api-burst=10000
        --cluster-signing-cert-file=ca.crt --cluster-signing-key-file=ca.key --secure-port=0
"""

import argparse
import asyncio
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from replay import CSRS, ROOT, is_default
from throughput import write_ca

from k8scerts import SignerName, testing
from k8scerts.controller._api import Api
from k8scerts.controller.login._login import Login

LABEL = "k8scerts-race"
USAGES = ["digital signature", "client auth"]
RULE = {
    "name": "nodes",
    "requesters": {"groups": ["system:authenticated"]},
    "subjects": [{"commonName": "system:node:race-*", "organizations": ["system:nodes"]}],
    "usages": USAGES,
    "maxLifetime": "24h",
}


class Result(NamedTuple):
    per_second: float
    cpu_milliseconds: float  # for each certificate, with the program's start


def new_request(number: int) -> dict:
    request = testing.make_csr(
        f"system:node:race-{number}",
        organizations=["system:nodes"],
        signer_name=SignerName.KUBELET_CLIENT,
        usages=USAGES,
    ).to_dict()
    request["metadata"]["labels"] = {LABEL: ""}
    return request


async def seconds_to_drain(api: Api, since: str, count: int) -> float:
    first_write = None
    while True:
        async with api.watch(CSRS, labelSelector=LABEL, resourceVersion=since) as events:
            async for event in events:
                first_write = first_write or time.perf_counter()
                since = event["object"]["metadata"]["resourceVersion"]
                count -= "certificate" in event["object"]["status"]
                if not count:
                    return time.perf_counter() - first_write


async def run_once(api: Api, command: list, kubeconfig: Path, requests: list[dict]) -> Result:
    await api.call("delete", CSRS, labelSelector=LABEL)
    for start in range(0, len(requests), 20):
        batch = requests[start : start + 20]
        created = await asyncio.gather(*(api.call("create", CSRS, body) for body in batch))
    since = max((body["metadata"]["resourceVersion"] for body in created), key=int)

    env, before = os.environ | {"KUBECONFIG": str(kubeconfig)}, os.times()
    with subprocess.Popen(command, env=env, stderr=subprocess.DEVNULL) as program:
        draining = asyncio.create_task(seconds_to_drain(api, since, len(requests)))
        try:
            while not draining.done():
                if program.poll() is not None:
                    sys.exit(f"{command[0]} has stopped; run it by itself to see why")
                await asyncio.wait([draining], timeout=1)
        finally:
            program.kill()
    after = os.times()
    cpu = after.children_user + after.children_system
    cpu -= before.children_user + before.children_system
    return Result(len(requests) / draining.result(), 1000 * cpu / len(requests))


def our_command(folder: Path) -> list:
    both = write_ca(folder)
    document = {"apiVersion": "k8scerts/v1", "kind": "Policy", "rules": [RULE]}
    (policy := folder / "policy.json").write_text(json.dumps(document))
    flags = f"--policy={policy}", f"--signer={SignerName.KUBELET_CLIENT}", "--hours=24"
    return [sys.executable, ROOT / "examples/csr_controller.py", both, both, *flags]


async def race(options: argparse.Namespace, folder: Path) -> None:
    sides = {"csr_controller.py": our_command(folder), Path(options.other[0]).name: options.other}
    requests = [new_request(number) for number in range(options.requests)]
    rates: dict[str, list[float]] = {name: [] for name in sides}
    api = Api(Login(options.kubeconfig))
    try:
        for _ in range(options.rounds):
            for name, command in sides.items():
                rate, cpu = await run_once(api, command, options.kubeconfig, requests)
                rates[name].append(rate)
                print(f"{name:25}{rate:6.0f} a second{cpu:8.1f} ms of CPU each", flush=True)
        await api.call("delete", CSRS, labelSelector=LABEL)
    finally:
        await api.close()
    ours, theirs = map(statistics.median, rates.values())
    print(f"ours has {ours / theirs:.2f} times the other's rate, by the medians")


def main() -> None:
    flags = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    flags.add_argument("kubeconfig", type=Path)
    flags.add_argument("other", nargs="+", help="the other program's command line, after --")
    flags.add_argument("--requests", type=int, default=2000)
    flags.add_argument("--rounds", type=int, default=3)
    options = flags.parse_args()
    if not options.kubeconfig.is_file() or is_default(options.kubeconfig):
        flags.error("name the kubeconfig of a cluster that you can throw away, not your default")
    with tempfile.TemporaryDirectory() as folder:
        asyncio.run(race(options, Path(folder)))


if __name__ == "__main__":
    main()
