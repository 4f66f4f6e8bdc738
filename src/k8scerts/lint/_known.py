"""What the manifests, taken together, show of a cluster. It is only ever a part."""

from collections.abc import Mapping

import attrs

from k8scerts.models import ClusterTrustBundle


@attrs.define
class Known:
    bundle_labels: dict[str, list[Mapping[str, str]]] = attrs.Factory(dict)  # by signer

    def add_bundle(self, bundle: ClusterTrustBundle) -> None:
        self.bundle_labels.setdefault(bundle.spec.signer_name, []).append(bundle.metadata.labels)
