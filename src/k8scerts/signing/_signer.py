"""The signer: the gates, the clamping and the conditions around a policy and an authority."""

import secrets
from collections.abc import Iterable
from datetime import datetime, timedelta
from typing import cast

import attrs

from k8scerts._arguments import expect, positive, strings
from k8scerts._text import listing
from k8scerts._time import utc
from k8scerts.errors import ArgumentError, PkiError
from k8scerts.models import CertificateSigningRequest, KeyType, PodCertificateRequest
from k8scerts.models._kinds import Request, RequestT, checked
from k8scerts.policy._answers import CSRPolicy, PodPolicy, Refusal, Template, answer_of
from k8scerts.policy._builtin import BuiltinPolicy
from k8scerts.signing import _gates as gates
from k8scerts.signing import _lifetimes as lifetimes
from k8scerts.signing._authority import CertificateAuthority
from k8scerts.signing._external_ca import Order, SigningJob
from k8scerts.signing._outcomes import Denied, Failed, Issued, Skipped, denied, failed
from k8scerts.signing._plan import Plan
from k8scerts.signing._profiles import Profile, profile_for
from k8scerts.validation import validate_signer_name
from k8scerts.validation._pcr_status import SHORTEST_LIFE, leaf_name_errors

_METHODS = {CertificateSigningRequest.kind: "decide_csr", PodCertificateRequest.kind: "decide_pod"}
_SERIALS = range(1, 2**128)


def valid_signer_name(name: str) -> str:
    if errors := validate_signer_name(name, field="the signer's name"):
        raise ArgumentError(str(errors[0]))
    return name


def _key_types(values: Iterable[str]) -> tuple[str, ...]:
    types = strings(values)
    if not types or not set(types) <= set(KeyType):
        raise ArgumentError(f"key_types must be some of {listing(KeyType)}, not {listing(types)}")
    return types


@attrs.frozen
class Signer:
    """Signs the requests that name it. It keeps no state, so threads may share one.

    `key_types`, `annotations` and `refresh_fraction` concern pods only: the keys that it signs,
    the keys of `unverifiedUserAnnotations` that its policy understands, and how far into its
    life a certificate is replaced.
    """

    name: str = attrs.field(converter=valid_signer_name)
    policy: CSRPolicy | PodPolicy
    ca: CertificateAuthority
    max_lifetime: timedelta = attrs.field(
        default=lifetimes.ONE_YEAR, converter=positive, kw_only=True
    )
    key_types: tuple[str, ...] = attrs.field(
        default=tuple(KeyType), converter=_key_types, kw_only=True
    )
    annotations: tuple[str, ...] = attrs.field(default=(), converter=strings, kw_only=True)
    refresh_fraction: float = attrs.field(default=0.5, converter=lifetimes.fraction, kw_only=True)

    _profile: Profile = attrs.field(init=False, eq=False, repr=False)

    @_profile.default
    def _choose_profile(self) -> Profile:
        return profile_for(self.name, self.policy, expect(CertificateAuthority, self.ca, "ca"))

    def __attrs_post_init__(self) -> None:
        if not isinstance(self.policy, CSRPolicy | PodPolicy) or isinstance(self.policy, type):
            raise ArgumentError("a policy is an object with a decide_csr or a decide_pod method")
        if isinstance(self.policy, PodPolicy) and self.max_lifetime < SHORTEST_LIFE:
            raise ArgumentError("max_lifetime is under an hour, the least that a pod may be issued")

    def sign(
        self, request: RequestT, *, now: datetime, serial: int | None = None
    ) -> Issued[RequestT] | Denied[RequestT] | Failed[RequestT] | Skipped[RequestT]:
        """Decide and sign. `SigningError` means that the CA is at fault: try again later."""
        plan = self._plan(request, now)
        if not isinstance(plan, Plan):
            return plan
        body = plan.leaf_body(_serial(serial))
        return plan.issue_signed(body, self.ca._sign(body))

    def prepare(
        self, request: RequestT, *, now: datetime, serial: int | None = None
    ) -> SigningJob[RequestT] | Denied[RequestT] | Failed[RequestT] | Skipped[RequestT]:
        """The first half of `sign`, for a key in a KMS or an HSM."""
        plan = self._plan(request, now)
        return SigningJob(plan, plan.leaf_body(_serial(serial))) if isinstance(plan, Plan) else plan

    def order(
        self, request: RequestT, *, now: datetime
    ) -> Order[RequestT] | Denied[RequestT] | Failed[RequestT] | Skipped[RequestT]:
        """The first half of `sign`, for an outside CA that builds the certificate itself."""
        plan = self._plan(request, now)
        if not isinstance(plan, Plan):
            return plan
        if isinstance(request, PodCertificateRequest) and not request.spec.stub_pkcs10_request:
            cause = "the CA needs a PKCS#10 request, which kubelets send from 1.36 on"
            return failed(request, Refusal(cause, code="StubRequestNeeded"), now)
        return Order(plan)

    def _plan(
        self, request: RequestT, now: datetime
    ) -> Plan[RequestT] | Denied[RequestT] | Failed[RequestT] | Skipped[RequestT]:
        now = utc(now)
        if checked(request).kind not in _METHODS:
            raise ArgumentError(f"a {request.kind} is not a request")
        if not hasattr(self.policy, _METHODS[request.kind]):
            return Skipped(request, "OtherKind", f"the policy does not take a {request.kind}")
        if skip := gates.reason_to_skip(request, self.name):
            return Skipped(request, *skip)
        answer, is_denial = self._decide(request)
        if isinstance(answer, Refusal):
            return denied(request, answer, now) if is_denial else failed(request, answer, now)
        if request.namespaced and (errors := list(leaf_name_errors(answer.alternative_names))):
            return failed(request, Refusal(error.cause for error in errors), now)
        try:
            content = self._profile.content(answer, request.key, now)
        except PkiError as fault:
            return failed(request, Refusal(f"the certificate cannot be written: {fault}"), now)
        validity = self._validity(request, answer, now)
        return Plan(request, answer, content, validity, self.ca, self.refresh_fraction, now)

    def _decide(self, request: Request) -> tuple[Template | Refusal, bool]:
        """The answer, and whether a refusal is a denial. Only approvers may deny a CSR."""
        policy = self.policy
        if isinstance(request, CertificateSigningRequest):
            answer = gates.unsound_csr(request) or cast(CSRPolicy, policy).decide_csr(request)
            return answer_of(policy, answer), False
        if refusal := gates.unsupported_by_signer(request, self.key_types, self.annotations):
            return refusal, True
        if refusal := gates.unsound_pcr(request):
            return refusal, False
        return answer_of(policy, cast(PodPolicy, policy).decide_pod(request)), True

    def _validity(self, request: Request, template: Template, now: datetime) -> lifetimes.Validity:
        lifetime = min(template.lifetime or self.max_lifetime, self.max_lifetime)
        if isinstance(request, CertificateSigningRequest):
            return lifetimes.csr_validity(
                now=now,
                max_lifetime=lifetime,
                expiration_seconds=request.spec.expiration_seconds,
                ca_not_after=self.ca.not_after,
            )
        return lifetimes.pod_validity(
            now=now,
            max_expiration_seconds=request.spec.max_expiration_seconds,
            lifetime=lifetime,
            ca_not_before=self.ca.not_before,
            ca_not_after=self.ca.not_after,
            refresh_fraction=self.refresh_fraction,
        )


def builtin_signer(
    name: str, ca: CertificateAuthority, max_lifetime: timedelta = lifetimes.ONE_YEAR
) -> Signer:
    """A signer that issues what kube-controller-manager would under this name."""
    return Signer(name, BuiltinPolicy(name), ca, max_lifetime=max_lifetime)


def _serial(given: int | None) -> int:
    if given is None:
        return secrets.randbits(128) or 1
    if type(given) is not int or given not in _SERIALS:
        raise ArgumentError("a serial number is an integer above 0 and below 2**128")
    return given
