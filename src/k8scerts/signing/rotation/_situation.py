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
from k8scerts.signing.rotation._history import replaced_by_the_dates, replaced_by_the_records
from k8scerts.signing.rotation._published import Published, is_placeholder, usual_name
from k8scerts.signing.rotation._record import Record

CLOCK_SKEW = timedelta(minutes=5)
# A kubelet needs up to a minute and a half. The rest is for a node that is slow or cut off.
PROPAGATION = timedelta(minutes=10)
# How long a replica that lacks the new CA may go on with the old one, without saying so.
HANDOVER = timedelta(hours=1)


@attrs.frozen(kw_only=True, slots=False)
class Situation:
    """One replica's settings, CAs and clock, with the signer's bundles.

    Attributes:
        remembered: What `recorded` was at the replica's last step.
    """

    signer_name: str
    held: tuple[CertificateAuthority, ...]
    published: tuple[Published, ...]
    stolen: tuple[Certificate, ...]
    labels: Mapping[str, str]
    now: datetime
    propagation: timedelta
    handover: timedelta
    leaf_lifetime: timedelta
    remembered: tuple[Published, ...] = ()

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
    def recorded(self) -> tuple[Published, ...]:
        """The bundles that tell the history. What was deleted is told by those last seen."""
        telling = [b for b in self.anchor_bundles if b.anchor or b.record.replaces is not None]
        if not telling:
            return self.remembered
        wiped = {bundle.name for bundle in telling if bundle.record.replaces is None}
        with_lists = (bundle for bundle in self.remembered if bundle.record.replaces is not None)
        return (*telling, *(bundle for bundle in with_lists if bundle.name in wiped))

    @cached_property
    def last_choice(self) -> datetime | None:
        """The time of the latest choice that has been followed."""
        return max(filter(None, (b.record.last_choice for b in self.recorded)), default=None)

    @cached_property
    def trusted(self) -> frozenset[Certificate]:
        """The anchors of all the signer's bundles, whoever put them there."""
        every = (anchor for bundle in self.published for anchor in bundle.certificates)
        return frozenset(anchor for anchor in every if not is_placeholder(anchor))

    def bundles_of(self, anchor: Certificate) -> list[Published]:
        """Return the anchor's own bundles that still hold it."""
        return [bundle for bundle in self.anchor_bundles if bundle.anchor == anchor]

    def dates_of(self, anchor: Certificate) -> list[datetime]:
        """Return each time that the anchor went out, with the labels that pods may select by."""
        labelled = (bundle for bundle in self.bundles_of(anchor) if bundle.has_labels(self.labels))
        return [bundle.created_at for bundle in labelled]

    def published_at(self, anchor: Certificate) -> datetime | None:
        """Return when the anchor's turn began. After a choice, it has an earlier bundle too."""
        return max(self.dates_of(anchor), default=None)

    def record_of(self, anchor: Certificate) -> Record:
        """Return what the bundles say of the anchor. After an edit or a choice, it has two."""
        named = (bundle for bundle in self.recorded if bundle.is_named_after(anchor))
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
        """Each anchor's place in the order. That is usually its start."""
        places = dict(self._recorded_places)
        for anchor in {ca.anchor for ca in self.held} - places.keys():
            is_replaced = usual_name(anchor) in self.replaced
            places[anchor] = self._former_place(anchor) if is_replaced else self.next_place(anchor)
        return places

    def _former_place(self, anchor: Certificate) -> datetime:
        """Return the place of an anchor whose bundle is gone: just before those it overlapped."""
        successors = [
            place
            for other, place in self._recorded_places.items()
            if usual_name(anchor) in (self.record_of(other).overlaps or ())
        ]
        if not successors:
            return anchor.not_before
        return max(anchor.not_before, shifted(min(successors), -timedelta(seconds=1)))

    @cached_property
    def _recorded_places(self) -> Mapping[Certificate, datetime]:
        anchors = filter(None, (bundle.anchor for bundle in self.recorded))
        return {a: self.record_of(a).counts_from or a.not_before for a in anchors}

    @cached_property
    def last_place(self) -> datetime:
        """The place of the newest anchor that is in use."""
        places = self._recorded_places
        in_use = [anchor for anchor in places if anchor.not_before <= self.latest_time]
        return max((places[anchor] for anchor in in_use), default=EARLIEST)

    def next_place(self, anchor: Certificate) -> datetime:
        """Return the place of an anchor that is published now.

        It comes last, so that an operator can move to an intermediate under an old company root.
        """
        return max(anchor.not_before, shifted(self.last_place, timedelta(seconds=1)))

    @cached_property
    def replaced(self) -> frozenset[str]:
        """The usual names of the anchors that have had their turn, and have no bundle any more."""
        if not self.recorded:
            return frozenset(replaced_by_the_dates(self.held, self.stolen, self.latest_time))
        names = frozenset(replaced_by_the_records(self.recorded, self.held))
        return names.difference(map(usual_name, self._recorded_places))

    def may_be_forgotten(self, bundle: Published) -> bool:
        """Return whether the bundles that stay list this one's anchor, and all that it lists."""
        needed = bundle.record.listed & self.replaced
        # Nothing publishes an expired anchor, so that one needs no list.
        if not bundle.anchor or self.proven_time < bundle.anchor.not_after:
            needed |= {bundle.usual_name}
        for other in self.anchor_bundles:
            stays = other.anchor and not other.is_terminating and not self.is_stolen(other.anchor)
            if stays and other.usual_name != bundle.usual_name:
                needed -= other.record.listed
        return not needed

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
                # A renewed certificate may have the start of the old one.
                dates = ca.not_before, ca.not_after
                return True, self.newness(ca.anchor), dates, ca.certificate.der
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
