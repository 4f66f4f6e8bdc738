"""The controller that signs for pods and rotates its CA."""

import os
import re
from collections.abc import Iterable
from datetime import datetime
from typing import Any

from k8scerts._common.arguments import expect, wrong_type
from k8scerts.apiserver import Duty, Outcome
from k8scerts.controller._errors import NotYetError
from k8scerts.controller._protocols import IssuingStep, SigningStep, Store
from k8scerts.controller._rotation import Rotation
from k8scerts.controller._services import services
from k8scerts.controller._shipped import FilePath, ShippedController
from k8scerts.controller._stores import WithoutKeys, store_at
from k8scerts.errors import ArgumentError, SigningError
from k8scerts.models import KeyType, KeyTypeName, PodCertificateRequest
from k8scerts.signing import Rotator, Signer
from k8scerts.signing._internal import checked_signer_options
from k8scerts.validation._internal import Change


class PodController(ShippedController):
    """Signs the PodCertificateRequests of one signer, publishes its anchors, and rotates its CA.

    Args:
        rotator: The signer's name, and the settings of its rotation.
        policy: An object with `decide_pod`, which may be async or may block. Or the path of a
            policy document, which is read again when it changes. While that file is faulty,
            nothing is signed, and the rotation goes on.
        store: Where the CAs are kept: `secret:NAMESPACE/NAME`, a folder's path, or a `Store`.
            The Secret or the folder must exist. Give every replica the same one. With `sign` or
            `issue`, an entry needs no key.
        sign: For a CA whose key is in a KMS, a function that takes the `SigningJob` and the CA,
            and returns the signature. It may be async or may block.
        issue: For an outside CA such as Vault, a function that takes the `Order`, and returns the
            chain. It may be async or may block. For a fault that may pass, it raises. To fail the
            request for good, it returns a `policy.Refusal`. It needs Kubernetes 1.36 or later.
        key_types: The keys that it signs.
        annotations: The keys of a pod's `unverifiedUserAnnotations` that the policy understands.
        refresh_fraction: How far into its life a certificate is replaced.

    Raises:
        ArgumentError: An argument is wrong, or the policy's file is faulty.
        OSError: The policy's file cannot be read.

    Examples:
        >>> from k8scerts import policy
        >>> mesh = policy.SpiffePolicy("corp.example")
        >>> PodController(Rotator("example.com/mesh"), mesh, "secret:mesh/cas").signer_name
        'example.com/mesh'
    """

    kind = PodCertificateRequest
    duties = (Duty.PCR_SIGNER, Duty.BUNDLE_PUBLISHER)

    def __init__(
        self,
        rotator: Rotator,
        policy: object,
        store: FilePath | Store,
        *,
        sign: SigningStep | None = None,
        issue: IssuingStep | None = None,
        key_types: Iterable[KeyTypeName] = tuple(KeyType),
        annotations: Iterable[str] = (),
        refresh_fraction: float = 0.5,
    ) -> None:
        super().__init__(policy, "decide_pod", sign, issue)
        self._rotator = expect(Rotator, rotator, "rotator")
        self.signer_name = rotator.signer_name
        if isinstance(store, str | os.PathLike):
            if (sign or issue) and rotator.ca_lifetime:
                raise ArgumentError(
                    "with sign= or issue=, no root may be generated into a Secret or a folder; "
                    "give the Rotator ca_lifetime=None, or give a Store of your own"
                )
            store = WithoutKeys(store_at(store)) if sign or issue else store_at(store)
        if not isinstance(store, Store):
            raise wrong_type("store", "a location, or an object with read, add and remove", store)
        self._store = store
        self._options = checked_signer_options(key_types, annotations, refresh_fraction)
        self._rules: Any = None
        self._last_signer: Signer | None = None
        self._rotation: Rotation | None = None
        self._has_stub_requests = False

    async def refresh(self, now: datetime) -> bool:
        """Take the rotation's next step, and read the policy. The loop calls this."""
        lent, before, self._last_signer = services(), self._last_signer, None
        if self._orders:  # This comes first, or a CA that cannot sign might replace one that can.
            await self._check_release()
        if not self._rotation or self._rotation.services is not lent:
            self._rotation = Rotation(self._rotator, self._store, lent)
        await self._rotation.advance(now)  # It comes first, so a faulty policy does not stop it.
        await self._read_policy()
        self._last_signer = self._signer(now)
        has_news = not before or not _is_alike(before, self._last_signer)
        lent.has_news |= has_news
        return has_news

    async def decide(self, request: PodCertificateRequest, now: datetime) -> Outcome[Any]:
        """Return the signer's answer to a request. The loop calls this."""
        signer = self._signer(now)
        outcome = await self._sign(signer, request, now)
        if not _is_alike(signer, self._signer(now)):
            raise NotYetError  # Signing was slow, and what it went by has changed meanwhile.
        return outcome

    async def _check_release(self) -> None:
        """Raise if every order would fail its pod for good, for want of a stub request."""
        if not self._has_stub_requests:
            version = await services().api.call("get", "/version")
            minor = int(re.sub(r"\D.*", "", version.get("emulationMinor") or version["minor"]))
            if minor < Change.KEY_GOES_IN_A_STUB.since:
                raise SigningError(
                    f"issue= can never work on Kubernetes 1.{minor}, whose kubelets send no "
                    "PKCS#10 request; upgrade to 1.36, or use sign= with a KMS or Vault's Transit"
                )
            self._has_stub_requests = True

    async def _read_policy(self) -> None:
        try:
            self._rules = await self._current_policy()
        except Exception:
            self._rules = None  # The old policy may be the danger.
            raise

    def _signer(self, now: datetime) -> Signer:
        if not self._rotation:
            raise SigningError("refresh has not been called; a wrapper must hand that call on too")
        step = self._rotation.step
        if self._rules is None:
            raise SigningError("the policy cannot be read")
        if not step or not step.ca:
            raise NotYetError  # The rotation's status and problems have said why.
        return step.signer(self._rules, now=now, **self._options)


def _is_alike(signer: Signer, other: Signer) -> bool:
    return signer.policy is other.policy and signer.ca == other.ca
