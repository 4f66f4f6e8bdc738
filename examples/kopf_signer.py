"""The signer of spiffe_signer.py, with kopf in place of control_loop.py.

Set TRUST_DOMAIN and CA_STORE. The other options of spiffe_signer.py come from the environment too,
as CA_DAYS does for --ca-days. Then run this in its folder:
    python -m kopf run --standalone --all-namespaces kopf_signer.py

deploy/kopf-signer.yaml runs it in a cluster.
"""

import asyncio
import os
import ssl
from typing import Any

import connection
import kopf
import monitoring
import spiffe_signer
from control_loop import now

import k8scerts
from k8scerts import PodCertificateRequest

given = {
    name: os.getenv(name.upper().replace("-", "_")) for name in [*spiffe_signer.OPTIONS, "listen"]
}
flags = [f"--{name}={value}" for name, value in given.items() if value]
signer, options = spiffe_signer.parse([os.environ["TRUST_DOMAIN"], os.environ["CA_STORE"], *flags])


class State:
    version = ""  # in which kopf watches the requests
    is_served = is_refreshed = False
    waiting: dict[str, PodCertificateRequest] = {}  # noqa: RUF012


class Login(kopf.ConnectionInfo):
    def as_ssl_context(self) -> ssl.SSLContext:
        return connection.as_go_verifies(super().as_ssl_context())


@kopf.on.login()
def log_in(**context: Any) -> Login:
    return Login(**vars(kopf.login_via_client(**context)))


def served_version() -> str:
    with connection.Api() as api:
        return api.served_version(PodCertificateRequest)


@kopf.on.startup()
async def start(settings: kopf.OperatorSettings, memo: kopf.Memo, **_: Any) -> None:
    settings.scanning.disabled = True  # It needs no rights on namespaces, CRDs or events.
    settings.posting.enabled = False
    settings.watching.server_timeout = 60
    connection.log_in()
    monitoring.OLDEST.set_function(
        lambda: monitoring.longest_wait(list(State.waiting.values()), now())
    )
    checks = {
        # kopf looks for its kinds only once. If an upgrade changes the version, restart it.
        "/healthz": lambda: State.is_served or not State.version,
        "/readyz": lambda: State.is_served and State.is_refreshed,
    }
    monitoring.listen(options.listen, checks)
    while not State.version:
        await refresh()
    memo.rotation = asyncio.create_task(keep_refreshing())


@kopf.on.cleanup()
async def stop(memo: kopf.Memo, **_: Any) -> None:
    memo.rotation.cancel()


async def keep_refreshing() -> None:
    while True:
        await refresh()


async def refresh() -> None:
    try:
        version = await asyncio.to_thread(served_version)
        State.version = State.version or version
        State.is_served = version == State.version
        await asyncio.to_thread(signer.refresh, now())
        State.is_refreshed = True
    except Exception as error:  # noqa: BLE001
        State.is_refreshed = False
        monitoring.log.warning("cannot refresh: %s", error)
    await asyncio.sleep(1)


def is_watched(resource: kopf.Resource) -> bool:
    served = f"{resource.group}/{resource.version}", resource.plural
    return served == (State.version, PodCertificateRequest.plural)


# Any other kind of handler would keep its progress in annotations.
@kopf.on.event(is_watched, field="spec.signerName", value=signer.signer_name)
async def sign(
    body: kopf.Body, event: kopf.RawEvent, patch: kopf.Patch, memo: kopf.Memo, **_: Any
) -> None:
    request = PodCertificateRequest.from_client(body)
    if (sent := memo.get("sent")) and sent.request.status == request.status:
        monitoring.record(memo.pop("sent"))  # Only now do we know that the server has stored it.
    if event["type"] == "DELETED" or request.state != "Pending":
        State.waiting.pop(request.metadata.uid, None)
        return
    State.waiting[request.metadata.uid] = request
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
        else:
            monitoring.record_pending(outcome)
        return
