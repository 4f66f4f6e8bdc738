"""The file that a `clusterTrustBundle` source puts in a pod."""

from collections.abc import Iterable

from k8scerts._common.arguments import expect, expect_all
from k8scerts._common.text import quote, size, utf8
from k8scerts.errors import ProjectionError
from k8scerts.models import ClusterTrustBundle, ClusterTrustBundleProjection, LabelSelector
from k8scerts.pki._internal import pem
from k8scerts.validation._internal import selector_errors

_LONGEST_SELECTOR = 102400
_OPERATOR_TEXT = {"In": " in ()", "NotIn": " notin ()", "Exists": "", "DoesNotExist": "!"}


def select_bundles(
    source: ClusterTrustBundleProjection, bundles: Iterable[ClusterTrustBundle]
) -> tuple[ClusterTrustBundle, ...]:
    """The bundles that a source picks. Raises `ProjectionError` for a malformed selector."""
    bundles = expect_all(ClusterTrustBundle, bundles, "bundles")
    if expect(ClusterTrustBundleProjection, source, "source").name is not None:
        return tuple(bundle for bundle in bundles if bundle.metadata.name == source.name)
    if not source.signer_name:
        raise ProjectionError("the source has neither name nor signerName")
    if (selector := source.label_selector) is None:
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
    terms = [f"{key}={value}" for key, value in selector.match_labels.items()]
    terms += [
        term.key + _OPERATOR_TEXT[term.operator] + ",".join(term.values)
        for term in selector.match_expressions
    ]
    return size(",".join(terms))


def trust_file(source: ClusterTrustBundleProjection, bundles: Iterable[ClusterTrustBundle]) -> str:
    """Every picked anchor once. The kubelet shuffles them; here the order is stable.

    If nothing is picked, the file is empty when the source is `optional`, and otherwise this
    raises `ProjectionError`.
    """
    picked = select_bundles(source, bundles)
    if not picked and not source.optional:
        raise ProjectionError(_nothing_picked(source))
    ders = {block.der for one in picked for block in pem.blocks(utf8(one.spec.trust_bundle))}
    return "".join(pem.encode(pem.CERTIFICATE, der) for der in sorted(ders))


def _nothing_picked(source: ClusterTrustBundleProjection) -> str:
    if source.name is not None:
        return f"no ClusterTrustBundle is named {quote(source.name)}"
    if source.label_selector is None:
        return "an absent labelSelector matches nothing; write `labelSelector: {}` to match all"
    return f"no ClusterTrustBundle of {quote(source.signer_name or '')} matches the selector"
