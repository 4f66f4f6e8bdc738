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
    """The content of a ClusterTrustBundle.

    Attributes:
        signer_name: The signer that the anchors belong to, or "" for none. It cannot change. If it
            is set, the bundle's name must begin with it, written with colons for the slash.
        trust_bundle: The anchors, as PEM. Each must be a CA, and none may come twice.
    """

    signer_name: str = ""
    trust_bundle: str = attrs.field(default="", repr=byte_count)  # PEM


@attrs.frozen(kw_only=True, slots=False, field_transformer=type_checked)
class ClusterTrustBundle(ApiObject):
    """A set of trust anchors that pods can mount. It may be linked to a signer.

    To make one from certificates, use `bundles.build`.

    Attributes:
        spec: The signer's name and the anchors.
    """

    kind: ClassVar[str] = "ClusterTrustBundle"
    plural: ClassVar[str] = "clustertrustbundles"
    _versions: ClassVar[Mapping[str, Mapping[str, str]]] = {V1: {}, V1BETA1: {}, V1ALPHA1: {}}

    spec: ClusterTrustBundleSpec = ClusterTrustBundleSpec()

    @property
    def anchors(self) -> tuple[Certificate, ...]:
        """The certificates that Kubernetes sees in the bundle. It skips a block with damaged PEM.

        Raises:
            PkiError: A block is not a certificate that Go can read.
        """
        return read_blocks(utf8(self.spec.trust_bundle))


def name_prefix(signer_name: str) -> str:
    """Return what the name of each of the signer's bundles begins with, or "" for no signer."""
    if not signer_name:
        return ""
    return signer_name.replace("/", ":") + ":"
