"""The rules of label selectors.

Upstream: `ValidateLabelSelector` in
staging/src/k8s.io/apimachinery/pkg/apis/meta/v1/validation/validation.go (Kubernetes).
"""

from k8scerts._common.text import quote, suggestion
from k8scerts.errors import BadRequestError
from k8scerts.models import LabelSelector
from k8scerts.models._internal import OPERATORS
from k8scerts.validation import _names as names
from k8scerts.validation._errors import Errors, forbidden, invalid, required


def selector_errors(selector: LabelSelector, field: str) -> Errors:
    yield from names.label_errors(selector.match_labels, f"{field}.matchLabels")
    for index, term in enumerate(selector.match_expressions):
        here = f"{field}.matchExpressions[{index}]"
        if term.operator not in OPERATORS:
            cause = f"{quote(term.operator)} is not an operator"
            yield invalid(f"{here}.operator", cause, suggestion(term.operator, OPERATORS))
        elif term.operator in ("In", "NotIn"):
            if not term.values:
                yield required(f"{here}.values", f"list the values for {term.operator}")
        elif term.values:
            yield forbidden(f"{here}.values", f"{term.operator} takes no values", "remove them")
        yield from names.report(f"{here}.key", names.qualified_name_problem(term.key))
        for position, value in enumerate(term.values):
            yield from names.report(f"{here}.values[{position}]", names.label_value_problem(value))


def parse_label_selector(text: str) -> LabelSelector:
    """Read a selector as the server does in a query, where a malformed key or value is a 400."""
    selector = LabelSelector.parse(text)
    for term in selector.match_expressions:
        problems = [names.qualified_name_problem(term.key)]
        problems += map(names.label_value_problem, term.values)
        for problem in problems:
            if problem:
                raise BadRequestError(f"in the label selector, {problem}")
    return selector
