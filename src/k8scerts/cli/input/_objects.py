"""From file names to the manifests in them."""

import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from k8scerts._manifests import label_of, mappings, text_at
from k8scerts.cli.input import _files, _json, _yaml
from k8scerts.cli.input._errors import LimitError, Position, UnreadableError
from k8scerts.cli.input._tree import Document, Items, Map, locate
from k8scerts.cli.output._report import Problem, Report
from k8scerts.errors import ErrorType, FieldError
from k8scerts.lint._internal import Note, path_to_ours, stray_path
from k8scerts.models._internal import KINDS


class Found(NamedTuple):
    """One manifest, or one item of a list, and where it stands."""

    file: str
    body: Any
    position: Position
    has_repeats: bool

    @property
    def hides_ours(self) -> bool:
        """As when files are joined with no `---`, and the last one's kind hides the others."""
        lost = (value for _, _, _, value in self._repeats())
        return any(
            value in KINDS if isinstance(value, str) else path_to_ours(value) for value in lost
        )

    def repeat_problems(self) -> Iterator[Problem]:
        fix = "keep only one; if a second object starts here, put `---` before it"
        for prefix, key, at, _ in self._repeats():
            error = FieldError(prefix + key, ErrorType.DUPLICATE, "the key comes twice", fix)
            yield self.problem(error, at)

    def _repeats(self) -> Iterator[tuple[str, str, Position, Any]]:
        for prefix, mapping in mappings(self.body) if self.has_repeats else ():
            yield from ((prefix, key, at, value) for key, at, value in mapping.repeats)

    def place_of(self, field: str) -> Position:
        return locate(self.body, field, self.position)

    def problem(self, note: Note, at: Position | None = None) -> Problem:
        return Problem.of(note, self.file, at or self.place_of(note.field), label_of(self.body))


def objects(names: Iterable[str], report: Report) -> Iterator[Found]:
    """Notes in `report` what it cannot read."""
    for name in _files.expand(names):
        shown = "<stdin>" if name == _files.STDIN else name
        report.files += 1
        try:
            for document in _documents(_files.read_text(name)):
                if isinstance(document, UnreadableError):
                    report.add_unreadable(shown, document)
                elif document.value is not None:
                    yield from _within(shown, document)
        except UnreadableError as error:
            report.add_unreadable(shown, error)


def _documents(text: str) -> Iterator[Document | UnreadableError]:
    """Like kubectl: JSON if it starts with a brace and parses, else YAML."""
    if not re.match(r"\s*+\{", text):
        yield from _yaml.read(text)
        return
    try:
        documents: list[Document | UnreadableError] = list(_json.read(text))
    except LimitError:
        raise
    except UnreadableError as json_error:
        documents = list(_yaml.read(text))
        meant_as_json = re.match(r'\s*+\{\s*+"', text) and "\n---" not in text
        if meant_as_json and any(isinstance(one, UnreadableError) for one in documents):
            documents = [json_error]
    yield from documents


def _within(file: str, document: Document) -> Iterator[Found]:
    body, _, has_repeats = document
    found, is_list = Found(file, *document), text_at(body, "kind").endswith("List")
    items = body.get("items") if is_list else body
    if not isinstance(items, Items) or (
        is_list and body.repeats and (found.hides_ours or stray_path(body))
    ):
        yield found
        return
    for item, at in zip(items, items.places, strict=True):
        yield from _within(file, Document(_typed(item, body, at), at, has_repeats))


def _typed(item: Any, listed_in: Any, at: Position) -> Any:
    """The items of a typed list, as the server sends them, have no kind or version."""
    if isinstance(item, Map) and (kind := text_at(listed_in, "kind").removesuffix("List")):
        for key, value in (("kind", kind), ("apiVersion", listed_in.get("apiVersion"))):
            if not item.get(key):
                item[key], item.places[key] = value, at
    return item
