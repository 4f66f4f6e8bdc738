"""From a file to the manifests in it."""

from collections.abc import Iterator
from typing import IO, Any, NamedTuple

from k8scerts._common.text import printable
from k8scerts._documents import Position, Repeat, UnreadableError, documents, locate, repeats
from k8scerts.cli.input._opening import STDIN
from k8scerts.cli.output._report import UNNAMED, Diagnostic, Origin
from k8scerts.lint import Code, Finding
from k8scerts.lint._internal import Note, is_policy, path_to_ours
from k8scerts.models._internal import KINDS, is_empty_list, label_of, opened, text_at

_RBAC_KINDS = ("Role", "ClusterRole", "RoleBinding", "ClusterRoleBinding")
_LIST_KINDS = tuple(f"{kind}List" for kind in (*KINDS, *_RBAC_KINDS))
_KINDS_READ = (*KINDS, *_RBAC_KINDS, *_LIST_KINDS, "Policy")
_LONGEST_SOURCE = 300


class Found(NamedTuple):
    """One manifest, or one item of a list, and where it stands.

    Attributes:
        has_repeats: Whether a key may come twice in it. If not, nothing searches for one.
        source: The template that Helm says it came from, if any.
    """

    file: str
    body: Any
    position: Position
    has_repeats: bool
    source: str = ""

    @property
    def origin(self) -> Origin:
        return Origin(self.file, label_of(self.body), printable(self.source[:_LONGEST_SOURCE]))

    def place_of(self, field: str) -> Position:
        """Return the position of a field, or of the nearest field above it that is there."""
        return locate(self.body, field, self.position)

    def diagnostic(self, note: Note) -> Diagnostic:
        """Return an error or a warning about this manifest, placed at its field."""
        return Diagnostic.of(note, self.origin, self.place_of(note.field))

    def repeat_diagnostics(self) -> Iterator[Diagnostic]:
        """Yield a diagnostic for each key that comes twice.

        kubectl keeps the last value and succeeds, so it is a warning. It is an error if an object
        is lost that way, and in a policy document.
        """
        is_error = is_policy(self.body) or self.hides_ours or self._is_several_objects
        for repeat in self._repeats():
            note: Note = repeat.error
            if not is_error:
                cause = "the key comes twice, and kubectl keeps only the last value"
                note = Finding(note.field, Code.REPEATED_KEY, cause, note.fix)
            yield Diagnostic.of(note, self.origin, repeat.position)

    @property
    def hides_ours(self) -> bool:
        """Whether a repeated key has overwritten something that `validate` checks.

        That happens when files are joined with no `---`: the last one's kind hides the others.
        """
        for repeat in self._top_level_repeats():
            if repeat.key == "items":
                return True  # The reader has passed on the first list's items, so we cannot tell.
            if repeat.key == "kind" and repeat.lost_value in _KINDS_READ:
                return True
        return any(path_to_ours(repeat.lost_value) for repeat in self._repeats())

    @property
    def hides_a_secret(self) -> bool:
        """Whether a repeated key has overwritten the certificates of a Secret."""
        return any(
            text_at(repeat.lost_value, "tls.crt") or text_at(repeat.lost_value, "ca.crt")
            for repeat in self._top_level_repeats()
            if repeat.key in ("data", "stringData")
        )

    @property
    def _is_several_objects(self) -> bool:
        """Whether `kind` and some other key both come twice, so it is no mere slip."""
        repeated_keys = {repeat.key for repeat in self._top_level_repeats()}
        return "kind" in repeated_keys and len(repeated_keys) > 1

    def _repeats(self) -> Iterator[Repeat]:
        if self.has_repeats:
            yield from repeats(self.body)

    def _top_level_repeats(self) -> Iterator[Repeat]:
        return (repeat for repeat in self._repeats() if not repeat.prefix)


def shown_name(name: str) -> str:
    """Return the name under which a file is reported."""
    return UNNAMED if name == STDIN else name


def manifests_in(name: str, file: IO[bytes], wanted: str = "") -> Iterator[Found | UnreadableError]:
    """Yield each manifest of a file, and an error in place of what cannot be read.

    A document that lacks the text `wanted` may come as an empty mapping, which saves parsing it.
    """
    try:
        for document in documents(file, wanted):
            if isinstance(document, UnreadableError):
                yield document
            elif document.value is not None:
                found = Found(
                    file=shown_name(name),
                    body=document.value,
                    position=document.position,
                    has_repeats=document.has_repeats,
                    source=document.source,
                )
                yield from _within(found)
    except UnreadableError as error:
        yield error


def _within(document: Found) -> Iterator[Found]:
    """Yield the objects in a document.

    The reader has already split most lists into their items. A bare list, and a list in a list,
    are still whole. What is left of a list is dropped, unless it has a repeated key to report.
    """
    for path, body in opened(document.body):
        if not is_empty_list(body) or body.repeats:
            yield document._replace(body=body, position=document.place_of(path))
