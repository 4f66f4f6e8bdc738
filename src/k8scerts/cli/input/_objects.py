"""From file names to the objects in them that concern us."""

import re
from collections.abc import Iterable, Iterator
from typing import Any, Literal, NamedTuple

from k8scerts._manifests import text_at
from k8scerts._text import excerpt
from k8scerts.cli.input import _files, _json, _yaml
from k8scerts.cli.input._tree import Document, Items, Map, locate, mappings
from k8scerts.cli.output._report import LimitError, Position, Problem, Report, UnreadableError
from k8scerts.errors import ErrorType
from k8scerts.lint import _recognition as recognition
from k8scerts.models._kinds import KINDS


class Found(NamedTuple):
    """One of the three kinds, or another object that holds something of ours.

    That may be `volumes` with certificate sources, or something that kubectl would not read where
    it stands: at the path `stray`, or in a value that a repeated key overwrites.
    """

    file: str
    body: Map
    position: Position
    has_repeats: bool
    is_resource: bool = False
    volumes: tuple[tuple[str, Map], ...] = ()
    stray: str | None = None

    def structural_problems(self) -> Iterator[Problem]:
        fix = "keep only one; if a second object starts here, put `---` before it"
        for prefix, mapping in mappings(self.body) if self.has_repeats else ():
            for key, at, _ in mapping.repeats:
                words = prefix + key, "the key comes twice", fix
                yield self.problem("error", ErrorType.DUPLICATE.value, *words, at)
        if self.stray is not None:
            fix = "check the spelling, the dashes and the indentation of the keys above it"
            words = self.stray, "Kubernetes does not look for it here", fix
            yield self.problem("error", ErrorType.NOT_SUPPORTED.value, *words)

    @property
    def label(self) -> str:
        """Such as `PodCertificateRequest/shop/req-1`."""
        meta = self.body.get("metadata")
        name = text_at(meta, "name") or text_at(meta, "generateName")
        kind = text_at(self.body, "kind")
        namespaced = kind not in KINDS or KINDS[kind].namespaced
        namespace = text_at(meta, "namespace") if namespaced else ""
        return "/".join(map(excerpt, filter(None, [kind or "object", namespace, name])))

    def problem(
        self,
        severity: Literal["error", "warning"],
        code: str,
        field: str,
        cause: str,
        fix: str,
        at: Position | None = None,
    ) -> Problem:
        at = at or locate(self.body, field, self.position)
        return Problem(self.file, *at, severity, code, self.label, excerpt(field, 400), cause, fix)


def objects(names: Iterable[str], report: Report) -> Iterator[Found]:
    """Notes in `report` what it skips, and what it cannot read."""
    for name in _files.expand(names):
        shown = "<stdin>" if name == _files.STDIN else name
        report.files += 1
        try:
            for document in _documents(_files.read_text(name)):
                if isinstance(document, UnreadableError):
                    report.add_unreadable(shown, document)
                elif document.value is not None:
                    yield from _within(shown, document, report)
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


def _within(file: str, document: Document, report: Report) -> Iterator[Found]:
    body, position, has_repeats = document
    kind = text_at(body, "kind")
    is_list = kind.endswith("List")
    items = body.get("items") if is_list else body
    if (
        is_list
        and body.repeats
        and (recognition.overwrites_ours(body) or recognition.stray_path(body))
    ):
        yield Found(file, body, position, has_repeats)
    elif isinstance(items, Items):
        for item, at in zip(items, items.places, strict=True):
            yield from _within(file, Document(_typed(item, body, at), at, has_repeats), report)
    elif not is_list and recognition.is_ours(body):
        yield Found(file, body, position, has_repeats, is_resource=True)
    elif volumes := tuple(recognition.certificate_volumes(body)):
        yield Found(file, body, position, has_repeats, volumes=volumes)
    elif has_repeats and recognition.overwrites_ours(body):
        yield Found(file, body, position, has_repeats)
    elif stray := recognition.stray_path(body):
        yield Found(file, body, position, has_repeats, stray=stray)
    else:
        report.skipped += 1


def _typed(item: Any, listed_in: Any, at: Position) -> Any:
    """The items of a typed list, as the server sends them, have no kind or version."""
    if isinstance(item, Map) and (kind := text_at(listed_in, "kind").removesuffix("List")):
        for key, value in (("kind", kind), ("apiVersion", listed_in.get("apiVersion"))):
            if not item.get(key):
                item[key], item.places[key] = value, at
    return item
