"""Making a ClusterTrustBundle, and bringing a cluster's bundles in line with it."""

from collections.abc import Iterable, Mapping
from datetime import datetime

import attrs

from k8scerts._common.arguments import expect, expect_all
from k8scerts._common.time import utc
from k8scerts._frozen import EMPTY
from k8scerts.apiserver._internal import accepted
from k8scerts.bundles._anchors import Dropped, collect_anchors, published_anchors
from k8scerts.bundles._write import BundleWrite
from k8scerts.errors import ArgumentError, InvalidError
from k8scerts.models import ClusterTrustBundle, ClusterTrustBundleSpec, ObjectMeta
from k8scerts.pki import Certificate, CertificateSource
from k8scerts.validation import bundle_name_prefix
from k8scerts.validation._internal import invalid


@attrs.frozen
class BuiltBundle:
    """What `build` gives: the bundle, and what was left out of it."""

    bundle: ClusterTrustBundle
    dropped: tuple[Dropped, ...]


@attrs.frozen(kw_only=True)
class Publication:
    """The writes to make, in this order. Delete only after the others have succeeded.

    `plan_again_at` is when an overlap ends. A publication with nothing to write is false.
    """

    create: tuple[ClusterTrustBundle, ...] = ()
    update: tuple[ClusterTrustBundle, ...] = ()
    delete: tuple[ClusterTrustBundle, ...] = ()
    plan_again_at: datetime | None = None

    @property
    def writes(self) -> tuple[BundleWrite, ...]:
        """All of them in order, each with its precondition. Stop at the first that fails."""
        return (
            *(BundleWrite("create", bundle) for bundle in self.create),
            *(BundleWrite("update", bundle) for bundle in self.update),
            *(BundleWrite("delete", bundle) for bundle in self.delete),
        )

    def __bool__(self) -> bool:
        return bool(self.create or self.update or self.delete)


def build(
    name: str,
    sources: CertificateSource,
    *,
    signer_name: str = "",
    labels: Mapping[str, str] = EMPTY,
    expired_at: datetime | None = None,
) -> BuiltBundle:
    """A bundle that the server accepts, and what was left out of it.

    `name` gets the signer's prefix if it lacks it. Raises `InvalidError` if no anchor is left,
    or for a name or label that the server would refuse.
    """
    anchors = collect_anchors(sources, expired_at=expired_at)
    prefix = bundle_name_prefix(signer_name)
    bundle = ClusterTrustBundle(
        metadata=ObjectMeta(
            name=prefix + expect(str, name, "name").removeprefix(prefix), labels=labels
        ),
        spec=ClusterTrustBundleSpec(signer_name=signer_name, trust_bundle=anchors.pem),
    )
    if not anchors.certificates:
        cause = ", ".join(["no anchor is left", *map(str, anchors.dropped[:10])])
        error = invalid("spec.trustBundle", cause, "give at least one sound CA certificate")
        raise InvalidError(bundle.kind, bundle.metadata.name, [error])
    return BuiltBundle(accepted(bundle), anchors.dropped)


def plan_publication(
    wanted: ClusterTrustBundle,
    existing: Iterable[ClusterTrustBundle],
    *,
    now: datetime,
    overlap_until: datetime | None,
    prune: bool = False,
) -> Publication:
    """The writes that turn `existing` into `wanted`. Planning again after them gives none.

    A published anchor that is no longer wanted stays until `overlap_until`, or until it expires.
    Make that the moment when the last leaf of the old CA ends; None withdraws the anchor at once,
    as for a stolen key. With `prune`, the signer's other bundles are deleted, and their anchors
    overlap likewise.
    """
    now, existing = utc(now), expect_all(ClusterTrustBundle, existing, "existing")
    expect(bool, prune, "prune")
    if not accepted(expect(ClusterTrustBundle, wanted, "wanted")).metadata.name:
        raise ArgumentError("a bundle to publish needs a name, not a generateName")
    current = same_name(wanted, existing)
    others = same_signer(wanted, existing) if prune else ()
    published = published_anchors(*filter(None, [current, *others]))
    ends = {
        anchor: min(utc(overlap_until or now), anchor.not_after)
        for anchor in set(published.certificates) - set(wanted.anchors)
    }
    retiring = {anchor: end for anchor, end in ends.items() if end > now}
    target = _merged(wanted, current or wanted, retiring)
    return Publication(
        create=() if current else (target,),
        update=(target,) if current and target != current else (),
        delete=others,
        plan_again_at=min(retiring.values(), default=None),
    )


def same_name(
    wanted: ClusterTrustBundle, existing: Iterable[ClusterTrustBundle]
) -> ClusterTrustBundle | None:
    return next((one for one in existing if one.metadata.name == wanted.metadata.name), None)


def same_signer(
    wanted: ClusterTrustBundle, existing: Iterable[ClusterTrustBundle]
) -> tuple[ClusterTrustBundle, ...]:
    """Bundles with no signer have nothing to do with each other."""
    signer, name = wanted.spec.signer_name, wanted.metadata.name
    return tuple(
        b for b in existing if signer and b.spec.signer_name == signer and b.metadata.name != name
    )


def _merged(
    wanted: ClusterTrustBundle, base: ClusterTrustBundle, retiring: Iterable[Certificate]
) -> ClusterTrustBundle:
    """Labels and annotations that others put on the stored object are kept."""
    metadata = attrs.evolve(
        base.metadata,
        labels={**base.metadata.labels, **wanted.metadata.labels},
        annotations={**base.metadata.annotations, **wanted.metadata.annotations},
    )
    spec = attrs.evolve(base.spec, trust_bundle=collect_anchors([*wanted.anchors, *retiring]).pem)
    return accepted(attrs.evolve(base, metadata=metadata, spec=spec))
