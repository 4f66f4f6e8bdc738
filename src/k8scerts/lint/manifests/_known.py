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
    release: Release
    bundle_labels: dict[str, list[Mapping[str, str]]] = attrs.Factory(dict)  # by signer
    bundle_names: set[str] = attrs.Factory(set)
    served_signers: set[str] = attrs.Factory(set)  # those that a bundle or a role names
    anchors: dict[str, set[Certificate]] = attrs.Factory(dict)  # by signer
    has_linked_bundles: bool = False  # or a source that expects some

    def add_bundle(self, bundle: ClusterTrustBundle) -> None:
        self.bundle_labels.setdefault(bundle.spec.signer_name, []).append(bundle.metadata.labels)
        self.bundle_names.add(bundle.metadata.name)
        if signer := bundle.spec.signer_name:
            self.served_signers.add(signer)
            self.has_linked_bundles = True
            with suppress(PkiError):
                self.anchors.setdefault(signer, set()).update(bundle.anchors)
