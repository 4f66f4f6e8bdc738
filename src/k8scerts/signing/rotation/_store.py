"""The store of CAs: what it holds, and the two writes that a rotation makes to it."""

import re
from collections.abc import Mapping
from datetime import datetime, timedelta
from typing import NamedTuple, Self, TypeAlias

import attrs
from cryptography.hazmat.primitives.asymmetric import ec

from k8scerts._common.arguments import expect, wrong_type
from k8scerts._common.text import quote, utf8
from k8scerts._common.time import parse_time
from k8scerts._frozen import HoldsKey
from k8scerts.errors import SigningError
from k8scerts.pki import Name
from k8scerts.pki._internal import digest, private_key_pem
from k8scerts.signing._authority import CertificateAuthority

# The content of a file with a key and its certificates, a CA whose key is kept elsewhere, or the
# error with which reading that one entry failed.
Entry: TypeAlias = bytes | str | CertificateAuthority | OSError

CHOICE, GENERATE = "choice.txt", "generate"
HOW_TO_CHOOSE = f"write the time in UTC and {{}} into the store's entry {CHOICE}"
# Every release has named its roots so. An operator's name may begin with the same word.
_GENERATED = re.compile(r"generated-after-(?:[0-9a-f]{16}|none)\.pem")


class Choice(NamedTuple):
    """The entry `choice.txt`: when it was written, and the name of an entry or `generate`."""

    made_at: datetime
    name: str


@attrs.frozen(kw_only=True)
class AddCA:
    """A write to the store: make a root CA, and keep it under `name`.

    The precondition is that the store has no entry of that name. Replicas that read the same store
    get the same name, so only one of their CAs is kept.

    Store what `generate` returns. For a key in a KMS, pass `subject`, `now` and `lifetime` to
    `CertificateAuthority.prepare_root` instead.

    Attributes:
        name: The name of the entry.
        subject: The name of the CA.
        now: The time of the step.
        lifetime: How long the CA is to be valid.
    """

    name: str
    subject: Name
    now: datetime
    lifetime: timedelta

    def generate(self) -> bytes:
        """Return a new P-256 key and its root certificate, as one PEM file."""
        key = ec.generate_private_key(ec.SECP256R1())
        ca = CertificateAuthority.create_root(
            self.subject, key, now=self.now, lifetime=self.lifetime
        )
        return (private_key_pem(key) + ca.pem).encode()

    def __str__(self) -> str:
        return f"add the CA {quote(self.name)} to the store"


@attrs.frozen(kw_only=True)
class RemoveCA(HoldsKey):
    """A write to the store: remove a generated CA that is no longer needed, and destroy its key.

    The precondition is that the store still has `entry` under `name`.

    Attributes:
        name: The name of the entry.
        entry: The entry, as it was read.
    """

    name: str
    entry: Entry = attrs.field(repr=False)

    def __str__(self) -> str:
        return f"remove the CA {quote(self.name)} from the store"


@attrs.frozen(kw_only=True)
class Store(HoldsKey):
    """The store, as it was read once.

    Attributes:
        strays: The entries that are not CAs, each with the reason.
    """

    entries: Mapping[str, Entry] = attrs.field(factory=dict, repr=False)
    authorities: Mapping[str, CertificateAuthority] = attrs.field(factory=dict)
    strays: Mapping[str, str] = attrs.field(factory=dict)
    choice: Choice | None = None

    @classmethod
    def read(cls, entries: Mapping[str, Entry], earlier: "Store") -> Self:
        """Read the entries. What has not changed since `earlier` is not parsed again."""
        if not isinstance(entries, Mapping):
            raise wrong_type("store", "a mapping of names to CAs, or an exception", entries)
        authorities, strays, choice = {}, {}, None
        for name, entry in sorted(entries.items(), key=lambda item: item[0]):
            expect(str, name, "a name in the store")
            if isinstance(entry, CertificateAuthority):
                authorities[name] = entry
            elif isinstance(entry, OSError):
                strays[name] = f"it cannot be read: {entry.strerror or type(entry).__name__}"
            elif name == CHOICE:
                if not (choice := _read_choice(entry)):
                    strays[name] = "it is not a time and a name, as in 2030-01-31T12:00:00Z a.pem"
            elif name in earlier.authorities and earlier.entries[name] == entry:
                authorities[name] = earlier.authorities[name]
            else:
                try:
                    authorities[name] = CertificateAuthority.from_pem(entry, entry)
                except SigningError as error:
                    strays[name] = str(error)
        return cls(entries=dict(entries), authorities=authorities, strays=strays, choice=choice)

    def next_name(self) -> str:
        """Return the name for the next generated CA. It depends only on what the store holds."""
        names = utf8("\n".join(sorted(self.entries)))
        certificates = b"".join(ca.certificate.der for ca in self.authorities.values())
        return f"generated-after-{digest('sha256', names + certificates).hex()[:16]}.pem"


def _read_choice(entry: bytes | str) -> Choice | None:
    match utf8(entry).decode("utf-8-sig", "replace").strip().split(maxsplit=1):
        case [time, name] if made_at := parse_time(time):
            return Choice(made_at, name)
    return None


def is_generated(name: str) -> bool:
    """Return whether the rotation made the entry. It never removes any other."""
    return bool(_GENERATED.fullmatch(name))
