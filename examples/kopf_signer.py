"""The signer of spiffe_signer.py, with kopf in place of control_loop.py.

Set TRUST_DOMAIN, CA_STORE and, if need be, STOLEN. Then run this in its folder:
    python -m kopf run --standalone --all-namespaces kopf_signer.py

deploy/kopf-signer.yaml runs it in a cluster.
"""

import asyncio
import os
from pathlib import Path
from typing import Any

import ca_store
import control_loop
import kopf
import monitoring
from control_loop import GROUP, now
from spiffe_signer import SIGNER_NAME, SpiffeSigner

import k8scerts
from k8scerts import pki

stolen = pki.load_certificates(Path(file).read_bytes()) if (file := os.getenv("STOLEN")) else ()
signer = SpiffeSigner(os.environ["TRUST_DOMAIN"], ca_store.at(os.environ["CA_STORE"]), stolen)


@kopf.on.startup()
async def start(settings: kopf.OperatorSettings, memo: kopf.Memo, **_: Any) -> None:
    settings.scanning.disabled = True  # It needs no rights on namespaces, CRDs or events.
    settings.posting.enabled = False
    settings.watching.server_timeout = 60
    control_loop.connect()
    memo.rotation = asyncio.create_task(keep_rotating())


@kopf.on.cleanup()
async def stop(memo: kopf.Memo, **_: Any) -> None:
    memo.rotation.cancel()


async def keep_rotating() -> None:
    while True:
        try:
            await asyncio.to_thread(signer.refresh, now())
        except Exception as error:  # noqa: BLE001
            monitoring.log.warning("cannot refresh: %s", control_loop.explain(error))
        await asyncio.sleep(1)


# Any other kind of handler would keep its progress in annotations.
@kopf.on.event(GROUP, "v1", "podcertificaterequests", field="spec.signerName", value=SIGNER_NAME)
async def sign(
    body: kopf.Body, event: kopf.RawEvent, patch: kopf.Patch, memo: kopf.Memo, **_: Any
) -> None:
    if event["type"] == "DELETED":
        return
    request = k8scerts.PodCertificateRequest.from_client(body)
    if (sent := memo.get("sent")) and sent.request.status == request.status:
        monitoring.record(memo.pop("sent"))  # Only now do we know that the server has stored it.
    # kopf does not try an event again. After half an hour, the kubelet has asked anew.
    for _attempt in range(1800):
        try:
            outcome = signer.decide(request, now())
        except k8scerts.SigningError as error:
            monitoring.warn_hourly(f"requests are waiting: {error}", now())
            await asyncio.sleep(1)
            continue
        if outcome.changed:
            # kopf sends nothing but the status to /status, so resourceVersion cannot guard it.
            # Replicas are still safe: the server refuses any change to a decided request.
            patch.status.update(outcome.patch["status"])
            memo.sent = outcome
        return
