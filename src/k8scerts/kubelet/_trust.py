"""The file that a `clusterTrustBundle` source puts in a pod.

Upstream: `GetTrustAnchorsByName`, `GetTrustAnchorsBySigner` and `normalizeTrustAnchors` in
pkg/kubelet/clustertrustbundle/clustertrustbundle_manager.go (Kubernetes).
"""

from collections.abc import Iterable

from k8scerts._common.arguments import expect, expect_all
from k8scerts._common.text import quote, size, utf8
from k8scerts.errors import ProjectionError
from k8scerts.models import ClusterTrustBundle, ClusterTrustBundleProjection, LabelSelector
from k8scerts.pki._internal import pem
from k8scerts.validation._internal import selector_errors

_LONGEST_SELECTOR = 102400
# What each operator adds to a selector's text. Only the length matters, not the order.
_OPERATOR_TEXT = {"In": " in ()", "NotIn": " notin ()", "Exists": "", "DoesNotExist": "!"}


def select_bundles(
    source: ClusterTrustBundleProjection, bundles: Iterable[ClusterTrustBundle]
) -> tuple[ClusterTrustBundle, ...]:
    """Return the bundles that a `clusterTrustBundle` source selects.

    A source selects one bundle by `name`, or the bundles of a signer by their labels. An absent
    `labelSelector` matches nothing, and an empty one matches every bundle of the signer.

    Raises:
        ProjectionError: The source has neither a name nor a signer, or its selector is malformed
            or too long.
    """
    bundles = expect_all(ClusterTrustBundle, bundles, "bundles")
    expect(ClusterTrustBundleProjection, source, "source")
    if source.name is not None:
        return tuple(bundle for bundle in bundles if bundle.metadata.name == source.name)
    if not source.signer_name:
        raise ProjectionError("the source has neither name nor signerName")
    selector = source.label_selector
    if selector is None:
        return ()
    if error := next(selector_errors(selector, "labelSelector"), None):
        raise ProjectionError(str(error))
    if _text_length(selector) > _LONGEST_SELECTOR:
        raise ProjectionError(f"the selector is over {_LONGEST_SELECTOR} bytes when written out")
    return tuple(
        bundle
        for bundle in bundles
        if bundle.spec.signer_name == source.signer_name
        and selector.matches(bundle.metadata.labels)
    )


def _text_length(selector: LabelSelector) -> int:
    """Return the size in bytes of the selector as text, such as `a=b,c in (d,e)`."""
    terms = [f"{key}={value}" for key, value in selector.match_labels.items()]
    terms += [
        term.key + _OPERATOR_TEXT[term.operator] + ",".join(term.values)
        for term in selector.match_expressions
    ]
    return size(",".join(terms))


def trust_file(source: ClusterTrustBundleProjection, bundles: Iterable[ClusterTrustBundle]) -> str:
    """Return the PEM file that the kubelet would write for this source, without duplicates.

    The kubelet shuffles the certificates. Here their order is always the same.

    Args:
        source: A `clusterTrustBundle` source of a pod's volume.
        bundles: The cluster's ClusterTrustBundles. They are not validated.

    Returns:
        An empty string if the source is `optional` and selects no bundle.

    Raises:
        ProjectionError: The source selects no bundle and is not `optional`, or `select_bundles`
            refuses it.
    """
    selected = select_bundles(source, bundles)
    if not selected and not source.optional:
        raise ProjectionError(_why_nothing_is_selected(source))
    anchors = set()
    for bundle in selected:
        for block in pem.blocks(utf8(bundle.spec.trust_bundle)):
            anchors.add(block.der)
    return "".join(pem.encode(pem.CERTIFICATE, der) for der in sorted(anchors))


def _why_nothing_is_selected(source: ClusterTrustBundleProjection) -> str:
    if source.name is not None:
        return f"no ClusterTrustBundle is named {quote(source.name)}"
    if source.label_selector is None:
        return "an absent labelSelector matches nothing; write `labelSelector: {}` to match all"
    return f"no ClusterTrustBundle of {quote(source.signer_name or '')} matches the selector"
