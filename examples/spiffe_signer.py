"""Give pods SPIFFE certificates, publish the trust anchors, and rotate the CA with no gap.

With an empty store, it makes its own CA, and the next one in good time. If you put a CA of your
own there, it makes none, and warns you when the next is due. deploy/spiffe-signer.yaml runs it.
"""

import argparse
import hashlib
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from operator import attrgetter
from pathlib import Path

import ca_store
import connection
import control_loop
import monitoring
from connection import Api
from policy_file import PolicyFile

import k8scerts
from k8scerts import (
    ClusterTrustBundle,
    apiserver,
    bundles,
    pki,
    policy,
    requesting,
    signing,
    validation,
)

LOOK_EVERY = timedelta(seconds=5)
# A replica that cannot see the bundles must stop before the others drop its anchor.
PLAN_LIFETIME = timedelta(minutes=30)
GENERATED = "generated-"


class SpiffeSigner:
    kind = k8scerts.PodCertificateRequest
    duties = (apiserver.Duty.PCR_SIGNER, apiserver.Duty.BUNDLE_PUBLISHER)

    def __init__(
        self,
        trust_domain: str,
        store: ca_store.Folder | ca_store.Secret,
        stolen: Sequence[pki.Certificate] = (),
        *,
        signer_name: str = "example.com/spiffe",
        lifetime: timedelta = timedelta(days=1),
        ca_lifetime: timedelta = timedelta(days=90),
        propagation: timedelta = timedelta(minutes=10),
        refresh_fraction: float = 0.5,
        policy_file: PolicyFile | None = None,
    ) -> None:
        self.trust_domain, self.store, self.stolen = trust_domain, store, stolen
        self.signer_name, self.lifetime, self.ca_lifetime = signer_name, lifetime, ca_lifetime
        self.propagation, self.refresh_fraction = propagation, refresh_fraction
        self.policy_file = policy_file
        self.policy = None if policy_file else policy.SpiffePolicy(trust_domain, lifetime=lifetime)
        self.ca: signing.CertificateAuthority | None = None
        self.signer: signing.Signer | None = None
        self.planned_at: datetime | None = None

    def refresh(self, now: datetime) -> bool:
        """A faulty policy stops the signing and not the rotation, and the other way round."""
        before = self.signer
        try:
            if not self.planned_at or now >= self.planned_at + LOOK_EVERY:
                self.rotate(now)
        finally:
            self.renew_signer(now)
        return self.current(now) is not before  # It is not ready until it can sign.

    def renew_signer(self, now: datetime) -> None:
        try:
            rules = self.policy_file.current(now) if self.policy_file else self.policy
        except Exception:
            self.signer = None  # The old policy may be the danger.
            raise
        if self.ca and not (self.signer and self.signer.policy is rules):
            times = {"max_lifetime": self.lifetime, "refresh_fraction": self.refresh_fraction}
            self.signer = signing.Signer(self.signer_name, rules, self.ca, **times)

    def rotate(self, now: datetime) -> None:
        with Api() as api:
            version = api.served_version(ClusterTrustBundle)
            for _ in range(5):  # A step may need another: make a CA, publish its anchor, sign.
                if not self.step(api, version, now):
                    break
        self.planned_at = now

    def step(self, api: Api, version: str, now: datetime) -> bool:
        """Follow the plan, and say whether that changed anything."""
        held = {name: load(name, pem) for name, pem in self.store.read().items()}
        ours = f"spec.signerName={self.signer_name}"
        listed = api.call("GET", connection.path(version, ClusterTrustBundle), fieldSelector=ours)
        plan = signing.plan_rotation(
            self.signer_name,
            held.values(),
            ClusterTrustBundle.from_list(listed),
            leaf_lifetime=self.lifetime,
            now=now,
            stolen=self.stolen,
            propagation=self.propagation,
        )
        monitoring.report_rotation(plan, now)
        if self.ca != plan.ca:
            self.ca = self.signer = None  # before the writes, which may fail
        if plan.publication:
            publish(api, version, plan.publication)
            return True
        self.ca = plan.ca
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
        ca = signing.CertificateAuthority.create_root(
            subject, key, now=now, lifetime=self.ca_lifetime
        )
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
            raise k8scerts.SigningError(
                "there is no policy, or no CA that the pods are known to trust"
            )
        return signer

    def decide(self, pcr: k8scerts.PodCertificateRequest, now: datetime) -> apiserver.Outcome:
        return self.current(now).sign(pcr, now=now)


def load(name: str, pem: bytes) -> signing.CertificateAuthority:
    try:
        return signing.CertificateAuthority.from_pem(pem, pem)
    except k8scerts.K8sCertsError as error:
        raise k8scerts.ArgumentError(f"{name!r} in the store is not a CA: {error}") from None


def publish(api: Api, version: str, writes: bundles.Publication) -> None:
    for bundle in writes.create:
        body = bundle.to_version(version).to_dict()
        api.call("POST", connection.path(version, ClusterTrustBundle), body)
        monitoring.log.info("published %r", bundle.metadata.name)
    for bundle in (one.to_version(version) for one in writes.update):
        api.call("PUT", connection.path_of(bundle), bundle.to_dict())
        monitoring.log.info("took an anchor out of %r", bundle.metadata.name)
    for bundle in writes.delete:
        unchanged = {"preconditions": {"resourceVersion": bundle.metadata.resource_version}}
        api.call("DELETE", connection.path_of(bundle), unchanged)
        monitoring.log.info("withdrew %r", bundle.metadata.name)


OPTIONS = {  # the type, the default, and the help
    "signer": (str, "example.com/spiffe", "the signer's name"),
    "hours": (int, 24, "the longest life of a pod's certificate"),
    "refresh-fraction": (float, 0.5, "the part of that life after which the kubelet asks again"),
    "ca-days": (int, 90, "the life of each CA that it makes"),
    "propagation-minutes": (int, 10, "how long a new anchor is published before its CA signs"),
    "policy": (Path, None, "a policy document with podRules; by default, every pod gets its ID"),
    "stolen": (Path, None, "certificates of CAs whose keys have leaked"),
}


def parse(arguments: Sequence[str] | None = None) -> tuple[SpiffeSigner, argparse.Namespace]:
    flags = control_loop.parser(__doc__)
    flags.add_argument("trust_domain", help="such as corp.example")
    flags.add_argument("store", help="of the CAs: a folder, or secret:NAMESPACE/NAME")
    for name, (read, default, text) in OPTIONS.items():
        shown = "" if default is None else " (default: %(default)s)"
        flags.add_argument(f"--{name}", type=read, default=default, help=text + shown)
    options = flags.parse_args(arguments)
    if fault := next(faults(options), None):
        flags.error(fault)
    try:
        return SpiffeSigner(
            options.trust_domain,
            ca_store.at(options.store),
            pki.load_certificates(options.stolen.read_bytes()) if options.stolen else (),
            signer_name=options.signer,
            lifetime=timedelta(hours=options.hours),
            ca_lifetime=timedelta(days=options.ca_days),
            propagation=timedelta(minutes=options.propagation_minutes),
            refresh_fraction=options.refresh_fraction,
            policy_file=options.policy and PolicyFile(options.policy),
        ), options
    except (OSError, ValueError) as error:
        flags.error(str(error))


def faults(options: argparse.Namespace) -> Iterator[str]:
    yield from map(str, validation.validate_signer_name(options.signer, field="--signer"))
    if options.hours < 1:
        yield "--hours must be at least 1, which is the shortest that Kubernetes takes"
    if not 0 < options.refresh_fraction < 1:
        yield "--refresh-fraction must be between 0 and 1"
    if options.propagation_minutes < 2:
        yield "--propagation-minutes must be at least 2, since a kubelet can take 83 seconds"
    rotation_hours = options.hours + options.propagation_minutes / 60 + 2
    if options.ca_days * 24 < 3 * rotation_hours:
        yield "--ca-days is too short: a rotation must fit into the last third of a CA's life"


def main() -> None:
    control_loop.run(*parse())


if __name__ == "__main__":
    main()
