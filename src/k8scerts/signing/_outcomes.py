"""The four answers of a signer."""

from typing import ClassVar, TypeAlias

import attrs

from k8scerts.apiserver import Outcome
from k8scerts.apiserver._internal import RequestT_co
from k8scerts.models import Subresource
from k8scerts.models._internal import RequestT
from k8scerts.pki import Certificate


@attrs.frozen
class Issued(Outcome[RequestT_co]):
    """A signer's answer that the request has its certificate. Send it to `status`."""

    subresource: ClassVar[Subresource] = "status"

    @property
    def chain(self) -> tuple[Certificate, ...]:
        """The leaf, then the intermediates."""
        return self.request.chain


@attrs.frozen
class _Refused(Outcome[RequestT_co]):
    """What `Denied` and `Failed` share."""

    subresource: ClassVar[Subresource] = "status"

    reasons: tuple[str, ...] = attrs.field(default=(), kw_only=True)


@attrs.frozen
class Denied(_Refused[RequestT_co]):
    """A signer's answer that a pod gets no certificate. Send it to `status`.

    The kubelet does not ask again.

    Attributes:
        reasons: Each reason for the refusal, as a text of its own.
    """


@attrs.frozen
class Failed(_Refused[RequestT_co]):
    """A signer's answer that a request can never be signed. Send it to `status`.

    It is final. A CSR that the policy refuses gets it too, because only an approver may deny a CSR.

    Attributes:
        reasons: Each reason for the refusal, as a text of its own.
    """


@attrs.frozen
class Skipped(Outcome[RequestT_co]):
    """A signer's answer that it does not act on the request, or not yet.

    There is nothing to send. `reason` is one of `OtherSigner`, `OtherKind`, `AlreadyDecided`,
    `NotApproved`, `KeyNotVisible` and `PolicyAbstained`.
    """

    subresource: ClassVar[Subresource] = "status"

    changed: bool = attrs.field(default=False, kw_only=True)


NotIssued: TypeAlias = Denied[RequestT] | Failed[RequestT] | Skipped[RequestT]

FAILURE_REASON = "SignerValidationFailure"  # as kube-controller-manager has it
