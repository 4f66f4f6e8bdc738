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
    """The request has its certificate."""

    subresource: ClassVar[Subresource] = "status"

    @property
    def chain(self) -> tuple[Certificate, ...]:
        """The leaf, then the intermediates."""
        return self.request.chain


@attrs.frozen
class _Refused(Outcome[RequestT_co]):
    subresource: ClassVar[Subresource] = "status"

    reasons: tuple[str, ...] = attrs.field(default=(), kw_only=True)


@attrs.frozen
class Denied(_Refused[RequestT_co]):
    """The signer will not give this pod a certificate. The kubelet does not ask again."""


@attrs.frozen
class Failed(_Refused[RequestT_co]):
    """A CSR breaks the signer's rules, or a request can never be signed. It is final."""


@attrs.frozen
class Skipped(Outcome[RequestT_co]):
    """Not this signer's to act on, or not now. There is nothing to write."""

    subresource: ClassVar[Subresource] = "status"

    changed: bool = attrs.field(default=False, kw_only=True)


NotIssued: TypeAlias = Denied[RequestT] | Failed[RequestT] | Skipped[RequestT]

FAILURE_REASON = "SignerValidationFailure"  # as kube-controller-manager has it
