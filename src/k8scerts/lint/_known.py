"""What the manifests, taken together, show of a cluster. It is only ever a part."""

from collections.abc import Mapping

import attrs

from k8scerts.models import ClusterTrustBundle
from k8scerts.validation import Release


@attrs.define
class Known:
    release: Release
    bundle_labels: dict[str, list[Mapping[str, str]]] = attrs.Factory(dict)  # by signer
    bundle_names: set[str] = attrs.Factory(set)
    served_signers: set[str] = attrs.Factory(set)  # those that a bundle or a role names
    has_linked_bundles: bool = False  # or a source that expects some

    def add_bundle(self, bundle: ClusterTrustBundle) -> None:
        self.bundle_labels.setdefault(bundle.spec.signer_name, []).append(bundle.metadata.labels)
        self.bundle_names.add(bundle.metadata.name)
        if bundle.spec.signer_name:
            self.served_signers.add(bundle.spec.signer_name)
            self.has_linked_bundles = True
