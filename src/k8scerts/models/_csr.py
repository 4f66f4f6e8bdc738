"""CertificateSigningRequest.

Upstream: the types in staging/src/k8s.io/api/certificates/v1/types.go, and
`SetDefaults_CertificateSigningRequestSpec` and `DefaultSignerNameFromSpec` in
pkg/apis/certificates/v1beta1/defaults.go (Kubernetes).
"""

from collections.abc import Iterable, Mapping
from datetime import datetime
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, ClassVar, Literal, Self, cast

import attrs

from k8scerts._common.arguments import expect_all, strings, strings_map, text_or_bytes, type_checked
from k8scerts._common.time import optional_utc, whole_seconds
from k8scerts._frozen import EMPTY, byte_count
from k8scerts.errors import PkiError
from k8scerts.models._builtin_signers import broken_rules
from k8scerts.models._constants import (
    KUBELET_SIGNERS,
    MASTERS_GROUP,
    ConditionType,
    SignerName,
    Usage,
)
from k8scerts.models._meta import UserInfo
from k8scerts.models._object import V1, V1BETA1, ApiObject, with_status
from k8scerts.models._wire import Int32, Record, optional_int32
from k8scerts.pki import AlternativeNames, Certificate, CertificateRequest, KeyInfo, Name
from k8scerts.pki._internal import read_blocks

if TYPE_CHECKING:
    from k8scerts.pki import PublicKey

_State = Literal[
    "Pending",
    "Pending,Issued",
    "Pending,Failed",
    "Pending,Failed,Issued",
    "Approved",
    "Approved,Issued",
    "Approved,Failed",
    "Approved,Failed,Issued",
    "Denied",
    "Denied,Issued",
    "Denied,Failed",
    "Denied,Failed,Issued",
]


# A controller approves a request, reads it back from the server, and signs it. The same bytes then
# give the same object, which is parsed and verified only once.
_remembered_request = lru_cache(maxsize=128)(CertificateRequest.from_pem)
_LONGEST_REMEMBERED_REQUEST = 16 * 1024


def _pem_bytes(value: str | bytes) -> bytes:
    return text_or_bytes(value, "a PEM field")


@attrs.frozen(kw_only=True, slots=False, field_transformer=type_checked)
class CSRSpec(Record):
    """What a CSR asks for, and who asks. It cannot change once the request is stored.

    The server overwrites `username`, `uid`, `groups` and `extra` with what authentication found.

    Attributes:
        request: The PKCS#10 request as PEM. The base64 of the wire form has been taken off.
        signer_name: The signer that is asked, such as `example.com/web`.
        expiration_seconds: The life that is asked for, from 600 up. A signer may give another.
        usages: What the certificate is for, such as `client auth`. See `Usage`.
        username: Who created the request.
        uid: That user's UID.
        groups: That user's groups.
        extra: What else authentication said about that user.
    """

    request: bytes = attrs.field(default=b"", converter=_pem_bytes, repr=byte_count)  # PEM
    signer_name: str = ""
    expiration_seconds: Int32 | None = attrs.field(default=None, converter=optional_int32)
    usages: tuple[str, ...] = attrs.field(default=(), converter=strings)
    username: str = ""
    uid: str = ""
    groups: tuple[str, ...] = attrs.field(default=(), converter=strings)
    extra: Mapping[str, tuple[str, ...]] = attrs.field(default=EMPTY, converter=strings_map)


@attrs.frozen(kw_only=True, slots=False, field_transformer=type_checked)
class CSRCondition(Record):
    """One entry of a CSR's `status.conditions`.

    Attributes:
        type: `Approved`, `Denied`, `Failed`, or a type of your own. The first three can never be
            removed, and `Approved` and `Denied` exclude each other.
        status: `True`, `False` or `Unknown`. For those three types it must be `True`.
        reason: One CamelCase word, for programs.
        message: The reason for people.
        last_update_time: When the condition was last written.
        last_transition_time: When its status last changed.
    """

    type: str = ""
    status: str = ""
    reason: str = ""
    message: str = ""
    last_update_time: datetime | None = attrs.field(default=None, converter=optional_utc)
    last_transition_time: datetime | None = attrs.field(default=None, converter=optional_utc)


def _conditions(values: Iterable[CSRCondition]) -> tuple[CSRCondition, ...]:
    return expect_all(CSRCondition, values, "conditions")


@attrs.frozen(kw_only=True, slots=False, field_transformer=type_checked)
class CSRStatus(Record):
    """The answers to a CSR.

    Attributes:
        conditions: What approvers and signers have decided.
        certificate: The issued chain as PEM, leaf first. It is empty until then, and cannot change.
    """

    conditions: tuple[CSRCondition, ...] = attrs.field(default=(), converter=_conditions)
    certificate: bytes = attrs.field(default=b"", converter=_pem_bytes, repr=byte_count)  # PEM


@attrs.frozen(kw_only=True, slots=False, field_transformer=type_checked)
class CertificateSigningRequest(ApiObject):
    """A request for a certificate. One party approves it, and then a signer issues it.

    To make one, use `requesting.build_csr`. The properties that parse PEM raise `PkiError` if Go
    could not read it.

    Attributes:
        spec: What is asked for, and who asks.
        status: The conditions, and the certificate once it is issued.

    Examples:
        >>> from k8scerts import CertificateSigningRequest, testing
        >>> body = testing.make_csr("alice", organizations=["dev"]).to_dict()
        >>> csr = CertificateSigningRequest.from_dict(body)
        >>> csr.subject.common_name, csr.subject.organizations
        ('alice', ('dev',))
        >>> csr.state, csr.chain
        ('Pending', ())
    """

    kind: ClassVar[str] = "CertificateSigningRequest"
    plural: ClassVar[str] = "certificatesigningrequests"
    _versions: ClassVar[Mapping[str, Mapping[str, str]]] = {V1: {}, V1BETA1: {}}

    spec: CSRSpec = CSRSpec()
    status: CSRStatus = CSRStatus()

    def condition(self, kind: str) -> CSRCondition | None:
        """Return the first condition of this type, or None. Its `status` is not looked at."""
        for condition in self.status.conditions:
            if condition.type == kind:
                return condition
        return None

    @property
    def state(self) -> _State:
        """The state as kubectl prints it, such as `Pending` or `Approved,Issued`."""
        decision = self.condition(ConditionType.DENIED) or self.condition(ConditionType.APPROVED)
        words = [decision.type if decision else "Pending"]
        if self.condition(ConditionType.FAILED):
            words.append("Failed")
        if self.status.certificate:
            words.append("Issued")
        return cast(_State, ",".join(words))

    @property
    def is_pending(self) -> bool:
        """Whether it still waits for an approver."""
        return self.state == "Pending"

    @property
    def is_issued(self) -> bool:
        """Whether it has a certificate, and was approved and neither denied nor failed."""
        return self.state == "Approved,Issued"

    @property
    def requester(self) -> UserInfo:
        """Who created the request. The server sets this, so a policy can rely on it."""
        spec = self.spec
        return UserInfo(username=spec.username, uid=spec.uid, groups=spec.groups, extra=spec.extra)

    @cached_property
    def pkcs10(self) -> CertificateRequest:
        """The parsed `spec.request`. Its signature is not checked until you call `verify`."""
        if len(self.spec.request) > _LONGEST_REMEMBERED_REQUEST:
            return CertificateRequest.from_pem(self.spec.request)
        return _remembered_request(self.spec.request)

    @property
    def subject(self) -> Name:
        """The subject that is asked for. The requester can write anything here."""
        return self.pkcs10.subject

    @property
    def alternative_names(self) -> AlternativeNames:
        """The names that are asked for. The requester can write anything here."""
        return self.pkcs10.alternative_names

    @property
    def key(self) -> KeyInfo:
        """The key to be certified, of whatever kind."""
        return self.pkcs10.key

    @property
    def public_key(self) -> "PublicKey":
        """The key to be certified, as a `cryptography` object."""
        return self.pkcs10.public_key

    @property
    def chain(self) -> tuple[Certificate, ...]:
        """The issued certificates, leaf first. It is empty until the request is issued."""
        return read_blocks(self.status.certificate, several=True)

    def _as_decoded(self) -> Self:
        """Return the request with the defaults of v1beta1, if it is in that version."""
        if self.api_version != V1BETA1:
            return self
        usages = self.spec.usages or (Usage.DIGITAL_SIGNATURE, Usage.KEY_ENCIPHERMENT)
        signer_name = self.spec.signer_name or self._default_signer(usages)
        conditions = [
            attrs.evolve(condition, status=condition.status or "True")
            for condition in self.status.conditions
        ]
        return attrs.evolve(
            self,
            spec=attrs.evolve(self.spec, usages=usages, signer_name=signer_name),
            status=attrs.evolve(self.status, conditions=conditions),
        )

    def _default_signer(self, usages: tuple[str, ...]) -> str:
        try:
            request = self.pkcs10
        except PkiError:
            return SignerName.LEGACY_UNKNOWN
        for signer_name in KUBELET_SIGNERS:
            if not broken_rules(signer_name, request, usages):
                return signer_name
        return SignerName.LEGACY_UNKNOWN


def with_condition(
    csr: CertificateSigningRequest, kind: str, reason: str, message: str, now: datetime
) -> CertificateSigningRequest:
    """Return a copy of the request with one more condition, whose status is True."""
    now = whole_seconds(now)
    condition = CSRCondition(
        type=str(kind),
        status="True",
        reason=reason,
        message=message,
        last_update_time=now,
        last_transition_time=now,
    )
    status = attrs.evolve(csr.status, conditions=(*csr.status.conditions, condition))
    return with_status(csr, status)


def asks_for_masters(csr: CertificateSigningRequest) -> bool:
    """Return whether the request would let its holder into the API server as `system:masters`."""
    for_clients = csr.spec.signer_name == SignerName.KUBE_APISERVER_CLIENT
    return for_clients and MASTERS_GROUP in csr.subject.organizations
