"""From file names to the objects in them that concern us."""

import re
from collections.abc import Iterable, Iterator
from typing import Any, Literal, NamedTuple

from k8scerts._text import excerpt, nearest
from k8scerts.cli import _files, _json, _yaml
from k8scerts.cli._problems import LimitError, Position, Problem, Report, UnreadableError
from k8scerts.cli._tree import Document, Items, Map, locate, mappings
from k8scerts.errors import ErrorType
from k8scerts.models._constants import GROUP
from k8scerts.models._kinds import KINDS
from k8scerts.models._manifests import items_at, text_at

_TEMPLATE = ("spec", "template", "spec")
POD_SPECS = {
    "Pod": ("spec",),
    "PodTemplate": ("template", "spec"),
    "CronJob": ("spec", "jobTemplate", *_TEMPLATE),
    "DaemonSet": _TEMPLATE,
    "Deployment": _TEMPLATE,
    "Job": _TEMPLATE,
    "ReplicaSet": _TEMPLATE,
    "ReplicationController": _TEMPLATE,
    "StatefulSet": _TEMPLATE,
}
_WORKLOAD_GROUPS = ("", "apps", "batch", "extensions")
_OTHER_SOURCES = {"configMap", "downwardAPI", "secret", "serviceAccountToken"}
_LIST_HEAD = ("apiVersion", "kind", "metadata")
_SOURCES = ("podCertificate", "clusterTrustBundle")
_VOLUME_KEYS = ("projected", *_SOURCES)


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
        name = text_at(self.body, "metadata", "name") or text_at(
            self.body, "metadata", "generateName"
        )
        kind = text_at(self.body, "kind")
        namespaced = kind not in KINDS or KINDS[kind].namespaced
        namespace = text_at(self.body, "metadata", "namespace") if namespaced else ""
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
    if is_list and body.repeats and (_overwrites_ours(body) or _stray(body)):
        yield Found(file, body, position, has_repeats)
    elif isinstance(items, Items):
        for item, at in zip(items, items.places, strict=True):
            yield from _within(file, Document(_typed(item, body, at), at, has_repeats), report)
    elif not is_list and _is_ours(body):
        yield Found(file, body, position, has_repeats, is_resource=True)
    elif volumes := tuple(_certificate_volumes(body)):
        yield Found(file, body, position, has_repeats, volumes=volumes)
    elif has_repeats and _overwrites_ours(body):
        yield Found(file, body, position, has_repeats)
    elif stray := _stray(body):
        yield Found(file, body, position, has_repeats, stray=stray)
    else:
        report.skipped += 1


def _stray(body: Any) -> str | None:
    """Only in lists and workloads: a custom resource may hold whatever it likes."""
    kind, group = text_at(body, "kind"), text_at(body, "apiVersion").rpartition("/")[0]
    if group == GROUP:  # a typed list, whose items need not say what they are
        return next((key for key, value in body.items() if value and key not in _LIST_HEAD), None)
    is_built_in = (kind in POD_SPECS or kind == "List") and group in _WORKLOAD_GROUPS
    return _path_to_ours(body) if is_built_in else None


def _path_to_ours(value: Any) -> str | None:
    for prefix, mapping in mappings(value):
        for key in _SOURCES:
            if isinstance(mapping.get(key), Map):
                return prefix + key
        if text_at(mapping, "kind") in KINDS and "spec" in mapping:
            return prefix + "kind"
    return None


def _overwrites_ours(body: Any) -> bool:
    """As when files are joined with no `---`, and the last one's kind hides the others."""
    lost = (value for _, mapping in mappings(body) for _, _, value in mapping.repeats)
    return any(value in KINDS if isinstance(value, str) else _path_to_ours(value) for value in lost)


def _typed(item: Any, listed_in: Any, at: Position) -> Any:
    """The items of a typed list, as the server sends them, have no kind or version."""
    if isinstance(item, Map) and (kind := text_at(listed_in, "kind").removesuffix("List")):
        for key, value in (("kind", kind), ("apiVersion", listed_in.get("apiVersion"))):
            if not item.get(key):
                item[key], item.places[key] = value, at
    return item


def _is_ours(body: Any) -> bool:
    """A slip in the kind or the group must not make an object pass as somebody else's."""
    kind, group = text_at(body, "kind"), text_at(body, "apiVersion").partition("/")[0]
    if group == GROUP:
        return True
    kind = kind or text_at(body, "Kind")
    if not kind.lower().startswith(("certificates", "podcert", "clustertrust")):
        return False
    could_be_a_slip = "." not in group or group.endswith(".k8s.io") or nearest(group, [GROUP], 0.85)
    return bool(could_be_a_slip and nearest(kind, KINDS, 0.85))


def _certificate_volumes(body: Any) -> Iterator[tuple[str, Map]]:
    """In these groups, only a workload has pod volumes, so any other kind is a slip for one."""
    version = text_at(body, "apiVersion")
    is_object = version or text_at(body, "kind") in POD_SPECS  # and not, say, a chart's values
    if not is_object or version.rpartition("/")[0] not in _WORKLOAD_GROUPS:
        return
    for path in dict.fromkeys(POD_SPECS.values()):
        for index, volume in enumerate(items_at(body, *path, "volumes")):
            if isinstance(volume, Map) and (misplaced_keys(volume) or _may_hold_ours(volume)):
                yield f"{'.'.join(path)}.volumes[{index}]", volume


def _may_hold_ours(volume: Map) -> bool:
    """Anything unexpected counts, for it may be one of our sources, misspelled or misplaced."""
    projected = volume.get("projected")
    if not isinstance(projected, Map):
        return projected is not None
    sources = projected.get("sources") or []
    return (
        not projected.keys() <= {"sources", "defaultMode"}
        or not isinstance(sources, list)
        or any(not isinstance(one, Map) or one.keys() - _OTHER_SOURCES for one in sources)
    )


def misplaced_keys(volume: Map) -> list[str]:
    """Those of a volume's keys that can only be a failed attempt at a projected source."""
    return [
        key
        for key in volume
        if key == "sources"
        or (
            key != "projected"
            and key[:3].lower() in ("pro", "pod", "clu")
            and nearest(key, _VOLUME_KEYS)
        )
    ]
