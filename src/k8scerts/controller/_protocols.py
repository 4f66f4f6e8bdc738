"""What a user may supply: a controller, a store of CAs, or a step that signs or issues."""

from collections.abc import Awaitable, Callable, Mapping, Sequence
from datetime import datetime
from typing import Any, Protocol, TypeAlias, TypeVar, runtime_checkable

from k8scerts.apiserver import Duty, Outcome
from k8scerts.models import Request
from k8scerts.pki import CertificateSource
from k8scerts.policy import Refusal
from k8scerts.signing import AddCA, CertificateAuthority, Order, RemoveCA, SigningJob

T = TypeVar("T")
MaybeAwaitable: TypeAlias = T | Awaitable[T]
SigningStep: TypeAlias = Callable[
    [SigningJob[Any], CertificateAuthority], MaybeAwaitable[bytes | str]
]
IssuingStep: TypeAlias = Callable[[Order[Any]], MaybeAwaitable[CertificateSource | Refusal]]


@runtime_checkable
class Controller(Protocol):
    """What the loop runs. Write one if neither `CSRController` nor `PodController` fits.

    Each method may be `async`. One that is not runs in a thread of its own, so it may block. A call
    that takes over a minute is given up. Your controller may hand its calls on to a shipped one.
    """

    @property
    def kind(self) -> type[Request]:
        """`CertificateSigningRequest` or `PodCertificateRequest`."""

    @property
    def signer_name(self) -> str:
        """The loop sees only the requests for this signer."""

    @property
    def duties(self) -> Sequence[Duty]:
        """The roles that it needs. With `Duty.CSR_SIGNER`, it also gets approved CSRs."""

    def refresh(self, now: datetime, /) -> MaybeAwaitable[bool | None]:
        """Read whatever may have changed. It is called at the start, and then every second.

        Return True to have every waiting request decided again. While this raises, the controller
        is not ready, and is asked about no request.
        """

    def decide(self, request: Any, now: datetime, /) -> MaybeAwaitable[Outcome[Any]]:
        """Return what an approver or a signer says to the request. The loop sends that.

        It is called for many requests at once. If it raises, the request is tried again later.
        """


@runtime_checkable
class Store(Protocol):
    """Where a `PodController` keeps its CAs. Write one for keys in a KMS.

    Each method may be `async`. One that is not runs in a thread of its own, so it may block. A call
    that takes over 30 seconds is given up.
    """

    def read(self) -> MaybeAwaitable[Mapping[str, bytes | str | CertificateAuthority | OSError]]:
        """Return every entry by its name, as `Rotator.step` takes them. Raise if that fails."""

    def add(self, write: AddCA, /) -> MaybeAwaitable[None]:
        """Make the CA and keep it, unless there is already an entry of that name."""

    def remove(self, write: RemoveCA, /) -> MaybeAwaitable[None]:
        """Remove the entry and destroy its key, unless the entry has changed."""
