"""A pod's projected volume, as far as it concerns certificates.

Upstream: `ProjectedVolumeSource` and its parts in staging/src/k8s.io/api/core/v1/types.go
(Kubernetes).
"""

from collections.abc import Iterable, Mapping
from typing import Any

import attrs

from k8scerts._common.arguments import expect_all, string_map, type_checked
from k8scerts._frozen import EMPTY, freeze
from k8scerts.models._selectors import LabelSelector
from k8scerts.models._wire import Int32, Record, optional_int32


@attrs.frozen(kw_only=True, slots=False, field_transformer=type_checked)
class PodCertificateProjection(Record):
    """A `podCertificate` volume source, for which the kubelet makes a key and gets a certificate.

    It needs at least one of the three paths. Each is relative to the volume.

    Attributes:
        signer_name: The signer to ask.
        key_type: The key to make. See `KeyType`.
        max_expiration_seconds: The longest life to ask for. By default it is a day.
        credential_bundle_path: A file with the key and then the chain. Prefer it, because one read
            always gives a pair that matches.
        key_path: A file with the key alone.
        certificate_chain_path: A file with the chain alone.
        user_annotations: Pairs that are passed to the signer. Each key needs a domain.
        user: The owner of the files, from Kubernetes 1.37 on.
    """

    signer_name: str = ""
    key_type: str = ""
    max_expiration_seconds: Int32 | None = attrs.field(default=None, converter=optional_int32)
    credential_bundle_path: str = ""
    key_path: str = ""
    certificate_chain_path: str = ""
    user_annotations: Mapping[str, str] = attrs.field(default=EMPTY, converter=string_map)
    user: int | None = None


@attrs.frozen(kw_only=True, slots=False, field_transformer=type_checked)
class ClusterTrustBundleProjection(Record):
    """A `clusterTrustBundle` volume source, for which the kubelet writes a file of anchors.

    It picks bundles either by `name`, or by `signer_name` and `label_selector`.

    Attributes:
        name: The name of one bundle.
        signer_name: The signer whose bundles are picked.
        label_selector: Which of them. None matches nothing, and an empty selector matches all.
        optional: If no bundle is found, write an empty file. Otherwise the pod does not start.
        path: The file, relative to the volume.
        user: The owner of the file, from Kubernetes 1.37 on.
    """

    name: str | None = None
    signer_name: str | None = None
    label_selector: LabelSelector | None = None
    optional: bool | None = None
    path: str = ""
    user: int | None = None


def _json_object(value: Mapping[str, Any] | None) -> Mapping[str, Any] | None:
    frozen: Mapping[str, Any] | None = freeze(value)
    return frozen


@attrs.frozen(kw_only=True, slots=False, field_transformer=type_checked)
class VolumeProjection(Record):
    """One source of a projected volume. A valid source has at most one of these fields.

    Attributes:
        secret: In its wire form, as are the next three.
        downward_api: The field `downwardAPI`.
        config_map: The field `configMap`.
        service_account_token: The field `serviceAccountToken`.
        cluster_trust_bundle: A source of trust anchors.
        pod_certificate: A source of a key and its certificate.
    """

    secret: Mapping[str, Any] | None = attrs.field(default=None, converter=_json_object)
    downward_api: Mapping[str, Any] | None = attrs.field(default=None, converter=_json_object)
    config_map: Mapping[str, Any] | None = attrs.field(default=None, converter=_json_object)
    service_account_token: Mapping[str, Any] | None = attrs.field(
        default=None, converter=_json_object
    )
    cluster_trust_bundle: ClusterTrustBundleProjection | None = None
    pod_certificate: PodCertificateProjection | None = None


def _sources(values: Iterable[VolumeProjection]) -> tuple[VolumeProjection, ...]:
    return expect_all(VolumeProjection, values, "sources")


@attrs.frozen(kw_only=True, slots=False, field_transformer=type_checked)
class ProjectedVolume(Record):
    """What stands under `projected:` in a pod's volume.

    Attributes:
        sources: Where its files come from.
        default_mode: The mode of the files, from 0 to 0o777.
        default_user: The owner of the files, from Kubernetes 1.37 on.
    """

    sources: tuple[VolumeProjection, ...] = attrs.field(default=(), converter=_sources)
    default_mode: Int32 | None = attrs.field(default=None, converter=optional_int32)
    default_user: int | None = None
