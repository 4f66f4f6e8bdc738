"""What the manifests, taken together, show of a cluster. It is only ever a part."""

from collections.abc import Mapping
from contextlib import suppress

import attrs

from k8scerts.errors import PkiError
from k8scerts.models import ClusterTrustBundle
from k8scerts.pki import Certificate
from k8scerts.validation import Release


@attrs.define
class Known:
    """What has been learned from the manifests so far.

    Attributes:
        bundle_labels: The labels of each bundle, by its signer.
        served_signers: The signers that a bundle or a role names.
        anchors: The anchors of all bundles, by their signer.
        has_linked_bundles: Whether any bundle has a signer, or a volume expects such a bundle.
    """

    release: Release
    bundle_labels: dict[str, list[Mapping[str, str]]] = attrs.Factory(dict)
    bundle_names: set[str] = attrs.Factory(set)
    served_signers: set[str] = attrs.Factory(set)
    anchors: dict[str, set[Certificate]] = attrs.Factory(dict)
    has_linked_bundles: bool = False

    def add_bundle(self, bundle: ClusterTrustBundle) -> None:
        """Record a bundle's name, labels, signer and anchors."""
        self.bundle_labels.setdefault(bundle.spec.signer_name, []).append(bundle.metadata.labels)
        self.bundle_names.add(bundle.metadata.name)
        if signer := bundle.spec.signer_name:
            self.served_signers.add(signer)
            self.has_linked_bundles = True
            with suppress(PkiError):
                self.anchors.setdefault(signer, set()).update(bundle.anchors)
