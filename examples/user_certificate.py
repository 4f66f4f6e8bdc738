"""Request a user's certificate, approve it, and write a kubeconfig that uses it.

It acts on the cluster of your current context. deploy/user-certificate.yaml has the roles.
"""

import argparse
import base64
import json
import os
import signal
import sys
import time
from datetime import UTC, datetime
from pathlib import Path

import connection
import urllib3
from connection import Api, RefusalError, load_kubeconfig
from kubernetes import client, config

from k8scerts import CertificateSigningRequest, K8sCertsError, SignerName, approval, pki, requesting


def obtain(options: argparse.Namespace) -> requesting.Credential:
    api, key = Api(), requesting.generate_key()
    wanted = requesting.build_csr(
        key,
        signer_name=SignerName.KUBE_APISERVER_CLIENT,
        subject=pki.Name(common_name=options.user, organizations=options.group),
        usages=["digital signature", "client auth"],
        expiration_seconds=options.hours * 3600,
    )
    created = api.call("POST", connection.path(wanted.api_version, type(wanted)), wanted.to_dict())
    csr = CertificateSigningRequest.from_dict(created)
    name = csr.metadata.name
    try:
        if options.ask:
            print(f"waiting for someone to run: kubectl certificate approve {name}", flush=True)
        else:
            decision = approval.approve(csr, now=datetime.now(UTC))
            api.call("PUT", connection.path_of(csr, "approval"), decision.body)
        return wait(api, csr, key, seconds=3600 if options.ask else 60)
    except BaseException:  # Its key ends with this process, so the request is of no use.
        try:
            api.call("DELETE", connection.path_of(csr))
        except (RefusalError, urllib3.exceptions.HTTPError):
            print(f"could not delete {name}; Kubernetes will within a day", file=sys.stderr)
        raise


def wait(
    api: Api,
    ours: CertificateSigningRequest,
    key: pki.PrivateKey,
    seconds: int,
) -> requesting.Credential:
    name, deadline = ours.metadata.name, time.monotonic() + seconds
    while time.monotonic() < deadline:
        time.sleep(0.5)
        try:
            csr = ours.from_dict(api.call("GET", connection.path_of(ours)))
        except (RefusalError, urllib3.exceptions.HTTPError) as error:
            if getattr(error, "status", None) in (401, 403, 404):
                raise
            continue  # It may be issued by now, so a passing fault must not cost us the key.
        if csr.metadata.uid != ours.metadata.uid:
            sys.exit(f"someone has replaced {name}; it must not be approved")
        answer = requesting.read_answer(csr, key)
        if answer.chain:
            return requesting.Credential(key, "".join(link.pem for link in answer.chain))
        if answer.state != requesting.AnswerState.PENDING:
            sys.exit(f"{name} is {answer.state}: {answer.message!r}")
    sys.exit(f"{name} was not issued within {seconds} seconds")


def encoded(data: bytes) -> str:
    return base64.b64encode(data).decode()


def current_cluster() -> dict[str, object]:
    """How to reach and recognize the server, as the current context has it."""
    settings = client.Configuration.get_default_copy()
    anchors = Path(settings.ssl_ca_cert).read_bytes() if settings.ssl_ca_cert else b""
    cluster = {
        "server": settings.host,
        "certificate-authority-data": encoded(anchors),
        # The client also takes a proxy from the environment, which is not the cluster's.
        "proxy-url": settings.proxy not in os.environ.values() and settings.proxy,
        "tls-server-name": settings.tls_server_name,
        "insecure-skip-tls-verify": not settings.verify_ssl,
    }
    return {key: value for key, value in cluster.items() if value}


def kubeconfig(
    user: str, cluster: dict[str, object], credential: requesting.Credential
) -> dict[str, object]:
    identity = {
        "client-certificate-data": encoded(credential.chain_pem.encode()),
        "client-key-data": encoded(credential.key_pem.encode()),
    }
    return {
        "apiVersion": "v1",
        "kind": "Config",
        "clusters": [{"name": "cluster", "cluster": cluster}],
        "users": [{"name": user, "user": identity}],
        "contexts": [{"name": user, "context": {"cluster": "cluster", "user": user}}],
        "current-context": user,
    }


def write(options: argparse.Namespace) -> requesting.Credential:
    cluster = current_cluster()
    # The file comes first: a certificate cannot be revoked, so none is issued that we cannot save.
    descriptor = os.open(options.output, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    with os.fdopen(descriptor, "w") as file:
        try:
            credential = obtain(options)
        except BaseException:
            options.output.unlink()
            raise
        json.dump(kubeconfig(options.user, cluster, credential), file, indent=2)  # JSON is YAML.
    return credential


def main() -> None:
    flags = argparse.ArgumentParser(description=__doc__)
    flags.add_argument("user")
    flags.add_argument("output", type=Path, help="the kubeconfig to write; it must not exist")
    flags.add_argument("--group", action="append", default=[])
    flags.add_argument("--hours", type=int, default=24)
    flags.add_argument("--ask", action="store_true", help="wait for someone else to approve it")
    options = flags.parse_args()
    if not 1 <= options.hours <= 87600:
        flags.error("--hours must be from 1 to 87600, which is ten years")
    signal.signal(signal.SIGTERM, lambda *_: sys.exit("stopped"))  # So that it cleans up.
    try:
        load_kubeconfig()
        leaf = write(options).chain[0]
    except (
        OSError,
        RefusalError,
        K8sCertsError,
        config.ConfigException,
        urllib3.exceptions.HTTPError,
    ) as error:
        sys.exit(str(error))
    print(f"wrote {options.output}, valid until {leaf.not_after:%Y-%m-%d %H:%M} UTC")


if __name__ == "__main__":
    main()
