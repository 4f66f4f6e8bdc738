"""All that a plan is made from."""

from collections.abc import Iterable, Mapping
from datetime import datetime, timedelta
from functools import cached_property

import attrs

from k8scerts._common.time import EARLIEST, shifted
from k8scerts.pki import Certificate, KeyInfo
from k8scerts.pki._internal import chain_faults
from k8scerts.signing._authority import CertificateAuthority
from k8scerts.signing.rotation._published import Published, is_placeholder

CLOCK_SKEW = timedelta(minutes=5)


@attrs.frozen(kw_only=True, slots=False)
class Situation:
    signer_name: str
    held: tuple[CertificateAuthority, ...]
    published: tuple[Published, ...]
    stolen: tuple[Certificate, ...]
    labels: Mapping[str, str]
    now: datetime
    propagation: timedelta
    handover: timedelta
    leaf_lifetime: timedelta

    @cached_property
    def server_time(self) -> datetime:
        """The latest time that the server's clock has been seen to reach."""
        return latest_stamp(self.published)

    @property
    def proven_time(self) -> datetime:
        """Both clocks have reached this. A step that cannot be undone goes by it."""
        return min(self.now, self.server_time)

    @property
    def latest_time(self) -> datetime:
        """One of the clocks has reached this."""
        return max(self.now, self.server_time)

    @cached_property
    def trusted(self) -> frozenset[Certificate]:
        """The anchors of all the signer's bundles, whoever put them there."""
        every = (one for bundle in self.published for one in bundle.certificates)
        return frozenset(one for one in every if not is_placeholder(one))

    @cached_property
    def stolen_keys(self) -> frozenset[KeyInfo]:
        """The keys to distrust. A stolen intermediate can only be cut off with its whole root."""
        keys = {certificate.key for certificate in self.stolen}
        # Whoever finds that a key has leaked may well delete it, so it need not be held.
        for issuer in self.trusted.union(*(ca.chain for ca in self.held)):
            if any(one.is_ca and one.is_signed_by(issuer) for one in self.stolen):
                keys.add(issuer.key)
        above = {ca.anchor.key for ca in self.held if any(link.key in keys for link in ca.chain)}
        return frozenset(keys | above)

    @cached_property
    def faulty(self) -> frozenset[CertificateAuthority]:
        """The held CAs whose leaves a peer would refuse."""
        return frozenset(ca for ca in self.held if any(chain_faults(ca.chain)))

    def issues_whole_leaves_until(self, ca: CertificateAuthority) -> datetime:
        """After this, the CA's end cuts its leaves short."""
        return EARLIEST if ca in self.faulty else self.last_whole_leaf(ca.not_after)

    def last_whole_leaf(self, not_after: datetime) -> datetime:
        return shifted(not_after, -self.leaf_lifetime)

    def rank(self, ca: CertificateAuthority, at: datetime) -> tuple[object, ...]:
        """The best CA is the newest that can issue a whole leaf, or else the one that ends last."""
        if at < self.issues_whole_leaves_until(ca):
            return True, newness(ca.anchor), ca.not_before, ca.certificate.der
        return False, self.issues_whole_leaves_until(ca), ca.not_after, ca.certificate.der


def latest_stamp(published: Iterable[Published]) -> datetime:
    return max((one.stamped_at for one in published), default=EARLIEST)


def newness(anchor: Certificate) -> tuple[datetime, bytes]:
    return anchor.not_before, anchor.der
