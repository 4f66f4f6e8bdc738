"""All that a plan is made from, and the facts that follow from it directly."""

from collections.abc import Iterable, Mapping
from datetime import datetime, timedelta
from functools import cached_property, reduce

import attrs

from k8scerts._common.arguments import expect_all
from k8scerts._common.time import EARLIEST, shifted
from k8scerts.models import ClusterTrustBundle
from k8scerts.pki import Certificate, CertificateSource, KeyInfo, load_certificates
from k8scerts.pki._internal import chain_faults, each_source
from k8scerts.signing._authority import CertificateAuthority
from k8scerts.signing.rotation._published import Published, is_placeholder, usual_name
from k8scerts.signing.rotation._record import Record

CLOCK_SKEW = timedelta(minutes=5)
# A kubelet needs up to a minute and a half. The rest is for a node that is slow or cut off.
PROPAGATION = timedelta(minutes=10)
# How long a replica that lacks the new CA may go on with the old one, without saying so.
HANDOVER = timedelta(hours=1)


@attrs.frozen(kw_only=True, slots=False)
class Situation:
    """One replica's settings, CAs and clock, with the signer's bundles."""

    signer_name: str
    held: tuple[CertificateAuthority, ...]
    published: tuple[Published, ...]
    stolen: tuple[Certificate, ...]
    labels: Mapping[str, str]
    now: datetime
    propagation: timedelta
    handover: timedelta
    leaf_lifetime: timedelta

    # The two clocks

    @cached_property
    def server_time(self) -> datetime:
        """The latest time that the server's clock has been seen to reach."""
        return latest_stamp(self.published)

    @property
    def proven_time(self) -> datetime:
        """The time that both clocks have reached. A step that cannot be undone goes by it."""
        return min(self.now, self.server_time)

    @property
    def latest_time(self) -> datetime:
        """The time that one of the clocks has reached."""
        return max(self.now, self.server_time)

    # The bundles

    @cached_property
    def anchor_bundles(self) -> tuple[Published, ...]:
        """The rotation's own bundles, without the clock bundles."""
        own = (bundle for bundle in self.published if bundle.fingerprint)
        return tuple(bundle for bundle in own if not bundle.clock_period)

    @cached_property
    def trusted(self) -> frozenset[Certificate]:
        """The anchors of all the signer's bundles, whoever put them there."""
        every = (anchor for bundle in self.published for anchor in bundle.certificates)
        return frozenset(anchor for anchor in every if not is_placeholder(anchor))

    def bundles_of(self, anchor: Certificate) -> list[Published]:
        """Return the anchor's own bundles that still hold it."""
        return [bundle for bundle in self.anchor_bundles if bundle.anchor == anchor]

    def published_at(self, anchor: Certificate) -> datetime | None:
        """Return when the anchor went out, in a bundle with the labels that pods may select by."""
        labelled = (bundle for bundle in self.bundles_of(anchor) if bundle.has_labels(self.labels))
        return max((bundle.created_at for bundle in labelled), default=None)

    def record_of(self, anchor: Certificate) -> Record:
        """Return what the bundles say of the anchor. After an edit, it may have two."""
        named = (bundle for bundle in self.anchor_bundles if bundle.is_named_after(anchor))
        return reduce(Record.merged, (bundle.record for bundle in named), Record())

    # The order of anchors

    @cached_property
    def known(self) -> tuple[Certificate, ...]:
        """The anchors that are held or are in one of the rotation's bundles, oldest first."""
        return tuple(sorted(self.counts_from, key=self.newness))

    def newness(self, anchor: Certificate) -> tuple[datetime, datetime, bytes]:
        """Return the key by which anchors are sorted."""
        return self.counts_from[anchor], anchor.not_before, anchor.der

    @cached_property
    def counts_from(self) -> Mapping[Certificate, datetime]:
        """Each anchor's place in the order.

        That is usually its start. But a CA that has not had its turn comes after every anchor that
        is in use, so that an operator can move to an intermediate under an old company root.
        """
        places = {}
        for bundle in self.anchor_bundles:
            if anchor := bundle.anchor:
                places[anchor] = self.record_of(anchor).counts_from or anchor.not_before

        in_use = [anchor for anchor in places if anchor.not_before <= self.latest_time]
        last_place = max((places[anchor] for anchor in in_use), default=EARLIEST)
        for anchor in {ca.anchor for ca in self.held} - places.keys():
            places[anchor] = anchor.not_before
            if not self._is_replaced(anchor):
                places[anchor] = max(anchor.not_before, shifted(last_place, timedelta(seconds=1)))
        return places

    def _is_replaced(self, anchor: Certificate) -> bool:
        """Return whether a held anchor with no bundle has already had its turn."""
        first_start = min(ca.not_before for ca in self.authorities_of(anchor))
        for bundle in self.anchor_bundles:
            if bundle.record.replaces is not None:
                if usual_name(anchor) in bundle.record.replaces:
                    return True
            # A bundle with no list is taken to replace every CA that began before its own.
            elif bundle.anchor and first_start <= bundle.anchor.not_before:
                return True
        return False

    # The CAs

    def authorities_of(self, anchor: Certificate) -> tuple[CertificateAuthority, ...]:
        return tuple(ca for ca in self.held if ca.anchor == anchor)

    @cached_property
    def stolen_keys(self) -> frozenset[KeyInfo]:
        """The keys to distrust. A stolen intermediate can only be cut off with its whole root."""
        keys = {certificate.key for certificate in self.stolen}
        # Whoever finds that a key has leaked may well delete it, so it need not be held.
        for issuer in self.trusted.union(*(ca.chain for ca in self.held)):
            if any(stolen.is_ca and stolen.is_signed_by(issuer) for stolen in self.stolen):
                keys.add(issuer.key)
        tainted = [ca for ca in self.held if any(link.key in keys for link in ca.chain)]
        return frozenset(keys | {ca.anchor.key for ca in tainted})

    def is_stolen(self, anchor: Certificate) -> bool:
        """Return whether the anchor is on our list, or another replica has withdrawn it."""
        if anchor.key in self.stolen_keys:
            return True
        named = (bundle for bundle in self.anchor_bundles if bundle.is_named_after(anchor))
        return any(bundle.has_placeholder for bundle in named)

    @cached_property
    def faulty(self) -> frozenset[CertificateAuthority]:
        """The held CAs whose leaves a peer would refuse."""
        return frozenset(ca for ca in self.held if any(chain_faults(ca.chain)))

    def issues_whole_leaves_until(self, ca: CertificateAuthority) -> datetime:
        """Return the time after which the CA's end cuts its leaves short."""
        if ca in self.faulty:
            return EARLIEST
        return self.last_whole_leaf(ca.not_after)

    def last_whole_leaf(self, not_after: datetime) -> datetime:
        """Return the last time at which a CA with this end can issue a leaf of full length."""
        return shifted(not_after, -self.leaf_lifetime)

    def best(
        self, authorities: Iterable[CertificateAuthority], at: datetime
    ) -> CertificateAuthority | None:
        """Return the newest CA that can issue a whole leaf, or else the one that ends last."""

        def rank(ca: CertificateAuthority) -> tuple[object, ...]:
            whole_leaves_until = self.issues_whole_leaves_until(ca)
            if at < whole_leaves_until:
                return True, self.newness(ca.anchor), ca.not_before, ca.certificate.der
            return False, whole_leaves_until, ca.not_after, ca.certificate.der

        return max(authorities, key=rank, default=None)


def read_bundles(
    signer_name: str, bundles: Iterable[ClusterTrustBundle], argument: str
) -> tuple[Published, ...]:
    """Return the bundles of this signer, and leave out all others."""
    every = expect_all(ClusterTrustBundle, bundles, argument)
    own = [bundle for bundle in every if bundle.spec.signer_name == signer_name]
    return tuple(Published.read(bundle) for bundle in own)


def read_stolen(source: CertificateSource) -> tuple[Certificate, ...]:
    files = list(each_source(source))
    if not files:
        return ()
    return load_certificates(files)


def latest_stamp(published: Iterable[Published]) -> datetime:
    return max((bundle.stamped_at for bundle in published), default=EARLIEST)
