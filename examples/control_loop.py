"""The loop that the controllers on the official client share. It keeps no state.

Every write carries the resourceVersion that was read. So any number of replicas may run: one
write wins, and the others get 409 and throw away what they signed.
"""

import logging
import time
from collections.abc import Callable, Iterator
from typing import Any

import urllib3
from kubernetes import client, watch

import k8scerts

GROUP = "certificates.k8s.io"
RELIST_SECONDS = 60

log = logging.getLogger("controller")


def bodies(plural: str, signer_name: str) -> Iterator[dict[str, Any]]:
    """Every request of a signer, then every change for a minute, in their wire form."""
    fetch = client.CustomObjectsApi().list_cluster_custom_object
    query = {"field_selector": f"spec.signerName={signer_name}", "_request_timeout": 90}
    listed = fetch(GROUP, "v1", plural, **query)
    yield from listed["items"]
    query |= {"resource_version": listed["metadata"]["resourceVersion"]}
    events = watch.Watch().stream(
        fetch, GROUP, "v1", plural, timeout_seconds=RELIST_SECONDS, **query
    )
    yield from (event["raw_object"] for event in events if event["type"] in ("ADDED", "MODIFIED"))


def run(
    kind: type[k8scerts.CertificateSigningRequest | k8scerts.PodCertificateRequest],
    signer_name: str,
    handle: Callable[[Any], None],
    before_each_list: Callable[[], None] = lambda: None,
) -> None:
    """Listing again is the answer to every failure: what was missed is still there."""
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s")
    while True:
        try:
            before_each_list()
            for body in bodies(kind.plural, signer_name):
                name = body["metadata"]["name"]
                try:
                    handle(kind.from_dict(body))
                except k8scerts.K8sCertsError as error:
                    log.warning("%r is left pending: %s", name, error)
                except client.ApiException as error:
                    # After a 409 the watch brings the newer version.
                    log.info("%r was not written: %s %s", name, error.status, error.reason)
        except (client.ApiException, urllib3.exceptions.HTTPError, OSError) as error:
            log.info("listing again after %s", getattr(error, "status", None) or repr(error))
            time.sleep(1)
