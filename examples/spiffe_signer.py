"""Give pods SPIFFE certificates, publish the trust anchors, and rotate the CA with no gap.

With an empty store, it makes its own CA, and the next one in good time. If you put a CA of your
own there, it makes none, and warns you when the next is due. deploy/spiffe-signer.yaml runs it.
"""

import hashlib
from collections.abc import Sequence
from datetime import datetime, timedelta
from operator import attrgetter
from pathlib import Path

import ca_store
import control_loop
import monitoring
from control_loop import GROUP, TIMEOUT
from kubernetes import client

import k8scerts
from k8scerts import ClusterTrustBundle, apiserver, bundles, pki, policy, requesting, signing

SIGNER_NAME = "example.com/spiffe"
LEAF_LIFETIME = timedelta(days=1)
CA_LIFETIME = timedelta(days=90)
LOOK_EVERY = timedelta(seconds=5)
# A replica that cannot see the bundles must stop before the others drop its anchor.
PLAN_LIFETIME = timedelta(minutes=30)
GENERATED = "generated-"


class SpiffeSigner:
    kind = k8scerts.PodCertificateRequest
    signer_name = SIGNER_NAME
    duties = (apiserver.Duty.PCR_SIGNER, apiserver.Duty.BUNDLE_PUBLISHER)

    def __init__(
        self,
        trust_domain: str,
        store: ca_store.Folder | ca_store.Secret,
        stolen: Sequence[pki.Certificate] = (),
    ) -> None:
        self.policy = policy.SpiffePolicy(trust_domain, lifetime=LEAF_LIFETIME)
        self.trust_domain, self.store, self.stolen = trust_domain, store, stolen
        self.signer: signing.Signer | None = None
        self.planned_at: datetime | None = None

    def refresh(self, now: datetime) -> None:
        if not self.planned_at or now >= self.planned_at + LOOK_EVERY:
            with client.ApiClient() as connection:
                api = client.CustomObjectsApi(connection)
                for _ in range(5):  # A step may need another: make a CA, publish its anchor, sign.
                    if not self.step(api, now):
                        break
            self.planned_at = now
        self.current(now)  # It is not ready until it can sign.

    def step(self, api: client.CustomObjectsApi, now: datetime) -> bool:
        """Follow the plan, and say whether that changed anything."""
        held = {name: load(name, pem) for name, pem in self.store.read().items()}
        plan = signing.plan_rotation(
            SIGNER_NAME,
            held.values(),
            published(api),
            leaf_lifetime=LEAF_LIFETIME,
            now=now,
            stolen=self.stolen,
        )
        monitoring.report_rotation(plan, now)
        if self.signer and self.signer.ca != plan.ca:
            self.signer = None  # before the writes, which may fail
        if plan.publication:
            publish(api, plan.publication)
            return True
        if plan.ca and not self.signer:
            self.signer = signing.Signer(
                SIGNER_NAME, self.policy, plan.ca, max_lifetime=LEAF_LIFETIME
            )
        for name, ca in held.items():
            if ca in plan.retired and name.startswith(GENERATED):
                self.store.remove(name)
            elif ca in plan.retired:
                why = "it is stolen, expired, or older than a published CA"
                monitoring.warn_hourly(f"{name!r} in the store is not used: {why}", now)
        if now < plan.create_next_at:
            return False
        live = [name for name, ca in held.items() if ca not in plan.retired]
        if not all(name.startswith(GENERATED) for name in live or held):
            monitoring.warn_hourly(
                "the next CA is due; add it to the store beside the old one", now
            )
            return False
        key = requesting.generate_key()
        subject = pki.Name(common_name=f"{self.trust_domain} {now:%F %R}")
        ca = signing.CertificateAuthority.create_root(subject, key, now=now, lifetime=CA_LIFETIME)
        # Replicas that do this at the same moment choose the same name, so only one CA is kept.
        known = sorted(
            {*plan.anchors, *self.stolen, *(one.anchor for one in held.values())},
            key=attrgetter("der"),
        )
        digest = hashlib.sha256(b"".join(one.der for one in known)).hexdigest()[:16]
        self.store.add(
            f"{GENERATED}after-{digest}.pem", requesting.Credential(key, ca.pem).bundle_pem
        )
        return True

    def current(self, now: datetime) -> signing.Signer:
        signer, planned_at = self.signer, self.planned_at
        if not signer or not planned_at or now > planned_at + PLAN_LIFETIME:
            raise k8scerts.SigningError("no CA is known to be trusted by the pods")
        return signer

    def decide(self, pcr: k8scerts.PodCertificateRequest, now: datetime) -> apiserver.Outcome:
        return self.current(now).sign(pcr, now=now)


def load(name: str, pem: bytes) -> signing.CertificateAuthority:
    try:
        return signing.CertificateAuthority.from_pem(pem, pem)
    except k8scerts.K8sCertsError as error:
        raise k8scerts.ArgumentError(f"{name!r} in the store is not a CA: {error}") from None


def published(api: client.CustomObjectsApi) -> list[ClusterTrustBundle]:
    query = {"field_selector": f"spec.signerName={SIGNER_NAME}", "_request_timeout": TIMEOUT}
    listed = api.list_cluster_custom_object(GROUP, "v1", ClusterTrustBundle.plural, **query)
    return [ClusterTrustBundle.from_dict(item) for item in listed["items"]]


def publish(api: client.CustomObjectsApi, writes: bundles.Publication) -> None:
    where, timeout = (GROUP, "v1", ClusterTrustBundle.plural), {"_request_timeout": TIMEOUT}
    for bundle in writes.create:
        api.create_cluster_custom_object(*where, bundle.to_dict(), **timeout)
        monitoring.log.info("published %r", bundle.metadata.name)
    for bundle in writes.update:
        api.replace_cluster_custom_object(*where, bundle.metadata.name, bundle.to_dict(), **timeout)
        monitoring.log.info("took an anchor out of %r", bundle.metadata.name)
    for bundle in writes.delete:
        unchanged = {"preconditions": {"resourceVersion": bundle.metadata.resource_version}}
        api.delete_cluster_custom_object(*where, bundle.metadata.name, body=unchanged, **timeout)
        monitoring.log.info("withdrew %r", bundle.metadata.name)


def main() -> None:
    flags = control_loop.parser(__doc__)
    flags.add_argument("trust_domain", help="such as corp.example")
    flags.add_argument("store", help="of the CAs: a folder, or secret:NAMESPACE/NAME")
    flags.add_argument("--stolen", type=Path, help="certificates of CAs whose keys have leaked")
    options = flags.parse_args()
    try:
        stolen = pki.load_certificates(options.stolen.read_bytes()) if options.stolen else ()
        signer = SpiffeSigner(options.trust_domain, ca_store.at(options.store), stolen)
    except (OSError, ValueError) as error:
        flags.error(str(error))
    control_loop.run(signer, options)


if __name__ == "__main__":
    main()
