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
    """The answer of `build`.

    Attributes:
        bundle: The bundle, ready to create.
        dropped: The parts of the sources that were left out of it.
    """

    bundle: ClusterTrustBundle
    dropped: tuple[Dropped, ...]


@attrs.frozen(kw_only=True)
class Publication:
    """The writes that bring a cluster's bundles in line. It is false if there are none.

    Send `writes` in order, and stop at the first that fails. That way nothing is deleted before its
    replacement is there.

    Attributes:
        create: The bundles to create.
        update: The bundles to replace, with their new content.
        delete: The bundles to delete, as they were read.
        plan_again_at: When the overlap of an old anchor ends, if one overlaps.
    """

    create: tuple[ClusterTrustBundle, ...] = ()
    update: tuple[ClusterTrustBundle, ...] = ()
    delete: tuple[ClusterTrustBundle, ...] = ()
    plan_again_at: datetime | None = None

    @property
    def writes(self) -> tuple[BundleWrite, ...]:
        """The creates, then the updates, then the deletes. Each has its precondition."""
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
    """Make a ClusterTrustBundle that the server accepts, from any files of certificates.

    It keeps what `collect_anchors` keeps: each CA certificate, once.

    Args:
        name: The name of the bundle. It gets the signer's prefix if it lacks that.
        sources: The content of a file, a certificate, or a list of those.
        signer_name: The signer that the bundle belongs to, if any.
        labels: The labels by which pods may select it.
        expired_at: Leave out the certificates that ended before this time.

    Returns:
        The bundle, and what was left out of it.

    Raises:
        InvalidError: No anchor is left, or the server would refuse a name or a label.

    Examples:
        >>> from k8scerts import testing
        >>> ca = testing.make_ca(now=datetime.fromisoformat("2030-01-01T12:00:00Z"))
        >>> built = build("roots", ca.pem, signer_name="example.com/mesh")
        >>> built.bundle.metadata.name
        'example.com:mesh:roots'
        >>> built.dropped
        ()
    """
    anchors = collect_anchors(sources, expired_at=expired_at)
    prefix = bundle_name_prefix(signer_name)
    full_name = prefix + expect(str, name, "name").removeprefix(prefix)
    bundle = ClusterTrustBundle(
        metadata=ObjectMeta(name=full_name, labels=labels),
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
    """Return the writes that make the cluster's bundle hold the anchors of `wanted`.

    Labels and annotations that others have put on the stored bundle are kept. After the writes, a
    new plan has none until `plan_again_at`.

    Args:
        wanted: The bundle as it should be, such as `build` makes it.
        existing: The bundles as read from the server.
        now: The time of the plan.
        overlap_until: A published anchor that is no longer wanted stays until then, or until it
            expires. Give the time at which the last leaf of the old CA ends. None withdraws the
            anchor at once, as for a stolen key.
        prune: Delete the signer's other bundles. Their anchors move into this one for the overlap.

    Raises:
        InvalidError: The server would refuse the bundle.
        ArgumentError: `wanted` has a `generateName` and no name.

    Examples:
        >>> from k8scerts import testing
        >>> now = datetime.fromisoformat("2030-01-01T12:00:00Z")
        >>> tomorrow = datetime.fromisoformat("2030-01-02T12:00:00Z")
        >>> old = build("roots", testing.make_ca("old", now=now).pem).bundle
        >>> new = build("roots", testing.make_ca("new", now=now).pem).bundle
        >>> (write,) = plan_publication(new, [old], now=now, overlap_until=tomorrow).writes
        >>> write.verb, sorted(str(anchor) for anchor in write.bundle.anchors)
        ('update', ['CN=new', 'CN=old'])
    """
    now = utc(now)
    existing = expect_all(ClusterTrustBundle, existing, "existing")
    expect(bool, prune, "prune")
    accepted(expect(ClusterTrustBundle, wanted, "wanted"))
    if not wanted.metadata.name:
        raise ArgumentError("a bundle to publish needs a name, not a generateName")

    current = same_name(wanted, existing)
    others = same_signer(wanted, existing) if prune else ()
    replaced = (current, *others) if current else others
    unwanted = set(published_anchors(*replaced).certificates) - set(wanted.anchors)
    retiring = {}  # the unwanted anchors that stay for now, each with the end of its overlap
    for anchor in unwanted:
        end = min(utc(overlap_until or now), anchor.not_after)
        if end > now:
            retiring[anchor] = end

    target = _merged(wanted, current or wanted, retiring)
    plan = Publication(delete=others, plan_again_at=min(retiring.values(), default=None))
    if not current:
        return attrs.evolve(plan, create=(target,))
    if target != current:
        return attrs.evolve(plan, update=(target,))
    return plan


def same_name(
    wanted: ClusterTrustBundle, existing: Iterable[ClusterTrustBundle]
) -> ClusterTrustBundle | None:
    """Return the existing bundle that has the name of the wanted one, if there is one."""
    for bundle in existing:
        if bundle.metadata.name == wanted.metadata.name:
            return bundle
    return None


def same_signer(
    wanted: ClusterTrustBundle, existing: Iterable[ClusterTrustBundle]
) -> tuple[ClusterTrustBundle, ...]:
    """Return the other bundles of the wanted one's signer. With no signer, there are none."""
    signer, name = wanted.spec.signer_name, wanted.metadata.name
    if not signer:
        return ()
    return tuple(
        bundle
        for bundle in existing
        if bundle.spec.signer_name == signer and bundle.metadata.name != name
    )


def _merged(
    wanted: ClusterTrustBundle, base: ClusterTrustBundle, retiring: Iterable[Certificate]
) -> ClusterTrustBundle:
    """Return `base` with the wanted and the retiring anchors, and no others.

    The wanted labels and annotations are added to those that `base` has.
    """
    metadata = attrs.evolve(
        base.metadata,
        labels={**base.metadata.labels, **wanted.metadata.labels},
        annotations={**base.metadata.annotations, **wanted.metadata.annotations},
    )
    spec = attrs.evolve(base.spec, trust_bundle=collect_anchors([*wanted.anchors, *retiring]).pem)
    return accepted(attrs.evolve(base, metadata=metadata, spec=spec))
