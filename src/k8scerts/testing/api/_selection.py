"""Which objects a list or a watch is about."""

from collections.abc import Callable
from typing import Any

from k8scerts._common.text import listing, quote
from k8scerts.errors import BadRequestError
from k8scerts.models import FieldSelector
from k8scerts.models._internal import ApiObject, field_terms, terms_or_none, text_at
from k8scerts.testing.storage._kinds import TRAITS, PlainObject
from k8scerts.validation._internal import parse_label_selector, path_segment_problem


def selected_name(field_selector: str) -> str:
    """Return the one name that a field selector asks for, or "".

    A list of one name is authorized for that name, so RBAC's `resourceNames` can allow it.
    """
    name = FieldSelector(terms_or_none(field_selector)).required("metadata.name") or ""
    return "" if path_segment_problem(name) else name


def selection(
    kind: type[ApiObject], namespace: str, label_selector: str, field_selector: str
) -> Callable[[ApiObject], bool]:
    """Return a function that says whether an object is selected. No namespace means all."""
    labels = parse_label_selector(label_selector)
    matches_fields = _field_filter(kind, field_selector)

    def is_selected(obj: ApiObject) -> bool:
        if not isinstance(obj, kind):
            return False
        if obj.namespaced and namespace not in ("", obj.metadata.namespace):
            return False
        return labels.matches(obj.metadata.labels) and matches_fields(obj)

    return is_selected


def _field_filter(kind: type[ApiObject], selector: str) -> Callable[[Any], bool]:
    """Return a function that says whether an object matches a field selector."""
    if not issubclass(kind, PlainObject):
        return FieldSelector.parse(selector, kind).matches

    known = ["metadata.name"]
    if kind.namespaced:
        known.append("metadata.namespace")
    known += TRAITS[kind].selectable
    terms = field_terms(selector)
    for field, _, _ in terms:
        if field not in known:
            raise BadRequestError(
                f"the test cluster selects {kind.plural} by {listing(known)}, not {quote(field)}"
            )

    def matches(obj: PlainObject) -> bool:
        for field, value, is_negated in terms:
            is_equal = text_at(obj.manifest, *field.split(".")) == value
            holds = not is_equal if is_negated else is_equal
            if not holds:
                return False
        return True

    return matches
