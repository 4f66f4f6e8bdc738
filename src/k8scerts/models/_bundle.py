"""ClusterTrustBundle."""

from collections.abc import Mapping
from typing import ClassVar

import attrs

from k8scerts._common.arguments import type_checked
from k8scerts._common.text import utf8
from k8scerts._frozen import byte_count
from k8scerts.models._object import V1, V1ALPHA1, V1BETA1, ApiObject
from k8scerts.models._wire import Record
from k8scerts.pki import Certificate
from k8scerts.pki._internal import read_blocks


@attrs.frozen(kw_only=True, slots=False, field_transformer=type_checked)
class ClusterTrustBundleSpec(Record):
    """The anchors as PEM, and the signer that they belong to, if any."""

    signer_name: str = ""
    trust_bundle: str = attrs.field(default="", repr=byte_count)  # PEM


@attrs.frozen(kw_only=True, slots=False, field_transformer=type_checked)
class ClusterTrustBundle(ApiObject):
    """A set of trust anchors, linked to a signer or not."""

    kind: ClassVar[str] = "ClusterTrustBundle"
    plural: ClassVar[str] = "clustertrustbundles"
    _versions: ClassVar[Mapping[str, Mapping[str, str]]] = {V1: {}, V1BETA1: {}, V1ALPHA1: {}}

    spec: ClusterTrustBundleSpec = ClusterTrustBundleSpec()

    @property
    def anchors(self) -> tuple[Certificate, ...]:
        """What Kubernetes sees in the bundle, so not its damaged blocks. May raise `PkiError`."""
        return read_blocks(utf8(self.spec.trust_bundle))


def name_prefix(signer_name: str) -> str:
    return signer_name and signer_name.replace("/", ":") + ":"
