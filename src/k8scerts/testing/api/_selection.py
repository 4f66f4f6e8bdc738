"""Which objects a list or a watch is about."""

from collections.abc import Callable
from typing import Any

from k8scerts._common.text import listing, quote
from k8scerts.errors import BadRequestError
from k8scerts.models import FieldSelector
from k8scerts.models._internal import ApiObject, field_terms, terms_or_none, text_at
from k8scerts.testing.storage._kinds import TRAITS, PlainObject
from k8scerts.validation._internal import parse_label_selector, path_segment_fault


def selected_name(field_selector: str) -> str:
    """A list of one name needs only the right on that name."""
    name = FieldSelector(terms_or_none(field_selector)).required("metadata.name") or ""
    return "" if path_segment_fault(name) else name


def selection(
    kind: type[ApiObject], namespace: str, label_selector: str, field_selector: str
) -> Callable[[ApiObject], bool]:
    by_label, by_field = parse_label_selector(label_selector), _by_field(kind, field_selector)
    return lambda obj: (
        isinstance(obj, kind)
        and (not obj.namespaced or namespace in ("", obj.metadata.namespace))
        and by_label.matches(obj.metadata.labels)
        and by_field(obj)
    )


def _by_field(kind: type[ApiObject], selector: str) -> Callable[[Any], bool]:
    if not issubclass(kind, PlainObject):
        return FieldSelector.parse(selector, kind).matches
    terms = field_terms(selector)
    known = ["metadata.name", *["metadata.namespace"] * kind.namespaced, *TRAITS[kind].selectable]
    if unknown := [field for field, _, _ in terms if field not in known]:
        raise BadRequestError(
            f"the test cluster selects {kind.plural} by {listing(known)}, not {quote(unknown[0])}"
        )
    return lambda obj: all(
        (text_at(obj.manifest, *field.split(".")) == value) != negated
        for field, value, negated in terms
    )
