"""From a file to the manifests in it."""

from collections.abc import Iterator
from typing import IO, Any, NamedTuple

from k8scerts._common.text import printable
from k8scerts._documents import (
    Position,
    Repeat,
    UnreadableError,
    documents,
    locate,
    repeats,
)
from k8scerts.cli.input._opening import STDIN
from k8scerts.cli.output._report import UNNAMED, Origin, Problem
from k8scerts.lint import Code, Finding
from k8scerts.lint._internal import Note, is_policy, path_to_ours
from k8scerts.models._internal import KINDS, is_empty_list, label_of, opened, text_at

_RBAC_KINDS = ("Role", "ClusterRole", "RoleBinding", "ClusterRoleBinding")
_LIST_KINDS = tuple(f"{kind}List" for kind in (*KINDS, *_RBAC_KINDS))
_KINDS_READ = (*KINDS, *_RBAC_KINDS, *_LIST_KINDS, "Policy")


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
        for prefix, key, _, lost in self._repeats():
            if not prefix and key == "items":
                return True  # What the first list held has been handed over, and cannot be seen.
            if (not prefix and key == "kind" and lost in _KINDS_READ) or path_to_ours(lost):
                return True
        return False

    @property
    def hides_a_secret(self) -> bool:
        """Whether a repeated key has overwritten the certificates of a Secret."""
        return any(
            text_at(lost, "tls.crt") or text_at(lost, "ca.crt")
            for prefix, key, _, lost in self._repeats()
            if not prefix and key in ("data", "stringData")
        )

    @property
    def _is_several_objects(self) -> bool:
        repeated = {repeat.key for repeat in self._repeats() if not repeat.prefix}
        return "kind" in repeated and len(repeated) > 1

    def repeat_problems(self) -> Iterator[Problem]:
        """kubectl keeps the last value and succeeds. That is an error if an object is lost."""
        is_error = is_policy(self.body) or self.hides_ours or self._is_several_objects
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
        return Origin(self.file, label_of(self.body), printable(self.source[:300]))

    def problem(self, note: Note, at: Position | None = None) -> Problem:
        return Problem.of(note, self.origin, at or self.place_of(note.field))


def shown_name(name: str) -> str:
    return UNNAMED if name == STDIN else name


def manifests_in(name: str, file: IO[bytes], wanted: str = "") -> Iterator[Found | UnreadableError]:
    try:
        for document in documents(file, wanted):
            if isinstance(document, UnreadableError):
                yield document
            elif document.value is not None:
                yield from _within(Found(shown_name(name), *document))
    except UnreadableError as error:
        yield error


def _within(document: Found) -> Iterator[Found]:
    """The reader has handed over most items. Bare lists, and lists in lists, are still whole."""
    for path, body in opened(document.body):
        found = document._replace(body=body, position=document.place_of(path))
        if not is_empty_list(body) or body.repeats:
            yield found
