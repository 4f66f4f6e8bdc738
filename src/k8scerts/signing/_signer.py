"""The signer: a name, a policy and an authority."""

from collections.abc import Callable, Iterable
from datetime import datetime, timedelta
from functools import partial
from typing import Any, cast

import attrs

from k8scerts._common.arguments import expect, not_negative, positive, strings
from k8scerts._common.text import listing, quote
from k8scerts._common.time import utc
from k8scerts.errors import ArgumentError
from k8scerts.models import (
    CertificateSigningRequest,
    KeyType,
    KeyTypeName,
    MLDSAKeyType,
    PodCertificateRequest,
)
from k8scerts.models._internal import (
    DEFAULT_DURATION,
    AnyKeyType,
    RequestT,
    expect_model,
    key_type_named,
)
from k8scerts.policy import BuiltinPolicy, CSRPolicy, PodPolicy, Refusal
from k8scerts.policy._internal import expect_policy
from k8scerts.signing import _lifetimes as lifetimes
from k8scerts.signing._authority import CertificateAuthority
from k8scerts.signing._csr import plan_csr
from k8scerts.signing._external_ca import Order
from k8scerts.signing._external_key import SigningJob
from k8scerts.signing._outcomes import Denied, Failed, Issued, NotIssued, Skipped
from k8scerts.signing._plan import Plan
from k8scerts.signing._pod import TOO_SHORT_FOR_PODS, failed_pod, plan_pod
from k8scerts.signing._profiles import Profile, profile_for
from k8scerts.signing._signatures import serial_number
from k8scerts.validation import Release
from k8scerts.validation._internal import (
    DEFAULT_RELEASE,
    GATES,
    SHORTEST_POD_LIFE,
    as_release,
    valid_signer_name,
)

_DECIDING_METHODS = {
    CertificateSigningRequest.kind: "decide_csr",
    PodCertificateRequest.kind: "decide_pod",
}


def _key_types(values: Iterable[KeyTypeName]) -> tuple[AnyKeyType, ...]:
    if not (types := tuple(map(key_type_named, strings(values)))):
        raise ArgumentError(f"key_types must be some of {listing(KeyType)}")
    return types


def checked_signer_options(
    key_types: Iterable[KeyTypeName], annotations: Iterable[str], refresh_fraction: float
) -> dict[str, Any]:
    """Return these arguments of `Signer`, for a caller that makes its signers only later."""
    return {
        "key_types": _key_types(key_types),
        "annotations": strings(annotations),
        "refresh_fraction": lifetimes.fraction(refresh_fraction),
    }


@attrs.frozen
class Signer:
    """Signs the requests that name it. It keeps no state, so threads may share one.

    Args:
        name: The signer name, such as `example.com/web`.
        policy: An object with `decide_csr`, `decide_pod` or both.
        ca: The CA that signs.
        max_lifetime: The longest certificate, and that of a CSR that names no lifetime.
        key_types: The keys that it signs for pods. ML-DSA must be listed, for CSRs too.
        annotations: The keys of a pod's `unverifiedUserAnnotations` that the policy understands.
        refresh_fraction: How far into its life a pod's certificate is replaced.

    Raises:
        SigningError: The CA's chain rules out every certificate.

    Warns:
        UserWarning: The CA has no key identifier, or a name constraint that matches nothing.
    """

    name: str = attrs.field(converter=valid_signer_name)
    policy: CSRPolicy | PodPolicy
    ca: CertificateAuthority
    max_lifetime: timedelta = attrs.field(
        default=DEFAULT_DURATION, converter=positive, kw_only=True
    )
    key_types: tuple[AnyKeyType, ...] = attrs.field(
        default=tuple(KeyType), converter=_key_types, kw_only=True
    )
    annotations: tuple[str, ...] = attrs.field(default=(), converter=strings, kw_only=True)
    refresh_fraction: float = attrs.field(default=0.5, converter=lifetimes.fraction, kw_only=True)

    _profile: Profile = attrs.field(init=False, eq=False, repr=False)

    @_profile.default
    def _choose_profile(self) -> Profile:
        return profile_for(self.name, self.policy, expect(CertificateAuthority, self.ca, "ca"))

    def __attrs_post_init__(self) -> None:
        is_only_for_pods = not isinstance(expect_policy(self.policy), CSRPolicy)
        if is_only_for_pods and self.max_lifetime < SHORTEST_POD_LIFE:
            raise ArgumentError(TOO_SHORT_FOR_PODS)

    def sign(
        self, request: RequestT, *, now: datetime, serial: int | None = None
    ) -> Issued[RequestT] | Denied[RequestT] | Failed[RequestT] | Skipped[RequestT]:
        """Decide on a request, and sign it if the policy allows.

        It checks the request's signature, and that a CSR is approved. It does not check who
        approved it, or that a pod request came from the pod's node: the API server does those.

        Args:
            request: A CSR or a pod request, as stored by the server.
            now: The time of signing.
            serial: Random unless given.

        Returns:
            `Issued`, `Failed` or, for a pod, `Denied`, which you send to the `status` subresource;
            or `Skipped`, with nothing to send.

        Raises:
            SigningError: The CA cannot sign this now. Write nothing, and try again later.
        """
        plan = self._plan(request, now)
        if not isinstance(plan, Plan):
            return plan
        body = plan.body(serial_number(serial))
        return plan.finish(body, self.ca._sign(body))

    def prepare(
        self, request: RequestT, *, now: datetime, serial: int | None = None
    ) -> SigningJob[RequestT] | Denied[RequestT] | Failed[RequestT] | Skipped[RequestT]:
        """The first half of `sign`, for a key in a KMS or an HSM. It checks and raises the same.

        Returns:
            A `SigningJob` in place of `Issued`. Have its `data` signed, and call its `finish`.
        """
        plan = self._plan(request, now)
        if not isinstance(plan, Plan):
            return plan
        return SigningJob(plan.body(serial_number(serial)), self.ca.algorithm, plan)

    def order(
        self, request: RequestT, *, now: datetime, backdate: timedelta = lifetimes.VAULT_BACKDATE
    ) -> Order[RequestT] | Denied[RequestT] | Failed[RequestT] | Skipped[RequestT]:
        """The first half of `sign`, for an outside CA. It checks and raises the same.

        Args:
            request: A CSR or a pod request, as stored by the server.
            now: The time of the order.
            backdate: How long before its own now the CA starts a leaf. The server bounds a pod
                certificate's life to the second, so the end that is ordered depends on this.

        Returns:
            An `Order` in place of `Issued`. Send it to the CA, and give the answer to its `finish`.
        """
        plan = self._plan(request, now)
        if not isinstance(plan, Plan):
            return plan
        if isinstance(request, PodCertificateRequest) and not request.spec.stub_pkcs10_request:
            cause = "the CA needs a PKCS#10 request, which kubelets send from 1.36 on"
            return cast(
                Failed[RequestT], failed_pod(request, Refusal(cause, code="StubRequestNeeded"), now)
            )
        return Order(plan.for_outside_ca(not_negative(backdate, "backdate")))

    def _plan(self, request: RequestT, now: datetime) -> Plan[RequestT] | NotIssued[RequestT]:
        if not (method := _DECIDING_METHODS.get(expect_model(request).kind)):
            raise ArgumentError(f"a {request.kind} is not a request")
        now = utc(now)
        if not hasattr(self.policy, method):
            return Skipped(request, "OtherKind", f"the policy does not take a {request.kind}")
        if request.spec.signer_name != self.name:
            return Skipped(request, "OtherSigner", f"it is for {quote(request.spec.signer_name)}")
        plan_for: Callable[..., Plan[Any] | NotIssued[Any]] = plan_csr
        if isinstance(request, PodCertificateRequest):
            plan_for = partial(
                plan_pod, annotations=self.annotations, refresh_fraction=self.refresh_fraction
            )
        return plan_for(
            request,
            now,
            policy=self.policy,
            ca=self.ca,
            profile=self._profile,
            max_lifetime=self.max_lifetime,
            key_types=self.key_types,
        )


def builtin_signer(
    name: str,
    ca: CertificateAuthority,
    max_lifetime: timedelta = DEFAULT_DURATION,
    *,
    release: Release | str = DEFAULT_RELEASE,
) -> Signer:
    """A signer that issues what kube-controller-manager would under this name.

    Like Kubernetes, it accepts RSA 1024, SHA-1 in a request and an empty subject, and it does not
    look at its CA's name constraints or purposes.

    Args:
        name: One of the four built-in signers of CSRs.
        ca: The cluster's CA.
        max_lifetime: The cluster's `--cluster-signing-duration`.
        release: From 1.38 on, it signs ML-DSA keys too.
    """
    has_mldsa = as_release(release).minor >= GATES["CertificateSigningRequestMLDSA"].added
    key_types: list[AnyKeyType] = [*KeyType, *(MLDSAKeyType if has_mldsa else ())]
    return Signer(name, BuiltinPolicy(name), ca, max_lifetime=max_lifetime, key_types=key_types)
