"""From a file to the manifests in it."""

from collections.abc import Iterator
from typing import IO, Any, NamedTuple

from k8scerts._common.text import excerpt
from k8scerts._documents import (
    Items,
    Position,
    Repeat,
    UnreadableError,
    documents,
    locate,
    repeats,
    typed,
)
from k8scerts.cli.input._opening import STDIN
from k8scerts.cli.output._report import Origin, Problem
from k8scerts.lint import Code, Finding
from k8scerts.lint._internal import Note, is_policy, path_to_ours
from k8scerts.models._internal import KINDS, dig, label_of, text_at


class Found(NamedTuple):
    """One manifest, or one item of a list, and where it stands."""

    file: str
    body: Any
    position: Position
    has_repeats: bool
    source: str = ""

    @property
    def hides_ours(self) -> bool:
        """As when files are joined with no `---`, and the last one's kind hides the others."""
        if any(not prefix and key == "items" for prefix, key, _, _ in self._repeats()):
            return True  # What the first list held has been handed over, and cannot be looked at.
        lost = (value for _, _, _, value in self._repeats())
        return any(
            value in KINDS if isinstance(value, str) else path_to_ours(value) for value in lost
        )

    def repeat_problems(self) -> Iterator[Problem]:
        """kubectl keeps the last value and succeeds. That is an error if an object is lost."""
        is_error = is_policy(self.body) or self.hides_ours
        cause = "the key comes twice, and kubectl keeps only the last value"
        for one in self._repeats():
            warning = Finding(one.error.field, Code.REPEATED_KEY, cause, one.error.fix)
            yield self.problem(one.error if is_error else warning, one.position)

    def _repeats(self) -> Iterator[Repeat]:
        return repeats(self.body if self.has_repeats else None)

    def place_of(self, field: str) -> Position:
        return locate(self.body, field, self.position)

    @property
    def origin(self) -> Origin:
        return Origin(self.file, label_of(self.body), excerpt(self.source, 300))

    def problem(self, note: Note, at: Position | None = None) -> Problem:
        return Problem.of(note, self.origin, at or self.place_of(note.field))


def shown_name(name: str) -> str:
    return "<stdin>" if name == STDIN else name


def manifests_in(name: str, file: IO[bytes], wanted: str = "") -> Iterator[Found | UnreadableError]:
    try:
        for document in documents(file, wanted):
            if isinstance(document, UnreadableError):
                yield document
            elif document.value is not None:
                yield from _within(Found(shown_name(name), *document))
    except UnreadableError as error:
        yield error


def _within(found: Found) -> Iterator[Found]:
    """The reader has opened most lists. This opens the rest: bare ones, and those in others."""
    body, kind = found.body, text_at(found.body, "kind")
    items = body.get("items") if kind.endswith("List") else body
    if not isinstance(items, Items) or (items is not body and body.repeats):
        yield found
        return
    for item, at in zip(items, items.places, strict=True):
        yield from _within(
            found._replace(body=typed(item, kind, dig(body, "apiVersion"), at), position=at)
        )
