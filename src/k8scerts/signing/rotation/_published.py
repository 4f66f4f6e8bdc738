"""What a signer's bundles say to a rotation, and the bundles that a rotation makes.

A bundle is the rotation's own if its name starts with 24 or more digits of an anchor's
fingerprint. It is one of three things:

- An anchor's bundle. The server's `creationTimestamp` says when the anchor went out.
- The same, with a placeholder where a stolen anchor was.
- A clock bundle, which repeats a published anchor and so changes no pod's trust. It is made only
  to get a `creationTimestamp`, for that is the one way to read the server's clock.
"""

import re
from collections.abc import Collection, Mapping
from datetime import UTC, datetime, timedelta

import attrs
from cryptography.hazmat.primitives.asymmetric import ec

from k8scerts._common.time import parse_time
from k8scerts.bundles import build
from k8scerts.bundles._internal import published_anchors
from k8scerts.errors import ArgumentError
from k8scerts.models import ClusterTrustBundle
from k8scerts.pki import Certificate, Name
from k8scerts.signing._authority import CertificateAuthority

CLOCK_PERIOD = timedelta(minutes=5)  # a replica reads the server's clock at most once in this time

_SHORTEST_NAME = 24
_OWN_NAME = re.compile(r".*:([0-9a-f]{24,64})(?:-clock-(\d{4}-\d\d-\d\d)-(\d\d)(\d\d))?")
_PLACEHOLDER = Name(common_name="k8scerts placeholder: nobody holds this key")


@attrs.frozen
class Published:
    """A bundle as read from the server."""

    bundle: ClusterTrustBundle
    created_at: datetime
    certificates: tuple[Certificate, ...]
    fingerprint: str  # what its name has of one; empty if the bundle is someone else's
    clock_period: datetime | None  # of a clock bundle: when its maker believed it to be

    @classmethod
    def read(cls, bundle: ClusterTrustBundle) -> "Published":
        if not (created_at := bundle.metadata.creation_timestamp):
            raise ArgumentError(
                "a published bundle has a creationTimestamp; read it from the server"
            )
        match = _OWN_NAME.fullmatch(bundle.metadata.name)
        fingerprint, day, hour, minute = match.groups() if match else ("", "", "", "")
        period = parse_time(f"{day}T{hour}:{minute}:00Z") if day else None
        return cls(bundle, created_at, published_anchors(bundle).certificates, fingerprint, period)

    @property
    def name(self) -> str:
        return self.bundle.metadata.name

    @property
    def is_terminating(self) -> bool:
        """It was deleted, and a finalizer holds it back."""
        return self.bundle.metadata.deletion_timestamp is not None

    @property
    def stamped_at(self) -> datetime:
        """The server's clock has been seen to reach this."""
        return self.bundle.metadata.deletion_timestamp or self.created_at

    @property
    def anchor(self) -> Certificate | None:
        """The one that the rotation put there."""
        return next((one for one in self.certificates if self.is_named_after(one)), None)

    @property
    def has_placeholder(self) -> bool:
        return any(map(is_placeholder, self.certificates))

    def is_named_after(self, anchor: Certificate) -> bool:
        return bool(self.fingerprint) and anchor.fingerprint.startswith(self.fingerprint)

    def has_labels(self, labels: Mapping[str, str]) -> bool:
        return labels.items() <= self.bundle.metadata.labels.items()

    def holding(self, certificates: Collection[Certificate]) -> ClusterTrustBundle:
        text = "".join(one.pem for one in certificates)
        return attrs.evolve(self.bundle, spec=attrs.evolve(self.bundle.spec, trust_bundle=text))


def new_bundle(
    name: str, anchor: Certificate, signer_name: str, labels: Mapping[str, str]
) -> ClusterTrustBundle:
    return build(name, anchor, signer_name=signer_name, labels=labels).bundle


def usual_name(anchor: Certificate) -> str:
    return anchor.fingerprint[:_SHORTEST_NAME]


def free_name(anchor: Certificate, published: Collection[Published]) -> str:
    """If an edited bundle has the usual name, one digit more. A repair would keep its old date."""
    taken = {one.fingerprint for one in published if not one.clock_period}
    names = (anchor.fingerprint[:length] for length in range(_SHORTEST_NAME, 64))
    return next((name for name in names if name not in taken), anchor.fingerprint)


def clock_period(now: datetime) -> datetime:
    return now - (now - datetime.min.replace(tzinfo=UTC)) % CLOCK_PERIOD


def clock_name(anchor: Certificate, now: datetime) -> str:
    return f"{usual_name(anchor)}-clock-{clock_period(now):%Y-%m-%d-%H%M}"


def new_placeholder(now: datetime) -> Certificate:
    """An anchor that vouches for nobody: its key is gone when this returns."""
    key, lifetime = ec.generate_private_key(ec.SECP256R1()), timedelta(days=3650)
    return CertificateAuthority.create_root(_PLACEHOLDER, key, now=now, lifetime=lifetime).anchor


def is_placeholder(certificate: Certificate) -> bool:
    return certificate.subject == _PLACEHOLDER
