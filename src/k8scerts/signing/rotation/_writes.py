"""The writes that bring the bundles in line with the states of the anchors."""

from collections.abc import Iterator, Sequence
from datetime import datetime

import attrs

from k8scerts.bundles import BundleWrite, Publication, build
from k8scerts.models import ClusterTrustBundle
from k8scerts.pki import Certificate
from k8scerts.signing.rotation._anchors import Anchor, State
from k8scerts.signing.rotation._clocks import clocks_to_keep, needs_a_clock_bundle, time_to_prove
from k8scerts.signing.rotation._published import (
    Published,
    clock_name,
    free_name,
    is_own_name,
    is_placeholder,
    new_placeholder,
    with_record,
)
from k8scerts.signing.rotation._record import Record
from k8scerts.signing.rotation._situation import Situation


def plan_writes(
    situation: Situation, anchors: Sequence[Anchor], retirement_proofs: Sequence[datetime]
) -> Publication:
    """Return the writes, for a caller that stops at the first one that fails."""
    records = {anchor.certificate: anchor.record for anchor in anchors if anchor.is_trusted}
    trusted = list(records)
    dropped = {anchor.certificate for anchor in anchors if anchor.state is State.DROPPED}
    to_prove = time_to_prove(situation, anchors, retirement_proofs)
    needed_clocks = clocks_to_keep(situation, trusted, to_prove)

    updates, deletions = [], []
    # Clock bundles go last: they are the evidence that the others may be deleted.
    clocks_last = sorted(situation.published, key=lambda bundle: bundle.clock_period is not None)
    for published in clocks_last:
        if published.clock_period:
            is_done = published not in needed_clocks
        else:
            is_done = published.anchor in dropped
        if kept := _kept_certificates(situation, published, is_done):
            wanted = published.holding(kept)
            if not published.clock_period and published.anchor in records:
                wanted = with_record(wanted, records[published.anchor])
            if wanted != published.bundle:
                updates.append(wanted)
        elif trusted and _may_be_deleted(situation, published):
            deletions.append(published.bundle)
        elif _has_stolen(situation, published):
            # A running pod keeps its old file if its source finds no bundle.
            updates.append(_withdrawn(situation, published.bundle))

    creations = list(_new_anchor_bundles(situation, anchors))
    if trusted and needs_a_clock_bundle(situation, to_prove):
        name = clock_name(trusted[-1], situation.now)
        creations.append(_new_bundle(situation, name, trusted[-1]))
    return Publication(create=tuple(creations), update=tuple(updates), delete=tuple(deletions))


def independent_writes(
    situation: Situation, anchors: Sequence[Anchor], publication: Publication
) -> Iterator[BundleWrite]:
    """Yield those of the writes that are safe even if any of the others fail."""
    by_name = {published.name: published for published in situation.published}
    doomed = [by_name[bundle.metadata.name] for bundle in publication.delete]

    for bundle in publication.update:
        yield BundleWrite("update", bundle)
    for published in doomed:
        # A stolen anchor gets both writes, so that it goes if the server takes either. If this one
        # succeeds, the delete fails its precondition, and the next step sends it again.
        if _has_stolen(situation, published):
            yield BundleWrite("update", _withdrawn(situation, published.bundle))
    for bundle in publication.create:
        yield BundleWrite("create", bundle)

    if not any(anchor.is_trusted and anchor.published_at for anchor in anchors):
        return  # If the create fails, pods would be left with no bundle, and keep their files.
    # Until the others have gone, the clock bundles are the evidence against them.
    changes_anchors = any(
        bundle.spec != by_name[bundle.metadata.name].bundle.spec for bundle in publication.update
    )
    deletes_anchors = any(not published.clock_period for published in doomed)
    needs_evidence = changes_anchors or deletes_anchors
    for published in doomed:
        is_evidence = published.clock_period and not _has_stolen(situation, published)
        if not (is_evidence and needs_evidence):
            yield BundleWrite("delete", published.bundle)


def _kept_certificates(situation: Situation, bundle: Published, is_done: bool) -> list[Certificate]:
    """Return the certificates that stay in a bundle. With `is_done`, its own anchor goes."""
    return [
        certificate
        for certificate in bundle.certificates
        if certificate.key not in situation.stolen_keys
        and not is_placeholder(certificate)
        and not (is_done and certificate == bundle.anchor)
    ]


def _may_be_deleted(situation: Situation, published: Published) -> bool:
    if not published.fingerprint or published.is_terminating:
        return False
    if _has_stolen(situation, published):
        # A finalizer would hold the bundle back, with its stolen anchor still in it.
        return not published.bundle.metadata.finalizers
    return bool(published.clock_period) or situation.may_be_forgotten(published)


def _withdrawn(situation: Situation, bundle: ClusterTrustBundle) -> ClusterTrustBundle:
    """Return the bundle with only a placeholder. It may be the last one, so it gets the history."""
    spec = attrs.evolve(bundle.spec, trust_bundle=new_placeholder(situation.now).pem)
    bundle = attrs.evolve(bundle, spec=spec)
    if not is_own_name(bundle.metadata.name):
        return bundle
    history = Record(replaces=situation.replaced or None)
    return with_record(bundle, Record.read(bundle.metadata.annotations).merged(history))


def _has_stolen(situation: Situation, bundle: Published) -> bool:
    return any(anchor.key in situation.stolen_keys for anchor in bundle.certificates)


def _new_anchor_bundles(
    situation: Situation, anchors: Sequence[Anchor]
) -> Iterator[ClusterTrustBundle]:
    published = situation.published
    for anchor in anchors:
        if anchor.state is State.NEW:
            yield bundle_for(situation, anchor)

    # If someone has deleted the stolen anchor's bundle, running pods still have it in their files.
    has_trusted = any(anchor.is_trusted for anchor in anchors)
    has_bundle = any(bundle.has_labels(situation.labels) for bundle in published)
    if situation.stolen and not has_trusted and not has_bundle:
        stolen = [anchor.certificate for anchor in anchors if anchor.state is State.STOLEN]
        name = free_name([*situation.stolen, *stolen][-1], published)
        yield _withdrawn(situation, _new_bundle(situation, name, new_placeholder(situation.now)))


def bundle_for(situation: Situation, anchor: Anchor) -> ClusterTrustBundle:
    """Return a new bundle with the anchor and its record."""
    name = free_name(anchor.certificate, situation.published)
    return with_record(_new_bundle(situation, name, anchor.certificate), anchor.record)


def _new_bundle(situation: Situation, name: str, anchor: Certificate) -> ClusterTrustBundle:
    return build(name, anchor, signer_name=situation.signer_name, labels=situation.labels).bundle
