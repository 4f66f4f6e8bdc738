"""What a signer's bundles say to a rotation, and the bundles that a rotation makes.

A bundle is the rotation's own if its name starts with 24 or more digits of an anchor's
fingerprint. It is one of three things:

- An anchor's bundle. The server's `creationTimestamp` says when the anchor went out, and its
  annotations hold the anchor's `Record`.
- The same, with a placeholder where a stolen anchor was.
- A clock bundle, which repeats a published anchor and so changes no pod's trust. It is made only
  to get a `creationTimestamp`, for that is the one way to read the server's clock.
"""

import re
from collections.abc import Collection, Mapping
from datetime import datetime, timedelta

import attrs
from cryptography.hazmat.primitives.asymmetric import ec

from k8scerts._common.time import EARLIEST, parse_time
from k8scerts.bundles._internal import published_anchors
from k8scerts.errors import ArgumentError
from k8scerts.models import ClusterTrustBundle
from k8scerts.pki import Certificate, Name
from k8scerts.signing._authority import CertificateAuthority
from k8scerts.signing.rotation._record import Record

CLOCK_PERIOD = timedelta(minutes=5)  # a replica reads the server's clock at most once in this time

_SHORTEST_NAME = 24
_OWN_NAME = re.compile(
    r".*:(?P<fingerprint>[0-9a-f]{24,64})"
    r"(?:-clock-(?P<day>\d{4}-\d\d-\d\d)-(?P<hour>\d\d)(?P<minute>\d\d))?"
)
_PLACEHOLDER = Name(common_name="k8scerts placeholder: nobody holds this key")


@attrs.frozen
class Published:
    """A bundle as read from the server.

    Attributes:
        fingerprint: The start of an anchor's fingerprint, from the bundle's name. It is empty for
            someone else's bundle.
        clock_period: For a clock bundle, when it was made by its maker's clock, rounded down.
    """

    bundle: ClusterTrustBundle
    created_at: datetime
    certificates: tuple[Certificate, ...]
    record: Record
    fingerprint: str = ""
    clock_period: datetime | None = None

    @classmethod
    def read(cls, bundle: ClusterTrustBundle) -> "Published":
        created_at = bundle.metadata.creation_timestamp
        if not created_at:
            raise ArgumentError(
                "a published bundle has a creationTimestamp; read it from the server"
            )
        certificates = published_anchors(bundle).certificates
        name = _OWN_NAME.fullmatch(bundle.metadata.name)
        if not name:
            return cls(bundle, created_at, certificates, Record())
        period = None
        if name["day"]:
            period = parse_time(f"{name['day']}T{name['hour']}:{name['minute']}:00Z")
        record = Record.read(bundle.metadata.annotations)
        return cls(bundle, created_at, certificates, record, name["fingerprint"], period)

    @property
    def name(self) -> str:
        return self.bundle.metadata.name

    @property
    def usual_name(self) -> str:
        """The usual name of the anchor that it was made for."""
        return self.fingerprint[:_SHORTEST_NAME]

    @property
    def is_terminating(self) -> bool:
        """Whether it was deleted, and a finalizer holds it back."""
        return self.bundle.metadata.deletion_timestamp is not None

    @property
    def stamped_at(self) -> datetime:
        """The latest time that the server has written on it."""
        return self.bundle.metadata.deletion_timestamp or self.created_at

    @property
    def anchor(self) -> Certificate | None:
        """The certificate that the rotation put there, if it is still there."""
        return next(filter(self.is_named_after, self.certificates), None)

    @property
    def has_placeholder(self) -> bool:
        return any(map(is_placeholder, self.certificates))

    def is_named_after(self, anchor: Certificate) -> bool:
        return bool(self.fingerprint) and anchor.fingerprint.startswith(self.fingerprint)

    def has_labels(self, labels: Mapping[str, str]) -> bool:
        return labels.items() <= self.bundle.metadata.labels.items()

    def holding(self, certificates: Collection[Certificate]) -> ClusterTrustBundle:
        """Return the bundle with these certificates. If it has just those, its text is kept."""
        if tuple(certificates) == self.certificates:
            return self.bundle
        text = "".join(certificate.pem for certificate in certificates)
        return attrs.evolve(self.bundle, spec=attrs.evolve(self.bundle.spec, trust_bundle=text))


def with_record(bundle: ClusterTrustBundle, record: Record) -> ClusterTrustBundle:
    """Return the bundle with the record in its annotations. Other people's are kept."""
    annotations = {**bundle.metadata.annotations, **record.annotations()}
    return attrs.evolve(bundle, metadata=attrs.evolve(bundle.metadata, annotations=annotations))


def is_own_name(name: str) -> bool:
    return bool(_OWN_NAME.fullmatch(name))


def usual_name(anchor: Certificate) -> str:
    """Return the name of the anchor's bundle, without the signer's prefix."""
    return anchor.fingerprint[:_SHORTEST_NAME]


def free_name(anchor: Certificate, published: Collection[Published]) -> str:
    """Return the usual name, or a longer one if an edited bundle has that.

    The edited bundle is not repaired. It would keep its old date, so the CA could sign before pods
    have its anchor.
    """
    taken = {bundle.fingerprint for bundle in published if not bundle.clock_period}
    for length in range(_SHORTEST_NAME, 64):
        name = anchor.fingerprint[:length]
        if name not in taken:
            return name
    return anchor.fingerprint


def clock_period(now: datetime) -> datetime:
    """Return the time, rounded down to the start of its `CLOCK_PERIOD`."""
    return now - (now - EARLIEST) % CLOCK_PERIOD


def clock_name(anchor: Certificate, now: datetime) -> str:
    return f"{usual_name(anchor)}-clock-{clock_period(now):%Y-%m-%d-%H%M}"


def new_placeholder(now: datetime) -> Certificate:
    """Return an anchor that vouches for nobody, because its key is gone when this returns."""
    key = ec.generate_private_key(ec.SECP256R1())
    ca = CertificateAuthority.create_root(_PLACEHOLDER, key, now=now, lifetime=timedelta(days=3650))
    return ca.anchor


def is_placeholder(certificate: Certificate) -> bool:
    return certificate.subject == _PLACEHOLDER
