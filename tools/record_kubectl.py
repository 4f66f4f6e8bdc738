"""Record how a real kubectl logs in with each kubeconfig of tests/support/kubeconfigs.py.

    python tools/record_kubectl.py KUBECTL [KUBE_APISERVER ETCD]

The servers default to the programs of those names beside KUBECTL. They listen on free loopback
ports until the run ends. ETCD is given one argument, its configuration file: the stock etcd needs
a wrapper that passes it as --config-file. What kubectl says of each failure is printed.
"""

import argparse
import json
import os
import socket
import ssl
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from http.client import HTTPSConnection
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
sys.path.insert(0, str(ROOT))

from tests.support import kubeconfigs  # noqa: E402

RECORDING = ROOT / "tests" / "recordings" / "kubectl_logins.json"
CREDENTIALS = {kubeconfigs.CERTIFICATE_USER: "certificate", kubeconfigs.TOKEN_USER: "token"}
# The audit log names who logged in, which `whoami` hides when that user impersonates another.
AUDIT_POLICY = {
    "apiVersion": "audit.k8s.io/v1",
    "kind": "Policy",
    "rules": [
        {
            "level": "Metadata",
            "resources": [{"group": "authentication.k8s.io", "resources": ["selfsubjectreviews"]}],
        }
    ],
}


@contextmanager
def held_port() -> Iterator[int]:
    """A loopback port that refuses connections, and that nothing else can take meanwhile."""
    with socket.socket() as holder:
        holder.bind(("127.0.0.1", 0))
        yield holder.getsockname()[1]


@contextmanager
def running(command: list[str], folder: Path, log: Path) -> Iterator[subprocess.Popen[bytes]]:
    with log.open("ab") as output:
        process = subprocess.Popen(
            command,
            cwd=folder,
            env={"PATH": os.defpath},
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
        )
        try:
            yield process
        finally:
            process.kill()
            process.wait()


def is_ready(lab: kubeconfigs.Lab, port: int) -> bool:
    context = ssl.create_default_context(cadata=lab.ca_pem.decode())
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT  # Go asks for no key identifiers.
    connection = HTTPSConnection("127.0.0.1", port, context=context, timeout=5)
    with suppress(OSError), ExitStack() as stack:
        stack.callback(connection.close)
        connection.request("GET", "/readyz", headers={"Authorization": f"Bearer {lab.token}"})
        return connection.getresponse().status == 200
    return False


@contextmanager
def control_plane(apiserver: Path, etcd: Path, folder: Path) -> Iterator[kubeconfigs.Lab]:
    """Run etcd and a kube-apiserver that trusts a new lab."""
    with held_port() as port, held_port() as client_port, held_port() as peer_port:
        lab = kubeconfigs.make_lab(f"https://127.0.0.1:{port}")
    client_url, peer_url = f"http://127.0.0.1:{client_port}", f"http://127.0.0.1:{peer_port}"
    etcd_settings = {
        "name": "lab",
        "data-dir": "etcd-data",
        "listen-client-urls": client_url,
        "advertise-client-urls": client_url,
        "listen-peer-urls": peer_url,
        "initial-advertise-peer-urls": peer_url,
        "initial-cluster": f"lab={peer_url}",
        "log-level": "warn",
    }
    files = {
        "etcd.json": json.dumps(etcd_settings),
        "audit-policy.json": json.dumps(AUDIT_POLICY),
        "ca.crt": lab.ca_pem.decode(),
        "server.crt": lab.server.certificate_pem.decode(),
        "server.key": lab.server.key_pem.decode(),
        "tokens.csv": f"{lab.token},{kubeconfigs.TOKEN_USER},1,{kubeconfigs.GROUP}\n",
    }
    for name, text in files.items():
        (folder / name).write_text(text)
    flags = [
        f"--etcd-servers={client_url}",
        "--bind-address=127.0.0.1",
        "--advertise-address=127.0.0.1",
        "--endpoint-reconciler-type=none",
        f"--secure-port={port}",
        "--tls-cert-file=server.crt",
        "--tls-private-key-file=server.key",
        "--client-ca-file=ca.crt",
        "--token-auth-file=tokens.csv",
        "--service-account-key-file=server.crt",
        "--service-account-signing-key-file=server.key",
        f"--service-account-issuer={lab.server_url}",
        "--service-cluster-ip-range=10.96.0.0/16",
        "--authorization-mode=RBAC",
        "--audit-policy-file=audit-policy.json",
        "--audit-log-path=audit.log",
        "--audit-log-mode=blocking",
    ]
    log = folder / "servers.log"
    with (
        running([str(etcd), "etcd.json"], folder, log) as store,
        running([str(apiserver), *flags], folder, log) as server,
    ):
        deadline = time.monotonic() + 60
        while not is_ready(lab, port):
            has_ended = store.poll() is not None or server.poll() is not None
            if has_ended or time.monotonic() > deadline:
                sys.exit(f"The control plane did not start:\n{log.read_text()[-3000:]}")
            time.sleep(0.5)
        yield lab


def ask(kubectl: Path, config: dict, fallback_port: int) -> subprocess.CompletedProcess[str]:
    with tempfile.TemporaryDirectory() as home:
        path = Path(home) / "kubeconfig"
        path.write_text(json.dumps(config))
        return subprocess.run(
            [kubectl, "--kubeconfig", path, "auth", "whoami", "-o", "json"],
            cwd=home,
            env={
                "HOME": home,
                "PATH": os.defpath,
                # Without this, a kubeconfig that gives no server sends kubectl to localhost:8080.
                "KUBERNETES_MASTER": f"http://127.0.0.1:{fallback_port}",
            },
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=30,
            check=False,
        )


def record(kubectl: Path, lab: kubeconfigs.Lab, audit_log: Path) -> dict[str, str | None]:
    logins: dict[str, str | None] = {}
    with held_port() as fallback_port, audit_log.open() as audit:
        for name, build in kubeconfigs.CASES.items():
            answer = ask(kubectl, build(lab), fallback_port)
            events = [json.loads(line) for line in audit.readlines()]
            logins[name] = None
            if answer.returncode == 0:
                # This stage is written before the answer is sent, so it is never another case's.
                (username,) = {
                    event["user"]["username"]
                    for event in events
                    if event["stage"] == "RequestReceived"
                }
                logins[name] = CREDENTIALS.get(username)
            print(f"{name}: {logins[name]}", *answer.stderr.split(), flush=True)
    return logins


def output_of(*command: str | Path) -> str:
    return subprocess.check_output(command, text=True, timeout=30).strip()


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("kubectl", type=Path)
    parser.add_argument("apiserver", type=Path, nargs="?")
    parser.add_argument("etcd", type=Path, nargs="?")
    arguments = parser.parse_args()
    kubectl = arguments.kubectl.absolute()
    apiserver = (arguments.apiserver or kubectl.with_name("kube-apiserver")).absolute()
    etcd = (arguments.etcd or kubectl.with_name("etcd")).absolute()

    version = json.loads(output_of(kubectl, "version", "--client", "-o", "json"))
    with tempfile.TemporaryDirectory() as name, control_plane(apiserver, etcd, Path(name)) as lab:
        logins = record(kubectl, lab, Path(name) / "audit.log")
    if logins["sound"] != "certificate" or logins["token-alone"] != "token":
        sys.exit("A sound kubeconfig did not log in, so nothing was recorded.")
    recording = {
        "program": f"kubectl {version['clientVersion']['gitVersion']}",
        "server": f"kube-apiserver {output_of(apiserver, '--version').split()[-1]}",
        "logins": logins,
    }
    RECORDING.parent.mkdir(exist_ok=True)
    RECORDING.write_text(json.dumps(recording, indent=2) + "\n")


if __name__ == "__main__":
    main()
