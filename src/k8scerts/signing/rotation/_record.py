"""What a rotation writes down about an anchor, in the annotations of that anchor's bundle.

Each fact is one that a replica could not work out later, because it depends on the settings or
the store of another replica. A bundle need not have any of them. An annotation that cannot be read
counts as missing, and is written again.
"""

import re
from collections.abc import Iterable, Mapping
from datetime import datetime, timedelta
from typing import Self, TypeVar

import attrs

from k8scerts._common.time import format_time, parse_time

LEAF_SECONDS = "k8scerts/leaf-seconds"
TAKEOVER_SECONDS = "k8scerts/takeover-seconds"
REPLACES = "k8scerts/replaces"
COUNTS_FROM = "k8scerts/counts-from"
SIGNS_UNTIL = "k8scerts/signs-until"
PROVIDED = "k8scerts/provided"

_SECONDS = re.compile("[0-9]{1,12}")
_TimeT = TypeVar("_TimeT", datetime, timedelta)


@attrs.frozen(kw_only=True)
class Record:
    """The facts about one anchor. None means that the bundle does not say.

    Attributes:
        leaf_lifetime: The longest leaf that any replica may have signed under it. It only grows.
        takeover: How long after its publication the older anchors stop signing. The publisher
            fixes it, so that replicas with other settings agree.
        replaces: The usual names of all anchors that came before it. A CA that is in no such list
            has not had its turn, however old it is.
        counts_from: Its place in the order of anchors, if that is not its own start.
        signs_until: A replica that has no better CA signs under it until then.
        is_provided: The operator gave us its CA. No generated root may follow it.
    """

    leaf_lifetime: timedelta | None = None
    takeover: timedelta | None = None
    replaces: frozenset[str] | None = None
    counts_from: datetime | None = None
    signs_until: datetime | None = None
    is_provided: bool = False

    @classmethod
    def read(cls, annotations: Mapping[str, str]) -> Self:
        replaces = None
        if REPLACES in annotations:
            replaces = frozenset(annotations[REPLACES].split())
        return cls(
            leaf_lifetime=_read_seconds(annotations.get(LEAF_SECONDS, "")),
            takeover=_read_seconds(annotations.get(TAKEOVER_SECONDS, "")),
            replaces=replaces,
            counts_from=parse_time(annotations.get(COUNTS_FROM, "")),
            signs_until=parse_time(annotations.get(SIGNS_UNTIL, "")),
            is_provided=annotations.get(PROVIDED) == "true",
        )

    def merged(self, other: "Record") -> "Record":
        """Return the record that promises all that either of the two does."""
        replaces = self.replaces
        if other.replaces is not None:
            replaces = other.replaces.union(replaces or ())
        return Record(
            leaf_lifetime=_greatest([self.leaf_lifetime, other.leaf_lifetime]),
            takeover=_greatest([self.takeover, other.takeover]),
            replaces=replaces,
            counts_from=_greatest([self.counts_from, other.counts_from]),
            signs_until=_greatest([self.signs_until, other.signs_until]),
            is_provided=self.is_provided or other.is_provided,
        )

    def annotations(self) -> dict[str, str]:
        annotations = {}
        if self.leaf_lifetime is not None:
            annotations[LEAF_SECONDS] = _write_seconds(self.leaf_lifetime)
        if self.takeover is not None:
            annotations[TAKEOVER_SECONDS] = _write_seconds(self.takeover)
        if self.replaces is not None:
            annotations[REPLACES] = " ".join(sorted(self.replaces))
        if self.counts_from is not None:
            annotations[COUNTS_FROM] = format_time(self.counts_from)
        if self.signs_until is not None:
            annotations[SIGNS_UNTIL] = format_time(self.signs_until)
        if self.is_provided:
            annotations[PROVIDED] = "true"
        return annotations


def _greatest(values: Iterable[_TimeT | None]) -> _TimeT | None:
    return max((value for value in values if value is not None), default=None)


def _read_seconds(text: str) -> timedelta | None:
    if not _SECONDS.fullmatch(text):
        return None
    return timedelta(seconds=int(text))


def _write_seconds(duration: timedelta) -> str:
    return str(int(duration.total_seconds()))
