"""The controller that approves and signs CertificateSigningRequests."""

import functools
import os
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

from k8scerts import approval
from k8scerts._common.arguments import expect, positive, wrong_type
from k8scerts.apiserver import Duty, Outcome
from k8scerts.controller._calls import call
from k8scerts.controller._errors import NotYetError
from k8scerts.controller._monitor import Monitor
from k8scerts.controller._protocols import IssuingStep, SigningStep
from k8scerts.controller._services import services
from k8scerts.controller._shipped import FilePath, ShippedController
from k8scerts.errors import ArgumentError, SigningError
from k8scerts.models import CertificateSigningRequest, KeyType, KeyTypeName, MLDSAKeyType
from k8scerts.policy import AllowList, PolicyDocument
from k8scerts.signing import CertificateAuthority, Signer
from k8scerts.signing._internal import has_key, unsupported_key

_LONGEST_WARNING = timedelta(days=90)


class _Deciders(NamedTuple):
    policy: object
    ca: CertificateAuthority | None
    approver: approval.PolicyApprover | None
    signer: Signer | None


class CSRController(ShippedController):
    """Approves and signs the CertificateSigningRequests of one signer, by one policy.

    It reads its files again when they change. While one of them is faulty, it decides nothing and
    is not ready, because the old policy or CA may be the danger.

    Args:
        signer_name: Such as `example.com/web`.
        policy: An object with `decide_csr`, which may be async or may block. Or the path of a
            policy document.
        ca: The CA, the path of a file with its certificates and key, or a pair of paths for the
            certificates and the key. With None, it only approves.
        max_lifetime: The longest certificate, and that of a request with no `expirationSeconds`.
            A rule with a shorter limit denies such a request. If the controller only approves,
            give what the signer after it issues.
        approve: With False, it only signs what someone else has approved.
        sign: For a CA whose key is in a KMS, a function that takes the `SigningJob` and the CA,
            and returns the signature. It may be async or may block.
        issue: For an outside CA such as Vault, a function that takes the `Order`, and returns the
            chain. It may be async or may block. For a fault that may pass, it raises. To fail the
            request for good, it returns a `policy.Refusal`.

    Raises:
        ArgumentError: An argument is wrong, or the policy's file is faulty.
        SigningError: The CA cannot be used.
        OSError: A file cannot be read.

    Examples:
        >>> from k8scerts import policy
        >>> rules = policy.AllowList(dns_names=["*.corp.example"], usages=["server auth"])
        >>> day = timedelta(days=1)
        >>> approver = CSRController("example.com/web", rules, ca=None, max_lifetime=day)
        >>> [str(duty) for duty in approver.duties]
        ['approver']
    """

    kind = CertificateSigningRequest

    def __init__(
        self,
        signer_name: str,
        policy: object,
        ca: CertificateAuthority | FilePath | tuple[FilePath, FilePath] | None,
        *,
        max_lifetime: timedelta,
        approve: bool = True,
        sign: SigningStep | None = None,
        issue: IssuingStep | None = None,
    ) -> None:
        super().__init__(policy, "decide_csr", sign, issue)
        self.signer_name, self._max_lifetime = signer_name, positive(max_lifetime)
        if ca is None and (sign or issue or not approve):
            raise ArgumentError("a controller that signs needs a ca")
        duties = {
            Duty.APPROVER: expect(bool, approve, "approve"),
            Duty.CSR_SIGNER: ca is not None,
        }
        self.duties = tuple(duty for duty, is_ours in duties.items() if is_ours)

        self._fixed_ca, self._ca_files = None, []
        if ca is None or isinstance(ca, CertificateAuthority):
            self._fixed_ca = ca
        else:
            self._ca_files = _ca_files(ca, has_a_key=not (sign or issue))
        self._parse_ca = functools.lru_cache(maxsize=1)(CertificateAuthority.from_pem)
        self._deciders: _Deciders | None = self._make_deciders(self._policy, self._read_ca())

    async def refresh(self, now: datetime) -> bool:
        """Read the policy and the CA again, and return whether either has changed."""
        lent, before = services(), self._deciders
        try:
            policy = await self._current_policy()
            ca = await call("the CA's file", self._read_ca) if self._ca_files else self._fixed_ca
            if not before or before.policy is not policy or before.ca is not ca:
                self._deciders = self._make_deciders(policy, ca)
        except Exception:
            self._deciders = None
            raise
        has_news = self._deciders is not before
        lent.has_news |= has_news
        if ca:
            _watch_the_end_of(ca, lent.monitor, now)
        return has_news

    async def decide(self, request: CertificateSigningRequest, now: datetime) -> Outcome[Any]:
        """Return the approver's answer to a pending request, or else the signer's."""
        if not (deciders := self._deciders):
            raise SigningError("the policy or the CA cannot be read")
        approver, signer = deciders.approver, deciders.signer
        if signer and not (approver and request.is_pending):
            outcome = await self._sign(signer, request, now)
        else:
            assert approver  # It has at least one duty.
            outcome = await self._ask(approver.decide, request, now)
            # An approval cannot be taken back, so there is none for a key that we would then fail.
            is_approved = isinstance(outcome, approval.Approved)
            if signer and is_approved and (refusal := unsupported_key(request, signer.key_types)):
                reason = "UnsupportedKeyType"
                outcome = approval.deny(request, now=now, reason=reason, message=str(refusal))
        if self._deciders is not deciders:
            raise NotYetError  # Deciding was slow, and what it went by has changed meanwhile.
        return outcome

    def _read_ca(self) -> CertificateAuthority | None:
        if not self._ca_files:
            return self._fixed_ca
        return self._parse_ca(*(file.read_bytes() for file in self._ca_files))

    def _make_deciders(self, policy: Any, ca: CertificateAuthority | None) -> _Deciders:
        name, lifetime = self.signer_name, self._max_lifetime
        approver = signer = None
        if Duty.APPROVER in self.duties:
            # If another program signs, it may issue all that the request asks for.
            approver = approval.PolicyApprover(
                name, policy, signer_duration=lifetime, enforce_template=ca is None
            )
        if ca:
            if has_key(ca) == bool(self._own_sign or self._orders):
                raise ArgumentError("give a CA with its key, or one without it and sign= or issue=")
            key_types: list[KeyTypeName] = list(KeyType)
            if type(policy) in (
                AllowList,
                PolicyDocument,
            ):  # They take ML-DSA only if it is listed.
                key_types += MLDSAKeyType
            signer = Signer(name, policy, ca, max_lifetime=lifetime, key_types=key_types)
        return _Deciders(policy, ca, approver, signer)


def _watch_the_end_of(ca: CertificateAuthority, monitor: Monitor, now: datetime) -> None:
    monitor.record_ca(ca.not_after)
    if ca.not_after <= now:
        raise SigningError(f"the CA ended at {ca.not_after.isoformat()}; replace it and its key")
    last_third = (ca.not_after - ca.not_before) / 3
    if ca.not_after - now < min(last_third, _LONGEST_WARNING):
        monitor.warn_hourly(
            f"the CA ends at {ca.not_after.isoformat()}, and no certificate can outlive it; "
            "replace it and its key"
        )


def _ca_files(ca: FilePath | tuple[FilePath, FilePath], has_a_key: bool) -> list[Path]:
    """Return the file of the certificates, and that of the key if there is one."""
    if isinstance(ca, str | os.PathLike):
        return [Path(ca), Path(ca)] if has_a_key else [Path(ca)]
    if not isinstance(ca, tuple | list) or len(ca) != 2:
        raise wrong_type("ca", "a CertificateAuthority, a path or a pair of paths", ca)
    return [Path(file) for file in ca]
