"""A pod's projected volume, as far as it concerns certificates."""

from collections.abc import Iterable, Mapping
from typing import Any

import attrs

from k8scerts._common.arguments import expect_all, string_map, type_checked
from k8scerts._frozen import EMPTY, freeze
from k8scerts.models._selectors import LabelSelector
from k8scerts.models._wire import Int32, Record, optional_int32


@attrs.frozen(kw_only=True, slots=False, field_transformer=type_checked)
class PodCertificateProjection(Record):
    """A `podCertificate` volume source."""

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
    """A `clusterTrustBundle` volume source.

    An absent `label_selector` matches nothing, and an empty one matches everything.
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
    """One source. The kinds that are not about certificates stay in their wire form."""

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
    """What stands under `projected:` in a pod's volume."""

    sources: tuple[VolumeProjection, ...] = attrs.field(default=(), converter=_sources)
    default_mode: Int32 | None = attrs.field(default=None, converter=optional_int32)
    default_user: int | None = None
