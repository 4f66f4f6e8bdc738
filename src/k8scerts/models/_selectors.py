"""Label selectors and field selectors."""

import re
from collections.abc import Callable, Iterable, Mapping
from operator import attrgetter
from typing import Self

import attrs

from k8scerts._common.arguments import expect, expect_all, string_map, strings, type_checked
from k8scerts._common.text import quote, suggestion
from k8scerts._frozen import EMPTY
from k8scerts.errors import BadRequestError
from k8scerts.models._bundle import ClusterTrustBundle
from k8scerts.models._csr import CertificateSigningRequest
from k8scerts.models._kinds import Resource
from k8scerts.models._object import ApiObject
from k8scerts.models._pcr import PodCertificateRequest
from k8scerts.models._wire import Record

# Each takes the label's value, or None if the object lacks it, and the requirement's values.
OPERATORS: dict[str, Callable[[str | None, tuple[str, ...]], bool]] = {
    "In": lambda found, values: found in values,
    "NotIn": lambda found, values: found not in values,
    "Exists": lambda found, _: found is not None,
    "DoesNotExist": lambda found, _: found is None,
}
# Only the text form has these.
COMPARISONS: dict[str, Callable[[str | None, tuple[str, ...]], bool]] = {
    "Gt": lambda found, values: _is_above(found, ",".join(values)),
    "Lt": lambda found, values: _is_above(",".join(values), found),
}
_SPELLINGS = {
    "=": "In",
    "==": "In",
    "in": "In",
    "!=": "NotIn",
    "notin": "NotIn",
    ">": "Gt",
    "<": "Lt",
}
# A word is whatever stands between blanks and punctuation. Its grammar is validation's to judge.
_WORD = r"[^\s=!(),<>]"
_LABEL_TERM = re.compile(
    rf"\s*+(?:!\s*+(?P<absent>{_WORD}++)|(?P<key>{_WORD}++)\s*+"
    rf"(?:(?P<sign>==?+|!=|[<>])\s*+(?P<value>{_WORD}*+)"
    rf"|(?P<word>in|notin)\s*+\((?P<values>(?:\s*+{_WORD}*+\s*+,)*+\s*+{_WORD}*+\s*+)\))?"
    r")\s*+(?:,(?!\s*\Z)|\Z)",
    re.ASCII,
)
_INTEGER = re.compile(r"[-+]?0*[0-9]{1,19}")
_FIELD_TERM = re.compile(r"([^=!,\\]*+)(==?|!=)((?:[^=,\\]|\\[=,\\])*+)(?:,++|\Z)")

_COMMON_FIELDS = {"metadata.name": "metadata.name", "spec.signerName": "spec.signer_name"}
_FIELDS: dict[type[ApiObject], dict[str, str]] = {
    CertificateSigningRequest: _COMMON_FIELDS,
    ClusterTrustBundle: _COMMON_FIELDS,
    # Though it has one, a PCR cannot be selected by metadata.namespace.
    PodCertificateRequest: _COMMON_FIELDS
    | {"spec.podName": "spec.pod_name", "spec.nodeName": "spec.node_name"},
}


@attrs.frozen(kw_only=True, slots=False, field_transformer=type_checked)
class LabelRequirement(Record):
    """One of a selector's `matchExpressions`."""

    key: str = ""
    operator: str = ""
    values: tuple[str, ...] = attrs.field(default=(), converter=strings)


def _requirements(values: Iterable[LabelRequirement]) -> tuple[LabelRequirement, ...]:
    return expect_all(LabelRequirement, values, "match_expressions")


@attrs.frozen(kw_only=True, slots=False, field_transformer=type_checked)
class LabelSelector(Record):
    """Every term must hold, so the empty selector matches everything."""

    match_labels: Mapping[str, str] = attrs.field(default=EMPTY, converter=string_map)
    match_expressions: tuple[LabelRequirement, ...] = attrs.field(
        default=(), converter=_requirements
    )

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read kubectl's form, such as `tier=web,env in (dev, qa),!canary`."""
        return cls(
            match_expressions=map(
                _requirement, _terms(_LABEL_TERM, expect(str, text, "a selector").strip())
            )
        )

    def matches(self, labels: Mapping[str, str]) -> bool:
        """A term with an unknown operator matches nothing."""
        return all(labels.get(key) == value for key, value in self.match_labels.items()) and all(
            (test := OPERATORS.get(term.operator) or COMPARISONS.get(term.operator))
            and test(labels.get(term.key), term.values)
            for term in self.match_expressions
        )


@attrs.frozen
class FieldSelector:
    """Terms such as `spec.nodeName=n1`, each as its field, its value and whether it is `!=`."""

    terms: tuple[tuple[str, str, bool], ...] = ()

    @classmethod
    def parse(cls, text: str, kind: type[ApiObject]) -> Self:
        """Raises `BadRequestError`, also for a field by which this kind cannot be selected."""
        terms = field_terms(expect(str, text, "a selector"))
        for field, _, _ in terms:
            _getter(kind, field)
        return cls(terms)

    def matches(self, obj: Resource) -> bool:
        """Whether every term holds for the object."""
        return all(
            (_getter(type(obj), field)(obj) == value) != negated
            for field, value, negated in self.terms
        )

    def required(self, field: str) -> str | None:
        """The one value that the selector pins this field to, if it does."""
        pinned = (value for name, value, negated in self.terms if name == field and not negated)
        return next(pinned, None)


def field_terms(text: str) -> tuple[tuple[str, str, bool], ...]:
    """In the order of their text, as the server sorts them. A term such as `=` is dropped."""
    matches = sorted(_terms(_FIELD_TERM, text.lstrip(",")), key=lambda term: term[0].rstrip(","))
    return tuple(
        (term[1], re.sub(r"\\(.)", r"\1", term[3]), term[2] == "!=")
        for term in matches
        if term[1] or term[3]
    )


def terms_or_none(selector: str) -> tuple[tuple[str, str, bool], ...]:
    """For authorization, which comes before a field selector is judged."""
    try:
        return field_terms(selector)
    except BadRequestError:
        return ()


def _getter(kind: type[ApiObject], field: str) -> Callable[[Resource], str]:
    if field not in _FIELDS[kind]:
        fix = suggestion(field, _FIELDS[kind])
        raise BadRequestError(f"{kind.plural} cannot be selected by {quote(field)}; {fix}")
    return attrgetter(_FIELDS[kind][field])


def _terms(pattern: re.Pattern[str], text: str) -> list[re.Match[str]]:
    at, terms = 0, []
    while at < len(text):
        if not (term := pattern.match(text, at)):
            raise BadRequestError(f"the selector cannot be read from {quote(text[at:])} on")
        terms.append(term)
        at = term.end()
    return terms


def _requirement(term: re.Match[str]) -> LabelRequirement:
    if term["absent"]:
        return LabelRequirement(key=term["absent"], operator="DoesNotExist")
    if not (spelling := term["sign"] or term["word"]):
        return LabelRequirement(key=term["key"], operator="Exists")
    values = [value.strip() for value in (term["value"] or term["values"] or "").split(",")]
    if spelling in "<>" and _integer(values[0]) is None:
        raise BadRequestError(f"{quote(values[0])} after {spelling} is not an integer")
    return LabelRequirement(key=term["key"], operator=_SPELLINGS[spelling], values=values)


def _integer(text: str | None) -> int | None:
    is_integer = (
        text and len(text) < 100 and _INTEGER.fullmatch(text) and -(2**63) <= int(text) < 2**63
    )
    return int(text) if text and is_integer else None


def _is_above(one: str | None, other: str | None) -> bool:
    high, low = _integer(one), _integer(other)
    return high is not None and low is not None and high > low
