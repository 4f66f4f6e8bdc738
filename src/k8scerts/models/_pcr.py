"""PodCertificateRequest."""

from collections.abc import Iterable, Mapping
from datetime import datetime
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, Literal, cast

import attrs

from k8scerts._common.arguments import expect_all, string_map, type_checked
from k8scerts._common.text import utf8
from k8scerts._common.time import optional_utc
from k8scerts._frozen import EMPTY, byte_count
from k8scerts.errors import PkiError
from k8scerts.models._constants import AnyKeyType, ConditionType, key_type_of
from k8scerts.models._object import V1, V1ALPHA1, V1BETA1, ApiObject
from k8scerts.models._wire import ALWAYS_WRITTEN, Int32, Record, optional_int32
from k8scerts.pki import Certificate, CertificateRequest, KeyInfo
from k8scerts.pki._internal import read_blocks

if TYPE_CHECKING:
    from k8scerts.pki import PublicKey

DEFAULT_MAX_EXPIRATION_SECONDS = 86400
DECISIONS = (ConditionType.ISSUED, ConditionType.DENIED, ConditionType.FAILED)

_State = Literal["Pending", "Issued", "Denied", "Failed"]
_OLD_KEY = "v1 takes the key only as stubPKCS10Request; send that, or use v1beta1"
_TOO_NEW = "v1alpha1 did not have it yet; use v1"


@attrs.frozen(kw_only=True, slots=False, field_transformer=type_checked)
class PCRSpec(Record):
    """The pod and its key. NodeRestriction checks the pod, its service account and its node."""

    signer_name: str = ""
    pod_name: str = ""
    pod_uid: str = ""
    service_account_name: str = ""
    service_account_uid: str = ""
    node_name: str = ""
    node_uid: str = ""
    max_expiration_seconds: Int32 | None = attrs.field(default=None, converter=optional_int32)
    pkix_public_key: bytes = attrs.field(default=b"", repr=byte_count)
    proof_of_possession: bytes = attrs.field(default=b"", repr=byte_count)
    stub_pkcs10_request: bytes = attrs.field(default=b"", repr=byte_count)  # DER
    unverified_user_annotations: Mapping[str, str] = attrs.field(
        default=EMPTY, converter=string_map
    )


@attrs.frozen(kw_only=True, slots=False, field_transformer=type_checked)
class PCRCondition(Record):
    """One entry of a pod request's `status.conditions`: Issued, Denied or Failed."""

    type: str = ""
    status: str = ""
    observed_generation: int = 0
    last_transition_time: datetime | None = attrs.field(default=None, converter=optional_utc)
    reason: str = ""
    # Some typed clients refuse a condition that has none.
    message: str = attrs.field(default="", metadata=ALWAYS_WRITTEN)


def _conditions(values: Iterable[PCRCondition]) -> tuple[PCRCondition, ...]:
    return expect_all(PCRCondition, values, "conditions")


@attrs.frozen(kw_only=True, slots=False, field_transformer=type_checked)
class PCRStatus(Record):
    """The signer's decision, the chain as PEM, and its three times."""

    conditions: tuple[PCRCondition, ...] = attrs.field(default=(), converter=_conditions)
    certificate_chain: str = attrs.field(default="", repr=byte_count)  # PEM
    not_before: datetime | None = attrs.field(default=None, converter=optional_utc)
    begin_refresh_at: datetime | None = attrs.field(default=None, converter=optional_utc)
    not_after: datetime | None = attrs.field(default=None, converter=optional_utc)


@attrs.frozen(kw_only=True, slots=False, field_transformer=type_checked)
class PodCertificateRequest(ApiObject):
    """A kubelet's request for a pod's certificate.

    It has no `subject` or `alternative_names`, on purpose: nobody vouches for the names in the
    stub request. The pod's identity is in `metadata.namespace` and the spec.
    """

    kind: ClassVar[str] = "PodCertificateRequest"
    plural: ClassVar[str] = "podcertificaterequests"
    namespaced: ClassVar[bool] = True
    _versions: ClassVar[Mapping[str, Mapping[str, str]]] = {
        V1: {"pkixPublicKey": _OLD_KEY, "proofOfPossession": _OLD_KEY},
        V1BETA1: {},
        V1ALPHA1: {"stubPKCS10Request": _TOO_NEW, "unverifiedUserAnnotations": _TOO_NEW},
    }

    spec: PCRSpec = PCRSpec()
    status: PCRStatus = PCRStatus()

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        self._refuse_lost_fields(self.spec)

    @property
    def decision(self) -> PCRCondition | None:
        """The first Issued, Denied or Failed condition. A valid request has at most one."""
        return next((c for c in self.status.conditions if c.type in DECISIONS), None)

    @property
    def state(self) -> _State:
        """As kubectl prints it: `Pending`, `Issued`, `Denied` or `Failed`."""
        types = (c.type for c in reversed(self.status.conditions) if c.type in DECISIONS)
        return cast(_State, next(types, "Pending"))

    @property
    def is_pending(self) -> bool:
        """Whether it still waits for its signer."""
        return self.state == "Pending"

    @property
    def is_issued(self) -> bool:
        """Whether its signer has given it a certificate."""
        return self.state == "Issued"

    @cached_property
    def _stub(self) -> CertificateRequest:
        """Not public, since nobody vouches for its names."""
        return CertificateRequest.from_der(self.spec.stub_pkcs10_request)

    @cached_property
    def key(self) -> KeyInfo:
        """The requested key, in whichever form it came. Raises `PkiError` if there is none."""
        if self.spec.stub_pkcs10_request:
            return self._stub.key
        if self.spec.pkix_public_key:
            return KeyInfo.from_der(self.spec.pkix_public_key)
        raise PkiError("it shows no key; one made with pkixPublicKey must be read as v1beta1")

    @property
    def public_key(self) -> "PublicKey":
        """The requested key, as a `cryptography` object."""
        return self.key.to_cryptography()

    @property
    def key_type(self) -> AnyKeyType | None:
        """None for a key that no kubelet would make."""
        return key_type_of(self.key)

    @property
    def chain(self) -> tuple[Certificate, ...]:
        """What was issued, leaf first. Empty until then."""
        return read_blocks(utf8(self.status.certificate_chain))


def with_defaults(spec: PCRSpec) -> PCRSpec:
    if spec.max_expiration_seconds is None:
        return attrs.evolve(spec, max_expiration_seconds=DEFAULT_MAX_EXPIRATION_SECONDS)
    return spec


def stub_of(pcr: PodCertificateRequest) -> CertificateRequest:
    return pcr._stub
