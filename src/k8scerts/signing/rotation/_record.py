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
OVERLAPS = "k8scerts/overlaps"
COUNTS_FROM = "k8scerts/counts-from"
SIGNS_UNTIL = "k8scerts/signs-until"
LAST_CHOICE = "k8scerts/last-choice"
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
        replaces: The usual names of all anchors that came before it, or are gone. A CA that is in
            no such list has not had its turn, however old it is.
        overlaps: Those of them that were published beside it, and have not been dropped. So if one
            has no bundle, it was stolen, or someone has deleted it.
        counts_from: Its place in the order of anchors, if that is not its own start.
        signs_until: A replica that has no better CA signs under it until then.
        last_choice: The time of the latest choice that has been followed, for any anchor.
        is_provided: The operator gave us its CA. No generated root may follow it.
    """

    leaf_lifetime: timedelta | None = None
    takeover: timedelta | None = None
    replaces: frozenset[str] | None = None
    overlaps: frozenset[str] | None = None
    counts_from: datetime | None = None
    signs_until: datetime | None = None
    last_choice: datetime | None = None
    is_provided: bool = False

    @classmethod
    def read(cls, annotations: Mapping[str, str]) -> Self:
        return cls(
            leaf_lifetime=_read_seconds(annotations.get(LEAF_SECONDS, "")),
            takeover=_read_seconds(annotations.get(TAKEOVER_SECONDS, "")),
            replaces=_read_names(annotations.get(REPLACES)),
            overlaps=_read_names(annotations.get(OVERLAPS)),
            counts_from=parse_time(annotations.get(COUNTS_FROM, "")),
            signs_until=parse_time(annotations.get(SIGNS_UNTIL, "")),
            last_choice=parse_time(annotations.get(LAST_CHOICE, "")),
            is_provided=annotations.get(PROVIDED) == "true",
        )

    @property
    def listed(self) -> frozenset[str]:
        """The names in either list."""
        return _union(self.replaces, self.overlaps) or frozenset()

    def merged(self, other: "Record") -> "Record":
        """Return the record that promises all that either of the two does."""
        return Record(
            leaf_lifetime=_greatest([self.leaf_lifetime, other.leaf_lifetime]),
            takeover=_greatest([self.takeover, other.takeover]),
            replaces=_union(self.replaces, other.replaces),
            overlaps=_union(self.overlaps, other.overlaps),
            counts_from=_greatest([self.counts_from, other.counts_from]),
            signs_until=_greatest([self.signs_until, other.signs_until]),
            last_choice=_greatest([self.last_choice, other.last_choice]),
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
        if self.overlaps is not None:
            annotations[OVERLAPS] = " ".join(sorted(self.overlaps))
        if self.counts_from is not None:
            annotations[COUNTS_FROM] = format_time(self.counts_from)
        if self.signs_until is not None:
            annotations[SIGNS_UNTIL] = format_time(self.signs_until)
        if self.last_choice is not None:
            annotations[LAST_CHOICE] = format_time(self.last_choice)
        if self.is_provided:
            annotations[PROVIDED] = "true"
        return annotations


def _greatest(values: Iterable[_TimeT | None]) -> _TimeT | None:
    return max((value for value in values if value is not None), default=None)


def _union(first: frozenset[str] | None, second: frozenset[str] | None) -> frozenset[str] | None:
    return second if first is None else first.union(second or ())


def _read_names(text: str | None) -> frozenset[str] | None:
    return None if text is None else frozenset(text.split())


def _read_seconds(text: str) -> timedelta | None:
    if not _SECONDS.fullmatch(text):
        return None
    return timedelta(seconds=int(text))


def _write_seconds(duration: timedelta) -> str:
    return str(int(duration.total_seconds()))
