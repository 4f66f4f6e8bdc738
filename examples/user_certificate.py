"""Request a user's certificate, approve it, and write a kubeconfig that uses it.

It acts on the cluster of your current context, where you must be allowed to approve.
"""

import argparse
import base64
import json
import os
import sys
import time
from datetime import UTC, datetime
from pathlib import Path

from kubernetes import client, config

from k8scerts import CertificateSigningRequest, SignerName, approval, kubelet, pki


def obtain(user: str, groups: list[str], seconds: int) -> kubelet.Credential:
    api, key = client.CertificatesV1Api(), kubelet.generate_key()
    wanted = kubelet.build_csr(
        key,
        signer_name=SignerName.KUBE_APISERVER_CLIENT,
        subject=pki.Name(common_name=user, organizations=groups),
        usages=["digital signature", "client auth"],
        expiration_seconds=seconds,
    )
    created = api.create_certificate_signing_request(wanted.to_dict())
    csr = CertificateSigningRequest.from_client(created)
    name, decision = csr.metadata.name, approval.approve(csr, now=datetime.now(UTC))
    api.replace_certificate_signing_request_approval(name, decision.body)
    for _ in range(120):
        csr = CertificateSigningRequest.from_client(api.read_certificate_signing_request(name))
        answer = kubelet.read_answer(csr, key)
        if answer.chain:
            return kubelet.Credential(key, "".join(link.pem for link in answer.chain))
        if answer.state != kubelet.AnswerState.PENDING:
            sys.exit(f"{name} is {answer.state}: {answer.message!r}")
        time.sleep(0.5)
    sys.exit(f"{name} is approved, but nothing signed it within a minute")


def kubeconfig(user: str, credential: kubelet.Credential) -> dict[str, object]:
    def encoded(text: str) -> str:
        return base64.b64encode(text.encode()).decode()

    settings = client.Configuration.get_default_copy()
    cluster = {"server": settings.host}
    if settings.ssl_ca_cert:
        cluster["certificate-authority-data"] = encoded(Path(settings.ssl_ca_cert).read_text())
    identity = {
        "client-certificate-data": encoded(credential.chain_pem),
        "client-key-data": encoded(credential.key_pem),
    }
    return {
        "apiVersion": "v1",
        "kind": "Config",
        "clusters": [{"name": "cluster", "cluster": cluster}],
        "users": [{"name": user, "user": identity}],
        "contexts": [{"name": user, "context": {"cluster": "cluster", "user": user}}],
        "current-context": user,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("user")
    parser.add_argument("output", type=Path, help="the kubeconfig to write; it must not exist")
    parser.add_argument("--group", action="append", default=[])
    parser.add_argument("--hours", type=int, default=24)
    arguments = parser.parse_args()
    if arguments.output.exists():
        sys.exit(f"{arguments.output} exists; choose another name")
    config.load_kube_config()
    try:
        credential = obtain(arguments.user, arguments.group, arguments.hours * 3600)
    except client.ApiException as refusal:
        sys.exit(f"the server answered {refusal.status}: {refusal.body}")
    # Readable by its owner alone from the first byte. JSON is YAML too.
    with os.fdopen(
        os.open(arguments.output, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w"
    ) as f:
        json.dump(kubeconfig(arguments.user, credential), f, indent=2)
    print(
        f"wrote {arguments.output}, valid until {credential.chain[0].not_after:%Y-%m-%d %H:%M} UTC"
    )


if __name__ == "__main__":
    main()
