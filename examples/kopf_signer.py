"""The signer of spiffe_signer.py, as one task of a kopf operator. Add your own handlers beside it.

Set TRUST_DOMAIN and CA_STORE. The other options of spiffe_signer.py come from the environment too,
as CA_DAYS does for --ca-days. It needs k8scerts[controller] and kopf:
    python -m kopf run --standalone --all-namespaces kopf_signer.py

deploy/kopf-signer.yaml runs it in a cluster.
"""

import os
import ssl
import sys
from collections.abc import Callable
from contextlib import AsyncExitStack
from datetime import timedelta
from pathlib import Path
from typing import Any

import kopf

import k8scerts
from k8scerts import controller, policy, signing


def setting(name: str, default: Any = None, read: Callable[[str], Any] = str) -> Any:
    text = os.getenv(name)
    if not text and default is None:
        sys.exit(f"set {name} in the environment")
    try:
        return read(text) if text else default
    except (OSError, ValueError) as error:
        sys.exit(f"{name}: {error}")


def make_loop() -> controller.Loop:
    trust_domain, lifetime = setting("TRUST_DOMAIN"), timedelta(hours=setting("HOURS", 24, int))
    rotator = signing.Rotator(
        setting("SIGNER", "example.com/spiffe"),
        leaf_lifetime=lifetime,
        ca_lifetime=timedelta(days=setting("CA_DAYS", 90, int)),
        ca_name=trust_domain,
        propagation=timedelta(minutes=setting("PROPAGATION_MINUTES", 10, int)),
        stolen=setting("STOLEN", (), lambda path: Path(path).read_bytes()),
    )
    signer = controller.PodController(
        rotator,
        setting("POLICY", "") or policy.SpiffePolicy(trust_domain, lifetime=lifetime),
        setting("CA_STORE"),
        refresh_fraction=setting("REFRESH_FRACTION", 0.5, float),
    )
    # The role of a kopf operator has `patch`, and not `update`.
    return controller.Loop(signer, listen=setting("LISTEN", "127.0.0.1:0"), patch=True)


try:
    loop, running = make_loop(), AsyncExitStack()
except (OSError, OverflowError, k8scerts.K8sCertsError) as error:
    sys.exit(str(error))


class Login(kopf.ConnectionInfo):
    """For kopf's own calls. Like kubectl, take a CA that is an intermediate or has no key ID."""

    def as_ssl_context(self) -> ssl.SSLContext:
        context = super().as_ssl_context()
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
        context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
        return context


@kopf.on.login()
def log_in(**context: Any) -> Login:
    found = (
        kopf.login_via_client(**context)  # This needs the official client.
        or kopf.login_with_kubeconfig(**context)
        or kopf.login_with_service_account(**context)
    )
    return Login(**vars(found))


@kopf.on.startup()
async def start(settings: kopf.OperatorSettings, **_: Any) -> None:
    settings.scanning.disabled = True  # It needs no rights on namespaces, CRDs or events.
    settings.posting.enabled = False
    try:
        await running.enter_async_context(loop)
    except k8scerts.ArgumentError as error:
        raise kopf.PermanentError(str(error)) from None


@kopf.on.cleanup()
async def stop(**_: Any) -> None:
    await running.aclose()
