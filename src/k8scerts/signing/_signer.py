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
    """Return the key types of these names. There must be at least one."""
    types = tuple(key_type_named(name) for name in strings(values))
    if not types:
        raise ArgumentError(f"key_types must be some of {listing(KeyType)}")
    return types


def checked_signer_options(
    key_types: Iterable[KeyTypeName], annotations: Iterable[str], refresh_fraction: float
) -> dict[str, Any]:
    """Check and return these arguments of `Signer`, for a caller that makes one later."""
    return {
        "key_types": _key_types(key_types),
        "annotations": strings(annotations),
        "refresh_fraction": lifetimes.fraction(refresh_fraction),
    }


@attrs.frozen
class Signer:
    """A signer of CSRs, of pod requests or of both. It has a name, a policy and a CA.

    It keeps no state, so threads may share one.

    Args:
        name: The signer name, such as `example.com/web`. Requests for other names are skipped.
        policy: An object with `decide_csr`, `decide_pod` or both.
        ca: The CA that signs.
        max_lifetime: The longest lifetime that it issues. The request, the policy and the end of
            the CA can each make a certificate shorter.
        key_types: The keys that it signs for pods. ML-DSA must be listed, for CSRs too.
        annotations: The keys of a pod's `unverifiedUserAnnotations` that the policy understands. A
            pod with any other key is denied.
        refresh_fraction: How far into its life a pod's certificate is replaced.

    Raises:
        SigningError: The CA's chain rules out every certificate.
        ArgumentError: The name is no signer name, or the policy has neither method. Or the policy
            is only for pods, and `max_lifetime` is under an hour.

    Warns:
        UserWarning: The CA has no key identifier, or a name constraint that matches nothing.

    Examples:
        >>> from k8scerts import policy, testing
        >>> now = datetime.fromisoformat("2030-01-01T12:00:00Z")
        >>> ca = testing.make_ca(now=now)
        >>> signer = Signer("example.com/mesh", policy.SpiffePolicy("corp.example"), ca)
        >>> request = testing.make_pcr("example.com/mesh", namespace="shop")
        >>> signer.sign(request, now=now).chain[0].alternative_names.uris
        ('spiffe://corp.example/ns/shop/sa/web',)
        >>> signer.sign(testing.make_pcr("example.com/other"), now=now).reason
        'OtherSigner'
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
            serial: The certificate's serial number, from 1 to 2**128 - 1. By default it is random.

        Returns:
            `Issued`, `Failed`, `Denied` or `Skipped`. Send the first three to the `status`
            subresource. Only a pod request can be `Denied`.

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
        """Decide on a request as `sign` does, and leave the signature to a KMS or an HSM.

        The arguments and the checks are those of `sign`. The CA needs no key.

        Returns:
            What `sign` returns, with a `SigningJob` in place of `Issued`. Have the job's `data`
            signed, and call its `finish`.

        Raises:
            SigningError: The CA cannot sign this now. Write nothing, and try again later.

        Examples:
            >>> from k8scerts import policy, requesting, testing
            >>> now = datetime.fromisoformat("2030-01-01T12:00:00Z")
            >>> kms_key = requesting.generate_key("ED25519")  # It stands in for the KMS.
            >>> ca = CertificateAuthority(testing.make_ca(now=now, key=kms_key).chain)
            >>> signer = Signer("example.com/mesh", policy.SpiffePolicy("corp.example"), ca)
            >>> job = signer.prepare(testing.make_pcr("example.com/mesh"), now=now)
            >>> job.finish(kms_key.sign(job.data)).reason
            'Issued'
        """
        plan = self._plan(request, now)
        if not isinstance(plan, Plan):
            return plan
        return SigningJob(plan.body(serial_number(serial)), self.ca.algorithm, plan)

    def order(
        self, request: RequestT, *, now: datetime, backdate: timedelta = lifetimes.VAULT_BACKDATE
    ) -> Order[RequestT] | Denied[RequestT] | Failed[RequestT] | Skipped[RequestT]:
        """Decide on a request as `sign` does, and leave the certificate to an outside CA.

        The checks are those of `sign`. A pod request also fails if it has no PKCS#10 request, which
        kubelets send from 1.36 on.

        Args:
            request: A CSR or a pod request, as stored by the server.
            now: The time of the order.
            backdate: How long before its own now the CA starts a leaf. The server bounds a pod
                certificate's life to the second, so the end that is ordered depends on this.

        Returns:
            What `sign` returns, with an `Order` in place of `Issued`. Send the order to the CA, and
            give the answer to its `finish`.

        Raises:
            SigningError: The CA cannot sign this now. Write nothing, and try again later.
        """
        plan = self._plan(request, now)
        if not isinstance(plan, Plan):
            return plan
        if isinstance(request, PodCertificateRequest) and not request.spec.stub_pkcs10_request:
            cause = "the CA needs a PKCS#10 request, which kubelets send from 1.36 on"
            refusal = Refusal(cause, code="StubRequestNeeded")
            return cast(Failed[RequestT], failed_pod(request, refusal, now))
        return Order(plan.for_outside_ca(not_negative(backdate, "backdate")))

    def _plan(self, request: RequestT, now: datetime) -> Plan[RequestT] | NotIssued[RequestT]:
        """Return the plan of the request's certificate, or the outcome if it gets none."""
        method = _DECIDING_METHODS.get(expect_model(request).kind)
        if not method:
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
    """Return a signer that issues what kube-controller-manager would under this name.

    Like Kubernetes, it accepts RSA 1024, SHA-1 in a request and an empty subject, and it does not
    look at its CA's name constraints or purposes.

    Args:
        name: One of the four built-in signers of CSRs.
        ca: The cluster's CA.
        max_lifetime: The cluster's `--cluster-signing-duration`.
        release: The cluster's release. From 1.38 on, the signer signs ML-DSA keys too.

    Raises:
        ArgumentError: The name is not that of a built-in signer of CSRs.

    Examples:
        >>> from k8scerts import approval, testing
        >>> now = datetime.fromisoformat("2030-01-01T12:00:00Z")
        >>> signer = builtin_signer("kubernetes.io/kube-apiserver-client", testing.make_ca(now=now))
        >>> csr = testing.make_csr("alice")
        >>> signer.sign(csr, now=now).reason
        'NotApproved'
        >>> approved = approval.approve(csr, now=now).request
        >>> print(signer.sign(approved, now=now).chain[0])
        CN=alice
    """
    key_types: list[AnyKeyType] = list(KeyType)
    if as_release(release).minor >= GATES["CertificateSigningRequestMLDSA"].added:
        key_types += MLDSAKeyType
    return Signer(name, BuiltinPolicy(name), ca, max_lifetime=max_lifetime, key_types=key_types)
