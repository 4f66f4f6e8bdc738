"""Running the tests of a policy document."""

from collections.abc import Sequence
from typing import NamedTuple

from k8scerts._audit._trial import Verdict, try_csr, try_pod
from k8scerts._common.problem import Problem
from k8scerts._common.text import listing, quote
from k8scerts.errors import DecodeError, ErrorType, FieldError
from k8scerts.policy import PolicyDocument, Refusal, Template
from k8scerts.policy._internal import (
    CSRRule,
    PodRule,
    Requester,
    Rule,
    Test,
    labelled,
    with_namespace_labels,
)


class _Answer(NamedTuple):
    """What a test is compared with.

    Attributes:
        rules: The names of the rules that decided.
        names: The names that are given.
    """

    verdict: Verdict
    rules: Sequence[str] = ()
    names: set[str] | None = None


def run_tests(document: PolicyDocument, tests: Sequence[Test]) -> list[Problem]:
    """Run each test on the real approver and signer, and return the warnings.

    A test that fails there, but holds for the rules alone and the requester as written, is only a
    warning. People have stored such documents, and they must go on loading.

    Raises:
        DecodeError: With every test that fails both ways.
    """
    errors, warnings = [], []
    for index, test in enumerate(tests):
        failure = _departure(test, _real_answer(document, test))
        if not failure:
            continue
        field, cause = f"tests[{index}].{failure.field}", failure.cause
        if _departure(test, _answer_as_written(document, test)):
            errors.append(FieldError(field, ErrorType.INVALID, cause, failure.fix))
        else:
            cause += ", when a real approver and signer get it from a real server"
            warnings.append(Problem(cause, failure.fix, "untrue-test", field))
    if errors:
        raise DecodeError(errors)
    return warnings


def _real_answer(document: PolicyDocument, test: Test) -> _Answer:
    requester = test.requester_on_a_server
    if document.needs_namespaces:  # A server knows every namespace, even one with no labels.
        labels = {requester.namespace: test.namespace_labels or {}}
        document = with_namespace_labels(document, labels)
    by_the_rules = _answer_of_rules(document, test, requester)

    # Only the rules that select the requester have a say, and a document may have hundreds.
    selecting = [rule for rule in document.members if _has_a_say(rule, test, requester)]
    document = PolicyDocument(tuple(selecting), {})
    if test.ask:
        verdict = try_csr(document, requester, test.ask)
    else:
        verdict = try_pod(document, requester, test.key_type)
    if not verdict or (not verdict.is_seen and test.expect != "allowed"):
        return by_the_rules
    names = None
    if leaf := verdict.leaf:
        names = labelled(leaf.subject, leaf.alternative_names)
    return _Answer(verdict, by_the_rules.rules, names)


def _answer_as_written(document: PolicyDocument, test: Test) -> _Answer:
    if test.namespace_labels is not None:
        labels = {test.requester.namespace: test.namespace_labels}
        document = with_namespace_labels(document, labels)
    return _answer_of_rules(document, test, test.requester)


def _has_a_say(rule: Rule, test: Test, requester: Requester) -> bool:
    return isinstance(rule, CSRRule) == bool(test.ask) and not rule.scope.abstention(requester)


def _answer_of_rules(document: PolicyDocument, test: Test, requester: Requester) -> _Answer:
    refusing, decisions = [], []
    for rule in document.members:
        if isinstance(rule, CSRRule) and test.ask:
            decisions.append(rule.decide(requester, test.ask))
        elif isinstance(rule, PodRule) and not test.ask:
            decisions.append(rule.decide(requester, test.key_type))
        else:
            continue
        if isinstance(decisions[-1], Refusal):
            refusing.append(rule.scope.name)

    decision = document._combine(iter(decisions))
    if isinstance(decision, Template):
        names = labelled(decision.subject, decision.alternative_names)
        return _Answer(Verdict("allowed"), [decision.rule], names)
    if isinstance(decision, Refusal):
        return _Answer(Verdict("denied", str(decision)), refusing)
    return _Answer(Verdict("pending", decision.reason))


def _departure(test: Test, answer: _Answer) -> Problem | None:
    """Return how the answer differs from what the test expects, if it does."""
    word, grounds = answer.verdict.word, f"({answer.verdict.grounds})"
    if word == "allowed":
        grounds = f"by the rule {listing(answer.rules)}"

    if word != test.expect:
        field, found = "expect", f"it is {word} {grounds}, not {test.expect}"
    elif test.rule and test.rule not in answer.rules:
        field, found = "rule", f"it is {word} {grounds}, not by the rule {quote(test.rule)}"
    elif test.names is not None and answer.names is not None and answer.names != test.names:
        given, wanted = listing(sorted(answer.names)), listing(sorted(test.names))
        field, found = "names", f"the pod gets {given}, not {wanted}"
    else:
        return None
    cause = f"the test {quote(test.name)} fails: {found}"
    return Problem(cause, "fix the rule, or the test", field=field)
