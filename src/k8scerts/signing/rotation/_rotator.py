"""The whole of a rotation: from what a replica has read to all that it must do."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from datetime import datetime, timedelta

import attrs

from k8scerts._common.arguments import expect, optional_positive, positive, string_map
from k8scerts._common.text import clip, printable, quote
from k8scerts._common.time import EARLIEST, format_duration, format_time, utc
from k8scerts._frozen import EMPTY
from k8scerts.bundles import BundleWrite
from k8scerts.errors import ArgumentError
from k8scerts.models import ClusterTrustBundle
from k8scerts.pki import Certificate, Name
from k8scerts.signing._authority import CertificateAuthority
from k8scerts.signing.rotation._anchors import Anchor, find_anchors, find_issuers
from k8scerts.signing.rotation._choice import Request, read_choice
from k8scerts.signing.rotation._claims import may_sign_until, trusted_authorities, with_claims
from k8scerts.signing.rotation._lists import with_lists
from k8scerts.signing.rotation._problems import RotationProblem, find_problems
from k8scerts.signing.rotation._renewal import next_ca_due_at, pause_after_losses
from k8scerts.signing.rotation._retirement import find_retirements, proof_needed, retired
from k8scerts.signing.rotation._situation import (
    HANDOVER,
    PROPAGATION,
    Situation,
    read_bundles,
    read_stolen,
)
from k8scerts.signing.rotation._status import status_line
from k8scerts.signing.rotation._step import Memory, Reading, RotationStep
from k8scerts.signing.rotation._store import (
    GENERATE,
    HOW_TO_CHOOSE,
    AddCA,
    Entry,
    RemoveCA,
    Store,
    is_generated,
)
from k8scerts.signing.rotation._upkeep import removals, why_not_generate
from k8scerts.signing.rotation._writes import bundle_for, independent_writes, plan_writes
from k8scerts.validation._internal import SHORTEST_POD_LIFE, valid_signer_name

_SHORTEST_PROPAGATION = timedelta(minutes=2)
_TLS_SECRET = ("tls.key", "tls.crt", "ca.crt")  # as cert-manager writes one
_LONGEST_CA_NAME = 47  # A common name has 64 characters, and the date takes the rest.


@attrs.frozen
class Rotator:
    """The rules for keeping a signer's CA: making it, publishing it, using it and replacing it.

    It does no I/O. Every few seconds, read the store and the bundles, call `step`, and send the
    writes that it returns. Replicas may do so side by side.

    With an empty store, it makes a root, and the next one in good time. If you put a CA of your
    own there, it moves to that, makes no more, and tells you when the next is due. A CA that has
    been replaced stays retired, unless you name it in the store's entry `choice.txt`.

    Args:
        signer_name: The signer that the bundles belong to. Pods select them by this name.
        leaf_lifetime: The longest life of any certificate that the signer issues.
        ca_lifetime: The life of each root that it makes. With None, it never makes one.
        ca_name: The start of each such root's common name. By default it is the signer's name.
        propagation: How long a new anchor is published before its CA signs.
        stolen: The certificates of CAs whose keys have leaked. Their anchors go at once, which
            cuts off every pod that has a leaf under them. Give every replica the same list.
        labels: The labels of its bundles.

    Raises:
        ArgumentError: One of the times is too short for a rotation to be safe.

    Examples:
        >>> from k8scerts import testing
        >>> cluster = testing.Cluster(now=datetime.fromisoformat("2030-01-01T00:00:00Z"))
        >>> rotator = Rotator("example.com/mesh")
        >>> (add,) = rotator.step({}, [], now=cluster.now).writes
        >>> store = {add.name: add.generate()}
        >>> (publish,) = rotator.step(store, [], now=cluster.now).writes
        >>> published = [cluster.write(publish)]
        >>> print(rotator.step(store, published, now=cluster.now).ca.certificate)
        CN=example.com/mesh 2030-01-01 00:00
    """

    signer_name: str = attrs.field(converter=valid_signer_name)
    leaf_lifetime: timedelta = attrs.field(
        default=timedelta(days=1), converter=positive, kw_only=True
    )
    ca_lifetime: timedelta | None = attrs.field(
        default=timedelta(days=90), converter=optional_positive, kw_only=True
    )
    ca_name: str = attrs.field(default="", kw_only=True)
    propagation: timedelta = attrs.field(default=PROPAGATION, converter=positive, kw_only=True)
    stolen: tuple[Certificate, ...] = attrs.field(default=(), converter=read_stolen, kw_only=True)
    labels: Mapping[str, str] = attrs.field(default=EMPTY, converter=string_map, kw_only=True)

    def __attrs_post_init__(self) -> None:
        expect(str, self.ca_name, "ca_name")
        if self.leaf_lifetime < SHORTEST_POD_LIFE:
            raise ArgumentError("leaf_lifetime must be at least an hour, as Kubernetes demands")
        if self.propagation < _SHORTEST_PROPAGATION:
            raise ArgumentError(
                "propagation must be at least two minutes, since a kubelet can take 83 seconds"
            )
        shortest = 3 * (self.leaf_lifetime + self.propagation + 2 * HANDOVER)
        if self.ca_lifetime and self.ca_lifetime < shortest:
            raise ArgumentError(
                f"ca_lifetime must be at least {format_duration(shortest)}, so that a rotation "
                "fits into the last third of a CA's life"
            )

    def step(
        self,
        store: Mapping[str, Entry] | Exception,
        bundles: Iterable[ClusterTrustBundle] | Exception,
        *,
        now: datetime,
        previous: RotationStep | None = None,
    ) -> RotationStep:
        """Return the writes to send, the CA to sign with, and a status for people.

        Args:
            store: The store's entries by name, or the exception with which reading it failed. An
                entry is the content of a file with a key and its certificates. For a key in a KMS,
                it is a `CertificateAuthority`. If only one entry is unreadable, give its `OSError`.
            bundles: The bundles as just listed from the server, or the exception with which that
                failed. Those of other signers are ignored.
            now: The time just before you began to read.
            previous: This replica's last step. With it, the replica goes on signing for half an
                hour if a read fails or the store is suddenly empty. It also knows which CAs are
                retired if every bundle is deleted.
        """
        now, memory = utc(now), Memory()
        if previous is not None:
            memory = expect(RotationStep, previous, "previous")._memory
        memory, store_problem = _read_store(memory, store, self.stolen, now)

        if not isinstance(bundles, Exception):
            published = read_bundles(self.signer_name, bundles, "bundles")
            memory = memory._replace(bundles=Reading(published, now))
            return self._step(memory, store_problem, now)

        cause = f"the bundles cannot be read: {_describe(bundles)}"
        fix = "check the API server and the signer's role, for signing stops after half an hour"
        problem = RotationProblem("unreadable-bundles", cause, fix)
        step = self._step(memory, store_problem, now)
        if memory.bundles.is_fresh(now):
            return attrs.evolve(step, writes=(), problems=(problem, *step.problems))
        problems = [problem]
        if store_problem:
            problems.append(store_problem)
        return attrs.evolve(step, writes=(), ca=None, status=(), problems=tuple(problems))

    def _step(
        self, memory: Memory, store_problem: RotationProblem | None, now: datetime
    ) -> RotationStep:
        """Return the step for the last good readings of the store and the bundles."""
        store = memory.store.value if memory.store.is_fresh(now) else Store()
        situation = self._situation(store, memory, now)
        issuers = find_issuers(situation)
        anchors = with_lists(situation, find_anchors(situation, issuers))

        # Which CA signs. The one that we want may first need a claim in its bundle. Until we have
        # read that claim back, we sign with the best CA that needs none.
        trusted = trusted_authorities(situation, anchors)
        wanted = situation.best(trusted, now)
        allowed = [held for held in trusted if now < may_sign_until(situation, held.anchor)]
        ca = situation.best(allowed, now)
        # What we only remember of the store may be what the operator has just taken out.
        current = Store() if store_problem else store
        provided = [held for name, held in current.authorities.items() if not is_generated(name)]
        anchors = [with_claims(situation, anchor, wanted, provided) for anchor in anchors]
        choice = read_choice(situation, current, anchors)

        # The writes to the bundles.
        retirements = list(find_retirements(situation, anchors, issuers))
        publication = plan_writes(situation, anchors, proof_needed(situation, retirements))
        writes: list[BundleWrite | AddCA | RemoveCA]
        writes = list(independent_writes(situation, anchors, publication))
        problems = [*_stray_problems(store), *choice.problems, *find_problems(situation, anchors)]

        # The writes to the store. There are none unless we have just read it.
        ended = retired(situation, retirements)
        is_due = choice.wants_a_root or next_ca_due_at(situation, anchors, wanted) <= now
        if store_problem:
            problems.insert(0, store_problem)
        elif choice.anchor:  # Until that is out, its key must not be destroyed, or another made.
            writes.append(BundleWrite("create", bundle_for(situation, choice.anchor)))
        elif not is_due:
            writes += removals(situation, store, ended)
        elif problem := self._why_no_root(situation, anchors, store, ended, choice):
            problems.append(problem)
            writes += removals(situation, store, ended)
        else:
            # Nothing is removed until this has succeeded, so the store is never empty in between.
            writes.append(self._new_root(store, now))

        return RotationStep(
            writes=tuple(writes),
            ca=ca,
            status=(*_status(situation, store, anchors, ca), *choice.status),
            problems=tuple(problems),
            signer_name=self.signer_name,
            memory=memory._replace(recorded=situation.recorded),
            leaf_lifetime=_longest_leaf(situation, ca),
            signs_until=may_sign_until(situation, ca.anchor) if ca else EARLIEST,
        )

    def _situation(self, store: Store, memory: Memory, now: datetime) -> Situation:
        return Situation(
            signer_name=self.signer_name,
            held=tuple(store.authorities.values()),
            published=memory.bundles.value,
            remembered=memory.recorded,
            stolen=self.stolen,
            labels=self.labels,
            now=now,
            propagation=self.propagation,
            handover=HANDOVER,
            leaf_lifetime=self.leaf_lifetime,
        )

    def _why_no_root(
        self,
        situation: Situation,
        anchors: Sequence[Anchor],
        store: Store,
        ended: Collection[CertificateAuthority],
        choice: Request,
    ) -> RotationProblem | None:
        """Return the problem if the next CA is due, and must come from the operator."""
        cause, fix = "the next CA is due, and", "add a new one to the store, beside any old one"
        if not self.ca_lifetime:
            return RotationProblem("ca-due", f"{cause} this signer makes none", fix)
        if choice.wants_a_root:
            return None
        reason = why_not_generate(situation, anchors, store, ended)
        if not reason and situation.now < (end := pause_after_losses(situation, anchors)):
            reason = f"the store has lost the last ones, so it waits until {format_time(end)}"
        if not reason:
            return None
        fix += f"; or, for generated roots, {HOW_TO_CHOOSE.format(f'the word {GENERATE}')}"
        return RotationProblem("ca-due", f"{cause} none is generated because {reason}", fix)

    def _new_root(self, store: Store, now: datetime) -> AddCA:
        assert self.ca_lifetime  # `_why_no_root` has checked it.
        name = clip(self.ca_name or self.signer_name, _LONGEST_CA_NAME)
        subject = Name(common_name=f"{name} {now:%Y-%m-%d %H:%M}")
        return AddCA(name=store.next_name(), subject=subject, now=now, lifetime=self.ca_lifetime)


def _read_store(
    memory: Memory,
    entries: Mapping[str, Entry] | Exception,
    stolen: Iterable[Certificate],
    now: datetime,
) -> tuple[Memory, RotationProblem | None]:
    """Return the memory with this reading in it, or the old memory and why that was kept."""
    if isinstance(entries, Exception):
        cause = f"the store cannot be read: {_describe(entries)}"
        fix = "restore it or the right to read it, for signing stops after half an hour"
        return memory, RotationProblem("unreadable-store", cause, fix)

    earlier = memory.store
    store = Store.read(entries, earlier.value)
    # A stolen CA is not missed. Some replica may have removed it, and nobody should restore it.
    stolen_keys = {certificate.key for certificate in stolen}
    expected = [ca for ca in earlier.value.authorities.values() if ca.anchor.key not in stolen_keys]
    if earlier.is_fresh(now) and expected and not store.authorities:
        end = format_time(earlier.expires_at)
        cause = "the store suddenly holds no CA"
        fix = f"restore it before {end}, when the CAs that it held are given up for lost"
        return memory, RotationProblem("empty-store", cause, fix)
    return memory._replace(store=Reading(store, now)), None


def _longest_leaf(situation: Situation, ca: CertificateAuthority | None) -> timedelta:
    """Return the longest leaf to sign. One beyond the bundle's record could outlive its anchor."""
    recorded = situation.record_of(ca.anchor).leaf_lifetime if ca else None
    if not recorded:
        return situation.leaf_lifetime
    return min(situation.leaf_lifetime, max(recorded, SHORTEST_POD_LIFE))


def _status(
    situation: Situation, store: Store, anchors: Iterable[Anchor], ca: CertificateAuthority | None
) -> tuple[str, ...]:
    """Return a line for each CA of the store. `ca` is the one that signs."""
    by_certificate = {anchor.certificate: anchor for anchor in anchors}
    return tuple(
        status_line(situation, name, held, by_certificate[held.anchor], ca)
        for name, held in store.authorities.items()
    )


def _stray_problems(store: Store) -> Iterator[RotationProblem]:
    for name, reason in store.strays.items():
        cause = f"{quote(name)} in the store is ignored, because {reason}"
        fix = "repair it, or take it out of the store"
        if name in _TLS_SECRET and "tls.key" in store.strays:
            fix = (
                "an entry is a key with its whole chain, so join them with `cat tls.key tls.crt "
                "ca.crt > ca.pem`, and keep only that, in a Secret that no other program writes"
            )
        yield RotationProblem("stray-entry", cause, fix)


def _describe(error: Exception) -> str:
    return printable(str(error)) or type(error).__name__
