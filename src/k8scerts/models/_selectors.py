"""Label selectors and field selectors.

Upstream: `Parse` and `Requirement.Matches` in
staging/src/k8s.io/apimachinery/pkg/labels/selector.go,
`parseSelector` in staging/src/k8s.io/apimachinery/pkg/fields/selector.go, and `addConversionFuncs`
in pkg/apis/certificates/v1beta1/conversion.go (Kubernetes).
"""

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
    rf"""
    \s*+
    (?:
        ! \s*+ (?P<absent> {_WORD}++ )                              # !canary
    |   (?P<key> {_WORD}++ ) \s*+                                   # tier
        (?:
            (?P<sign> ==?+ | != | [<>] ) \s*+ (?P<value> {_WORD}*+ )  # tier=web
        |   (?P<word> in | notin ) \s*+                             # tier in (web, db)
            \( (?P<values> (?: \s*+ {_WORD}*+ \s*+ , )*+ \s*+ {_WORD}*+ \s*+ ) \)
        )?
    )
    \s*+ (?: , (?! \s* \Z ) | \Z )                                   # no comma at the very end
    """,
    re.ASCII | re.VERBOSE,
)
_INTEGER = re.compile(r"[-+]?0*[0-9]{1,19}")
_LONGEST_INTEGER = 99  # With its leading zeros. `int` refuses a text that is much longer.
# In a value, a backslash escapes "=", "," or itself.
_FIELD_TERM = re.compile(
    r"(?P<field>[^=!,\\]*+)(?P<sign>==?|!=)(?P<value>(?:[^=,\\]|\\[=,\\])*+)(?:,++|\Z)"
)

# The fields by which each kind can be selected, each with its path in the model.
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
    """One of a selector's `matchExpressions`.

    Attributes:
        key: The label's key.
        operator: `In`, `NotIn`, `Exists` or `DoesNotExist`.
        values: The values for `In` and `NotIn`. The other two take none.
    """

    key: str = ""
    operator: str = ""
    values: tuple[str, ...] = attrs.field(default=(), converter=strings)


def _requirements(values: Iterable[LabelRequirement]) -> tuple[LabelRequirement, ...]:
    return expect_all(LabelRequirement, values, "match_expressions")


@attrs.frozen(kw_only=True, slots=False, field_transformer=type_checked)
class LabelSelector(Record):
    """A selector of objects by their labels. Every term must hold, so an empty one matches all.

    Attributes:
        match_labels: Labels that must have exactly these values.
        match_expressions: Further terms.

    Examples:
        >>> selector = LabelSelector.parse("tier=web,!canary")
        >>> selector.matches({"tier": "web"})
        True
        >>> selector.matches({"tier": "web", "canary": "yes"})
        False
    """

    match_labels: Mapping[str, str] = attrs.field(default=EMPTY, converter=string_map)
    match_expressions: tuple[LabelRequirement, ...] = attrs.field(
        default=(), converter=_requirements
    )

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read kubectl's form, such as `tier=web,env in (dev, qa),!canary`.

        Raises:
            BadRequestError: The text is not a selector.
        """
        terms = _terms(_LABEL_TERM, expect(str, text, "a selector").strip())
        return cls(match_expressions=[_requirement(term) for term in terms])

    def matches(self, labels: Mapping[str, str]) -> bool:
        """Return whether every term holds. A term with an unknown operator never does."""
        for key, value in self.match_labels.items():
            if labels.get(key) != value:
                return False
        for term in self.match_expressions:
            holds = OPERATORS.get(term.operator) or COMPARISONS.get(term.operator)
            if not holds or not holds(labels.get(term.key), term.values):
                return False
        return True


@attrs.frozen
class FieldSelector:
    """A selector of objects by their fields, such as `spec.nodeName=n1`.

    Attributes:
        terms: For each term: the field, the value, and whether the sign is `!=`.
    """

    terms: tuple[tuple[str, str, bool], ...] = ()

    @classmethod
    def parse(cls, text: str, kind: type[ApiObject]) -> Self:
        """Read kubectl's form of a selector for objects of this kind.

        Raises:
            BadRequestError: The text is not a selector, or the kind cannot be selected by a field.
        """
        terms = field_terms(expect(str, text, "a selector"))
        for field, _, _ in terms:
            _getter(kind, field)  # This raises for a field that is not known.
        return cls(terms)

    def matches(self, obj: Resource) -> bool:
        """Return whether every term holds for the object."""
        for field, value, is_negated in self.terms:
            is_equal = _getter(type(obj), field)(obj) == value
            if is_equal == is_negated:
                return False
        return True

    def required(self, field: str) -> str | None:
        """Return the one value that the selector requires of this field, or None."""
        for name, value, is_negated in self.terms:
            if name == field and not is_negated:
                return value
        return None


def field_terms(text: str) -> tuple[tuple[str, str, bool], ...]:
    """Return the terms of a field selector, sorted by their text as the server sorts them."""
    matches = _terms(_FIELD_TERM, text.lstrip(","))
    terms = []
    for match in sorted(matches, key=lambda match: match.group().rstrip(",")):
        if match["field"] or match["value"]:  # A bare `=` is dropped.
            unescaped = re.sub(r"\\(.)", r"\1", match["value"])
            terms.append((match["field"], unescaped, match["sign"] == "!="))
    return tuple(terms)


def terms_or_none(selector: str) -> tuple[tuple[str, str, bool], ...]:
    """Return the terms, or none for a bad selector. Authorization comes before that is refused."""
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
    """Return the matches of the pattern, which must follow each other to the end of the text."""
    terms = []
    position = 0
    while position < len(text):
        term = pattern.match(text, position)
        if not term:
            raise BadRequestError(f"the selector cannot be read from {quote(text[position:])} on")
        terms.append(term)
        position = term.end()
    return terms


def _requirement(term: re.Match[str]) -> LabelRequirement:
    if term["absent"]:
        return LabelRequirement(key=term["absent"], operator="DoesNotExist")
    spelling = term["sign"] or term["word"]
    if not spelling:
        return LabelRequirement(key=term["key"], operator="Exists")
    operator = _SPELLINGS[spelling]
    listed = term["value"] or term["values"] or ""
    values = [value.strip() for value in listed.split(",")]
    if operator in COMPARISONS and _int64(values[0]) is None:
        raise BadRequestError(f"{quote(values[0])} after {spelling} is not an integer")
    return LabelRequirement(key=term["key"], operator=operator, values=values)


def _int64(text: str | None) -> int | None:
    if not text or len(text) > _LONGEST_INTEGER or not _INTEGER.fullmatch(text):
        return None
    number = int(text)
    return number if -(2**63) <= number < 2**63 else None


def _is_above(high_text: str | None, low_text: str | None) -> bool:
    high, low = _int64(high_text), _int64(low_text)
    return high is not None and low is not None and high > low
