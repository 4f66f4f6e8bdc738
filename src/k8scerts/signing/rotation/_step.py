"""What a replica is to do now, and what it remembers for its next step."""

from collections.abc import Iterable
from datetime import datetime, timedelta
from typing import Generic, NamedTuple, TypeVar

import attrs

from k8scerts._common.time import EARLIEST, format_time, shifted, utc
from k8scerts.bundles import BundleWrite
from k8scerts.errors import SigningError
from k8scerts.models import KeyType, KeyTypeName
from k8scerts.policy import CSRPolicy, PodPolicy
from k8scerts.signing._authority import CertificateAuthority
from k8scerts.signing._signer import Signer
from k8scerts.signing.rotation._problems import RotationProblem
from k8scerts.signing.rotation._published import Published
from k8scerts.signing.rotation._situation import CLOCK_SKEW
from k8scerts.signing.rotation._store import AddCA, RemoveCA, Store

# How long a replica goes by what it last read. It is well under the handover, so a replica that
# cannot see a new anchor has stopped before the others count on that.
READING_LIFETIME = timedelta(minutes=30)

T = TypeVar("T")


class Reading(NamedTuple, Generic[T]):
    """What a replica read, and when by its own clock."""

    value: T
    read_at: datetime

    @property
    def expires_at(self) -> datetime:
        return shifted(self.read_at, READING_LIFETIME)

    def is_fresh(self, now: datetime) -> bool:
        """Return whether it still counts. If the clock was set back, its age is unknown."""
        return shifted(self.read_at, -CLOCK_SKEW) <= now < self.expires_at


class Memory(NamedTuple):
    """The last readings that succeeded, and the last bundles that told the history."""

    store: Reading[Store] = Reading(Store(), EARLIEST)
    bundles: Reading[tuple[Published, ...]] = Reading((), EARLIEST)
    recorded: tuple[Published, ...] = ()


@attrs.frozen(kw_only=True)
class RotationStep:
    """The answer of `Rotator.step`: what to write, what to sign with, and what to tell people.

    Attributes:
        writes: Try each of these, in order, with its precondition. If one fails, log that and go
            on, because none depends on another. If any succeeded, take the next step at once.
        ca: The CA that signs, or None if none may. It does not depend on the writes.
        status: One line for each CA of the store, and one for a choice that is spent. Log a line
            when it first appears.
        problems: What the rotation cannot repair. Log these, and alert on them.
    """

    writes: tuple[BundleWrite | AddCA | RemoveCA, ...] = ()
    ca: CertificateAuthority | None = None
    status: tuple[str, ...] = ()
    problems: tuple[RotationProblem, ...] = ()

    _signer_name: str = attrs.field(repr=False)
    _memory: Memory = attrs.field(repr=False)
    _leaf_lifetime: timedelta = attrs.field(repr=False)
    _signs_until: datetime = attrs.field(default=EARLIEST, repr=False)

    def signer(
        self,
        policy: CSRPolicy | PodPolicy,
        *,
        now: datetime,
        key_types: Iterable[KeyTypeName] = tuple(KeyType),
        annotations: Iterable[str] = (),
        refresh_fraction: float = 0.5,
    ) -> Signer:
        """Return a signer with the right CA and the longest lifetime that is safe.

        Call this for each request, and do not keep the signer: a step is good for half an hour
        at most. The arguments other than `now` are those of `Signer`.

        Raises:
            SigningError: No CA may sign now, or this step is too old. Write nothing, and try the
                request again after the next step.
        """
        now = utc(now)
        if not self.ca:
            reasons = [*self.status, *(problem.cause for problem in self.problems)]
            raise SigningError(f"no CA may sign now: {'; '.join(reasons) or 'there is none yet'}")
        is_fresh = self._memory.store.is_fresh(now) and self._memory.bundles.is_fresh(now)
        if not is_fresh or now >= self._signs_until:
            read_at = format_time(self._memory.bundles.read_at)
            raise SigningError(f"the rotation's step of {read_at} is out of date; take another")
        return Signer(
            self._signer_name,
            policy,
            self.ca,
            max_lifetime=self._leaf_lifetime,
            key_types=key_types,
            annotations=annotations,
            refresh_fraction=refresh_fraction,
        )
